//! Finds the stretches between ASCII white space, 64 bytes at a time.

use std::ops::Range;

/// A bit for each byte that passes `test`.
#[inline(always)]
fn mask(block: &[u8; 64], test: impl Fn(u8) -> bool) -> u64 {
    let flags: [u8; 64] = std::array::from_fn(|i| u8::from(test(block[i])));
    crate::sketch::pack_flags(&flags)
}

/// Calls `chunk(start, end, letters)` for each stretch of `bytes[range]`. With `LETTERS`, `letters` is true only if all
/// bytes but the last are ASCII letters, and for most such stretches.
#[inline(always)]
pub fn chunks<const LETTERS: bool>(bytes: &[u8], range: Range<usize>, mut chunk: impl FnMut(usize, usize, bool)) {
    // The start of a stretch that runs on from an earlier block.
    let mut open: Option<usize> = None;
    for base in range.clone().step_by(64) {
        let mut padded = [b' '; 64];
        let block = bytes[base..].first_chunk().unwrap_or_else(|| {
            padded[..bytes.len() - base].copy_from_slice(&bytes[base..]);
            &padded
        });
        let inside = u64::MAX >> (64 - (range.end - base).min(64));
        let text = !mask(block, |byte| byte == b' ' || byte.wrapping_sub(9) < 5) & inside;
        let others = if LETTERS { !mask(block, |byte| (byte | 0x20).wrapping_sub(b'a') < 26) } else { 0 };
        let before = text << 1 | u64::from(open.is_some());
        let (mut starts, mut ends) = (text & !before, !text & before);
        while ends != 0 {
            let end = ends.trailing_zeros() as usize;
            ends &= ends - 1;
            let (start, letters) = match open.take() {
                Some(start) => (start, false),
                None => {
                    let start = starts.trailing_zeros() as usize;
                    starts &= starts.wrapping_sub(1);
                    (base + start, LETTERS && (others & ((1 << (end - 1)) - 1)) >> start == 0)
                }
            };
            chunk(start, base + end, letters);
        }
        if starts != 0 {
            open = Some(base + starts.trailing_zeros() as usize);
        }
    }
    if let Some(start) = open {
        chunk(start, range.end, false);
    }
}
