//! Damaged run folders, and those of other format versions.

mod common;

use std::fs;
use std::path::{Path, PathBuf};

use common::{Random, Scratch, posts};

fn files(folder: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    entries.flat_map(|path| if path.is_dir() { files(&path) } else { vec![path] }).collect()
}

#[test]
fn damage_to_any_file_is_named_and_never_misread() {
    damage_every_file("--weights rarity --clusters", 15);
    damage_every_file("--search cells --store changes --keep-epochs 1", 12);
}

fn damage_every_file(flags: &str, count: usize) {
    let (scratch, mut random) = (Scratch::new(), Random::new(1));
    scratch.write("posts.jsonl", posts(1, 60, 1));
    scratch.ok(&format!("run posts.jsonl --epoch records:30 {flags} --min-count 3 --workers 1 --out run"));
    let readers = ["export run", "pairs run", "pairs run --changes", "similar run w1", "clusters run"];
    let whole = readers.map(|reader| scratch.ok(reader));
    let all: Vec<PathBuf> = files(&scratch.path("run")).into_iter().filter(|path| !path.ends_with("lock")).collect();
    assert_eq!(all.len(), count);
    for path in all {
        let (bytes, name) = (fs::read(&path).unwrap(), path.file_name().unwrap().to_str().unwrap());
        let flip =
            |at: usize| bytes.iter().enumerate().map(|(i, byte)| byte ^ u8::from(i == at) << 2).collect::<Vec<u8>>();
        let places = [0, bytes.len() - 1, random.below(bytes.len())];
        for damaged in places.map(flip).into_iter().chain(places.map(|len| bytes[..len].to_vec())) {
            fs::write(&path, damaged).unwrap();
            scratch.fails("verify run", 1, &[name]);
            for (reader, whole) in readers.iter().zip(&whole) {
                let ran = scratch.run(reader);
                assert!(
                    ran.out == *whole || ran.code == Some(1) && ran.err.contains(name),
                    "{reader} with {name} damaged: {}",
                    ran.err
                );
            }
            if name.ends_with(".sums") || name.ends_with(".cells") || name == "checkpoint.json" {
                scratch.fails("run --resume --out run", 1, &[name]);
            }
        }
        fs::remove_file(&path).unwrap();
        scratch.fails("verify run", 1, &[if name == "retired.json" { "manifest.json" } else { name }]);
        fs::write(&path, bytes).unwrap();
    }
    scratch.ok("verify run");
}

#[test]
fn a_newer_format_is_refused_by_name() {
    let scratch = Scratch::new();
    scratch.write("text", "a b c\n");
    scratch.ok("run text --out run");
    scratch
        .write("run/run.json", scratch.read("run/run.json").replace("\"format_version\": 2", "\"format_version\": 3"));
    for command in ["info run", "export run", "verify run", "run text --resume --out run", "run text --out run"] {
        scratch.fails(command, 1, &["run.json", "format version 3", "upgrade"]);
    }
}

#[test]
fn a_folder_of_the_users_is_not_cleared() {
    let scratch = Scratch::new();
    scratch.write("text", "a b c\n");
    scratch.write("mine/epochs/notes.txt", "mine");
    for _ in 0..2 {
        scratch.fails("run text --out mine", 1, &["epochs", "in the way"]);
    }
    assert_eq!(scratch.read("mine/epochs/notes.txt"), "mine");
}

/// The fixtures were written by the first release of their format, and are never made again. They also pin the pool,
/// the hashes and the tokenizer: going on with them must equal a new run.
#[test]
fn runs_of_every_format_open_whole_and_go_on() {
    open_whole_and_go_on("format-1", &["words", "decayed", "documents"]);
    open_whole_and_go_on("format-2", &["cells", "documents", "vectors"]);
}

fn open_whole_and_go_on(format: &str, runs: &[&str]) {
    let (scratch, fixtures) =
        (Scratch::new(), Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures").join(format));
    for path in files(&fixtures) {
        scratch.write(path.strip_prefix(&fixtures).unwrap().to_str().unwrap(), fs::read(&path).unwrap());
    }
    for &run in runs {
        scratch.ok(&format!("verify {run}"));
        assert_eq!(scratch.result(run), scratch.read(&format!("{run}.tsv")));
        // Format 1 counted a shingle each time, and its folders go on as they began.
        let measure = if (format, run) == ("format-1", "documents") { "--count-repeats" } else { "" };
        scratch.ok(&format!("run first.jsonl --job {run}.toml {measure} --out new-{run}"));
        assert_eq!(scratch.result(run), scratch.result(&format!("new-{run}")));
        for run in [run.into(), format!("new-{run}")] {
            scratch.ok(&format!("run second.jsonl --resume --workers 3 --out {run}"));
        }
        assert_eq!(scratch.result(run), scratch.result(&format!("new-{run}")));
        assert_ne!(scratch.result(run), scratch.read(&format!("{run}.tsv")));
    }
}

/// A resume is all that an upgrade is. It is killed ever later, until it gets through.
#[test]
fn an_upgrade_that_is_killed_halfway_loses_nothing() {
    let (scratch, fixtures) = (Scratch::new(), Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/format-1"));
    for path in files(&fixtures) {
        let name = path.strip_prefix(&fixtures).unwrap().to_str().unwrap();
        scratch.write(name, fs::read(&path).unwrap());
        scratch.write(&format!("calm/{name}"), fs::read(&path).unwrap());
    }
    kill_until_through(&scratch, "words", "run second.jsonl --resume --store changes --search cells --out");
    // This one copies its vectors out of the sums.
    kill_until_through(&scratch, "documents", "run second.jsonl --resume --out");
}

fn kill_until_through(scratch: &Scratch, run: &str, call: &str) {
    let old = scratch.history(run);
    scratch.ok(&format!("{call} calm/{run}"));
    for attempt in 0.. {
        let mut running = scratch.start(&format!("{call} {run}"));
        std::thread::sleep(std::time::Duration::from_millis(attempt * attempt));
        running.child().kill().unwrap();
        let finished = running.wait().code == Some(0);
        scratch.ok(&format!("verify {run}"));
        assert_eq!(scratch.history(run)[..old.len()], old);
        if finished {
            break;
        }
    }
    assert!(scratch.history(run).len() > old.len() && scratch.history(run) == scratch.history(&format!("calm/{run}")));
}
