//! From a vector to the sums whose signs are its signature.
//!
//! Any random directions would do, but those of a rotation are at right angles, so no two bits say the same. Three rounds
//! of random signs and a Hadamard transform come as close to a random rotation as matters (Andoni et al. 2015), and
//! take only additions.

use crate::sketch::{Bits, Isa, Seed, Sequence, Signature, multiversion};

const ROUNDS: usize = 3;

#[derive(Clone, Debug)]
pub struct Rotation {
    bits: Bits,
    /// The dimensions, rounded up to a power of two. A longer signature takes several rotations.
    size: usize,
    /// 1 or -1, for each rotation, round and place.
    signs: Vec<i32>,
}

#[inline(always)]
fn butterflies(values: &mut [i32], half: usize) {
    for block in values.chunks_exact_mut(2 * half) {
        let (low, high) = block.split_at_mut(half);
        low.iter_mut().zip(high).for_each(|(a, b)| (*a, *b) = (a.wrapping_add(*b), a.wrapping_sub(*b)));
    }
}

multiversion! {
    /// A transform makes a vector longer by the root of its size, which the shift after it takes back.
    fn rotate(values: &mut [i32], signs: &[i32]) {
        let steps = values.len().ilog2();
        for signs in signs.chunks_exact(values.len()) {
            values.iter_mut().zip(signs).for_each(|(value, &sign)| *value = value.wrapping_mul(sign));
            // The short steps are written out, so that each gets a loop of its own.
            butterflies(values, 1);
            butterflies(values, 2);
            butterflies(values, 4);
            (3..steps).for_each(|step| butterflies(values, 1 << step));
            values.iter_mut().for_each(|value| *value >>= steps / 2);
        }
    }
}

impl Rotation {
    pub fn new(seed: Seed, dimensions: usize, bits: Bits) -> Self {
        let (size, mut random) = (dimensions.next_power_of_two().max(64), Sequence::new(seed, "rotation", 0));
        let signs = (0..ROUNDS * bits.get().next_multiple_of(size)).map(|_| (random.word() >> 63) as i32 * 2 - 1);
        Self { bits, size, signs: signs.collect() }
    }

    /// A sum for each bit.
    pub fn sums(&self, vector: &[i8]) -> Vec<i64> {
        let mut values = vec![0; self.signs.len() / ROUNDS];
        for (values, signs) in values.chunks_exact_mut(self.size).zip(self.signs.chunks_exact(ROUNDS * self.size)) {
            // The fraction bits keep the shifts from leaning to one side.
            values.iter_mut().zip(vector).for_each(|(value, &given)| *value = i32::from(given) << 10);
            rotate(Isa::best(), values, signs);
        }
        values[..self.bits.get()].iter().map(|&value| value.into()).collect()
    }

    pub fn sign(&self, vector: &[i8]) -> Signature {
        Signature::from_sums(self.bits, &self.sums(vector))
    }
}
