//! Tests of whole readers, from bytes to records.

mod dates;
mod discovery;
mod encodings;
mod json;
mod lines;
mod markup;
mod newswire;
mod parquet;
mod reading;
mod tables;

use std::collections::BTreeMap;
use std::io::{self, Cursor, Read};

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::supply::Supply;
use super::*;
use crate::settings::{Format, OnBadRecord, TextRecord};

/// Everything that reading an input to its end gave.
#[derive(Debug, Default, PartialEq)]
struct Outcome {
    content: Content,
    texts: Vec<String>,
    labels: Vec<String>,
    times: Vec<Option<i64>>,
    weights: Vec<i64>,
    lines: Vec<u64>,
    rejects: Vec<Reject>,
    skipped: BTreeMap<String, u64>,
    notices: Vec<String>,
    position: Position,
    error: Option<InputError>,
}

impl Outcome {
    fn of(mut reader: Reader, max_records: u64) -> Self {
        let mut all = Self::default();
        while let Some(batch) = reader.read(max_records).map_err(|error| all.error = Some(error)).ok().flatten() {
            assert!(batch.records.len() as u64 <= max_records);
            for record in &batch.records {
                all.content = batch.content;
                all.texts.push(batch.text(record).into());
                all.labels.push(batch.label(record).into());
                all.times.push(record.time);
                all.weights.push(record.weight);
                all.lines.push(record.line);
            }
            batch.skipped.into_iter().for_each(|(cause, count)| *all.skipped.entry(cause).or_default() += count);
            all.rejects.extend(batch.rejects);
            all.notices.extend(batch.notices);
        }
        Self { position: reader.position(), ..all }
    }

    fn message(&self) -> String {
        self.error.as_ref().expect("an error").to_string()
    }

    fn rejected_lines(&self) -> Vec<u64> {
        self.rejects.iter().map(|reject| reject.line).collect()
    }
}

fn reader(name: &str, bytes: impl AsRef<[u8]>, options: &ReadOptions) -> Reader {
    Reader::new(Supply::file(Box::new(Cursor::new(bytes.as_ref().to_vec()))).unwrap(), name, options).unwrap()
}

fn read(name: &str, bytes: impl AsRef<[u8]>, options: &ReadOptions) -> Outcome {
    Outcome::of(reader(name, bytes, options), u64::MAX)
}

/// The texts of an input that must be read without an error.
fn texts(name: &str, bytes: impl AsRef<[u8]>) -> Vec<String> {
    let outcome = read(name, bytes, &ReadOptions::default());
    assert_eq!(outcome.error, None);
    outcome.texts
}

fn in_format(format: Format) -> ReadOptions {
    ReadOptions { format, ..ReadOptions::default() }
}

fn with_ids() -> ReadOptions {
    ReadOptions { label: Label::Id("id".into()), ..ReadOptions::default() }
}

fn with_text(field: &str) -> ReadOptions {
    ReadOptions { text_field: field.into(), ..ReadOptions::default() }
}

fn dated(field: Option<&str>, options: ReadOptions) -> ReadOptions {
    ReadOptions { needs_time: true, time_field: field.map(Into::into), ..options }
}

fn skipping(options: ReadOptions) -> ReadOptions {
    ReadOptions { on_bad_record: OnBadRecord::Skip, ..options }
}

fn moment(iso: &str) -> Option<i64> {
    Some(iso.parse::<jiff::Timestamp>().unwrap().as_second())
}

fn seeds(count: u64) -> impl Iterator<Item = ChaCha8Rng> {
    (0..count).map(ChaCha8Rng::seed_from_u64)
}

/// One to `most` of the pieces, joined.
fn mixture(rng: &mut ChaCha8Rng, pieces: &[&str], most: usize) -> String {
    (0..rng.random_range(1..=most)).map(|_| *pieces.choose(rng).unwrap()).collect()
}

/// A stream that gives a few bytes at a time.
struct Trickle(Cursor<Vec<u8>>, ChaCha8Rng);

impl Read for Trickle {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.1.random_range(1..40).min(buffer.len());
        self.0.read(&mut buffer[..length])
    }
}

/// Reads `bytes` as a file, and checks that a stream gives the same records. Empty lines are put in front, in
/// a number that makes a block end somewhere inside `bytes`.
fn read_both_ways(bytes: &[u8], options: &ReadOptions, rng: &mut ChaCha8Rng) -> Outcome {
    let mut padded = vec![b'\n'; (64 << 10) - rng.random_range(0..=bytes.len().min(60_000))];
    padded.extend(bytes);
    let whole = read("in", &padded, options);
    let (padding, rest) = padded.split_at(padded.len() - bytes.len());
    let trickle = Trickle(Cursor::new(rest.to_vec()), ChaCha8Rng::seed_from_u64(rng.random()));
    let stream = Box::new(Cursor::new(padding.to_vec()).chain(trickle));
    assert_eq!(Outcome::of(Reader::from_stream(stream, "in", options).unwrap(), rng.random_range(1..4)), whole);
    whole
}
