//! A date far beyond the rest is a bad record, and time stays where it was.

use std::io::Write;

use crate::common::{Ran, Scratch};
use crate::logs::{JOB, posts};

const DAILY: &str = "--time-field date --epoch day";

#[test]
fn in_files() {
    for slip in ["2999-01-01", "2014-01-01"] {
        let scratch = Scratch::new();
        scratch.write("in/1", posts(0..200, "1994-01-01") + &posts(999..1000, slip));
        scratch.stops(&format!("in {DAILY}"), &["in/1, line 201", slip, "--on-bad-record skip"]);
        scratch.resume("in --on-bad-record skip");
        scratch.write("in/2", posts(200..210, "1994-01-02"));
        scratch.resume("in");
        scratch.write("in/3", posts(998..999, "2999-01-01"));
        scratch.resume("in");
        // A whole batch after a long pause is believed.
        scratch.write("in/4", posts(210..212, "2001-01-01"));
        scratch.resume("in");
        scratch.holds(0..212);
        assert_eq!(scratch.epochs("run", "label"), ["1994-01-01", "1994-01-02", "2001-01-01"]);
        assert_eq!(scratch.read("run/rejects.jsonl").lines().count(), 2);
    }
}

fn pipe(scratch: &Scratch, text: &str, flags: &str) -> Ran {
    let mut running = scratch.start(&format!("run - {DAILY} {flags} {JOB}"));
    running.child().stdin.take().unwrap().write_all(text.as_bytes()).unwrap();
    running.wait()
}

#[test]
fn in_a_pipe() {
    let slip = |date| posts(999..1000, date);
    let text = [slip("2999-01-01"), posts(0..5, "1994-01-01"), slip("2014-01-01"), posts(5..10, "1994-01-02")].concat()
        + &posts(10..15, "2001-01-01")
        + &slip("2999-01-01");
    let scratch = Scratch::new();
    assert_eq!(pipe(&scratch, &text, "--on-bad-record skip").code, Some(0));
    scratch.holds(0..15);
    assert_eq!(scratch.epochs("run", "label"), ["1994-01-01", "1994-01-02", "2001-01-01"]);
    assert_eq!(scratch.read("run/rejects.jsonl").lines().count(), 3);

    let ran = pipe(&Scratch::new(), text.split_once('\n').unwrap().1, "");
    assert!(ran.code == Some(1) && ran.err.contains("line 6") && ran.err.contains("2014-01-01"), "{ran:?}");
}
