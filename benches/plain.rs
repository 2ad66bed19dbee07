//! The one-thread peers of the benchmark. The file is in memory before the clock starts, and nothing is written.
//!
//! - `plain algorithm1 FILE`: Algorithm 1 of Van Durme and Lall (2010) as printed, at 256 bits: a hash and a read of
//!   the pool for each bit of each feature, into 32-bit floats.
//! - `plain count FILE`: only splits and counts the words, which no ingest can avoid.
//!
//! It prints tokens per second. It uses only `std`, so that `benches/run` can build it for the CPU at hand.

use std::collections::HashMap;
use std::hash::{BuildHasherDefault, Hasher};
use std::time::Instant;

const BITS: usize = 256;
const POOL: usize = 10_000;

fn scramble(word: u64) -> u64 {
    let word = (word ^ word >> 32).wrapping_mul(0xd6e8_feb8_6659_fd93);
    let word = (word ^ word >> 32).wrapping_mul(0xd6e8_feb8_6659_fd93);
    word ^ word >> 32
}

/// A word stands for itself by this hash, as a feature and in the table.
fn hash(word: &[u8]) -> u64 {
    scramble(
        word.iter().fold(0xcbf2_9ce4_8422_2325, |hash, &byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3)),
    )
}

#[derive(Default)]
struct Prehashed(u64);

impl Hasher for Prehashed {
    fn write(&mut self, bytes: &[u8]) {
        self.0 = hash(bytes);
    }

    fn write_u64(&mut self, word: u64) {
        self.0 = word;
    }

    fn finish(&self) -> u64 {
        self.0
    }
}

type Table<V> = HashMap<u64, V, BuildHasherDefault<Prehashed>>;

/// Visits the words of each line, and returns their number.
fn for_each_line(text: &[u8], mut visit: impl FnMut(&[u64])) -> usize {
    let (mut words, mut tokens) = (Vec::new(), 0);
    for line in text.split(|&byte| byte == b'\n') {
        words.clear();
        words.extend(line.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty()).map(hash));
        visit(&words);
        tokens += words.len();
    }
    tokens
}

fn count(text: &[u8]) -> usize {
    let mut counts = Table::<u64>::default();
    let tokens = for_each_line(text, |words| words.iter().for_each(|&word| *counts.entry(word).or_default() += 1));
    std::hint::black_box(counts);
    tokens
}

fn algorithm1(text: &[u8]) -> usize {
    // Twelve uniform numbers add up to nearly a Gaussian, and the speed does not depend on the values.
    let uniform = |index: usize| scramble(index as u64 + 1) as f32 / u64::MAX as f32 - 0.5;
    let pool: [f32; POOL] = std::array::from_fn(|i| (12 * i..12 * i + 12).map(uniform).sum());
    let mut table = Table::<Box<[f32; BITS]>>::default();
    let tokens = for_each_line(text, |words| {
        for (at, &word) in words.iter().enumerate() {
            let sums = table.entry(word).or_insert_with(|| Box::new([0.0; BITS]));
            let (left, right) = (words[..at].last().copied(), words.get(at + 1).map(|&word| !word));
            for feature in left.into_iter().chain(right) {
                for (bit, sum) in sums.iter_mut().enumerate() {
                    *sum += pool[scramble(feature ^ bit as u64) as u32 as usize % POOL];
                }
            }
        }
    });
    std::hint::black_box(table);
    tokens
}

fn main() -> std::io::Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).filter(|argument| argument != "--bench").collect();
    let (method, path): (fn(&[u8]) -> usize, _) = match &arguments[..] {
        [mode, path] if mode == "algorithm1" => (algorithm1, path),
        [mode, path] if mode == "count" => (count, path),
        _ => {
            eprintln!("usage: plain algorithm1|count FILE; the whole benchmark is benches/run");
            return Ok(());
        }
    };
    let (text, began) = (std::fs::read(path)?, Instant::now());
    println!("{:.0}", method(&text) as f64 / began.elapsed().as_secs_f64());
    Ok(())
}
