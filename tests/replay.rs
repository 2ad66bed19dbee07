//! Long replays: `--search cells`, `--store changes`, and the feed of changes.

mod common;

use std::collections::BTreeSet;
use std::io::{BufRead, BufReader, Write};
use std::time::Instant;

use common::{Random, Scratch, posts, wait_until};
use streamsig::Run;

/// Text whose words fall into classes, and whose second half is on another subject.
fn changing_text(scratch: &Scratch) {
    scratch.ok("generate --format text --tokens 120k --seed 1 --out first");
    scratch.ok("generate --format text --tokens 120k --seed 2 --out second");
    let second = scratch.read("second").to_uppercase();
    let lines: Vec<&str> = second.lines().collect();
    let text = scratch.read("first") + &lines.join("\n") + "\n";
    scratch.write("text", &text);
    scratch.write("job.toml", format!("epoch = 'records:{}'\nmin-count = 4\n", text.lines().count().div_ceil(12)));
}

/// All that the library and the commands tell of each epoch, however it is stored.
fn rows(scratch: &Scratch, run: &str) -> Vec<String> {
    let opened = Run::open(scratch.path(run)).unwrap();
    let epochs = opened.epochs().unwrap();
    let contents = epochs.iter().map(|epoch| {
        let entries: Vec<_> = opened.snapshot(epoch.index).unwrap().iter().collect();
        format!("{epoch:?} {entries:?} {:?}", opened.pairs(epoch.index).unwrap())
    });
    let figures = ["pairs_added", "pairs_withdrawn", "search"].map(|field| format!("{:?}", scratch.epochs(run, field)));
    contents.chain(figures).chain([scratch.ok(&format!("pairs {run} --changes --from {}", epochs[0].index))]).collect()
}

#[test]
fn cells_has_one_history_across_workers_processes_kills_and_ways_of_storing() {
    let scratch = Scratch::new();
    changing_text(&scratch);
    let call = "run text --job job.toml --search cells --decay 0.7 --forget-below 1";
    let began = Instant::now();
    scratch.ok(&format!("{call} --workers 1 --out whole"));
    let takes = began.elapsed();
    let portable =
        scratch.command(&format!("{call} --workers 3 --out portable")).env("STREAMSIG_KERNEL", "portable").status();
    assert!(portable.unwrap().success());
    assert_eq!(scratch.history("portable"), scratch.history("whole"));
    scratch.ok(&format!("{call} --processes 2 --workers 2 --store changes --out changes"));
    assert!(rows(&scratch, "changes") == rows(&scratch, "whole"));

    let rounds: u64 = std::env::var("STREAMSIG_SOAK").map_or(2, |rounds| rounds.parse().unwrap());
    for round in 0..rounds {
        let (mut random, store) = (Random::new(round), ["changes", "whole"][round as usize % 2]);
        let call = format!("{call} --store {store} --resume --out run");
        for _ in 0..5 {
            let (workers, every) = (1 + random.below(3), ["0s", "0s", "1h"][random.below(3)]);
            let mut running = scratch.start(&format!("{call} --workers {workers} --checkpoint-every {every}"));
            std::thread::sleep(takes.mul_f64(random.below(500) as f64 / 1000.0));
            running.signal(["KILL", "KILL", "TERM"][random.below(3)]);
            running.wait();
        }
        scratch.ok(&format!("{call} --workers 2"));
        assert_eq!(scratch.history("run"), scratch.history(store), "round {round}");
        scratch.ok("verify run");
        std::fs::remove_dir_all(scratch.path("run")).unwrap();
    }
}

#[test]
fn cells_holds_its_recall_when_the_subject_changes_and_resumes_without_starting_over() {
    let scratch = Scratch::new();
    changing_text(&scratch);
    for (run, flags) in [("steady", ""), ("decayed", "--decay 0.5")] {
        scratch.ok(&format!("run text --job job.toml --search cells {flags} --out {run}"));
        let opened = Run::open(scratch.path(run)).unwrap();
        for (epoch, report) in opened.epochs().unwrap().iter().zip(scratch.epochs(run, "search")) {
            let (snapshot, pairs) = (opened.snapshot(epoch.index).unwrap(), opened.pairs(epoch.index).unwrap());
            let mut distances = std::collections::HashMap::<&str, Vec<u32>>::new();
            for pair in &pairs {
                for key in [&pair.a, &pair.b] {
                    distances.entry(key).or_default().push(pair.hamming);
                }
            }
            let found = snapshot.iter().map(|entry| {
                let farthest = snapshot.similar(&entry.key, 10)[9].hamming;
                distances[&*entry.key].iter().filter(|&&distance| distance <= farthest).count().min(10)
            });
            let recall = found.sum::<usize>() as f64 / (10 * snapshot.len()) as f64;
            assert!(recall >= 0.93 && report["recall"].as_f64() >= Some(0.95), "{run} {epoch:?} {recall} {report}");
        }
    }
    scratch.write("more", scratch.read("first").lines().take(5).collect::<Vec<_>>().join("\n"));
    scratch.ok("run more --resume --workers 3 --out steady");
    let (report, keys) =
        (scratch.epochs("steady", "search").pop().unwrap(), scratch.epochs("steady", "keys").pop().unwrap());
    assert!(report["lookups"].as_u64().unwrap() * 10 < keys.as_u64().unwrap(), "{report} {keys}");
    scratch.fails("run text --search cells --top 0 --threshold 0.9 --out other", 2, &["--top"]);
}

#[test]
fn every_command_reads_an_epoch_of_changes_as_a_whole_one() {
    let scratch = Scratch::new();
    scratch.write("posts.jsonl", posts(1, 1500, 9));
    let jobs = [
        ("--decay 0.6 --forget-below 1 --min-count 2 --clusters --threshold 0.3 --bits 72", "similar {} w1"),
        ("--key doc --top 2", "first-stories {}"),
        ("--key field:author --search none", "compare {} a1 a2"),
    ];
    for (job, command) in jobs {
        for store in ["whole", "changes"] {
            scratch.ok(&format!("run posts.jsonl --epoch day --time-field date {job} --store {store} --out {store}"));
        }
        assert!(scratch.path("changes/epochs/000002/snapshot.delta").exists(), "{job}");
        assert!(rows(&scratch, "changes") == rows(&scratch, "whole"), "{job}");
        for epoch in [1, 2, 5, 8] {
            for command in [command, "export {}", "pairs {}", "pairs {} --changes --ignore-distance", "clusters {}"] {
                let [whole, changes] = ["whole", "changes"]
                    .map(|run| scratch.ok(&format!("{} --epoch {epoch}", command.replace("{}", run))));
                assert!(whole == changes, "{job}: {command} --epoch {epoch}");
            }
        }
        if !job.contains("decay") {
            let [whole, changes] = ["whole", "changes"].map(|run| {
                scratch.ok(&format!("merge {run} --out {run}/merged"));
                scratch.result(&format!("{run}/merged"))
            });
            assert!(whole.lines().count() > 50 && whole == changes, "{job}");
        }
        scratch.ok("verify changes");
        ["whole", "changes"].iter().for_each(|run| std::fs::remove_dir_all(scratch.path(run)).unwrap());
    }
}

#[test]
fn pruning_keeps_what_the_newest_epochs_build_on_and_no_more() {
    let (scratch, mut random) = (Scratch::new(), Random::new(1));
    let call = "run in --epoch records:20 --min-count 2 --keep-epochs 3 --resume";
    for (file, lines) in [500, 20, 40, 1400].into_iter().enumerate() {
        scratch.write(&format!("in/{file}"), random.text(lines, 400));
        for store in ["whole", "changes"] {
            scratch.ok(&format!("{call} --store {store} --out {store}"));
        }
        assert_eq!(scratch.epochs("changes", "index").len(), 3);
        assert!(rows(&scratch, "changes") == rows(&scratch, "whole"));
        scratch.ok("verify changes");
    }
    let first = scratch.history("changes").remove(0);
    let base = first["delta"]["base"].as_u64().unwrap();
    assert_eq!(std::fs::read_dir(scratch.path("changes/epochs")).unwrap().count() as u64, 98 - base);
    scratch.fails(&format!("pairs changes --epoch {base}"), 1, &["no epoch"]);
    scratch.fails("pairs changes --changes --from 3", 1, &["epoch 3 has been pruned", "--epoch 95", "--from 96"]);
    scratch.fails("pairs changes --changes --from 1-20", 1, &["pruned"]);
    std::fs::remove_file(scratch.path(format!("changes/epochs/{base:06}/snapshot.parquet"))).unwrap();
    scratch.fails("verify changes", 1, &["snapshot.parquet"]);
}

#[test]
fn a_consumer_of_the_changes_arrives_at_every_epochs_pairs() {
    let (scratch, mut random) = (Scratch::new(), Random::new(1));
    let mut running = scratch.start("run - --epoch records:100 --min-count 3 --store changes --search cells --out run");
    wait_until("the run has begun", || scratch.path("run/run.json").exists());
    let mut consumer = scratch.start("pairs run --changes --from 0 --follow");
    let mut lines = BufReader::new(consumer.child().stdout.take().unwrap()).lines().map(Result::unwrap);
    assert_eq!(lines.next().unwrap(), "epoch\ta\tb\thamming\tcosine\tdiff");
    let mut held = BTreeSet::new();
    for epoch in 0..8 {
        running.child().stdin.as_mut().unwrap().write_all(random.text(100, 300).as_bytes()).unwrap();
        wait_until("the epoch is out", || scratch.history("run").len() > epoch);
        let manifest = &scratch.history("run")[epoch];
        let count = manifest["pairs_added"].as_u64().unwrap() + manifest["pairs_withdrawn"].as_u64().unwrap();
        for line in lines.by_ref().take(count as usize) {
            let cells: Vec<String> = line.split('\t').map(str::to_owned).collect();
            assert_eq!(cells[0], epoch.to_string());
            assert!(
                if cells[5] == "1" { held.insert(cells[1..5].to_vec()) } else { held.remove(&cells[1..5]) },
                "{line}"
            );
        }
        assert_eq!(held, scratch.rows("pairs run").into_iter().collect());
    }

    let (mut members, moves) = (BTreeSet::new(), scratch.rows("pairs run --changes --from 0 --ignore-distance"));
    for row in &moves {
        assert!(if row[5] == "1" { members.insert(&row[1..3]) } else { members.remove(&row[1..3]) }, "{row:?}");
    }
    assert_eq!(members, held.iter().map(|pair| &pair[..2]).collect());
    assert_eq!(moves.iter().map(|row| &row[..3]).collect::<BTreeSet<_>>().len(), moves.len());
    assert_eq!(scratch.rows("pairs run --changes --from 701-800"), scratch.rows("pairs run --changes --from 7"));
    assert!(scratch.rows("pairs run --changes --from 8").is_empty());
    scratch.fails("pairs run --changes --from 9", 1, &["no epoch '9'"]);
    scratch.fails("pairs run --from 0", 2, &["--changes"]);
}

#[test]
fn the_feed_starts_at_an_index_before_a_label_and_waits_for_neither_in_vain() {
    let (scratch, mut random) = (Scratch::new(), Random::new(1));
    ["1990", "3", "4", "5"].iter().for_each(|name| scratch.write(name, random.text(50, 100)));
    scratch.ok("run 1990 3 4 5 --epoch file --min-count 2 --keep-epochs 3 --out run");
    let first_epoch =
        |from: &str| scratch.rows(&format!("pairs run --changes --from {from}")).swap_remove(0).swap_remove(0);
    assert_eq!(["1", "3", "5"].map(first_epoch), ["1", "3", "3"]);
    scratch.fails("pairs run --changes --from 1990 --follow", 1, &["1990", "pruned"]);
}

#[test]
fn jobs_are_built_in_and_yield_to_the_command_line() {
    let scratch = Scratch::new();
    let folder = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("jobs");
    let files: BTreeSet<_> = std::fs::read_dir(&folder).unwrap().map(|file| file.unwrap().path()).collect();
    let listed = scratch.rows("jobs");
    assert_eq!(listed.iter().map(|row| folder.join(format!("{}.toml", row[0]))).collect::<BTreeSet<_>>(), files);
    assert!(listed.iter().all(|row| row[1].ends_with('.')), "{listed:?}");
    assert_eq!(scratch.ok("jobs replay"), std::fs::read_to_string(folder.join("replay.toml")).unwrap());

    scratch.write("posts.jsonl", posts(1, 300, 3));
    scratch.write("replay/mine", "a folder with the job's name is no job file");
    scratch.ok("run posts.jsonl --job replay --time-field date --epoch day --out run");
    let settings = scratch.ok("info run");
    assert!(["search\tcells", "store\tchanges", "epoch\tday"].iter().all(|line| settings.contains(line)), "{settings}");
    scratch.write("newswire/other.jsonl", posts(2, 10, 9));
    assert!(scratch.run("run --job replay --epoch day --resume --out run").err.contains("Nothing new"));
    scratch.write("live", "bits = 64\n");
    scratch.ok("run posts.jsonl --job live --out own");
    assert!(scratch.ok("info own").contains("bits\t64"));
    scratch.fails("run posts.jsonl --job repaly", 2, &["repaly", "replay"]);
}

#[test]
fn a_slow_exact_search_is_announced_before_it_starts() {
    let scratch = Scratch::new();
    let line = |number: usize| format!("w{number} w{}\n", number + 1);
    scratch.write("text", (0..1_000_000).map(line).collect::<String>());
    let mut running = scratch.start("run text --epoch records:20000 --min-count 1 --out run");
    let notice = BufReader::new(running.child().stderr.take().unwrap()).lines().next().unwrap().unwrap();
    assert!(notice.contains("--job replay"), "{notice}");
    scratch.write("short", (0..3000).map(line).collect::<String>());
    assert!(!scratch.run("run short --epoch records:100 --min-count 1 --out short-run").err.contains("note:"));
}
