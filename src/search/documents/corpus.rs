//! What every worker knows of all documents: their order, signatures and groups, but not their vectors.

use hashbrown::{HashMap, HashSet};

use crate::sketch::{Arrival, Bits, Changes, DocumentKey, Epoch, KeyId, Signatures, Snapshot, Step, Strings};

/// The documents in the order of their arrival, which numbers them.
#[derive(Clone, Default)]
pub struct Corpus {
    pub arrivals: Vec<Arrival>,
    /// Each one's id in the snapshot.
    pub ids: Vec<u32>,
    /// The id of the key under which each one's owner holds its vector.
    pub(super) stored: Vec<KeyId>,
    /// The first document with the same vector, which may be the document itself.
    pub(super) firsts: Vec<u32>,
    pub(super) signatures: Signatures,
    pub(super) codes: Vec<u64>,
    groups: HashMap<u128, u32>,
    /// The last suffix given to each id that has repeated.
    suffixes: HashMap<Vec<u8>, u64>,
    /// The arrivals of the documents whose ids were taken.
    renamed: Vec<Arrival>,
}

impl Corpus {
    pub fn new(bits: Bits) -> Self {
        Self { signatures: Signatures::new(bits), ..Self::default() }
    }

    pub fn len(&self) -> usize {
        self.arrivals.len()
    }

    /// How many documents of an epoch repeated an earlier id, and so are called `id#2`, `id#3` and so on.
    pub fn renamed_in(&self, epoch: Epoch) -> u64 {
        self.renamed.iter().rev().take_while(|arrival| arrival.epoch >= epoch).count() as u64
    }

    /// The arrival of each key of the snapshot.
    pub fn arrivals_by_rank(&self, snapshot: &Snapshot) -> Vec<Arrival> {
        let (ranks, mut arrivals) = (snapshot.ranks(), vec![Arrival::default(); snapshot.len()]);
        self.ids.iter().zip(&self.arrivals).for_each(|(&id, &arrival)| arrivals[ranks[id as usize] as usize] = arrival);
        arrivals
    }

    /// Takes in documents that arrived after all it has, and returns the snapshot with them under unique names.
    pub fn admit(&mut self, stored: &Changes, snapshot: &Snapshot) -> (Snapshot, Step) {
        let (mut named, mut taken) = (Changes::new(self.signatures.bits()), HashSet::new());
        let code_words = stored.codes.len() / stored.keys.len().max(1);
        for at in stored.keys.order().into_iter().map(|at| at as usize) {
            let Some(key) = DocumentKey::from_bytes(stored.keys.get(at)) else { continue };
            let mut name = key.name.to_vec();
            while snapshot.keys.search(&name).is_ok() || !taken.insert(KeyId::of(&name)) {
                let suffix = self.suffixes.entry(key.name.to_vec()).or_insert(1);
                *suffix += 1;
                name = [key.name, format!("#{suffix}").as_bytes()].concat();
            }
            if name != key.name {
                self.renamed.push(key.arrival);
            }
            self.firsts.push(*self.groups.entry(key.digest).or_insert(self.arrivals.len() as u32));
            self.arrivals.push(key.arrival);
            self.stored.push(KeyId::of(stored.keys.get(at)));
            self.signatures.push(stored.signatures.get(at));
            self.codes.extend_from_slice(&stored.codes[at * code_words..][..code_words]);
            named.keys.push(&name);
            named.counts.push(stored.counts[at]);
            named.signatures.push(stored.signatures.get(at));
        }
        let order = Strings::order(&named.keys);
        let (next, step) = snapshot.apply(named);
        // Every key is new, so the touched ranks are those of the names in order.
        let known = self.ids.len();
        self.ids.resize(self.arrivals.len(), 0);
        order
            .iter()
            .zip(&step.touched)
            .for_each(|(&at, &rank)| self.ids[known + at as usize] = next.ids[rank as usize]);
        (next, step)
    }

    /// What a document's bands are taken from: its code or, with none, its signature.
    pub(super) fn code(&self, document: u32) -> &[u64] {
        match self.codes.len() / self.len().max(1) {
            0 => self.signatures.get(document as usize),
            words => &self.codes[document as usize * words..][..words],
        }
    }
}
