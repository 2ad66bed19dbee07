//! Workers, crashes, decay and merging give a run with a basis one answer, as they do any other.

use std::time::Instant;

use crate::common::{Random, Scratch, posts};
use crate::corpus::{JOB, class, text};

#[test]
fn one_history_on_any_workers_processes_and_kernel() {
    let scratch = Scratch::new();
    scratch.write("posts.jsonl", posts(1, 1500, 5));
    let jobs = [
        "--job meaning --dimensions 70 --contexts 900 --epoch records:300 --decay 0.9 --forget-below 1 --min-count 3",
        "--key field:author --weights pmi --dimensions 8 --rank sums --time-field date --epoch day --store changes",
        "--rank sums --search bands --epoch records:800",
    ];
    for (number, job) in jobs.iter().enumerate() {
        let histories = [("--workers 1", "portable"), ("--processes 2 --workers 2", "")].map(|(split, kernel)| {
            let run = format!("{number}{kernel}");
            let mut command = scratch.command(&format!("run posts.jsonl {job} {split} --out {run}"));
            if !kernel.is_empty() {
                command.env("STREAMSIG_KERNEL", kernel);
            }
            let output = command.output().unwrap();
            assert!(output.status.success(), "{output:?}");
            scratch.ok(&format!("verify {run}"));
            scratch.history(&run)
        });
        assert!(histories[0].last().unwrap()["pairs"].as_u64() > Some(200), "{job}");
        assert_eq!(histories[0], histories[1], "{job}");
    }
}

#[test]
fn kills_change_nothing_and_the_basis_follows_the_data_alone() {
    let scratch = Scratch::new();
    scratch.write("text", text(1, 4000, &[]));
    let (call, began) = (format!("run text {JOB} --epoch records:400"), Instant::now());
    scratch.ok(&format!("{call} --out calm"));
    let takes = began.elapsed();
    // Epochs of one size: a fit is due when a third of the counts are new.
    let fitted: Vec<_> = scratch.epochs("calm", "basis").iter().map(|basis| basis["epoch"].as_u64().unwrap()).collect();
    assert!(fitted[..2] == [0, 1] && fitted[9] >= 6 && fitted.windows(2).any(|two| two[0] == two[1]), "{fitted:?}");

    for round in 0..std::env::var("STREAMSIG_SOAK").map_or(2, |rounds| rounds.parse().unwrap()) {
        let (mut random, store) = (Random::new(round), ["whole", "changes"][round as usize % 2]);
        let call = format!("{call} --store {store} --resume --out run{round}");
        for _ in 0..5 {
            let (workers, every) = (1 + random.below(3), ["0s", "0s", "1h"][random.below(3)]);
            let mut running = scratch.start(&format!("{call} --workers {workers} --checkpoint-every {every}"));
            std::thread::sleep(takes.mul_f64(random.below(600) as f64 / 1000.0));
            running.signal(["KILL", "KILL", "TERM"][random.below(3)]);
            running.wait();
        }
        scratch.ok(&call);
        scratch.ok(&format!("verify run{round}"));
        for question in ["export RUN --epoch 6 --format word2vec", "pairs RUN", "drift RUN c1w1"] {
            assert!(
                scratch.ok(&question.replace("RUN", "calm"))
                    == scratch.ok(&question.replace("RUN", &format!("run{round}")))
            );
        }
    }
}

#[test]
fn a_merge_of_halves_is_the_whole() {
    let scratch = Scratch::new();
    (1..=2).for_each(|half| scratch.write(&half.to_string(), text(half, 800, &[])));
    scratch.ok(&format!("run 1 {JOB} --out a"));
    scratch.ok(&format!("run 2 {JOB} --weights-from a --workers 3 --out b"));
    scratch.ok("merge a b --out merged");
    scratch.ok(&format!("run 1 2 {JOB} --weights-from a --out whole"));
    assert!(scratch.result("merged") == scratch.result("whole"));
    assert!(scratch.ok("export merged --format word2vec") == scratch.ok("export whole --format word2vec"));
    scratch.ok(&format!("run 2 {JOB} --out own"));
    scratch.fails("merge a own --out refused", 1, &["--weights-from"]);
}

#[test]
fn decay_forgets_what_a_word_once_meant() {
    let scratch = Scratch::new();
    scratch.write("text", text(1, 3000, &[("mouse", 1)]) + &text(2, 1500, &[("mouse", 2)]));
    for (decay, meant) in [("1", "1"), ("0.3", "2")] {
        scratch.ok(&format!("run text {JOB} --epoch records:750 --decay {decay} --out {decay}"));
        assert!(scratch.rows(&format!("similar {decay} mouse")).iter().all(|row| class(&row[0]) == Some(meant)));
    }
}

#[test]
fn a_small_corpus_gets_fewer_dimensions_and_is_told() {
    let scratch = Scratch::new();
    for (run, text) in
        [("small", text(1, 600, &[])), ("tiny", "one two\n".into()), ("lone", "one\none two\n".repeat(10))]
    {
        scratch.write("text", text);
        let ran = scratch.run(&format!("run text --job meaning --out {run}"));
        assert!(ran.code == Some(0) && ran.err.contains("too small for 256 dimensions"), "{ran:?}");
        scratch.ok(&format!("report {run}"));
    }
    assert!(scratch.rows("similar small c4w2 -k 5").iter().all(|row| class(&row[0]) == Some("4")));
}

#[test]
fn settings_that_cannot_go_together_are_named() {
    let scratch = Scratch::new();
    scratch.write("text", text(1, 10, &[]));
    for (flags, word) in [
        ("--dimensions 8", "--weights pmi"),
        ("--weights pmi --contexts 100", "--dimensions"),
        ("--weights pmi --dimensions 1", "from 2 to 1024"),
        ("--weights pmi --dimensions 8 --contexts 70000", "65535"),
        ("--rank sums --counters walk:8", "lossy"),
    ] {
        scratch.fails(&format!("run text {flags} --out run"), 2, &[word]);
    }
}

#[test]
fn quarters_and_decades_are_epochs() {
    let scratch = Scratch::new();
    let dates = ["1989-12-31", "1990-01-01", "1990-03-31", "1990-04-01", "1999-12-31", "2000-01-01"];
    scratch.write("in.jsonl", dates.map(|date| format!("{{\"date\":\"{date}\",\"text\":\"a b\"}}\n")).concat());
    scratch.ok("run in.jsonl --time-field date --epoch quarter --out quarters");
    scratch.ok("run in.jsonl --time-field date --epoch decade --out decades");
    assert_eq!(scratch.epochs("quarters", "label"), ["1989-Q4", "1990-Q1", "1990-Q2", "1999-Q4", "2000-Q1"]);
    assert_eq!(scratch.epochs("decades", "label"), ["1980s", "1990s", "2000s"]);
    assert_eq!(scratch.epochs("decades", "records"), [1, 4, 1]);
}
