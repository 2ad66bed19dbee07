//! The binary against a plain sequential program that is written from `docs/format.md` and shares no code with it.

mod common;

use std::collections::{BTreeMap, BTreeSet};

use common::{Random, Scratch};
use xxhash_rust::xxh3::{xxh3_64, xxh3_128};

const GOLDEN: u64 = 0x9e37_79b9_7f4a_7c15;

fn mix(x: u64) -> u64 {
    let x = (x ^ (x >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let x = (x ^ (x >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    x ^ (x >> 31)
}

fn hash(token: &str) -> u64 {
    let inline = || token.bytes().rev().fold(0, |id, byte| id << 8 | u128::from(byte)) | (token.len() as u128) << 120;
    let id = if token.len() > 15 { xxh3_128(token.as_bytes()) | 0xff << 120 } else { inline() };
    mix(id as u64 ^ mix(((id >> 64) as u64).wrapping_add(GOLDEN)))
}

struct Reference {
    pool: Vec<i8>,
    multipliers: Vec<u64>,
    bits: usize,
    keys: BTreeMap<String, (i64, Vec<i64>)>,
}

impl Reference {
    fn new(scratch: &Scratch, run: &str, seed: u64, bits: usize) -> Self {
        let file = std::fs::read(scratch.path(run).join("pool.bin")).unwrap();
        let start = mix(mix(seed ^ xxh3_64(b"runs")));
        let multipliers = (1..=128).map(|run| mix(start.wrapping_add(GOLDEN.wrapping_mul(run))) | 1).collect();
        Self {
            pool: file[24..file.len() - 8].iter().map(|&byte| byte as i8).collect(),
            multipliers,
            bits,
            keys: BTreeMap::new(),
        }
    }

    fn add_line(&mut self, line: &str, reach: i64, by_offset: bool, units: (i64, i64)) {
        let words: Vec<&str> = line.split(' ').collect();
        for (word, at) in words.iter().zip(0..) {
            let (count, sums) = self.keys.entry(word.to_string()).or_insert((0, vec![0; self.bits]));
            *count += units.0;
            for offset in (-reach..=reach).filter(|&offset| offset != 0) {
                let Some(other) = words.get((at + offset) as usize).map(|other| hash(other)) else { continue };
                let feature =
                    if by_offset { (other ^ other >> 29).wrapping_mul(mix(offset as u64 ^ GOLDEN) | 1) } else { other }
                        >> 16;
                for (sums, multiplier) in sums.chunks_mut(64).zip(&self.multipliers) {
                    let start = (((feature.wrapping_mul(*multiplier) >> 32) * self.pool.len() as u64) >> 32) as usize;
                    let values = self.pool[start..].iter().chain(self.pool.iter().cycle());
                    sums.iter_mut().zip(values).for_each(|(sum, &value)| *sum += units.1 * i64::from(value));
                }
            }
        }
    }

    fn signatures(&self, least: i64) -> Vec<(&str, i64, Vec<u8>)> {
        let listed = self.keys.iter().filter(|(_, (count, sums))| *count >= least && sums.iter().any(|&sum| sum != 0));
        let pack = |sums: &[i64]| sums.iter().fold(0, |byte, &sum| byte << 1 | u8::from(sum > 0));
        listed.map(|(key, (count, sums))| (&**key, *count, sums.chunks(8).map(pack).collect())).collect()
    }

    fn export(&self, least: i64, unit: f64) -> Vec<Vec<String>> {
        let row = |(key, count, bytes): (&str, i64, Vec<u8>)| {
            vec![
                key.into(),
                ((count as f64 / unit * 1e6).round() / 1e6).to_string(),
                bytes.iter().map(|byte| format!("{byte:02x}")).collect(),
            ]
        };
        self.signatures(least).into_iter().map(row).collect()
    }

    fn pairs(&self, least: i64, top: usize, threshold: f64) -> Vec<Vec<String>> {
        let (all, mut pairs) = (self.signatures(least), BTreeSet::new());
        let cosine = |distance: u32| (std::f64::consts::PI * f64::from(distance) / self.bits as f64).cos();
        for (a, _, ours) in &all {
            let distance = |theirs: &[u8]| ours.iter().zip(theirs).map(|(x, y)| (x ^ y).count_ones()).sum::<u32>();
            let mut others: Vec<(u32, &str)> =
                all.iter().filter(|other| other.0 != *a).map(|other| (distance(&other.2), other.0)).collect();
            others.sort();
            pairs.extend(
                others
                    .into_iter()
                    .take(top)
                    .filter(|near| cosine(near.0) >= threshold)
                    .map(|(d, b)| (b.min(a), b.max(a), d)),
            );
        }
        pairs
            .into_iter()
            .map(|(a, b, d)| vec![a.into(), b.into(), d.to_string(), format!("{:.6}", cosine(d))])
            .collect()
    }
}

#[test]
fn sums_signatures_and_pairs_equal_the_plain_ones() {
    let (scratch, text) = (Scratch::new(), Random::new(1).text(12_000, 2000));
    scratch.write("text", &text);
    let cases = [
        ("--features bigram", 256, 1, true, 10, -1.0),
        ("--features window:3 --projection quantile --pool-size 37 --top 3 --threshold 0.9", 72, 3, false, 3, 0.9),
        (
            "--features positional:2 --projection sparse:0.5 --top 0 --threshold 0.8 --keep-vectors",
            320,
            2,
            true,
            usize::MAX,
            0.8,
        ),
    ];
    for (seed, (flags, bits, reach, by_offset, top, threshold)) in (0..).zip(cases) {
        let run = format!("run{seed}");
        scratch.ok(&format!(
            "run text --tokenizer whitespace --workers 3 --bits {bits} --seed {seed} {flags} --out {run}"
        ));
        let mut reference = Reference::new(&scratch, &run, seed, bits);
        text.lines().for_each(|line| reference.add_line(line, reach, by_offset, (1, 1)));
        assert!(scratch.rows(&format!("export {run}")) == reference.export(10, 1.0), "{flags}");
        assert!(scratch.rows(&format!("pairs {run}")) == reference.pairs(10, top, threshold), "{flags}");

        let variance =
            reference.pool.iter().map(|&value| f64::from(value).powi(2)).sum::<f64>() / reference.pool.len() as f64;
        for row in scratch.ok(&format!("export {run} --format word2vec")).lines().skip(1) {
            let (key, values) = row.split_once(' ').unwrap();
            let sums = values
                .split(' ')
                .map(|value| (value.parse::<f64>().unwrap() * (variance * bits as f64).sqrt()).round() as i64);
            assert!(sums.eq(reference.keys[key].1.iter().copied()), "{flags}: the sums of {key}");
        }
    }
}

#[test]
fn decay_applies_for_each_day_that_passed_and_forgets_what_has_faded() {
    let (scratch, mut random) = (Scratch::new(), Random::new(2));
    let days = [1, 2, 5, 6, 13].map(|day| (day, random.text(400, 3000)));
    let post = |day: i32, line: &str| format!("{{\"date\": \"2020-01-{day:02}\", \"text\": \"{line}\"}}\n");
    scratch.write(
        "posts.jsonl",
        days.iter().rev().flat_map(|(day, text)| text.lines().map(|line| post(*day, line))).collect::<String>(),
    );
    scratch.ok("run posts.jsonl --tokenizer whitespace --time-field date --epoch day --decay 0.5 --min-count 0.1 --workers 2 --out run");
    let (mut reference, mut last) = (Reference::new(&scratch, "run", 0, 256), 1);
    for (index, (day, text)) in days.iter().enumerate() {
        for (count, sums) in reference.keys.values_mut() {
            sums.iter_mut().chain([count]).for_each(|value| *value /= 1 << (day - last));
        }
        reference.keys.retain(|_, (count, _)| *count as f64 >= 0.05 * 65536.0);
        text.lines().for_each(|line| reference.add_line(line, 1, true, (65536, 256)));
        last = *day;
        assert!(scratch.rows(&format!("export run --epoch {index}")) == reference.export(6554, 65536.0), "day {day}");
        assert!(
            scratch
                .rows(&format!("pairs run --epoch {index}"))
                .iter()
                .map(|row| &row[..3])
                .eq(reference.pairs(6554, 10, -1.0).iter().map(|row| &row[..3]))
        );
        assert_eq!(scratch.epochs("run", "keys_tracked")[index], reference.keys.len());
    }
    assert!(scratch.epochs("run", "skipped")[4]["keys forgotten by decay"].as_u64() > Some(1000));
}

#[test]
fn the_library_gives_what_the_command_gives() {
    let (scratch, text) = (Scratch::new(), Random::new(3).text(3000, 500));
    scratch.write("text", &text);
    scratch.ok("run text --features window:2 --seed 4 --out run");
    let config = streamsig::Config::new().context(streamsig::Context::Window(2)).seed(streamsig::Seed(4));
    let mut sketch = streamsig::Sketch::new(&config).unwrap();
    text.lines().for_each(|line| sketch.add_text(line).unwrap());
    let (ours, run) = (sketch.snapshot().unwrap(), streamsig::Run::open(scratch.path("run")).unwrap());
    assert!(ours.len() > 100 && ours.iter().eq(run.snapshot(streamsig::Epoch(0)).unwrap().iter()));
    assert_eq!(ours.pairs(10, -1.0), run.pairs(streamsig::Epoch(0)).unwrap());
    let error = sketch.merge(streamsig::Sketch::new(&config.bits(64)).unwrap()).unwrap_err();
    assert_eq!(error.to_string(), "cannot merge a sketch with bits 64 into one with 256");
}
