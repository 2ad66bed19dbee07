//! Gathers the changed signatures into one snapshot for each process, which its workers then share.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use timely::dataflow::channels::pact::Exchange;
use timely::dataflow::operators::Exchange as _;
use timely::dataflow::operators::vec::Map;

use super::ByEpoch;
use crate::flow::Environment;
use crate::flow::async_operator::AsyncOperator;
use crate::search::documents::Corpus;
use crate::settings::{Search, Settings};
use crate::sketch::{Changes, Snapshot, Step};

/// The snapshot of one epoch, and how it came from the one before. It never changes, so an epoch can be searched
/// while the one before is written and the one after is signed.
#[derive(Clone, Default)]
pub struct SnapshotVersion {
    pub snapshot: Arc<Snapshot>,
    pub step: Arc<Step>,
    /// The rank of each id, in this epoch and in the one before.
    pub ranks: Arc<Vec<u32>>,
    pub ranks_before: Arc<Vec<u32>>,
    /// For documents.
    pub corpus: Option<Arc<Corpus>>,
}

impl SnapshotVersion {
    fn empty(settings: &Settings) -> Self {
        let corpus = settings.is_documents().then(|| Arc::new(Corpus::new(settings.bits)));
        Self { snapshot: Arc::new(Snapshot::new(settings.bits)), corpus, ..Self::default() }
    }

    fn advance(&mut self, changes: Changes) {
        let (snapshot, step) = match &mut self.corpus {
            // This copies the corpus only if an earlier epoch is still using it.
            Some(corpus) => Arc::make_mut(corpus).admit(changes.documents, &self.snapshot),
            None => self.snapshot.apply(changes),
        };
        self.ranks_before = std::mem::replace(&mut self.ranks, Arc::new(snapshot.ranks()));
        (self.snapshot, self.step) = (Arc::new(snapshot), Arc::new(step));
    }
}

/// A version on its way to another worker of the same process. timely moves such messages, and never serializes them.
#[derive(Clone, Serialize, Deserialize)]
struct Handover {
    to: usize,
    #[serde(skip)]
    version: SnapshotVersion,
}

/// Gives every worker each epoch's version. A run with no search needs it on worker 0 alone, which writes it.
pub fn replicate<'scope>(signatures: ByEpoch<'scope, Changes>, env: &Environment) -> ByEpoch<'scope, SnapshotVersion> {
    let (scope, settings) = (signatures.scope(), &env.run.settings);
    let (receivers, sharers) = if settings.search == Search::None { (1, 1) } else { (scope.peers(), env.workers) };
    // The first worker of each process builds the version for all of them.
    let (builders, processes) = ((0..receivers as u64).step_by(sharers), receivers / sharers);
    let copies = signatures.flat_map(move |changes| builders.clone().zip(std::iter::repeat_n(changes, processes)));

    let mut operator = AsyncOperator::new("Replicate", scope, &env.abort);
    let copies = operator.input(copies, Exchange::new(|copy: &(u64, Changes)| copy.0));
    let (mut output, handovers) = operator.output();
    let (mut version, siblings) = (SnapshotVersion::empty(settings), scope.index()..scope.index() + sharers);
    operator.run(async move |mut clock| {
        while let Some(epoch) = clock.next_closed().await {
            let mut changes = Changes::default();
            copies.take_items(&epoch).for_each(|(_, part)| changes.append(part));
            version.advance(changes);
            output.send(siblings.clone().map(|to| Handover { to, version: version.clone() }).collect());
        }
        Ok(())
    });
    handovers.exchange(|handover| handover.to as u64).map(|handover| handover.version)
}
