//! What the tests of topics and of buckets have in common.

use std::time::Duration;

use crate::common::{Random, Running, Scratch, posts, wait_until};

pub fn records(scratch: &Scratch, run: &str) -> u64 {
    scratch.epochs(run, "records").iter().map(|records| records.as_u64().unwrap()).sum()
}

/// Kills a following run ten times while `deliver` hands it records, and holds its result to that of one file.
pub fn killed_ten_times(scratch: &Scratch, start: impl Fn(&str) -> Running, mut deliver: impl FnMut(&[&str])) {
    let (text, mut random) = (posts(1, 3300, 1), Random::new(1));
    let lines: Vec<&str> = text.split_inclusive('\n').collect();
    for (round, lines) in lines.chunks(300).enumerate() {
        let (workers, every) = (1 + random.below(3), ["0s", "1h"][random.below(2)]);
        let processes = if round == 10 { 2 } else { 1 };
        let mut running = start(&format!(
            "--follow --epoch wall:300ms --workers {workers} --processes {processes} --checkpoint-every {every} --resume --out run"
        ));
        for lines in lines.chunks(50) {
            deliver(lines);
            std::thread::sleep(Duration::from_millis(random.below(400) as u64));
        }
        assert!(running.child().try_wait().unwrap().is_none(), "{:?}", running.wait());
        if round == 10 {
            wait_until("all records are published", || records(scratch, "run") >= 3300);
            running.signal("TERM");
            assert_eq!(running.wait().code, Some(0));
        }
    }
    scratch.write("all.jsonl", &text);
    scratch.ok("run all.jsonl --out file");
    assert!(records(scratch, "run") == 3300 && scratch.epochs("run", "index").len() > 5);
    assert!(scratch.result("run") == scratch.result("file"));
}
