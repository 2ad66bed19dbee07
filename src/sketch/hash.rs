//! The hashes that reach a result. They are part of the stored format, and tests pin their values.

use serde::{Deserialize, Serialize};

const GOLDEN: u64 = 0x9e37_79b9_7f4a_7c15;

/// The SplitMix64 finalizer, a bijection of 64-bit words.
#[inline(always)]
pub const fn mix(mut x: u64) -> u64 {
    x = (x ^ (x >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    x = (x ^ (x >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    x ^ (x >> 31)
}

/// The number from which every random choice of a run follows. Only sketches of one seed can be compared or merged.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Seed(
    /// Any number.
    pub u64,
);

impl From<u64> for Seed {
    fn from(seed: u64) -> Self {
        Self(seed)
    }
}

/// SplitMix64: the generator behind multipliers, permutations, bands and coins.
#[derive(Clone, Debug)]
pub struct Sequence(u64);

impl Sequence {
    /// The `index`th stream that `seed` gives for one purpose.
    pub fn new(seed: Seed, purpose: &str, index: u64) -> Self {
        Self(mix(mix(seed.0 ^ xxhash_rust::xxh3::xxh3_64(purpose.as_bytes())).wrapping_add(index)))
    }

    pub fn from_state(state: u64) -> Self {
        Self(state)
    }

    #[inline]
    pub fn word(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(GOLDEN);
        mix(self.0)
    }

    /// Uniform in the open interval from 0 to 1.
    #[inline]
    pub fn unit(&mut self) -> f64 {
        ((self.word() >> 12) as f64 + 0.5) / (1u64 << 52) as f64
    }

    pub fn below(&mut self, bound: usize) -> usize {
        ((u128::from(self.word()) * bound as u128) >> 64) as usize
    }

    /// `count` distinct numbers below `bound`, in random order; all of them if there are fewer.
    pub fn choose(&mut self, count: usize, bound: usize) -> Vec<usize> {
        let mut all: Vec<usize> = (0..bound).collect();
        for i in 0..count.min(bound) {
            all.swap(i, i + self.below(bound - i));
        }
        all.truncate(count);
        all
    }
}

/// A string in 16 bytes: the bytes and their length where there are at most 15, and otherwise 120 bits of XXH3.
///
/// Most words are thus compared, hashed and sent without a second look at their text.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct KeyId(pub [u64; 2]);

impl KeyId {
    /// Keys are routed through this many shards, whatever the number of workers.
    pub const SHARDS: usize = 1 << 12;
    const INLINE: usize = 15;

    pub fn of(text: &[u8]) -> Self {
        if text.len() > Self::INLINE {
            return Self::from_bits(xxhash_rust::xxh3::xxh3_128(text) | 0xff << 120);
        }
        let mut padded = [0; 16];
        padded[..text.len()].copy_from_slice(text);
        Self::from_bits(u128::from_le_bytes(padded) | (text.len() as u128) << 120)
    }

    /// The id of `text[start..end]` by one masked load, if it is not hashed and the text goes on far enough.
    #[inline(always)]
    pub fn within(text: &[u8], start: usize, end: usize) -> Option<Self> {
        const MASKS: [KeyId; 16] = {
            let (mut masks, mut len) = ([KeyId([0; 2]); 16], 0);
            while len < 16 {
                masks[len] = KeyId::from_bits((1 << (8 * len)) - 1);
                len += 1;
            }
            masks
        };
        let len = end - start;
        let Self([low, high]) = Self::from_bits(u128::from_le_bytes(*text.get(start..)?.first_chunk()?));
        let Self(mask) = MASKS.get(len)?;
        Some(Self([low & mask[0], high & mask[1] | (len as u64) << 56]))
    }

    #[inline(always)]
    const fn from_bits(bits: u128) -> Self {
        Self([bits as u64, (bits >> 64) as u64])
    }

    /// Equality without a branch, for where the answer cannot be predicted.
    #[inline(always)]
    pub fn is(self, other: Self) -> bool {
        (self.0[0] ^ other.0[0]) | (self.0[1] ^ other.0[1]) == 0
    }

    /// Whether the text cannot be had from the id.
    #[inline(always)]
    pub fn is_hashed(self) -> bool {
        self.0[1] >> 56 == 0xff
    }

    /// Appends the text of an id that is not hashed.
    pub fn write_text(self, out: &mut Vec<u8>) {
        let bytes = (u128::from(self.0[0]) | u128::from(self.0[1]) << 64).to_le_bytes();
        out.extend_from_slice(&bytes[..usize::from(bytes[15]).min(Self::INLINE)]);
    }

    #[inline(always)]
    pub fn hash64(self) -> u64 {
        mix(self.0[0] ^ mix(self.0[1].wrapping_add(GOLDEN)))
    }

    /// The worker, of `workers`, that holds the shard of the key with this [`hash64`](Self::hash64).
    #[inline(always)]
    pub fn owner(hash: u64, workers: usize) -> usize {
        (hash >> (64 - Self::SHARDS.ilog2())) as usize * workers / Self::SHARDS
    }
}

/// A key on its way to its owner. `text` is read only where the id is hashed.
#[derive(Clone, Copy, Debug)]
pub struct Key<'a> {
    pub id: KeyId,
    pub hash: u64,
    pub text: &'a [u8],
}

impl<'a> Key<'a> {
    pub fn new(text: &'a [u8]) -> Self {
        Self::with_id(KeyId::of(text), text)
    }

    #[inline(always)]
    pub fn with_id(id: KeyId, text: &'a [u8]) -> Self {
        Self { id, hash: id.hash64(), text }
    }
}

/// A dimension of the feature space: 48 bits of a hash, held in the high bits of a word.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Feature(pub(super) u64);

impl Feature {
    /// The letters from a to z, and one class for everything else.
    pub const PREFIX_CLASSES: usize = 27;

    #[inline(always)]
    pub fn from_hash(hash: u64) -> Self {
        Self(hash & !0xffff)
    }

    pub fn of(text: &str) -> Self {
        Self::from_hash(KeyId::of(text.as_bytes()).hash64())
    }

    /// The token with this hash, seen `offset` places from the key.
    #[inline(always)]
    pub fn at_offset(hash: u64, offset: i64) -> Self {
        Self::from_hash((hash ^ hash >> 29).wrapping_mul(mix(offset as u64 ^ GOLDEN) | 1))
    }

    /// A feature of a document, which gives five of its bits to the first letter of its text.
    #[inline(always)]
    pub fn with_prefix(hash: u64, first_byte: u8) -> Self {
        let class = (first_byte | 0x20).wrapping_sub(b'a').min(26);
        Self(hash & !0x1f_ffff | u64::from(class) << 16)
    }

    /// A context's column, in the place of the feature that it stands for.
    #[inline(always)]
    pub fn of_column(column: u16) -> Self {
        Self(u64::from(column) << 16)
    }

    pub fn column(self) -> u16 {
        (self.0 >> 16) as u16
    }

    pub fn hash(self) -> u64 {
        self.0
    }

    pub fn prefix_class(self) -> usize {
        ((self.0 >> 16) as usize & 0x1f).min(Self::PREFIX_CLASSES - 1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn splitmix_gives_its_published_first_output() {
        assert_eq!(Sequence::from_state(0).word(), 0xe220_a839_7b1d_cdaf);
    }

    #[test]
    fn the_masked_load_equals_the_copy() {
        let text = b"a line that is long enough for every length \0 and place";
        for start in 0..text.len() {
            for end in start..=text.len() {
                let id = KeyId::of(&text[start..end]);
                assert_eq!(
                    KeyId::within(text, start, end),
                    (!id.is_hashed() && start + 16 <= text.len()).then_some(id)
                );
                assert_eq!(id.is_hashed(), end - start > 15);
                if !id.is_hashed() {
                    let mut back = Vec::new();
                    id.write_text(&mut back);
                    assert_eq!(back, &text[start..end]);
                }
            }
        }
    }
}
