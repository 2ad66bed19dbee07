//! What `clean` drops, and what it refuses.

use std::fs;

use crate::common::Scratch;
use crate::{BREAD, COMET, FERRY, records};

/// Two shards with ids that repeat, and their run.
fn shards() -> Scratch {
    let scratch = Scratch::new();
    scratch.write("s/0.jsonl", records(&[("0", FERRY), ("1", FERRY), ("2", "")]));
    scratch.write("s/more/1.jsonl", records(&[("0", &format!("{FERRY} Always.")), ("1", COMET)]));
    scratch.write("s/more/2.jsonl", records(&[("0", BREAD)]));
    scratch.ok("run s --key doc --out run");
    scratch
}

#[test]
fn it_goes_by_place_and_says_what_it_kept() {
    let scratch = shards();
    let ran = scratch.run("clean run --out out");
    assert!(ran.err.contains("Kept 4 of 6 documents and dropped 2") && ran.err.contains("3 files"), "{ran:?}");
    assert_eq!(scratch.read("out/0.jsonl"), records(&[("0", FERRY), ("2", "")]));
    assert_eq!(scratch.read("out/more/1.jsonl"), records(&[("1", COMET)]));
    assert_eq!(scratch.read("out/more/2.jsonl"), scratch.read("s/more/2.jsonl"));
    assert_eq!(fs::read_dir(scratch.path("out")).unwrap().count(), 2);

    scratch.ok("clean run --out longest --survivor longest");
    assert_eq!(scratch.read("longest/0.jsonl"), records(&[("2", "")]));
    assert_eq!(scratch.read("longest/more/1.jsonl"), scratch.read("s/more/1.jsonl"));
}

#[test]
fn against_drops_what_another_run_has() {
    let scratch = shards();
    scratch.write("test.txt", format!("{COMET} Truly.\n"));
    scratch.ok("run test.txt --key doc --bits 64 --seed 3 --search none --out test");
    let ran = scratch.run("clean run --out out --against test");
    assert!(ran.err.contains("duplicates: 2") && ran.err.contains("document in test: 1"), "{ran:?}");
    assert_eq!(scratch.read("out/more/1.jsonl"), "");

    scratch.ok("run s --key doc --search none --out unsearched");
    scratch.fails("clean unsearched --out only", 2, &["--search none"]);
    scratch.ok("clean unsearched --out only --against test");
    assert_eq!(scratch.read("only/0.jsonl"), scratch.read("s/0.jsonl"));

    scratch.ok("run test.txt --key doc --lowercase --out lower");
    scratch.fails("clean run --out other --against lower", 2, &["--lowercase true"]);
    scratch.fails("clean run --out other --against run", 2, &["itself"]);
    assert!(!scratch.path("other").exists());
}

#[test]
fn an_input_that_has_changed_is_refused_and_nothing_is_written() {
    let long = |middle: &str| records(&[("a", &FERRY.repeat(20)), ("b", middle), ("c", &FERRY.repeat(20))]);
    // The first has a duplicate and is rewritten. The second has none and would be copied.
    for name in ["s/a.jsonl", "s/b.jsonl"] {
        let scratch = Scratch::new();
        scratch.write("s/a.jsonl", long("one two"));
        scratch.write("s/b.jsonl", records(&[("d", &COMET.repeat(20)), ("e", "one too"), ("f", &BREAD.repeat(20))]));
        scratch.ok("run s --key doc --out run");
        let text = scratch.read(name);
        for changed in [
            text.replace("one t", "two t"),
            text.replace("one t", "one\"t"),
            format!("{text}{text}"),
            text[..100].into(),
        ] {
            scratch.write(name, changed);
            scratch.fails("clean run --out out", 1, &[name, "has changed"]);
            assert!(!scratch.path("out").exists());
        }
        fs::remove_file(scratch.path(name)).unwrap();
        scratch.fails("clean run --out out", 1, &[name, "--retire"]);
        scratch.write(name, text);
        assert!(scratch.run("clean run --out out").err.contains("dropped 1"));
    }
}

#[test]
fn it_overwrites_nothing_and_clears_what_a_killed_call_has_left() {
    let scratch = shards();
    let before = scratch.read("s/0.jsonl");
    std::os::unix::fs::symlink("s", scratch.path("link")).unwrap();
    scratch.fails("clean run --out s", 1, &["is an input"]);
    scratch.fails("clean run --out link", 1, &["is an input"]);
    assert_eq!(scratch.read("s/0.jsonl"), before);
    scratch.write("out/.streamsig-clean/0", "half");
    scratch.write("out/notes.txt", "mine");
    scratch.ok("clean run --out out");
    assert!(!scratch.path("out/.streamsig-clean").exists() && scratch.read("out/notes.txt") == "mine");
    scratch.fails("clean run --out out", 1, &["exists already"]);
    assert!(scratch.run("clean run --out s/clean").err.contains("a resume would read it"));
}

#[test]
fn a_full_disk_leaves_no_file() {
    let scratch = Scratch::new();
    scratch.write("t", (0..2000).map(|line| format!("line {} of {line}\n", line / 2)).collect::<String>() + "x\nx\n");
    scratch.ok("run t --key doc --out run");
    let mut limited = std::process::Command::new("sh");
    limited.args(["-c", "ulimit -f 8; exec \"$0\" clean run --out out", env!("CARGO_BIN_EXE_streamsig")]);
    let ran = crate::common::Ran::from(limited.current_dir(scratch.path("")).output().unwrap());
    assert!(ran.code == Some(1) && ran.err.contains("cannot write out/t") && !scratch.path("out").exists(), "{ran:?}");
}

#[test]
fn it_refuses_runs_that_it_cannot_write_again() {
    let scratch = shards();
    scratch.ok("run s --min-count 1 --out words");
    scratch.fails("clean words --out out", 2, &["--key doc"]);
    let piped = scratch
        .command("run - --key doc --out piped")
        .stdin(fs::File::open(scratch.path("s/0.jsonl")).unwrap())
        .output();
    assert!(piped.unwrap().status.success());
    scratch.fails("clean piped --out out", 1, &["pipe", "--places"]);
}

#[test]
fn a_retired_input_is_left_out_and_its_documents_are_no_survivors() {
    let scratch = shards();
    fs::remove_file(scratch.path("s/0.jsonl")).unwrap();
    scratch.ok("run --resume --retire s/0.jsonl --out run");
    let ran = scratch.run("clean run --out out");
    assert!(ran.err.contains("is retired") && ran.err.contains("Kept 3 of 3"), "{ran:?}");
    assert_eq!(scratch.read("out/more/1.jsonl"), scratch.read("s/more/1.jsonl"));
}

#[test]
fn files_that_are_documents_go_whole_and_links_keep_their_own_names() {
    let scratch = Scratch::new();
    [("blobs/17", FERRY), ("a/x.txt", FERRY), ("b/x.txt", COMET), ("b/y.txt", COMET), ("b/z.txt", "")]
        .iter()
        .for_each(|(name, text)| scratch.write(name, text));
    std::os::unix::fs::symlink("../blobs/17", scratch.path("a/first.txt")).unwrap();
    scratch.ok("run a b --key doc --out run");
    scratch.ok("clean run --out out");
    let stays =
        ["a/first.txt", "a/x.txt", "b/x.txt", "b/y.txt", "b/z.txt"].map(|name| scratch.path("out").join(name).exists());
    assert_eq!(stays, [true, false, true, false, true]);
}
