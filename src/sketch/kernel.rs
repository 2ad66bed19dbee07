//! The choice of instruction set, and the kernels that add a pool's runs to a row.

use std::sync::OnceLock;

use super::{Pool, Term};

/// The lanes that one hashed offset into the pool serves.
pub const RUN: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Level {
    Portable,
    Neon,
    Avx2,
    Avx512,
}

/// An instruction set that this CPU is known to have. Every one gives the same results.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Isa(Level);

impl Isa {
    /// The environment variable that caps the choice.
    pub const VARIABLE: &str = "STREAMSIG_KERNEL";
    pub const NAMES: [&str; 4] = ["portable", "neon", "avx2", "avx512"];

    /// What the CPU has, from the plainest to the fastest.
    pub fn available() -> Vec<Self> {
        #[cfg(target_arch = "x86_64")]
        let (avx2, avx512) = {
            use std::arch::is_x86_feature_detected as has;
            let avx2 = has!("avx2") && has!("popcnt") && has!("bmi1") && has!("bmi2");
            (avx2, avx2 && has!("avx512f") && has!("avx512bw") && has!("avx512vl") && has!("avx512vpopcntdq"))
        };
        #[cfg(not(target_arch = "x86_64"))]
        let (avx2, avx512) = (false, false);
        let neon = cfg!(all(target_arch = "aarch64", target_feature = "neon"));
        let levels = [(Level::Portable, true), (Level::Neon, neon), (Level::Avx2, avx2), (Level::Avx512, avx512)];
        levels.into_iter().filter(|level| level.1).map(|level| Self(level.0)).collect()
    }

    /// The fastest that the CPU has and [`VARIABLE`](Self::VARIABLE) allows.
    pub fn best() -> Self {
        static BEST: OnceLock<Isa> = OnceLock::new();
        *BEST.get_or_init(|| {
            let (all, cap) = (Self::available(), std::env::var(Self::VARIABLE).unwrap_or_default());
            all.iter().find(|isa| isa.name() == cap).or(all.last()).copied().unwrap_or(Self(Level::Portable))
        })
    }

    pub fn name(self) -> &'static str {
        Self::NAMES[self.0 as usize]
    }

    #[cfg(target_arch = "aarch64")]
    #[inline(always)]
    pub fn has_neon(self) -> bool {
        self.0 == Level::Neon
    }

    #[cfg(target_arch = "x86_64")]
    #[inline(always)]
    pub fn has_avx2(self) -> bool {
        self.0 >= Level::Avx2
    }

    #[cfg(target_arch = "x86_64")]
    #[inline(always)]
    pub fn has_avx512(self) -> bool {
        self.0 >= Level::Avx512
    }
}

/// Defines a function whose safe body is compiled once for each instruction set. It gains an `Isa` as its first
/// argument, which picks the copy.
macro_rules! multiversion {
    ($(#[$meta:meta])* $vis:vis fn $name:ident $(<$($generic:ident: $bound:path),*>)?
        ($($arg:ident: $type:ty),* $(,)?) $(-> $result:ty)? $body:block) => {
        $(#[$meta])*
        #[inline]
        #[allow(unsafe_code)]
        $vis fn $name $(<$($generic: $bound),*>)? (isa: $crate::sketch::Isa, $($arg: $type),*) $(-> $result)? {
            #[inline(always)]
            fn plain $(<$($generic: $bound),*>)? ($($arg: $type),*) $(-> $result)? $body
            #[cfg(target_arch = "x86_64")]
            {
                #[target_feature(enable = "avx2,popcnt,bmi1,bmi2,avx512f,avx512bw,avx512vl,avx512vpopcntdq")]
                fn avx512 $(<$($generic: $bound),*>)? ($($arg: $type),*) $(-> $result)? { plain($($arg),*) }
                #[target_feature(enable = "avx2,popcnt,bmi1,bmi2")]
                fn avx2 $(<$($generic: $bound),*>)? ($($arg: $type),*) $(-> $result)? { plain($($arg),*) }
                if isa.has_avx512() {
                    // SAFETY: an `Isa` is only made for features that the CPU has reported.
                    return unsafe { avx512($($arg),*) };
                }
                if isa.has_avx2() {
                    // SAFETY: as above.
                    return unsafe { avx2($($arg),*) };
                }
            }
            let _ = isa;
            plain($($arg),*)
        }
    };
}
pub(crate) use multiversion;

/// Asks for the cache lines of `data`.
#[inline(always)]
pub fn prefetch<T>(data: &[T]) {
    (0..size_of_val(data).div_ceil(64))
        .for_each(|line| prefetch_line(data.as_ptr().cast::<i8>().wrapping_add(64 * line)));
}

/// Asks for the cache line in which `data[at]` starts. The index is not checked, since a wrong one does no harm.
#[inline(always)]
pub fn prefetch_at<T>(data: &[T], at: usize) {
    prefetch_line(data.as_ptr().wrapping_add(at).cast());
}

#[inline(always)]
#[allow(unsafe_code)]
fn prefetch_line(address: *const i8) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch reads nothing and cannot fault, and SSE is part of x86-64.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address);
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: a prefetch reads nothing and cannot fault.
    unsafe {
        std::arch::asm!("prfm pldl1keep, [{}]", in(reg) address, options(nostack, readonly, preserves_flags));
    }
    let _ = address;
}

/// A bit for each byte, which is 0 or 1.
#[inline(always)]
#[allow(unsafe_code)]
pub fn pack_flags(flags: &[u8; 64]) -> u64 {
    #[cfg(target_arch = "x86_64")]
    let pack = |bytes: &[u8; 16]| {
        use std::arch::x86_64::{_mm_movemask_epi8, _mm_setzero_si128, _mm_sub_epi8};
        // SAFETY: SSE2 is part of x86-64.
        unsafe { _mm_movemask_epi8(_mm_sub_epi8(_mm_setzero_si128(), bytemuck::cast(*bytes))) as u64 }
    };
    // The product gathers the low bit of each of eight bytes in the top byte.
    #[cfg(not(target_arch = "x86_64"))]
    let pack = |bytes: &[u8; 8]| u64::from_le_bytes(*bytes).wrapping_mul(0x0102_0408_1020_4080) >> 56;
    let parts = flags.as_chunks().0;
    parts.iter().enumerate().fold(0, |word, (i, bytes)| word | pack(bytes) << (64 / parts.len() * i))
}

/// An integer type of which rows are made.
pub trait Lane: bytemuck::Pod + Default + Ord + From<i16> + Into<i64> + std::ops::Shl<u32, Output = Self> {
    fn plus(self, other: Self) -> Self;
    /// The low bits of `value`.
    fn narrow(value: i64) -> Self;
}

macro_rules! lanes {
    ($($type:ty),*) => {$(
        impl Lane for $type {
            #[inline(always)]
            fn plus(self, other: Self) -> Self { self.wrapping_add(other) }
            #[inline(always)]
            fn narrow(value: i64) -> Self { value as Self }
        }
    )*};
}
lanes!(i16, i32, i64);

/// One run of the sum of terms whose weights are all 1.
#[inline(always)]
#[allow(unsafe_code)]
fn sum_of_units(pool: &Pool, terms: &[Term], multiplier: u64) -> [i16; RUN] {
    #[cfg(target_arch = "x86_64")]
    if pool.isa().has_avx2() {
        // SAFETY: an `Isa` is only made for features that the CPU has reported.
        return unsafe { x86::sum_of_units(pool, terms, multiplier) };
    }
    #[cfg(target_arch = "aarch64")]
    if pool.isa().has_neon() {
        // SAFETY: as above.
        return unsafe { neon::sum_of_units(pool, terms, multiplier) };
    }
    let mut sum = [0i16; RUN];
    for &term in terms {
        sum.iter_mut().zip(pool.run(term, multiplier)).for_each(|(sum, &value)| *sum = sum.wrapping_add(value.into()));
    }
    sum
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::*;

    use bytemuck::cast;

    use super::{Pool, RUN, Term};

    /// Two runs are added as bytes. Widening them in order would take shuffles, so each odd byte is summed by itself and
    /// also together with the even one before it. They are parted and put in order once, at the end.
    #[target_feature(enable = "avx2")]
    #[inline]
    pub fn sum_of_units(pool: &Pool, terms: &[Term], multiplier: u64) -> [i16; RUN] {
        let run = |term: Term| -> [__m256i; 2] { cast(*pool.run(term, multiplier)) };
        let zero = _mm256_setzero_si256();
        let (mut alls, mut odds) = ([zero; 2], [zero; 2]);
        let mut add = |a: [__m256i; 2], b: [__m256i; 2]| {
            for half in 0..2 {
                let sum = _mm256_add_epi8(a[half], b[half]);
                alls[half] = _mm256_add_epi16(alls[half], _mm256_maddubs_epi16(_mm256_set1_epi8(1), sum));
                odds[half] = _mm256_add_epi16(odds[half], _mm256_srai_epi16::<8>(sum));
            }
        };
        let (twos, rest) = terms.as_chunks();
        for &[first, second] in twos {
            add(run(first), run(second));
        }
        if let &[last] = rest {
            add(run(last), [zero; 2]);
        }
        let mut sums = [[zero; 2]; 2];
        for half in 0..2 {
            let evens = _mm256_sub_epi16(alls[half], odds[half]);
            // Unpacking works within each half of a register, so the halves are put back in order.
            let (low, high) = (_mm256_unpacklo_epi16(evens, odds[half]), _mm256_unpackhi_epi16(evens, odds[half]));
            sums[half] = [_mm256_permute2x128_si256::<0x20>(low, high), _mm256_permute2x128_si256::<0x31>(low, high)];
        }
        cast(sums)
    }
}

#[cfg(target_arch = "aarch64")]
mod neon {
    use std::arch::aarch64::*;

    use bytemuck::cast;

    use super::{Pool, RUN, Term};

    #[target_feature(enable = "neon")]
    #[inline]
    pub fn sum_of_units(pool: &Pool, terms: &[Term], multiplier: u64) -> [i16; RUN] {
        let run = |term: Term| -> [int8x16_t; RUN / 16] { cast(*pool.run(term, multiplier)) };
        let mut sums = [[vdupq_n_s16(0); 2]; RUN / 16];
        let mut add = |a: [int8x16_t; RUN / 16], b: [int8x16_t; RUN / 16]| {
            for (([low, high], a), b) in sums.iter_mut().zip(a).zip(b) {
                let both = vaddq_s8(a, b);
                (*low, *high) = (vaddw_s8(*low, vget_low_s8(both)), vaddw_high_s8(*high, both));
            }
        };
        let (twos, odd) = terms.as_chunks();
        twos.iter().for_each(|&[first, second]| add(run(first), run(second)));
        odd.iter().for_each(|&term| add(run(term), [vdupq_n_s8(0); RUN / 16]));
        cast(sums)
    }
}

#[inline(always)]
fn add_runs<T: Lane>(pool: &Pool, row: &mut [T], terms: &[Term], shift: u32) {
    let blocks = row.as_chunks_mut::<RUN>().0.iter_mut().zip(pool.multipliers());
    // The two neighbours of a word are the common case. The pool's values are small enough to add as bytes.
    if let &[left, right] = terms
        && left as u16 == 1
        && right as u16 == 1
    {
        for (block, &multiplier) in blocks {
            let (a, b) = (pool.run(left - 1, multiplier), pool.run(right - 1, multiplier));
            let sum: [i16; RUN] = std::array::from_fn(|j| i16::from(a[j].wrapping_add(b[j])));
            for j in 0..RUN {
                block[j] = block[j].plus(T::from(sum[j]) << shift);
            }
        }
        return;
    }
    if terms.iter().fold(0, |odd, &term| odd | (term ^ 1)) as u16 == 0 {
        for (block, &multiplier) in blocks {
            let sum = sum_of_units(pool, terms, multiplier);
            for j in 0..RUN {
                block[j] = block[j].plus(T::from(sum[j]) << shift);
            }
        }
        return;
    }
    for (block, &multiplier) in blocks {
        let mut sum = [0i16; RUN];
        for &term in terms {
            let run = pool.run(term & !0xffff, multiplier);
            for j in 0..RUN {
                sum[j] = sum[j].wrapping_add(i16::from(run[j]).wrapping_mul(term as i16));
            }
        }
        for j in 0..RUN {
            block[j] = block[j].plus(T::from(sum[j]) << shift);
        }
    }
}

multiversion! {
    /// Adds terms whose weighted runs add up within 16 bits. The caller has made sure that the row has room.
    pub fn add_small<T: Lane>(pool: &Pool, row: &mut [T], terms: &[Term], shift: u32) {
        add_runs(pool, row, terms, shift)
    }
}

multiversion! {
    /// Adds `values`, each times `factor`. The caller has made sure that the row has room.
    pub fn add_scaled<T: Lane, V: Into<i64>>(row: &mut [T], values: impl Iterator<Item = V>, factor: i64) {
        for (sum, value) in row.iter_mut().zip(values) {
            *sum = sum.plus(T::narrow(value.into().wrapping_mul(factor)));
        }
    }
}

multiversion! {
    /// The largest size of any lane.
    pub fn peak<T: Lane>(row: &[T]) -> u64 {
        let (mut low, mut high) = (T::default(), T::default());
        for &sum in row {
            (low, high) = (low.min(sum), high.max(sum));
        }
        low.into().unsigned_abs().max(high.into().unsigned_abs())
    }
}

multiversion! {
    /// Sets a bit for each of the first `bits` sums that is positive, and tells whether any of them is not zero.
    pub fn signs<T: Lane>(row: &[T], bits: usize, words: &mut [u64]) -> bool {
        for (block, word) in row.as_chunks::<RUN>().0.iter().zip(words.iter_mut()) {
            let flags: [u8; RUN] = std::array::from_fn(|j| u8::from(block[j] > T::default()));
            *word = pack_flags(&flags);
        }
        if let Some(last) = words.last_mut() {
            *last &= u64::MAX >> (bits.next_multiple_of(RUN) - bits);
        }
        row[..bits].iter().any(|&sum| sum != T::default())
    }
}
