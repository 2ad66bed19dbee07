//! A snapshot as its difference from the one before. `docs/format.md` has the bytes.

use super::alignment::{Alignment, Stretch};
use super::varint::{Unread, put_bytes, put_number, put_rising};
use crate::sketch::{Arrival, Signatures, Snapshot, Strings};

fn zigzag(number: i64) -> u64 {
    (number << 1 ^ number >> 63) as u64
}

fn unzigzag(number: u64) -> i64 {
    (number >> 1) as i64 ^ -((number & 1) as i64)
}

/// Each kind of value is kept with its own, which lets the compressor learn it. A signature that has changed is stored
/// as the bits that flipped, and most of those bytes are then zero.
pub fn encode(before: &Snapshot, after: &Snapshot, arrivals: &[Arrival], alignment: &Alignment) -> [Vec<u8>; 2] {
    let (mut numbers, mut words) = (Vec::new(), Vec::new());
    alignment.write(&mut numbers);
    for rank in alignment.come.iter().map(|&rank| rank as usize) {
        put_bytes(after.keys.get(rank), &mut numbers);
        put_number(zigzag(after.counts[rank]), &mut numbers);
        numbers.extend(arrivals.get(rank).into_iter().flat_map(|arrival| arrival.to_bytes()));
        after.signatures.get(rank).iter().for_each(|word| words.extend(word.to_le_bytes()));
    }
    let (mut counted, mut steps, mut flipped) = (Vec::new(), Vec::new(), Vec::new());
    for Stretch { old, new, len } in alignment.stretches() {
        for (old, new) in (old..old + len).zip(new..) {
            if before.counts[old] != after.counts[new] {
                counted.push(new as u32);
                put_number(zigzag(after.counts[new].wrapping_sub(before.counts[old])), &mut steps);
            }
            let both = before.signatures.get(old).iter().zip(after.signatures.get(new));
            if both.clone().any(|(was, is)| was != is) {
                flipped.push(new as u32);
                both.for_each(|(was, is)| words.extend((was ^ is).to_le_bytes()));
            }
        }
    }
    put_rising(counted.into_iter(), &mut numbers);
    numbers.extend(steps);
    put_rising(flipped.into_iter(), &mut numbers);
    [numbers, words]
}

/// A snapshot that deltas are being applied to. Its keys stay where they were first put, and only `order` moves, so a
/// delta costs little more than what it changes.
pub struct Rebuilt {
    keys: Strings,
    counts: Vec<i64>,
    signatures: Signatures,
    /// `None` unless the keys are documents.
    arrivals: Option<Vec<Arrival>>,
    /// Where each rank's key is.
    order: Vec<u32>,
}

impl Rebuilt {
    pub fn new(Snapshot { keys, counts, signatures, .. }: Snapshot, arrivals: Option<Vec<Arrival>>) -> Self {
        Self { order: (0..keys.len() as u32).collect(), keys, counts, signatures, arrivals }
    }

    /// `None` if the delta is malformed.
    pub fn apply(&mut self, [numbers, words]: &[Vec<u8>; 2]) -> Option<Alignment> {
        let (mut numbers, width) = (Unread(numbers), self.signatures.bits().words());
        let mut words = words.as_chunks().0.chunks_exact(width);
        let alignment = Alignment::read(&mut numbers, self.order.len())?;
        let mut order = vec![0; alignment.after()];
        for Stretch { old, new, len } in alignment.stretches() {
            order[new..new + len].copy_from_slice(&self.order[old..old + len]);
        }
        let mut flip = |signature: &mut [u64]| {
            signature.iter_mut().zip(words.next()?).for_each(|(word, &bytes)| *word ^= u64::from_le_bytes(bytes));
            Some(())
        };
        let mut signature = vec![0; width];
        for &rank in &alignment.come {
            order[rank as usize] = self.keys.len() as u32;
            self.keys.push(numbers.bytes()?);
            self.counts.push(unzigzag(numbers.number()?));
            if let Some(arrivals) = &mut self.arrivals {
                arrivals.push(Arrival::from_bytes(numbers.0.split_off(..Arrival::BYTES)?)?);
            }
            signature.fill(0);
            flip(&mut signature)?;
            self.signatures.push(&signature);
        }
        for rank in numbers.rising()? {
            let count = &mut self.counts[*order.get(rank as usize)? as usize];
            *count = count.wrapping_add(unzigzag(numbers.number()?));
        }
        for rank in numbers.rising()? {
            flip(self.signatures.get_mut(*order.get(rank as usize)? as usize))?;
        }
        self.order = order;
        numbers.0.is_empty().then_some(alignment)
    }

    pub fn snapshot(&self) -> (Snapshot, Vec<Arrival>) {
        let (mut keys, mut signatures) = (Strings::default(), Signatures::new(self.signatures.bits()));
        let (mut counts, mut arrivals) = (Vec::with_capacity(self.order.len()), Vec::new());
        signatures.reserve(self.order.len());
        for run in self.order.chunk_by(|a, b| a + 1 == *b) {
            let places = run[0] as usize..run[0] as usize + run.len();
            keys.extend_from(&self.keys, places.clone());
            signatures.extend_from(&self.signatures, places.clone());
            counts.extend_from_slice(&self.counts[places.clone()]);
            arrivals.extend(self.arrivals.iter().flat_map(|all| &all[places.clone()]));
        }
        (Snapshot::from_columns(keys, counts, signatures), arrivals)
    }
}
