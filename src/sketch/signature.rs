//! Bit signatures, alone and in flat arrays.

use serde::{Deserialize, Serialize};

use super::{Isa, kernel};

/// The length of a signature: a multiple of 8 from 16 to 8192.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "usize", into = "usize")]
pub struct Bits(usize);

impl Bits {
    pub fn new(bits: usize) -> Result<Self, String> {
        if bits.is_multiple_of(8) && (16..=8192).contains(&bits) {
            Ok(Self(bits))
        } else {
            Err(format!("a signature's length is a multiple of 8 from 16 to 8192, not {bits}"))
        }
    }

    pub fn get(self) -> usize {
        self.0
    }

    pub fn bytes(self) -> usize {
        self.0 / 8
    }

    pub fn words(self) -> usize {
        self.0.div_ceil(64)
    }
}

impl Default for Bits {
    fn default() -> Self {
        Self(256)
    }
}

impl TryFrom<usize> for Bits {
    type Error = String;
    fn try_from(bits: usize) -> Result<Self, String> {
        Self::new(bits)
    }
}

impl From<Bits> for usize {
    fn from(bits: Bits) -> Self {
        bits.0
    }
}

/// The signs of a key's sums. It displays as hex, with bit 0 as the high bit of the first byte.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Signature {
    bits: Bits,
    /// Bit `j` is bit `j % 64` of word `j / 64`. Bits past the length are 0.
    words: Vec<u64>,
}

impl Signature {
    pub(crate) fn from_words(bits: Bits, words: &[u64]) -> Self {
        Self { bits, words: words.to_vec() }
    }

    /// The signs of `bits` sums. A sum of zero gives a 0.
    pub(crate) fn from_sums(bits: Bits, sums: &[i64]) -> Self {
        let (mut row, mut words) = (sums.to_vec(), vec![0; bits.words()]);
        row.resize(64 * words.len(), 0);
        kernel::signs(Isa::best(), &row, bits.get(), &mut words);
        Self { bits, words }
    }

    pub(crate) fn words(&self) -> &[u64] {
        &self.words
    }

    /// The length in bits.
    pub fn bits(&self) -> usize {
        self.bits.get()
    }

    /// The number of bits in which two signatures of one length differ.
    pub fn hamming(&self, other: &Self) -> u32 {
        hamming(&self.words, &other.words)
    }

    /// The estimate of the cosine between the two keys: cos(π · hamming / bits).
    pub fn cosine(&self, other: &Self) -> f64 {
        super::bits_cosine(self.hamming(other), self.bits)
    }

    /// The packed bits, with bit 0 as the high bit of the first byte.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        write_bytes(self.bits, &self.words, &mut bytes);
        bytes
    }
}

impl std::fmt::Display for Signature {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.to_bytes().iter().try_for_each(|byte| write!(f, "{byte:02x}"))
    }
}

#[inline]
fn write_bytes(bits: Bits, words: &[u64], out: &mut Vec<u8>) {
    let end = out.len() + bits.bytes();
    words.iter().for_each(|word| out.extend_from_slice(&word.reverse_bits().to_be_bytes()));
    out.truncate(end);
}

#[inline(always)]
pub fn hamming(a: &[u64], b: &[u64]) -> u32 {
    // At the default length, setting up the loop below would cost more than the counting.
    if let (Ok(a), Ok(b)) = (<&[u64; 4]>::try_from(a), <&[u64; 4]>::try_from(b)) {
        return (0..4).map(|word| (a[word] ^ b[word]).count_ones()).sum();
    }
    a.iter().zip(b).map(|(a, b)| (a ^ b).count_ones()).sum()
}

/// Signatures of one length, end to end.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Signatures {
    bits: Bits,
    words: Vec<u64>,
}

impl Signatures {
    pub fn new(bits: Bits) -> Self {
        Self { bits, words: Vec::new() }
    }

    pub fn bits(&self) -> Bits {
        self.bits
    }

    pub fn len(&self) -> usize {
        self.words.len() / self.bits.words()
    }

    #[inline(always)]
    pub fn get(&self, index: usize) -> &[u64] {
        let width = self.bits.words();
        &self.words[index * width..][..width]
    }

    #[inline]
    pub fn get_mut(&mut self, index: usize) -> &mut [u64] {
        let width = self.bits.words();
        &mut self.words[index * width..][..width]
    }

    pub fn signature(&self, index: usize) -> Signature {
        Signature::from_words(self.bits, self.get(index))
    }

    pub fn iter(&self) -> std::slice::ChunksExact<'_, u64> {
        self.words.chunks_exact(self.bits.words())
    }

    #[inline]
    pub fn push(&mut self, words: &[u64]) {
        debug_assert_eq!(words.len(), self.bits.words());
        self.words.extend_from_slice(words);
    }

    pub fn reserve(&mut self, more: usize) {
        self.words.reserve(more * self.bits.words());
    }

    pub fn extend_from(&mut self, other: &Self, range: std::ops::Range<usize>) {
        let width = self.bits.words();
        self.words.extend_from_slice(&other.words[range.start * width..range.end * width]);
    }

    /// Appends a signature in the form of [`Signature::to_bytes`].
    pub fn push_bytes(&mut self, bytes: &[u8]) {
        self.words.extend((0..self.bits.words()).map(|i| {
            let word = bytes.get(8 * i..).unwrap_or_default();
            let padded = || std::array::from_fn(|j| word.get(j).copied().unwrap_or(0));
            u64::from_be_bytes(word.first_chunk().copied().unwrap_or_else(padded)).reverse_bits()
        }));
    }

    /// The signatures of `range` in the form of [`Signature::to_bytes`], end to end.
    pub fn to_bytes(&self, range: std::ops::Range<usize>) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(range.len() * self.bits.bytes() + 8);
        range.for_each(|index| write_bytes(self.bits, self.get(index), &mut bytes));
        bytes
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bit_zero_is_the_high_bit_of_the_first_byte() {
        let bits = Bits::new(72).unwrap();
        let mut sums = vec![0; 72];
        (sums[0], sums[1], sums[15], sums[71]) = (5, -5, 1, 1);
        let signature = Signature::from_sums(bits, &sums);
        assert_eq!(signature.to_string(), "800100000000000001");
        let mut set = Signatures::new(bits);
        set.push_bytes(&signature.to_bytes());
        assert_eq!(set.signature(0), signature);
    }
}
