//! `generate`, `demo`, `drift` and `report`. `.ci/browser` tests what the page does in a browser.

mod common;

use std::collections::{BTreeMap, BTreeSet};

use common::Scratch;
use serde_json::Value;

fn json(text: &str) -> Value {
    serde_json::from_str(text).unwrap()
}

fn texts(list: &Value) -> Vec<&str> {
    list.as_array().unwrap().iter().map(|item| item.as_str().unwrap()).collect()
}

#[test]
fn a_corpus_is_a_function_of_its_flags() {
    let scratch = Scratch::new();
    scratch.ok("generate --tokens 50.5k --changes 2 --duplicates 0.1 --out a.txt");
    scratch.ok("generate --tokens 50.5k --changes 2 --duplicates 0.1 --seed 1 --format text --out b");
    let text = scratch.read("a.txt");
    assert_eq!(text.split_whitespace().count(), 50_500);
    assert_ne!(text, scratch.read("b"));
    // The same on every platform, so that benchmarks can be compared.
    assert_eq!(xxhash_rust::xxh3::xxh3_64(text.as_bytes()), 14_455_363_183_109_610_723);
}

#[test]
fn the_three_layouts_hold_the_same_words() {
    let scratch = Scratch::new();
    scratch.ok("generate --tokens 9k --months 7 --out news");
    let counts = [("news", ""), ("news.txt", "--tokenizer whitespace"), ("news.jsonl.gz", "")].map(|(path, flags)| {
        scratch.ok(&format!("generate --documents 90 --months 3 --out {path}"));
        scratch.ok(&format!("run {path} {flags} --search none --min-count 2 --out {path}.run"));
        assert_eq!(scratch.epochs(&format!("{path}.run"), "records"), [90]);
        scratch.rows(&format!("export {path}.run")).into_iter().map(|row| row[..2].to_vec()).collect::<Vec<_>>()
    });
    assert!(counts[0].len() > 500 && counts[0] == counts[1] && counts[1] == counts[2]);
    scratch.ok("run news --epoch month --search none --out months");
    assert_eq!(scratch.epochs("months", "label"), ["2001-01", "2001-02", "2001-03"]);
    assert_eq!(scratch.epochs("months", "records"), [31, 28, 31]);
}

#[test]
fn generate_refuses_what_it_cannot_make() {
    let scratch = Scratch::new();
    for tokens in ["0", "1.5", "many", "inf", "5000G"] {
        scratch.fails(&format!("generate --tokens {tokens} --out a"), 2, &["whole number"]);
    }
    scratch.fails("generate --duplicates 1 --out a", 2, &["share"]);
    scratch.fails("generate --vocabulary 100 --changes 99 --out a", 2, &["--changes takes at most"]);
    scratch.fails("generate --out missing/a.txt", 1, &["missing/a.txt"]);
    scratch.ok("generate --tokens 1 --vocabulary 100 --changes 1 --truth truth --out a");
}

#[test]
fn planted_copies_are_found_and_no_others() {
    let scratch = Scratch::new();
    scratch.ok("generate --documents 400 --duplicates 0.2 --truth truth --out feed.jsonl");
    scratch.ok("run feed.jsonl --key doc --threshold 0.6 --search scan --out run");
    let truth = json(&scratch.read("truth"));
    let copies = truth["duplicates"].as_array().unwrap().iter();
    let planted: BTreeSet<_> =
        copies.map(|copy| ["original", "id"].map(|field| copy[field].as_str().unwrap())).collect();
    let rows = scratch.rows("clusters run");
    let found: BTreeSet<_> = rows.iter().filter(|row| row[0] != row[1]).map(|row| [&*row[0], &*row[1]]).collect();
    assert!((55..105).contains(&planted.len()));
    assert_eq!(found, planted);
}

#[test]
fn drift_finds_the_planted_changes_and_their_classes() {
    let scratch = Scratch::new();
    scratch.ok("generate --tokens 400k --vocabulary 4000 --months 4 --changes 3 --truth truth --out news");
    scratch.ok("run news --epoch month --keep-sums --search none --out run");
    let truth = json(&scratch.read("truth"));
    let changes = truth["changes"].as_array().unwrap();
    let planted: BTreeMap<_, _> = changes.iter().map(|change| (change["word"].as_str().unwrap(), change)).collect();
    assert!(changes.iter().all(|change| change["date"] == "2001-03-01"));

    for periods in ["--separate", "--from 2001-02..2001-02 --to 2001-03.."] {
        let rows: Vec<_> = scratch.ok(&format!("drift run {periods} -k 3 --format jsonl")).lines().map(json).collect();
        let found: BTreeSet<_> = rows.iter().map(|row| row["key"].as_str().unwrap()).collect();
        assert!(found.iter().eq(planted.keys()), "{periods}: {found:?}");
        for row in &rows {
            for (column, end) in [("lost", "from"), ("gained", "to")] {
                let class =
                    texts(&truth["classes"][planted[row["key"].as_str().unwrap()][end].as_u64().unwrap() as usize]);
                let neighbours = texts(&row[column]);
                assert!(neighbours.len() == 5 && neighbours.iter().all(|word| class.contains(word)), "{row}");
            }
        }
    }
    let listed = |periods: &str| {
        let rows = scratch.rows(&format!("drift run {periods} -k 10"));
        rows.iter().filter(|row| planted.contains_key(&*row[0])).count()
    };
    assert_eq!(listed("--from 2001-02 --to 2001-04"), 3, "snapshots show the change too, more faintly");
    assert_eq!(listed("--from 0..0 --to 1..1"), 0, "nothing changed before March");
}

#[test]
fn a_period_on_its_own_equals_a_run_of_its_records() {
    let scratch = Scratch::new();
    for (seed, name) in ["a", "b", "c"].iter().enumerate() {
        scratch.ok(&format!("generate --tokens 20k --vocabulary 500 --seed {seed} --out {name}.txt"));
    }
    scratch.ok("run a.txt b.txt c.txt --epoch file --keep-sums --search none --out run");
    let [a, c] = ["a", "c"].map(|name| {
        scratch.ok(&format!("run {name}.txt --search none --out {name}"));
        scratch.rows(&format!("export {name}")).into_iter().map(|row| (row[0].clone(), row)).collect::<BTreeMap<_, _>>()
    });
    let rows = scratch.rows("drift run --from ..a.txt --to c.txt.. -k 10000 --neighbours 0 --all-keys");
    assert!(rows.len() > 100 && rows.len() == a.keys().filter(|key| c.contains_key(*key)).count());
    for row in rows {
        let (a, c) = (&a[&row[0]], &c[&row[0]]);
        let digits = a[2].chars().zip(c[2].chars()).map(|(a, c)| a.to_digit(16).unwrap() ^ c.to_digit(16).unwrap());
        assert_eq!([&row[1], &row[6], &row[7]], [&digits.map(u32::count_ones).sum::<u32>().to_string(), &a[1], &c[1]]);
    }
}

#[test]
fn drift_works_with_other_weights() {
    let scratch = Scratch::new();
    scratch.ok("generate --tokens 150k --vocabulary 1000 --months 2 --changes 1 --truth truth --out news");
    let truth = json(&scratch.read("truth"));
    for weights in ["rarity", "pmi"] {
        scratch.ok(&format!("run news --epoch month --keep-sums --weights {weights} --search none --out {weights}"));
        assert_eq!(truth["changes"][0]["word"], scratch.rows(&format!("drift {weights} --separate"))[0][0]);
    }
}

#[test]
fn drift_says_what_it_lacks_and_a_report_does_without() {
    let scratch = Scratch::new();
    scratch.ok("generate --tokens 6k --vocabulary 200 --months 3 --out news");
    for (run, flags) in [
        ("plain", "--epoch month"),
        ("single", "--search none"),
        ("decayed", "--epoch month --decay 0.5 --keep-sums"),
        ("pruned", "--epoch month --keep-epochs 2 --keep-sums"),
        ("documents", "--epoch month --key doc"),
        ("empty", "--epoch month --min-count 1000000"),
    ] {
        scratch.ok(&format!("run news {flags} --out {run}"));
        scratch.ok(&format!("report {run}"));
        assert!(scratch.read(&format!("{run}/report.html")).contains("Largest clusters"));
        scratch.ok(&format!("verify {run}"));
    }
    scratch.fails("drift plain --separate", 1, &["--keep-sums"]);
    scratch.fails("report plain --separate", 1, &["--keep-sums"]);
    scratch.fails("drift plain --from 1999", 1, &["no epoch '1999'"]);
    scratch.fails("drift plain --from 2 --to 2001-03", 2, &["both"]);
    scratch.fails("drift plain --from 1..0", 2, &["ends before it starts"]);
    scratch.fails("drift plain --from 2 --to 1 --separate", 2, &["must end after"]);
    scratch.fails("drift single", 1, &["--epoch"]);
    scratch.fails("drift decayed --separate", 1, &["decay"]);
    scratch.fails("drift pruned --from 1..1 --to 2..2", 1, &["--keep-epochs"]);
    scratch.fails("drift documents", 2, &["documents"]);
    assert!(scratch.rows("drift empty").is_empty());
}

#[test]
fn no_key_becomes_markup_in_a_report() {
    let scratch = Scratch::new();
    scratch.write("text", "a </script><x-key> b\na <!--<x-key> b\n".repeat(20));
    scratch.ok("run text --tokenizer whitespace --epoch records:20 --out run");
    scratch.ok("report run --out page.html");
    let page = scratch.read("page.html");
    assert!(page.contains("&#60;/script&#62;&#60;x-key&#62;") && page.contains(r"\u003c/script>\u003cx-key>"));
    assert!(!page.contains("<x-key") && !page.contains("<!--") && !page.contains("://"));
}

#[test]
fn the_demo_runs_twice_and_its_suggestions_work() {
    let scratch = Scratch::new();
    let shown = scratch.ok("demo");
    assert_eq!(scratch.ok("demo"), shown);
    let line = |word: &str| shown.lines().find(|line| line.trim_start().starts_with(word)).unwrap();
    assert!(shown.contains("synthetic") && line("mouse").contains("was near"));
    assert_eq!(line("Monday").matches("day ").count(), 6, "{shown}");
    assert!(shown.contains("12 pairs of near-duplicates") && shown.contains("CORRECTED"), "{shown}");
    scratch.write("YOUR-TEXT", "some text");
    let tried = shown.split("Try next").nth(1).unwrap().lines().filter_map(|line| line.strip_prefix("  streamsig "));
    assert_eq!(tried.map(|command| scratch.run(command).code).collect::<Vec<_>>(), [Some(0); 4]);
    scratch.fails("demo --out .", 1, &["in the way"]);
    scratch.ok("info run");
}
