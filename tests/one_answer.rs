//! The same input gives the same epochs, however the work is divided.

mod common;

use std::collections::BTreeMap;

use common::{Random, Scratch, posts};

#[test]
fn every_method_gives_one_answer_on_any_workers_and_processes() {
    let scratch = Scratch::new();
    scratch.write("in/a.jsonl", posts(1, 4000, 3));
    scratch.write("in/b.jsonl", posts(2, 500, 4));
    scratch.write("in/c.jsonl", posts(3, 300, 2));
    let jobs = [
        "--epoch all --clusters",
        "--epoch records:1700 --search bands --features window:2",
        "--epoch day --time-field date --decay 0.8 --search pleb --beam 16",
        "--epoch file --weights rarity --features window:3 --bits 512",
        "--epoch file --weights pmi --projection independent --bits 64",
        "--epoch day --time-field date --counters reservoir:31 --bits 64",
        "--counters walk:4 --bits 64",
        "--key field:author --weights rarity --top 3",
        "--key doc --epoch day --time-field date",
        "--key doc --epoch file --family pstable --top 1",
        "--key doc --family fuzzy --bands 8",
    ];
    for (number, job) in jobs.iter().enumerate() {
        let histories = ["--workers 1", "--workers 3", "--processes 3 --workers 2"].map(|split| {
            let run = format!("run-{number}{}", split.replace(' ', ""));
            scratch.ok(&format!("run in {job} {split} --out {run}"));
            scratch.history(&run)
        });
        assert!(histories[0].last().unwrap()["pairs"].as_u64() > Some(50), "{job}");
        assert_eq!(histories[0], histories[1], "{job}");
        assert_eq!(histories[0], histories[2], "{job}");
    }
}

#[test]
fn every_kernel_gives_one_answer() {
    let scratch = Scratch::new();
    scratch.write("text", Random::new(1).text(8000, 3000));
    let results = ["portable", "avx2", "avx512"].map(|kernel| {
        let mut command = scratch.command(&format!("run text --bits 200 --out {kernel}"));
        assert!(command.env("STREAMSIG_KERNEL", kernel).output().unwrap().status.success());
        scratch.result(kernel)
    });
    assert!(results[0].len() > 50_000 && results[0] == results[1] && results[0] == results[2]);
}

#[test]
fn changes_add_up_to_the_pairs_and_the_last_epoch_is_the_whole() {
    let scratch = Scratch::new();
    scratch.write("a", Random::new(1).text(3000, 800));
    scratch.write("b", Random::new(2).text(1010, 800));
    for search in ["scan", "bands"] {
        // The second call resumes, so its first changes are against pairs that it has read back.
        scratch.ok(&format!("run a --epoch records:1000 --search {search} --clusters --out {search}"));
        scratch.ok(&format!("run b --resume --workers 3 --out {search}"));
        assert_eq!(scratch.epochs(search, "label"), ["1-1000", "1001-2000", "2001-3000", "3001-4000", "4001-4010"]);
        let mut held: BTreeMap<Vec<String>, i32> = BTreeMap::new();
        for epoch in 0..5 {
            for mut row in scratch.rows(&format!("pairs {search} --changes --epoch {epoch}")) {
                let diff: i32 = row.pop().unwrap().parse().unwrap();
                *held.entry(row).or_default() += diff;
            }
            held.retain(|_, count| *count != 0);
            assert!(held.values().all(|&count| count == 1));
            assert!(
                held.keys().eq(&scratch.rows(&format!("pairs {search} --epoch {epoch}"))),
                "{search}, epoch {epoch}"
            );
            // A threshold a hair under the run's own takes the plain union-find instead of the stored clusters.
            let clusters = ["", "--threshold 0.8999999"]
                .map(|flag| scratch.ok(&format!("clusters {search} --epoch {epoch} {flag}")));
            assert_eq!(clusters[0], clusters[1]);
        }
        scratch.ok(&format!("run b a --search {search} --out whole-{search}"));
        assert!(scratch.result(search) == scratch.result(&format!("whole-{search}")));
    }
}

#[test]
fn a_record_belongs_to_its_own_date_in_any_order() {
    let (scratch, all) = (Scratch::new(), posts(5, 900, 20));
    let mut lines: Vec<&str> = all.lines().filter(|line| !line.contains("2020-01-02")).collect();
    scratch.write("mixed/2.jsonl", lines[..400].join("\n"));
    scratch.write("mixed/1.jsonl", lines[400..].join("\n"));
    lines.sort_by_key(|line| &line[line.find("2020-").unwrap()..][..10]);
    scratch.write("sorted.jsonl", lines.join("\n"));
    for (unit, epochs, second) in [("day", 19, "2020-01-03"), ("week", 4, "2020-W02")] {
        for input in ["mixed", "sorted.jsonl"] {
            scratch.ok(&format!("run {input} --time-field date --epoch {unit} --out {input}-{unit}"));
        }
        let labels = scratch.epochs(&format!("mixed-{unit}"), "label");
        assert_eq!((labels.len(), labels[1].as_str().unwrap()), (epochs, second));
        assert_eq!(scratch.history(&format!("mixed-{unit}")), scratch.history(&format!("sorted.jsonl-{unit}")));
    }
}

#[test]
fn a_merge_of_halves_is_the_whole_and_can_be_resumed() {
    let scratch = Scratch::new();
    (1..=3).for_each(|part| scratch.write(&format!("{part}.jsonl"), posts(part, 600, 3)));
    scratch.ok("run 1.jsonl --weights rarity --out table");
    for (number, job) in ["", "--weights rarity --weights-from table", "--weights pmi", "--key doc"].iter().enumerate()
    {
        let [a, b, merged, whole] = ["a", "b", "merged", "whole"].map(|name| format!("{name}{number}"));
        scratch.ok(&format!("run 1.jsonl {job} --workers 1 --out {a}"));
        scratch.ok(&format!("run 2.jsonl {job} --workers 3 --out {b}"));
        scratch.ok(&format!("merge {a} {b} --out {merged}"));
        scratch.ok(&format!("run 1.jsonl 2.jsonl {job} --out {whole}"));
        assert!(scratch.result(&merged) == scratch.result(&whole), "{job}");
        assert_eq!(scratch.epochs(&merged, "records"), [1200]);
        for run in [&merged, &whole] {
            scratch.ok(&format!("run 1.jsonl 3.jsonl --resume --out {run}"));
        }
        assert!(scratch.result(&merged) == scratch.result(&whole), "{job}");
        assert_eq!(scratch.epochs(&merged, "records"), [1200, 600]);
    }
}

#[test]
fn unlike_runs_are_not_merged() {
    let scratch = Scratch::new();
    (1..=2).for_each(|part| scratch.write(&format!("{part}.txt"), Random::new(part).text(200, 100)));
    scratch.write("copy.txt", scratch.read("1.txt"));
    let cases = [
        ("1.txt", "2.txt --seed 9", "--seed 9"),
        ("1.txt", "copy.txt", "the same input"),
        ("1.txt --decay 0.9", "2.txt --decay 0.9", "--decay"),
        ("1.txt --counters walk:8", "2.txt --counters walk:8", "lossy"),
        ("1.txt --weights rarity", "2.txt --weights rarity", "another weight table"),
    ];
    for (number, (a, b, reason)) in cases.iter().enumerate() {
        scratch.ok(&format!("run {a} --out a{number}"));
        scratch.ok(&format!("run {b} --out b{number}"));
        scratch.fails(&format!("merge a{number} b{number} --out merged"), 1, &[reason]);
    }
    scratch.write("1.txt", scratch.read("1.txt") + "one more line\n");
    scratch.ok("run 1.txt --out grown");
    scratch.fails("merge a0 grown --out merged", 1, &["the same input"]);
}

/// With this many keys, one or two workers compare each pair once, and three take the plain scan.
#[test]
fn both_forms_of_the_scan_give_one_answer() {
    let (scratch, mut random) = (Scratch::new(), Random::new(1));
    let line = |random: &mut Random, key: usize| format!("k{key}\tf{}\t1\n", random.below(300));
    scratch.write("in/a", (0..75_000).map(|at| line(&mut random, at / 3)).collect::<String>());
    scratch.write("in/b", (0..200).map(|at| line(&mut random, at * 130)).collect::<String>());
    let histories = [1, 2, 3].map(|workers| {
        scratch
            .ok(&format!("run in --format triples --epoch file --bits 64 --top 3 --workers {workers} --out {workers}"));
        scratch.history(&workers.to_string())
    });
    assert_eq!(histories[0][0]["keys"], 25_000);
    assert!(histories[0] == histories[1] && histories[0] == histories[2]);
}
