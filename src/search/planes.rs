//! Signatures laid out so that one query meets 64 of them at a time, and the kernels that do it.

use std::ops::Range;

use crate::sketch::{Bits, Isa};

pub const BLOCK: usize = 64;

/// A number for each signature of a block.
pub type Lanes = [u32; BLOCK];

/// What a kernel looks for.
struct Probe<'a> {
    query: &'a [u64],
    range: Range<usize>,
    bound: u32,
    /// The signatures' own bounds, in a mutual scan.
    theirs: &'a mut [Lanes],
}

/// The same 32 bits of each signature of a block.
#[derive(Clone, Copy)]
#[repr(C, align(64))]
struct Plane(Lanes);

/// Signatures in blocks of 64, each block stored plane by plane.
pub struct Planes {
    planes: Vec<Plane>,
    per_block: usize,
    len: usize,
    isa: Isa,
}

impl Planes {
    pub fn new(bits: Bits) -> Self {
        Self { planes: Vec::new(), per_block: 2 * bits.words(), len: 0, isa: Isa::best() }
    }

    /// As many signatures as stay in the first-level cache together.
    pub fn tile(&self) -> usize {
        ((24 << 10) / (self.per_block * size_of::<Plane>())).max(1) * BLOCK
    }

    pub fn clear(&mut self) {
        self.len = 0;
    }

    #[inline]
    pub fn push(&mut self, signature: &[u64]) {
        let (start, lane) = (self.len / BLOCK * self.per_block, self.len % BLOCK);
        if start == self.planes.len() {
            self.planes.resize(start + self.per_block, Plane([0; BLOCK]));
        }
        for ([low, high], &word) in self.planes[start..].as_chunks_mut().0.iter_mut().zip(signature) {
            (low.0[lane], high.0[lane]) = (word as u32, (word >> 32) as u32);
        }
        self.len += 1;
    }

    /// Calls `hit(index, distance)` for each signature of `range` within `bound` of the query, in order. What it
    /// returns is the bound from then on.
    #[inline]
    pub fn scan(&self, query: &[u64], range: Range<usize>, bound: u32, mut hit: impl FnMut(usize, u32) -> u32) {
        self.dispatch::<false>(
            Probe { query, range, bound, theirs: &mut [] },
            #[inline(always)]
            |index, far| (hit(index, far), 0),
        );
    }

    /// The bounds that [`scan_mutual`](Self::scan_mutual) takes, from one for each signature.
    pub fn bounds(&self, each: impl Iterator<Item = u32>) -> Vec<Lanes> {
        let mut bounds = vec![[0; BLOCK]; self.len.div_ceil(BLOCK)];
        bounds.as_flattened_mut().iter_mut().zip(each).for_each(|(lane, bound)| *lane = bound);
        bounds
    }

    /// As [`scan`](Self::scan), but a signature is also a hit if it lies within its own bound, which `theirs` has.
    /// `hit` returns the bounds of the query and of the other. One comparison thus serves both.
    #[inline]
    pub fn scan_mutual(
        &self,
        query: &[u64],
        range: Range<usize>,
        bound: u32,
        theirs: &mut [Lanes],
        hit: impl FnMut(usize, u32) -> (u32, u32),
    ) {
        self.dispatch::<true>(Probe { query, range, bound, theirs }, hit);
    }

    #[inline]
    #[allow(unsafe_code)]
    fn dispatch<const MUTUAL: bool>(&self, probe: Probe<'_>, hit: impl FnMut(usize, u32) -> (u32, u32)) {
        #[cfg(target_arch = "x86_64")]
        if self.isa.has_avx512() {
            // SAFETY: an `Isa` is only made for features that the CPU has reported.
            return unsafe { x86::scan_avx512::<MUTUAL>(self, probe, hit) };
        } else if self.isa.has_avx2() {
            // SAFETY: as above.
            return unsafe { x86::scan_avx2::<MUTUAL>(self, probe, hit) };
        }
        #[cfg(target_arch = "aarch64")]
        if self.isa.has_neon() {
            // SAFETY: an `Isa` is only made for features that the CPU has.
            return unsafe { neon::scan::<MUTUAL>(self, probe, hit) };
        }
        let query = probe.query;
        self.scan_with::<MUTUAL>(probe, hit, |block, bound, theirs, distances| {
            *distances = [0; BLOCK];
            for ([low, high], &word) in block.as_chunks().0.iter().zip(query) {
                for (lane, distance) in distances.iter_mut().enumerate() {
                    *distance +=
                        (low.0[lane] ^ word as u32).count_ones() + (high.0[lane] ^ (word >> 32) as u32).count_ones();
                }
            }
            (0..BLOCK).fold(0, |near, lane| near | u64::from(distances[lane] <= bound.max(theirs[lane])) << lane)
        })
    }

    /// `measure` gives the mask of a block's signatures that lie within either bound and, if there are any, the
    /// distances.
    #[inline(always)]
    fn scan_with<const MUTUAL: bool>(
        &self,
        Probe { range, mut bound, theirs, .. }: Probe<'_>,
        mut hit: impl FnMut(usize, u32) -> (u32, u32),
        measure: impl Fn(&[Plane], u32, &Lanes, &mut Lanes) -> u64,
    ) {
        let (mut distances, end) = ([0; BLOCK], range.end.min(self.len));
        #[expect(clippy::needless_range_loop, reason = "`theirs` is empty unless the scan is mutual")]
        for block in range.start / BLOCK..end.div_ceil(BLOCK) {
            let planes = &self.planes[block * self.per_block..][..self.per_block];
            let mut near = measure(planes, bound, if MUTUAL { &theirs[block] } else { &[0; BLOCK] }, &mut distances);
            while near != 0 {
                let lane = near.trailing_zeros() as usize;
                near &= near - 1;
                let limit = if MUTUAL { bound.max(theirs[block][lane]) } else { bound };
                if distances[lane] <= limit && (range.start..end).contains(&(block * BLOCK + lane)) {
                    let bounds = hit(block * BLOCK + lane, distances[lane]);
                    bound = bounds.0;
                    if MUTUAL {
                        theirs[block][lane] = bounds.1;
                    }
                }
            }
        }
    }
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::*;

    use bytemuck::{cast, cast_ref};

    use super::{Planes, Probe};

    #[target_feature(enable = "avx2,popcnt,bmi1,bmi2,avx512f,avx512bw,avx512vl,avx512vpopcntdq")]
    pub fn scan_avx512<const MUTUAL: bool>(
        planes: &Planes,
        probe: Probe<'_>,
        hit: impl FnMut(usize, u32) -> (u32, u32),
    ) {
        let halves: &[u32] = bytemuck::cast_slice(probe.query);
        planes.scan_with::<MUTUAL>(probe, hit, |block, bound, theirs, distances| {
            let mut sums = [_mm512_setzero_si512(); 4];
            for (two, halves) in block.as_chunks::<2>().0.iter().zip(halves.as_chunks::<2>().0) {
                for (plane, &half) in two.iter().zip(halves) {
                    let (lanes, half): ([__m512i; 4], _) = (cast(plane.0), _mm512_set1_epi32(half as i32));
                    for (sum, lanes) in sums.iter_mut().zip(lanes) {
                        *sum = _mm512_add_epi32(*sum, _mm512_popcnt_epi32(_mm512_xor_si512(lanes, half)));
                    }
                }
            }
            let bound = _mm512_set1_epi32(bound as i32);
            let least = _mm512_min_epu32(_mm512_min_epu32(sums[0], sums[1]), _mm512_min_epu32(sums[2], sums[3]));
            if !MUTUAL && _mm512_cmple_epu32_mask(least, bound) == 0 {
                return 0;
            }
            let theirs: [__m512i; 4] = cast(*theirs);
            let within = |i: usize| u64::from(_mm512_cmple_epu32_mask(sums[i], _mm512_max_epu32(bound, theirs[i])));
            let near = (0..4).fold(0, |near, i| near | within(i) << (16 * i));
            if near != 0 {
                *distances = cast(sums);
            }
            near
        })
    }

    /// Counts bits by a table of nibbles, into bytes that are widened before they can overflow.
    #[target_feature(enable = "avx2,popcnt,bmi1,bmi2")]
    pub fn scan_avx2<const MUTUAL: bool>(planes: &Planes, probe: Probe<'_>, hit: impl FnMut(usize, u32) -> (u32, u32)) {
        let halves: &[u32] = bytemuck::cast_slice(probe.query);
        let table: __m256i = cast::<[u8; 32], _>(std::array::from_fn(|i| (i % 16).count_ones() as u8));
        let (nibble, zero) = (_mm256_set1_epi8(0x0f), _mm256_setzero_si256());
        planes.scan_with::<MUTUAL>(probe, hit, |block, bound, theirs, distances| {
            let mut sums = [zero; 8];
            for (planes, halves) in block.chunks(31).zip(halves.chunks(31)) {
                let mut bytes = [zero; 8];
                for (plane, &half) in planes.iter().zip(halves) {
                    let half = _mm256_set1_epi32(half as i32);
                    for (bytes, lanes) in bytes.iter_mut().zip(cast_ref::<_, [[u32; 8]; 8]>(&plane.0)) {
                        let differing = _mm256_xor_si256(cast(*lanes), half);
                        let low = _mm256_shuffle_epi8(table, _mm256_and_si256(differing, nibble));
                        let high =
                            _mm256_shuffle_epi8(table, _mm256_and_si256(_mm256_srli_epi16::<4>(differing), nibble));
                        *bytes = _mm256_add_epi8(*bytes, _mm256_add_epi8(low, high));
                    }
                }
                for (sum, bytes) in sums.iter_mut().zip(bytes) {
                    let wide =
                        _mm256_madd_epi16(_mm256_maddubs_epi16(bytes, _mm256_set1_epi8(1)), _mm256_set1_epi16(1));
                    *sum = _mm256_add_epi32(*sum, wide);
                }
            }
            let (bound, theirs): (_, [__m256i; 8]) = (_mm256_set1_epi32(bound as i32), cast(*theirs));
            let limit = |i: usize| if MUTUAL { _mm256_max_epi32(bound, theirs[i]) } else { bound };
            let beyond: [__m256i; 8] = std::array::from_fn(|i| _mm256_cmpgt_epi32(sums[i], limit(i)));
            let within = |beyond| !_mm256_movemask_ps(_mm256_castsi256_ps(beyond)) as u8;
            if within(beyond.iter().fold(beyond[0], |all, &some| _mm256_and_si256(all, some))) == 0 {
                return 0;
            }
            *distances = cast(sums);
            u64::from_le_bytes(beyond.map(within))
        })
    }
}

#[cfg(target_arch = "aarch64")]
mod neon {
    use std::arch::aarch64::*;

    use bytemuck::{cast, cast_ref};

    use super::{BLOCK, Planes, Probe};

    /// Counts the bits of each byte, into bytes that are widened before they can overflow.
    #[target_feature(enable = "neon")]
    pub fn scan<const MUTUAL: bool>(planes: &Planes, probe: Probe<'_>, hit: impl FnMut(usize, u32) -> (u32, u32)) {
        let halves: &[u32] = bytemuck::cast_slice(probe.query);
        planes.scan_with::<MUTUAL>(probe, hit, |block, bound, theirs, distances| {
            let mut sums = [vdupq_n_u32(0); BLOCK / 4];
            for (planes, halves) in block.chunks(31).zip(halves.chunks(31)) {
                let mut bytes = [vdupq_n_u8(0); BLOCK / 4];
                for (plane, &half) in planes.iter().zip(halves) {
                    let half = vreinterpretq_u8_u32(vdupq_n_u32(half));
                    for (bytes, lanes) in bytes.iter_mut().zip(cast_ref::<_, [[u32; 4]; BLOCK / 4]>(&plane.0)) {
                        *bytes = vaddq_u8(*bytes, vcntq_u8(veorq_u8(cast(*lanes), half)));
                    }
                }
                sums.iter_mut().zip(bytes).for_each(|(sum, bytes)| *sum = vpadalq_u16(*sum, vpaddlq_u8(bytes)));
            }
            let (bound, theirs): (_, [uint32x4_t; BLOCK / 4]) = (vdupq_n_u32(bound), cast(*theirs));
            let within = |i: usize| vcleq_u32(sums[i], if MUTUAL { vmaxq_u32(bound, theirs[i]) } else { bound });
            if vmaxvq_u32((0..BLOCK / 4).fold(vdupq_n_u32(0), |any, i| vorrq_u32(any, within(i)))) == 0 {
                return 0;
            }
            *distances = cast(sums);
            let bits: uint32x4_t = cast([1u32, 2, 4, 8]);
            (0..BLOCK / 4).fold(0, |near, i| near | u64::from(vaddvq_u32(vandq_u32(within(i), bits))) << (4 * i))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sketch::{Sequence, Signatures, hamming};

    #[test]
    fn every_kernel_equals_the_plain_distance() {
        let mut random = Sequence::from_state(2);
        for bits in [64, 256, 1088, 8192].map(|bits| Bits::new(bits).unwrap()) {
            let mut set = Signatures::new(bits);
            set.push(&vec![0; bits.words()]);
            (0..300).for_each(|_| set.push(&(0..bits.words()).map(|_| random.word()).collect::<Vec<_>>()));
            set.push(&vec![u64::MAX; bits.words()]);
            for isa in Isa::available() {
                let mut planes = Planes { isa, ..Planes::new(bits) };
                set.iter().for_each(|signature| planes.push(signature));
                for (range, bound) in
                    [(0..302, bits.get()), (5..200, bits.get() / 2), (70..71, bits.get()), (0..999, 0)]
                {
                    let (mut hits, bound) = (Vec::new(), bound as u32);
                    planes.scan(set.get(0), range.clone(), bound, |index, distance| {
                        hits.push((index, distance));
                        bound
                    });
                    let plain =
                        range.take(302).map(|i| (i, hamming(set.get(0), set.get(i)))).filter(|hit| hit.1 <= bound);
                    assert_eq!(hits, plain.collect::<Vec<_>>(), "{isa:?} {bits:?}");
                }
                let own: Vec<u32> = (0..302).map(|i| (bits.get() / 2 - 4 + i % 9) as u32).collect();
                let mut hits = Vec::new();
                planes.scan_mutual(set.get(3), 4..290, own[3], &mut planes.bounds(own.iter().copied()), |index, _| {
                    hits.push(index);
                    (own[3], own[index])
                });
                let plain = (4..290).filter(|&i| hamming(set.get(3), set.get(i)) <= own[3].max(own[i]));
                assert_eq!(hits, plain.collect::<Vec<_>>(), "{isa:?} {bits:?}");
            }
        }
    }
}
