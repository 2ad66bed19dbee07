//! Gathers the changed signatures into one snapshot for each process, which its workers then search together.

use std::sync::{Arc, PoisonError, RwLock, RwLockReadGuard};

use timely::container::CapacityContainerBuilder;
use timely::dataflow::StreamVec;
use timely::dataflow::channels::pact::Exchange;
use timely::dataflow::operators::Operator;
use timely::dataflow::operators::vec::Map;

use crate::search::documents::Corpus;
use crate::settings::Settings;
use crate::sketch::{Changes, Snapshot, Step};

/// The newest snapshot, and how it came from the one before.
pub struct Board {
    pub snapshot: Arc<Snapshot>,
    pub step: Step,
    /// The rank of each id.
    pub ranks: Vec<u32>,
    /// For documents.
    pub corpus: Option<Corpus>,
}

impl Board {
    pub fn new(settings: &Settings) -> Self {
        let corpus = settings.is_documents().then(|| Corpus::new(settings.bits));
        Self { snapshot: Arc::new(Snapshot::new(settings.bits)), step: Step::default(), ranks: Vec::new(), corpus }
    }

    fn apply(&mut self, changes: Changes) {
        let (snapshot, step) = match &mut self.corpus {
            Some(corpus) => corpus.admit(&changes, &self.snapshot),
            None => self.snapshot.apply(changes),
        };
        self.ranks = if self.corpus.is_some() { snapshot.ranks() } else { Vec::new() };
        (self.snapshot, self.step) = (Arc::new(snapshot), step);
    }
}

pub fn read_board(board: &RwLock<Board>) -> RwLockReadGuard<'_, Board> {
    board.read().unwrap_or_else(PoisonError::into_inner)
}

pub trait Post<'scope> {
    /// Sends each worker's changes to the workers `keepers`, each of which applies them all to its process's board.
    /// The output is empty, and its frontier passes a time once every board has it.
    fn post(self, board: Arc<RwLock<Board>>, keepers: Vec<u64>) -> StreamVec<'scope, u64, ()>;
}

impl<'scope> Post<'scope> for StreamVec<'scope, u64, Changes> {
    fn post(self, board: Arc<RwLock<Board>>, keepers: Vec<u64>) -> StreamVec<'scope, u64, ()> {
        let peers = self.scope().peers();
        let copies =
            self.flat_map(move |changes| keepers.clone().into_iter().zip(std::iter::repeat_n(changes, keepers.len())));
        copies.unary::<CapacityContainerBuilder<_>, _, _, _>(
            Exchange::new(|copy: &(u64, Changes)| copy.0),
            "Post",
            |_, _| {
                let (mut all, mut heard) = (Changes::default(), 0);
                move |input, _| {
                    input.for_each(|_, copies| {
                        heard += copies.len();
                        copies.drain(..).for_each(|(_, changes)| all.append(changes));
                    });
                    // Every worker signs once for an epoch, and none signs again before the board has been searched.
                    if heard == peers {
                        heard = 0;
                        board.write().unwrap_or_else(PoisonError::into_inner).apply(std::mem::take(&mut all));
                    }
                }
            },
        )
    }
}
