//! The vectors and the pairs, held to plain programs in floats that follow `docs/methods.md`.

use std::collections::{BTreeMap, BTreeSet};

use nalgebra::DMatrix;

use crate::common::{Random, Scratch};
use crate::corpus::{JOB, dot, text, unit, vectors};

/// With a full singular value decomposition in place of the rounds.
fn plain_vectors(text: &str, dimensions: usize) -> BTreeMap<String, Vec<f64>> {
    let mut counts = BTreeMap::<&str, f64>::new();
    text.split_whitespace().for_each(|word| *counts.entry(word).or_default() += 1.0);
    let mut words: Vec<&str> = counts.keys().copied().collect();
    words.sort_by(|a, b| counts[b].total_cmp(&counts[a]));
    let (size, passed_over) = (words.len(), words.len() / 25);
    let places: BTreeMap<&str, usize> = words.iter().copied().zip(0..).collect();

    let mut seen = DMatrix::<f64>::zeros(size, size);
    for line in text.lines() {
        let line: Vec<usize> = line.split_whitespace().map(|word| places[word]).collect();
        for (at, &word) in line.iter().enumerate() {
            let before = line[..at].iter().rev().filter(|&&other| other >= passed_over).take(4);
            let after = line[at + 1..].iter().filter(|&&other| other >= passed_over).take(4);
            before.chain(after).for_each(|&other| seen[(word, other)] += 1.0);
        }
    }
    let smoothed: Vec<f64> = seen.column_iter().map(|column| column.sum().powf(0.75)).collect();
    let (all, rarest) = (smoothed.iter().sum::<f64>(), counts[words[size - 1]]);
    let mut weights = DMatrix::<f64>::zeros(size, size);
    for word in 0..size {
        let pmi = |other: usize| (seen[(word, other)] / seen.row(word).sum() / (smoothed[other] / all)).log2();
        let row = unit((0..size).map(pmi).map(|pmi| if pmi > 0.5 { pmi.powf(1.5) } else { 0.0 }).collect());
        let say = (counts[words[word]] / rarest).min(256.0).powf(0.25);
        (0..size).for_each(|other| weights[(word, other)] = row[other] * say);
    }

    let parts = weights.clone().svd(false, true);
    let directions = parts.v_t.unwrap();
    let variances: Vec<f64> = parts.singular_values.iter().take(dimensions).map(|value| value * value).collect();
    let supported = (seen.sum().sqrt() / 24.0).floor().max(16.0);
    let ridge = 4.0 * ((256.0 / supported).powi(2) - 1.0) * variances.iter().sum::<f64>() / dimensions as f64;
    let basis =
        DMatrix::from_fn(size, dimensions, |context, at| directions[(at, context)] / (variances[at] + ridge).sqrt());
    let projected = &weights * &basis;
    let row = |matrix: &DMatrix<f64>, word: usize| unit(matrix.row(word).iter().copied().collect());
    let with_own = |word| unit(row(&projected, word).iter().zip(row(&basis, word)).map(|(a, b)| a + 0.3 * b).collect());
    let rows: Vec<Vec<f64>> = (passed_over..size).map(with_own).collect();
    let mean: Vec<f64> =
        (0..dimensions).map(|at| rows.iter().map(|row| row[at]).sum::<f64>() / rows.len() as f64).collect();
    let centred = rows.iter().map(|row| unit(row.iter().zip(&mean).map(|(value, mean)| value - mean).collect()));
    words[passed_over..].iter().map(|&word| word.to_owned()).zip(centred).collect()
}

#[test]
fn the_cosines_are_those_of_a_full_decomposition() {
    let (scratch, text) = (Scratch::new(), text(1, 3000, &[("both", 1), ("both", 2)]));
    scratch.write("text", &text);
    scratch.ok(&format!("run text {JOB} --out run"));
    let (ours, plain) = (vectors(&scratch, "run"), plain_vectors(&text, 12));
    assert!(plain.len() > 160);
    for (a, b) in plain.keys().flat_map(|a| plain.keys().map(move |b| (a, b))) {
        let (found, right) = (dot(&ours[a], &ours[b]), dot(&plain[a], &plain[b]));
        assert!((found - right).abs() < 0.03, "{a} and {b}: {found} for {right}");
    }
}

#[test]
fn ranking_by_sums_finds_the_nearest_vectors_with_every_search() {
    let scratch = Scratch::new();
    scratch.write("text", Random::new(1).text(5000, 700));
    let jobs = ["scan", "pleb", "bands", "cells", "cells --weights pmi --features window:2 --dimensions 16"];
    for (run, job) in jobs.iter().enumerate() {
        scratch.ok(&format!("run text --bits 64 --top 5 --rank sums --epoch records:2000 --search {job} --out {run}"));
        let (vectors, mut pairs) = (vectors(&scratch, &run.to_string()), BTreeSet::new());
        for row in scratch.rows(&format!("pairs {run}")) {
            let cosine = dot(&vectors[&row[0]], &vectors[&row[1]]);
            assert!((row[3].parse::<f64>().unwrap() - cosine).abs() < 0.01, "{job}: {row:?} for {cosine}");
            pairs.extend([(row[0].clone(), row[1].clone()), (row[1].clone(), row[0].clone())]);
        }
        let mut held = 0;
        for (key, own) in &vectors {
            let mut others: Vec<_> =
                vectors.iter().filter(|other| other.0 != key).map(|(key, other)| (dot(own, other), key)).collect();
            others.sort_by(|a, b| b.0.total_cmp(&a.0));
            held += others[..5].iter().filter(|near| pairs.contains(&(key.clone(), near.1.clone()))).count();
        }
        assert!(vectors.len() > 400 && held * 10 >= vectors.len() * 5 * 9, "{job}: {held} for {} keys", vectors.len());
    }
}

#[test]
fn a_threshold_is_held_to_the_vectors() {
    let scratch = Scratch::new();
    scratch.write("text", text(1, 1500, &[]));
    scratch.ok(&format!("run text {JOB} --search scan --top 0 --threshold 0.97 --out run"));
    let (vectors, pairs) = (vectors(&scratch, "run"), scratch.rows("pairs run"));
    let cosines = vectors.iter().flat_map(|a| vectors.iter().filter(move |b| a.0 < b.0).map(move |b| dot(a.1, b.1)));
    let wanted = cosines.filter(|&cosine| cosine >= 0.97).count();
    assert!(pairs.iter().all(|row| row[3].parse::<f64>().unwrap() >= 0.97));
    assert!(wanted > 100 && pairs.len() * 100 >= wanted * 98, "{} of {wanted}", pairs.len());
}
