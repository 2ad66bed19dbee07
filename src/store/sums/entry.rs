//! One key and its sums as bytes.

use crate::sketch::{Counts, Decay, KeyState, Sums, Terms};
use crate::store::varint::{Unread, put_bytes, put_number};

/// The tags of a key's sums. A row's tag is the bytes of a lane.
const TERMS: u8 = 0;
const LOSSY: u8 = 1;
const COUNTS: u8 = 3;

fn put_lanes<const WIDTH: usize>(lanes: impl ExactSizeIterator<Item = [u8; WIDTH]>, out: &mut Vec<u8>) {
    put_number((WIDTH * lanes.len()) as u64, out);
    let start = out.len();
    out.resize(start + WIDTH * lanes.len(), 0);
    out[start..].as_chunks_mut().0.iter_mut().zip(lanes).for_each(|(bytes, lane)| *bytes = lane);
}

pub fn encode(key: &[u8], state: &KeyState, out: &mut Vec<u8>) {
    put_bytes(key, out);
    put_number(state.counts.len() as u64, out);
    state.counts.iter().chain([&state.features]).for_each(|&total| put_number(total as u64, out));
    match &state.sums {
        Sums::Terms(terms) => {
            out.push(TERMS);
            put_lanes(terms.0.iter().map(|term| term.to_le_bytes()), out);
        }
        Sums::Lossy { stream_length, row } => {
            out.push(LOSSY);
            put_bytes(row, out);
            put_number(*stream_length, out);
        }
        Sums::Counts(counts) => {
            out.push(COUNTS);
            put_bytes(&counts.0, out);
        }
        Sums::Row(row) => {
            let size = row.iter().fold(0, |size, &sum| size | (sum ^ sum >> 63));
            out.push([2, 4, 8][usize::from(size > i16::MAX.into()) + usize::from(size > i32::MAX.into())]);
            match out.last() {
                Some(2) => put_lanes(row.iter().map(|&sum| (sum as i16).to_le_bytes()), out),
                Some(4) => put_lanes(row.iter().map(|&sum| (sum as i32).to_le_bytes()), out),
                _ => put_lanes(row.iter().map(|sum| sum.to_le_bytes()), out),
            }
        }
    }
}

/// A key whose state has not been unpacked yet.
pub struct Entry<'a> {
    pub key: &'a [u8],
    /// The number of the layer that holds it.
    pub layer: u8,
    counts: Vec<i64>,
    features: i64,
    tag: u8,
    payload: &'a [u8],
    stream_length: u64,
    /// Still to be applied to the sums.
    decays: &'a [Decay],
}

impl<'a> Entry<'a> {
    /// `None` if it is malformed.
    pub(super) fn read(unread: &mut Unread<'a>) -> Option<Self> {
        let key = unread.bytes()?;
        let counts = (0..unread.number().filter(|&n| n <= 256)?)
            .map(|_| Some(unread.number()? as i64))
            .collect::<Option<_>>()?;
        let (features, tag) = (unread.number()? as i64, *unread.0.split_off_first()?);
        let payload = unread.bytes().filter(|_| [TERMS, LOSSY, COUNTS, 2, 4, 8].contains(&tag))?;
        let stream_length = if tag == LOSSY { unread.number()? } else { 0 };
        Some(Self { key, layer: 0, counts, features, tag, payload, stream_length, decays: &[] })
    }

    /// Does to the key what the run has done since it was stored. `None` if its count fell below `least` on the way,
    /// and so the run has forgotten it.
    pub(super) fn decayed(mut self, decays: &'a [Decay], least: i64) -> Option<Self> {
        for decay in decays {
            self.counts.iter_mut().chain([&mut self.features]).for_each(|total| *total = decay.apply(*total));
        }
        (decays.is_empty() || self.counts.iter().any(|&count| count >= least)).then_some(Self { decays, ..self })
    }

    pub fn state(self) -> KeyState {
        let payload = self.payload;
        let mut sums = match self.tag {
            TERMS => Sums::Terms(Terms(payload.as_chunks().0.iter().map(|&bytes| u64::from_le_bytes(bytes)).collect())),
            LOSSY => Sums::Lossy { stream_length: self.stream_length, row: payload.to_vec() },
            COUNTS => {
                let decayed = |counts: Counts, &decay: &Decay| Counts::decayed(&counts.0, decay);
                Sums::Counts(self.decays.iter().fold(Counts(payload.to_vec()), decayed))
            }
            2 => Sums::Row(payload.as_chunks().0.iter().map(|&bytes| i16::from_le_bytes(bytes).into()).collect()),
            4 => Sums::Row(payload.as_chunks().0.iter().map(|&bytes| i32::from_le_bytes(bytes).into()).collect()),
            _ => Sums::Row(payload.as_chunks().0.iter().map(|&bytes| i64::from_le_bytes(bytes)).collect()),
        };
        if let Sums::Row(row) = &mut sums {
            self.decays.iter().for_each(|decay| row.iter_mut().for_each(|sum| *sum = decay.apply(*sum)));
        }
        KeyState { counts: self.counts, features: self.features, sums }
    }
}
