//! Batches as flat columns on the wire.
//!
//! A parcel is its address, the checksum of the rest, its order, and each column as a length and its items. abomonation
//! writes the items, which are primitives only. Its `decode` is unsound on untrusted bytes (RUSTSEC-2021-0120), so
//! they are read back in safe code with every length checked.

use std::io::{self, Write};

use abomonation::Abomonation;
use bytemuck::Pod;
use timely::Accountable;
use timely::communication::Push;
use timely::dataflow::channels::pact::DistributorPact;
use timely::dataflow::channels::pushers::exchange::Distributor;
use timely::dataflow::channels::{ContainerBytes, Message};
use timely::progress::Stamp;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::sketch::Updates;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("a batch from another process arrived damaged; check the network, and go on with --resume")]
pub struct Damaged;

/// Sees each column of a payload in turn.
pub trait ColumnVisitor {
    #[expect(clippy::ptr_arg, reason = "abomonation writes vectors, not slices")]
    fn column<T: Pod + Abomonation>(&mut self, items: &Vec<T>);
}

/// A payload of columns of primitives.
pub trait Flat: Sized + Send + 'static {
    fn visit(&self, visitor: &mut impl ColumnVisitor);
    fn read(bytes: &mut &[u8]) -> Option<Self>;
}

impl Flat for Vec<u8> {
    fn visit(&self, visitor: &mut impl ColumnVisitor) {
        visitor.column(self);
    }

    fn read(bytes: &mut &[u8]) -> Option<Self> {
        read_column(bytes)
    }
}

impl Flat for Updates {
    fn visit(&self, visitor: &mut impl ColumnVisitor) {
        visitor.column(&self.words);
        visitor.column(&self.partials);
        visitor.column(&self.names);
    }

    fn read(bytes: &mut &[u8]) -> Option<Self> {
        Some(Self { words: read_column(bytes)?, partials: read_column(bytes)?, names: read_column(bytes)? })
    }
}

fn read_word(bytes: &mut &[u8]) -> Option<u64> {
    Some(u64::from_le_bytes(*bytes.split_off(..8)?.first_chunk()?))
}

fn read_column<T: Pod>(bytes: &mut &[u8]) -> Option<Vec<T>> {
    let len = usize::try_from(read_word(bytes)?).ok()?;
    let size = len.checked_mul(size_of::<T>())?;
    let (items, padding) = bytes.split_off(..size.checked_next_multiple_of(8)?)?.split_at(size);
    let mut column = vec![T::zeroed(); len];
    bytemuck::cast_slice_mut(&mut column).copy_from_slice(items);
    padding.iter().all(|&byte| byte == 0).then_some(column)
}

struct Length(usize);

impl ColumnVisitor for Length {
    fn column<T: Pod + Abomonation>(&mut self, items: &Vec<T>) {
        self.0 += 8 + items.extent().next_multiple_of(8);
    }
}

struct Checksum(u64);

impl ColumnVisitor for Checksum {
    fn column<T: Pod + Abomonation>(&mut self, items: &Vec<T>) {
        self.0 = xxh3_64_with_seed(bytemuck::cast_slice(items), self.0);
    }
}

struct Writer<'a, W>(&'a mut W, io::Result<()>);

impl<W: Write> ColumnVisitor for Writer<'_, W> {
    #[allow(unsafe_code)]
    fn column<T: Pod + Abomonation>(&mut self, items: &Vec<T>) {
        let mut write = || {
            self.0.write_all(&(items.len() as u64).to_le_bytes())?;
            // SAFETY: `entomb` writes the bytes of the items, and `Pod` items have no padding and no pointers.
            unsafe { items.entomb(self.0) }?;
            self.0.write_all(&[0; 8][..items.extent().next_multiple_of(8) - items.extent()])
        };
        if self.1.is_ok() {
            self.1 = write();
        }
    }
}

/// One payload for one worker. Between the threads of a process it is moved, not written.
#[derive(Clone, Debug, PartialEq)]
pub struct Parcel<P> {
    pub to: usize,
    /// By what the receiver sorts parcels.
    pub order: u64,
    /// `None` in the empty parcel that timely keeps as a buffer.
    pub payload: Option<Result<P, Damaged>>,
}

impl<P> Default for Parcel<P> {
    fn default() -> Self {
        Self { to: 0, order: 0, payload: None }
    }
}

impl<P: Flat> Parcel<P> {
    pub fn new(to: usize, order: u64, payload: P) -> Self {
        Self { to, order, payload: Some(Ok(payload)) }
    }

    fn visit<V: ColumnVisitor>(&self, mut visitor: V) -> V {
        self.payload.iter().flatten().for_each(|payload| payload.visit(&mut visitor));
        visitor
    }

    fn checksum(&self) -> u64 {
        self.visit(Checksum(crate::sketch::mix(self.order) ^ self.to as u64)).0
    }

    fn decode(mut bytes: &[u8]) -> Option<Self> {
        let (to, checksum, order) = (read_word(&mut bytes)?, read_word(&mut bytes)?, read_word(&mut bytes)?);
        let parcel = Self::new(usize::try_from(to).ok()?, order, P::read(&mut bytes)?);
        (bytes.is_empty() && parcel.checksum() == checksum).then_some(parcel)
    }
}

impl<P> Accountable for Parcel<P> {
    fn record_count(&self) -> i64 {
        self.payload.is_some().into()
    }
}

impl<P: Flat> ContainerBytes for Parcel<P> {
    fn from_bytes(bytes: timely::bytes::arc::Bytes) -> Self {
        Self::decode(&bytes).unwrap_or(Self { payload: Some(Err(Damaged)), ..Self::default() })
    }

    fn length_in_bytes(&self) -> usize {
        self.visit(Length(24)).0
    }

    fn into_bytes<W: Write>(&self, writer: &mut W) {
        // timely has made room for the length given. Were a write to fail, the receiver would find the parcel damaged.
        let started = writer.write_all(&[self.to as u64, self.checksum(), self.order].map(u64::to_le_bytes).concat());
        self.visit(Writer(writer, started));
    }
}

pub struct ByAddress;

impl<P: Flat> Distributor<Parcel<P>> for ByAddress {
    fn partition<T: Clone, Q: Push<Message<T, Parcel<P>>>>(
        &mut self,
        parcel: &mut Parcel<P>,
        stamp: &Stamp<T>,
        pushers: &mut [Q],
    ) {
        let to = parcel.to % pushers.len();
        Message::push_at(parcel, stamp.clone(), &mut pushers[to]);
        parcel.payload = None;
    }

    fn flush<T: Clone, Q: Push<Message<T, Parcel<P>>>>(&mut self, _: &Stamp<T>, _: &mut [Q]) {}
}

/// The pact that sends each parcel, whole, to the worker that it names.
pub fn by_address() -> DistributorPact<fn(usize) -> ByAddress> {
    DistributorPact(|_| ByAddress)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sketch::{Amount, Key};

    #[test]
    fn every_flipped_bit_and_every_cut_is_noticed() {
        let mut updates = Updates::default();
        updates.push(Key::new(b"a key too long to be its own id"), Amount::once(2), &[1 << 16 | 1, 2 << 16 | 1]);
        updates.push_partial(Key::new(b"the"), Amount::once(9), [5, -5, 7].into_iter());
        let (parcel, mut bytes) = (Parcel::new(3, 17, updates), Vec::new());
        parcel.into_bytes(&mut bytes);
        assert_eq!(bytes.len(), parcel.length_in_bytes());
        assert_eq!(Parcel::decode(&bytes), Some(parcel));
        for bit in 0..8 * bytes.len() {
            let mut flipped = bytes.clone();
            flipped[bit / 8] ^= 1 << (bit % 8);
            assert_eq!(Parcel::<Updates>::decode(&flipped), None, "bit {bit}");
            assert_eq!(Parcel::<Updates>::decode(&bytes[..bit / 8]), None, "cut at {}", bit / 8);
        }
    }
}
