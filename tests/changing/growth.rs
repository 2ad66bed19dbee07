//! Files that are read while they are written.

use std::time::{Duration, SystemTime};

use crate::common::{Scratch, wait_until};
use crate::logs::{JOB, lines, posts};

#[test]
fn a_record_waits_for_its_end_wherever_it_is_cut() {
    let forms = [
        ("log", "r0 end\r\nr1 end\r\n".to_owned(), ""),
        ("log", posts(0..2, "2024-01-01"), "--time-field date --epoch day"),
        ("csv", "id,text\n1,\"r0, end\"\n2,r1 end\n".replace("r0,", "r0"), ""),
    ];
    for (extension, text, flags) in forms {
        // Every cut is tried in one run, each in a file of its own.
        let (scratch, name) = (Scratch::new(), |cut: usize| format!("in/{cut}.{extension}"));
        (1..text.len()).for_each(|cut| scratch.write(&name(cut), &text[..cut]));
        assert!(scratch.resume(&format!("in {flags}")).contains("may still be being written"));
        (1..text.len()).for_each(|cut| scratch.append(&name(cut), &text[cut..]));
        scratch.resume("in");
        let each = text.len() as u64 - 1;
        assert_eq!(scratch.counts(), [("r0".into(), each), ("r1".into(), each)].into(), "{text}");
    }
}

#[test]
fn a_last_line_without_an_end_counts_once_its_file_is_still() {
    let scratch = Scratch::new();
    scratch.write("log", "r0 end\nr1 end");
    scratch.resume("log");
    scratch.holds(0..1);
    let file = std::fs::File::options().append(true).open(scratch.path("log")).unwrap();
    file.set_modified(SystemTime::now() - Duration::from_secs(3600)).unwrap();
    scratch.resume("log");
    scratch.holds(0..2);
}

#[test]
fn a_line_that_goes_on_after_it_was_counted_loses_nothing() {
    let scratch = Scratch::new();
    scratch.write("in/log", "r0 end\nr1 end ");
    scratch.ok(&format!("run in {}", JOB.replace("--resume", "")));
    scratch.holds(0..2);
    for more in [2..4, 4..6] {
        scratch.append("in/log", lines(more));
        scratch.resume("in");
    }
    scratch.sh("gzip in/log");
    scratch.resume("in");
    scratch.holds(0..6);
}

#[test]
fn a_log_that_never_stands_still_is_followed_through_its_rotations() {
    let (scratch, mut next) = (Scratch::new(), 0);
    scratch.write("in/app.log", "");
    let mut running = scratch.start(&format!("run in --follow --epoch wall:200ms {JOB}"));
    for rotation in
        ["true", "mv in/app.log in/app.log.1", "cp in/app.log in/app.log.2 && : > in/app.log && gzip in/app.log.1"]
    {
        scratch.sh(rotation);
        let before = next as u64;
        wait_until("the new lines are published", || {
            let line = lines(next..next + 1);
            scratch.append("in/app.log", &line[..2]);
            let is_read = scratch.records() > before;
            scratch.append("in/app.log", &line[2..]);
            next += 1;
            is_read
        });
    }
    wait_until("all lines are published", || scratch.records() >= next as u64);
    running.signal("TERM");
    assert_eq!(running.wait().code, Some(0));
    scratch.holds(0..next);
}

#[cfg(target_os = "linux")]
#[test]
fn following_costs_what_is_new() {
    let scratch = Scratch::new();
    scratch.write("in/app.log", "some words of a line in a log\n".repeat(100_000));
    let mut running = scratch.start(&format!("run in --follow --epoch wall:200ms {JOB}"));
    let io = format!("/proc/{}/io", running.child().id());
    let bytes_read =
        || -> u64 { std::fs::read_to_string(&io).unwrap().split_whitespace().nth(1).unwrap().parse().unwrap() };
    wait_until("the log is published", || scratch.records() == 100_000);
    let before = bytes_read();
    scratch.append("in/app.log", "one more\n");
    wait_until("the new line is published", || scratch.records() == 100_001);
    assert!(bytes_read() - before < 200_000);
}
