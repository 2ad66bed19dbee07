//! What every worker knows of all documents: their order, signatures and groups, but not their vectors.

use std::mem::take;

use hashbrown::{HashMap, HashTable};

use crate::sketch::{
    Arrival, Bits, Changes, Epoch, KeyId, Shelf, Signatures, SignedDocuments, Snapshot, Step, Strings,
};

/// The documents in the order of their arrival, which numbers them. That number is also a document's id in the snapshot.
#[derive(Clone, Default)]
pub struct Corpus {
    pub arrivals: Vec<Arrival>,
    pub(super) shelves: Vec<Shelf>,
    /// The first document with the same vector, which may be the document itself.
    pub(super) firsts: Vec<u32>,
    pub(super) signatures: Signatures,
    pub(super) digests: Vec<u128>,
    /// The number of the first document that the last call of `admit` brought.
    newest: usize,
    /// Only those documents have their codes here, since each is entered in the bands once.
    codes: Vec<u64>,
    /// The first documents, by their digests.
    groups: HashTable<u32>,
    /// The last suffix given to each id that has repeated.
    suffixes: HashMap<KeyId, u64>,
    /// The epoch of each document whose id was taken.
    renamed: Vec<Epoch>,
}

/// A part, and a row in it.
type Row = (u32, u32);

/// Appends one column of all parts in this order, and frees it there. Memory thus never holds two of every column.
fn move_column<T: Copy>(
    parts: &mut [SignedDocuments],
    order: &[Row],
    column: fn(&mut SignedDocuments) -> &mut Vec<T>,
    to: &mut Vec<T>,
) {
    let widths: Vec<usize> = parts.iter_mut().map(|part| column(part).len() / part.names.len().max(1)).collect();
    let columns: Vec<Vec<T>> = parts.iter_mut().map(|part| take(column(part))).collect();
    to.reserve(columns.iter().map(Vec::len).sum());
    for &(part, row) in order {
        let width = widths[part as usize];
        to.extend_from_slice(&columns[part as usize][row as usize * width..][..width]);
    }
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
        self.renamed.iter().rev().take_while(|&&renamed| renamed >= epoch).count() as u64
    }

    /// The arrival of each key of the snapshot.
    pub fn arrivals_by_rank(&self, snapshot: &Snapshot) -> Vec<Arrival> {
        snapshot.ids.iter().map(|&id| self.arrivals[id as usize]).collect()
    }

    fn group_copies(&mut self) {
        let hash = |&document: &u32| self.digests[document as usize] as u64;
        self.groups.reserve(self.arrivals.len() - self.newest, hash);
        for document in self.newest as u32..self.arrivals.len() as u32 {
            let is_same = |&first: &u32| self.digests[first as usize] == self.digests[document as usize];
            self.firsts.push(*self.groups.entry(hash(&document), is_same, hash).or_insert(document).get());
        }
    }

    /// The ids of the new documents, with a suffix on each that an earlier one has.
    fn unique_names<'a>(&mut self, ids: impl Iterator<Item = &'a [u8]>, known: &Strings) -> Strings {
        let (mut names, mut taken) = (Strings::default(), HashTable::<u32>::with_capacity(self.len() - self.newest));
        let hash = |name: &[u8]| KeyId::of(name).hash64();
        let mut name = Vec::new();
        for (id, arrival) in ids.zip(&self.arrivals[self.newest..]) {
            id.clone_into(&mut name);
            while known.search(&name).is_ok() || taken.find(hash(&name), |&at| names.get(at as usize) == name).is_some()
            {
                let suffix = self.suffixes.entry(KeyId::of(id)).or_insert(1);
                *suffix += 1;
                name = [id, format!("#{suffix}").as_bytes()].concat();
            }
            if name != id {
                self.renamed.push(arrival.epoch);
            }
            names.push(&name);
            taken.insert_unique(hash(&name), names.len() as u32 - 1, |&at| hash(names.get(at as usize)));
        }
        names
    }

    /// Takes in documents that arrived after all it has, and returns the snapshot with them under unique names.
    pub fn admit(&mut self, mut parts: Vec<SignedDocuments>, snapshot: &Snapshot) -> (Snapshot, Step) {
        let rows = |(part, number): (&SignedDocuments, u32)| (0..part.len() as u32).map(move |row| (number, row));
        let mut order: Vec<Row> = parts.iter().zip(0..).flat_map(rows).collect();
        // Each worker's documents come in long runs, of which this sort makes use.
        order.sort_by_key(|&(part, row)| parts[part as usize].arrivals[row as usize]);
        let mut named = Changes::new(self.signatures.bits());
        (self.newest, self.codes) = (self.len(), Vec::new());
        move_column(&mut parts, &order, |part| &mut part.codes, &mut self.codes);
        move_column(&mut parts, &order, |part| &mut part.arrivals, &mut self.arrivals);
        move_column(&mut parts, &order, |part| &mut part.digests, &mut self.digests);
        move_column(&mut parts, &order, |part| &mut part.shelves, &mut self.shelves);
        move_column(&mut parts, &order, |part| &mut part.counts, &mut named.counts);
        order.iter().for_each(|&(part, row)| self.signatures.push(parts[part as usize].signatures.get(row as usize)));
        let ids = order.iter().map(|&(part, row)| parts[part as usize].names.get(row as usize));
        named.keys = self.unique_names(ids, &snapshot.keys);
        drop((parts, order));
        self.group_copies();
        named.signatures.extend_from(&self.signatures, self.newest..self.len());

        let by_name = named.keys.order();
        let (mut next, step) = snapshot.apply_in_order(named, &by_name);
        // Every key is new, so the touched ranks are those of the names in order.
        by_name.iter().zip(&step.touched).for_each(|(&at, &rank)| next.ids[rank as usize] = self.newest as u32 + at);
        (next, step)
    }

    /// What the bands of one of the newest documents are taken from: its code or, with none, its signature.
    pub(super) fn code(&self, document: u32) -> &[u64] {
        match self.codes.len() / (self.len() - self.newest).max(1) {
            0 => self.signatures.get(document as usize),
            words => &self.codes[(document as usize - self.newest) * words..][..words],
        }
    }
}
