//! A text in which the words of a class keep the same company.

use std::collections::BTreeMap;

use crate::common::{Random, Scratch};

pub const CLASSES: usize = 12;
pub const MEMBERS: usize = 14;
/// The settings of the job at a size that suits this text.
pub const JOB: &str = "--job meaning --dimensions 12 --bits 128";

/// The class of a word such as `c3w7`.
pub fn class(word: &str) -> Option<&str> {
    word.strip_prefix('c')?.split_once('w').map(|parts| parts.0)
}

/// Each line is about one class, with some words of others and some fillers. `guests` join the lines of one class.
pub fn text(seed: u64, lines: usize, guests: &[(&str, usize)]) -> String {
    let (mut random, mut text) = (Random::new(seed), String::new());
    for _ in 0..lines {
        let topic = random.below(CLASSES);
        for _ in 0..12 {
            let guest = guests.iter().filter(|guest| guest.1 == topic).nth(random.below(16));
            text += &match (guest, random.below(10)) {
                (Some(guest), _) => guest.0.into(),
                (_, 0..3) => format!("f{}", random.below(6)),
                (_, 3) => format!("c{}w{}", random.below(CLASSES), random.below(MEMBERS)),
                _ => format!("c{topic}w{}", random.below(MEMBERS)),
            };
            text.push(' ');
        }
        text.push('\n');
    }
    text
}

/// The unit vectors of `export --format word2vec`.
pub fn vectors(scratch: &Scratch, run: &str) -> BTreeMap<String, Vec<f64>> {
    let row = |line: &str| {
        let (key, values) = line.split_once(' ').unwrap();
        (key.to_owned(), unit(values.split_whitespace().map(|value| value.parse().unwrap()).collect()))
    };
    scratch.ok(&format!("export {run} --format word2vec")).lines().skip(1).map(row).collect()
}

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

pub fn unit(vector: Vec<f64>) -> Vec<f64> {
    let length = dot(&vector, &vector).sqrt().max(1e-300);
    vector.iter().map(|value| value / length).collect()
}
