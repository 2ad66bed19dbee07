//! Crashes, signals, full disks and changed inputs, and what `--resume` makes of them.

mod common;

use std::io::Write;
use std::process::Command;
use std::time::Instant;

use common::{Ran, Random, Scratch, hosts, posts, wait_until};

/// `STREAMSIG_SOAK=100 cargo test --release --test recovery killed` is the long form.
#[test]
fn a_run_killed_at_any_moment_ends_as_an_undisturbed_one() {
    let rounds: u64 = std::env::var("STREAMSIG_SOAK").map_or(6, |rounds| rounds.parse().unwrap());
    let scratch = Scratch::new();
    scratch.write("in/a.jsonl", posts(1, 14_000, 4) + "not json\n");
    scratch.write("in/b.jsonl", posts(2, 3000, 5));
    let jobs = [
        "--epoch records:2500 --min-count 40",
        "--epoch day --time-field date --decay 0.7 --min-count 40",
        "--epoch all --weights rarity --min-count 40",
        "--epoch day --time-field date --key doc",
        "--epoch file --search bands --keep-sums --clusters --min-count 40",
        "--epoch records:6000 --counters reservoir:15 --bits 32 --min-count 40",
    ];
    let undisturbed: Vec<_> = (0..jobs.len().min(rounds as usize))
        .map(|job| {
            let began = Instant::now();
            scratch.ok(&format!("run in {} --on-bad-record skip --out calm{job}", jobs[job]));
            (scratch.history(&format!("calm{job}")), began.elapsed())
        })
        .collect();
    let mut kills = 0;
    for round in 0..rounds {
        let (mut random, job) = (Random::new(round), round as usize % jobs.len());
        let (expected, takes) = &undisturbed[job];
        let call = format!("run in {} --on-bad-record skip --resume --out run", jobs[job]);
        for _ in 0..3 {
            let (processes, workers, every) =
                (1 + random.below(3), 1 + random.below(3), ["0s", "50ms", "1h"][random.below(3)]);
            hosts(&scratch, "hosts", processes);
            let flags = format!("--workers {workers} --checkpoint-every {every} --connect-timeout 2s --hosts hosts");
            let mut running: Vec<_> =
                (0..processes).map(|process| scratch.start(&format!("{call} {flags} --process {process}"))).collect();
            std::thread::sleep(takes.mul_f64(random.below(900) as f64 / 1000.0));
            let victim = random.below(processes + 1);
            for (_, process) in
                running.iter_mut().enumerate().filter(|(process, _)| victim == *process || victim == processes)
            {
                process.child().kill().unwrap();
            }
            kills += running.into_iter().map(|process| process.wait()).filter(|ran| ran.code.is_none()).count();
            let published = scratch.history("run");
            assert_eq!(published, expected[..published.len()], "round {round}");
        }
        scratch.ok(&format!("{call} --workers {}", 1 + random.below(4)));
        assert_eq!(&scratch.history("run"), expected, "round {round}");
        assert_eq!(scratch.read("run/rejects.jsonl").lines().count(), 1, "round {round}");
        scratch.ok("verify run");
        std::fs::remove_dir_all(scratch.path("run")).unwrap();
    }
    assert!(kills > 0);
}

/// A pipe cannot be read again, so its writer goes on from the records that the checkpoint has counted. A followed
/// folder gains a file while the run is down.
#[test]
fn a_live_run_killed_at_any_moment_ends_as_an_undisturbed_one() {
    let rounds: u64 = std::env::var("STREAMSIG_SOAK").map_or(4, |rounds| rounds.parse().unwrap());
    let (scratch, text) = (Scratch::new(), posts(1, 9000, 1));
    let lines: Vec<&str> = text.split_inclusive('\n').collect();
    scratch.write("all.jsonl", &text);
    let jobs =
        ["--min-count 20 --decay 0.8", "--key doc"].map(|job| format!("--format jsonl --epoch records:700 {job}"));
    let began = Instant::now();
    for (number, job) in jobs.iter().enumerate() {
        scratch.ok(&format!("run all.jsonl {job} --out calm{number}"));
    }
    let takes = began.elapsed() / 2;
    // The files of a document's epoch say which input it came from, and here that differs.
    let figures = |run: &str| ["records", "tokens", "keys", "pairs"].map(|field| scratch.epochs(run, field));
    let counted = || {
        let checkpoint = std::fs::read_to_string(scratch.path("run/checkpoint.json")).unwrap_or_default();
        let checkpoint: serde_json::Value = serde_json::from_str(&checkpoint).unwrap_or_default();
        ["closed", "tally"].iter().map(|part| checkpoint[part]["records"].as_u64().unwrap_or(0) as usize).sum::<usize>()
    };
    for round in 0..rounds {
        let (mut random, job, follows) = (Random::new(round), round as usize % 2, round % 4 >= 2);
        let (calm, call) = (format!("calm{job}"), format!("{} --resume --out run", jobs[job]));
        for attempt in 0..4 {
            let (is_last, before) = (attempt == 3, counted());
            let flags =
                format!("--workers {} --checkpoint-every {}", 1 + random.below(3), ["0s", "1h"][random.below(2)]);
            scratch.write(&format!("in/{attempt}"), lines[attempt * 2250..][..2250].concat());
            let input = if !follows {
                "-"
            } else if is_last {
                "in"
            } else {
                "in --follow"
            };
            let mut running = scratch.start(&format!("run {input} {call} {flags}"));
            let (mut pipe, rest) =
                (running.child().stdin.take().unwrap(), if follows { &[] } else { &lines[before..] });
            std::thread::scope(|scope| {
                let writer = scope
                    .spawn(move || pipe.write_all(rest.concat().as_bytes()).ok().map(|()| pipe).filter(|_| !is_last));
                if is_last {
                    let ran = running.wait();
                    assert_eq!(ran.code, Some(0), "round {round}: {}", ran.err);
                } else {
                    wait_until("a followed file is being read", || !follows || counted() > before);
                    std::thread::sleep(takes.mul_f64(random.below(if follows { 200 } else { 500 }) as f64 / 1000.0));
                    drop(running);
                }
                writer.join().unwrap();
            });
            for (published, expected) in figures("run").iter().zip(figures(&calm)) {
                assert_eq!(
                    published[..],
                    expected[..if is_last { expected.len() } else { published.len() }],
                    "round {round}"
                );
            }
        }
        assert!(scratch.result("run") == scratch.result(&calm), "round {round}");
        assert!(job == 1 || scratch.history("run") == scratch.history(&calm), "round {round}");
        scratch.ok("verify run");
        ["run", "in"].iter().for_each(|folder| std::fs::remove_dir_all(scratch.path(folder)).unwrap());
    }
}

#[test]
fn new_files_and_new_lines_extend_a_run() {
    let (scratch, mut random) = (Scratch::new(), Random::new(1));
    scratch.write("in/1.txt", random.text(300, 200));
    scratch.ok("run in --epoch file --resume --out run");
    scratch.fails("run in --epoch file --out run", 1, &["already holds a run", "--resume"]);
    scratch.fails("run in --resume --bits 64 --out run", 2, &["--bits 256", "64"]);
    assert!(scratch.run("run in --resume --out run").err.contains("Nothing new"));
    scratch.write("in/0.txt", random.text(200, 200));
    scratch.write("in/1.txt", scratch.read("in/1.txt") + &random.text(50, 200));
    scratch.ok("run --resume --top 3 --out run");
    assert_eq!(scratch.epochs("run", "label"), ["in/1.txt", "in/1.txt+1", "in/0.txt"]);
    assert_eq!(scratch.epochs("run", "records"), [300, 50, 200]);
    scratch.ok("run in --top 3 --out whole");
    assert!(scratch.result("run") == scratch.result("whole"));

    std::fs::rename(scratch.path("in"), scratch.path("moved")).unwrap();
    assert!(scratch.run("run moved --resume --out run").err.contains("Nothing new"));
    scratch.write("moved/1.txt", scratch.read("moved/1.txt").replacen("w1", "w2", 1));
    scratch.fails("run moved --resume --out run", 1, &["moved/1.txt", "changed"]);
    assert_eq!(scratch.epochs("run", "index").len(), 3);
}

#[test]
fn a_record_of_a_closed_period_joins_the_next_epoch_as_late() {
    let scratch = Scratch::new();
    let post = |day: &i32| format!("{{\"date\": \"2020-01-0{day}\", \"text\": \"a b c\"}}\n");
    for (file, days) in [("1", &[3, 1][..]), ("2", &[2, 6, 5, 3]), ("3", &[1])] {
        scratch.write(&format!("in/{file}.jsonl"), days.iter().map(post).collect::<String>());
        scratch.ok("run in --epoch day --time-field date --resume --out run");
    }
    assert_eq!(
        scratch.epochs("run", "label"),
        ["2020-01-01", "2020-01-03", "2020-01-05", "2020-01-06", "2020-01-06+4"]
    );
    assert_eq!(scratch.epochs("run", "records"), [1, 1, 3, 1, 1]);
    assert_eq!(scratch.epochs("run", "late"), [0, 0, 2, 0, 1]);
}

#[test]
fn the_unread_part_may_be_mended_and_the_published_part_may_not() {
    let (scratch, good) = (Scratch::new(), posts(1, 350, 1));
    scratch.write("a.jsonl", format!("{good}{{broken\n"));
    scratch.fails("run a.jsonl --epoch records:100 --out run", 1, &["a.jsonl", "351"]);
    assert_eq!(scratch.epochs("run", "records"), [100, 100, 100]);
    scratch.write("a.jsonl", good.replacen(" w1 ", " w2 ", 1));
    scratch.fails("run a.jsonl --resume --out run", 1, &["a.jsonl", "changed"]);
    scratch.write("a.jsonl", good + &posts(2, 1, 1));
    scratch.ok("run a.jsonl --resume --out run");
    scratch.ok("run a.jsonl --epoch records:100 --out calm");
    assert_eq!(scratch.history("run"), scratch.history("calm"));
}

#[test]
fn a_signal_checkpoints_and_two_runs_cannot_share_a_folder() {
    let scratch = Scratch::new();
    scratch.write("text", Random::new(1).text(150_000, 3000));
    let job = "run text --epoch records:10000 --features window:4 --search none";
    scratch.ok(&format!("{job} --out calm"));
    for signal in ["INT", "TERM"] {
        let mut running = scratch.start(&format!("{job} - --processes 2 --out {signal}"));
        wait_until("an epoch is out", || !scratch.epochs(signal, "index").is_empty());
        scratch.fails(&format!("{job} --resume --out {signal}"), 1, &["another run is writing"]);
        running.signal(signal);
        let ran = running.wait();
        assert!(ran.code == Some(0) && ran.err.contains("--resume"), "{ran:?}");
        let counted: u64 = scratch.epochs(signal, "records").iter().map(|records| records.as_u64().unwrap()).sum();
        let checkpoint: serde_json::Value =
            serde_json::from_str(&scratch.read(&format!("{signal}/checkpoint.json"))).unwrap();
        assert_eq!(
            checkpoint["inputs"][0]["read"]["items"],
            counted + checkpoint["tally"]["records"].as_u64().unwrap()
        );
        scratch.ok(&format!("{job} --resume --out {signal}"));
        assert_eq!(scratch.history(signal), scratch.history("calm"));
    }
}

/// A limit on the size of files fails writes as a full disk does, and needs no rights to set up.
#[test]
fn a_full_disk_leaves_the_last_epoch_and_checkpoint_whole() {
    let scratch = Scratch::new();
    scratch.write("in/1", Random::new(1).text(100, 50));
    scratch.write("in/2", Random::new(2).text(20_000, 5000));
    scratch.ok("run in/1 --epoch file --out run");
    let before = scratch.result("run");
    for blocks in [8, 100, 1000] {
        let script =
            format!("ulimit -f {blocks}; exec '{}' run in --resume --out run", env!("CARGO_BIN_EXE_streamsig"));
        let ran = Ran::from(Command::new("sh").args(["-c", &script]).current_dir(scratch.path(".")).output().unwrap());
        assert!(ran.code == Some(1) && ran.err.contains("cannot write") && ran.err.contains("Make room"), "{ran:?}");
        scratch.ok("verify run");
        assert_eq!(scratch.result("run"), before);
    }
    scratch.ok("run in --resume --out run");
    scratch.ok("run in --epoch file --out calm");
    assert_eq!(scratch.history("run"), scratch.history("calm"));
}

#[test]
fn a_crash_between_the_checkpoint_and_the_manifest_loses_no_epoch() {
    let scratch = Scratch::new();
    let mut running = scratch.start("run - --epoch records:300 --out run");
    running.child().stdin.as_mut().unwrap().write_all(Random::new(1).text(300, 100).as_bytes()).unwrap();
    wait_until("the epoch is published", || !scratch.history("run").is_empty());
    drop(running);
    let history = scratch.history("run");
    std::fs::remove_file(scratch.path("run/epochs/000000/manifest.json")).unwrap();
    scratch.fails("export run", 1, &["no complete epoch"]);
    scratch.ok("run --resume --out run");
    assert_eq!(scratch.history("run"), history);
}

#[test]
fn a_renamed_or_rotated_file_counts_once() {
    let (scratch, mut random) = (Scratch::new(), Random::new(1));
    let rename = |from: &str, to: &str| std::fs::rename(scratch.path(from), scratch.path(to)).unwrap();
    scratch.write("in/first", random.text(300, 200));
    scratch.ok("run in --out run");
    rename("in/first", "in/log");
    let said = scratch.run("run in --resume --out run").err;
    assert!(said.contains("was read before") && said.contains("Nothing new"), "{said}");
    for (grown, older) in [(20, None), (0, Some("in/log.2"))] {
        older.into_iter().for_each(|older| rename("in/log.1", older));
        scratch.write("in/log", scratch.read("in/log") + &random.text(grown, 200));
        rename("in/log", "in/log.1");
        scratch.write("in/log", random.text(100, 200));
        scratch.ok("run in --resume --out run");
    }
    assert_eq!(scratch.epochs("run", "records"), [300, 120, 100]);
    scratch.ok("run in --out whole");
    assert!(scratch.result("run") == scratch.result("whole"));
    assert!(scratch.run("run --resume --top 3 --out run").err.contains("--top goes from 10 to 3 with the next epoch"));
}
