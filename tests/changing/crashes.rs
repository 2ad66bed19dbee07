//! What is published stays true, and every stop has a way forward.

use crate::common::{Scratch, wait_until};
use crate::logs::{JOB, gzip, lines, posts};

#[test]
fn the_records_of_a_published_epoch_outlive_their_file() {
    let scratch = Scratch::new();
    scratch.write("in/a", lines(0..100));
    scratch.write("in/b", lines(100..200));
    scratch.write("in/c", lines(200..20_000));
    let running = scratch.start(&format!("run in --epoch records:250 {JOB}"));
    wait_until("an epoch is out", || scratch.path("run/epochs/000000/manifest.json").exists());
    drop(running);
    let published = scratch.history("run");
    scratch.append("in/a", lines(20_000..20_001));
    scratch.sh("rm in/b");
    scratch.resume("in");
    scratch.holds(0..20_001);
    assert_eq!(scratch.history("run")[..published.len()], published);
}

#[test]
fn a_file_may_grow_after_a_bad_record_has_stopped_the_run() {
    let scratch = Scratch::new();
    scratch.write("in/a", posts(0..100, "2024-01-01"));
    scratch.write("in/b", posts(100..200, "2024-01-01"));
    scratch.write("in/c", posts(200..250, "2024-01-01") + "{broken\n");
    scratch.stops("in --epoch file", &["line 51"]);
    assert_eq!(scratch.records(), 200);
    scratch.append("in/a", posts(250..260, "2024-01-01"));
    scratch.resume("in --on-bad-record skip");
    scratch.holds(0..260);
}

#[test]
fn a_cut_archive_can_be_fetched_again_or_retired() {
    let archive = gzip(lines(100..20_000));
    for way in ["fetch", "retire", "delete"] {
        let scratch = Scratch::new();
        scratch.write("in/a", lines(0..100));
        scratch.write("in/b.gz", &archive[..archive.len() / 2]);
        scratch.write("in/c", lines(20_000..20_100));
        scratch.stops("in --epoch records:1000", &["truncated"]);
        match way {
            "fetch" => scratch.write("in/b.gz", &archive),
            "delete" => {
                scratch.sh("rm in/b.gz");
                scratch.stops("in", &["read in part", "--retire"]);
            }
            _ => {}
        }
        scratch.resume(if way == "fetch" { "in" } else { "in --retire in/b.gz" });
        assert!(scratch.resume("in").contains("Nothing new"));
        let counted = scratch.records() as usize - 100;
        assert!(counted >= 9000 && (counted == 20_000) == (way == "fetch"), "{way}: {counted}");
        scratch.holds((0..counted).chain(20_000..20_100));
    }
}

#[test]
fn a_bad_record_is_rejected_once_though_its_replay_is_killed() {
    let scratch = Scratch::new();
    let days = (1..=6).flat_map(|month| (1..=28).map(move |day| format!("2024-{month:02}-{day:02}")));
    let text: String = days.zip(1..).map(|(day, number)| posts(number..number + 1, &day)).collect();
    scratch.write("a", posts(0..1, "2024-01-01") + "{broken\n" + &posts(999..1000, "2999-01-01") + &text);
    let call = "a --time-field date --epoch day --on-bad-record skip --checkpoint-every 1ms";
    let running = scratch.start(&format!("run {call} {JOB}"));
    wait_until("an epoch is out", || scratch.path("run/epochs/000002/manifest.json").exists());
    drop(running);
    scratch.append("a", posts(169..170, "2024-07-01"));
    scratch.rename("a", "b");
    scratch.resume("b");
    scratch.holds(0..170);
    assert_eq!(scratch.read("run/rejects.jsonl").lines().count(), 2);
}

/// Format 1 published epochs ahead of its checkpoint. Putting an older checkpoint back makes such a folder.
#[test]
fn epochs_that_are_ahead_of_the_checkpoint_are_made_again() {
    let scratch = Scratch::new();
    scratch.write("in/a", posts(0..100, "2024-01-01"));
    scratch.write("in/b", "{broken\n");
    scratch.stops("in --format jsonl --epoch records:100", &["line 1"]);
    scratch.write("in/b", posts(100..300, "2024-01-01") + "{broken\n");
    // This stops after it has noted the new length, and before it has read a record.
    scratch.stops("in --max-record-bytes 5", &["longer than"]);
    scratch.sh("cp -r run before");
    scratch.resume("in --max-record-bytes 500 --on-bad-record skip");
    let published = scratch.history("run");
    scratch.sh("rm -r run/sums && cp -r before/sums before/checkpoint.json run");
    scratch.append("in/b", posts(300..310, "2024-01-01"));
    scratch.resume("in");
    scratch.holds(0..310);
    assert_eq!(scratch.history("run")[..3], published);
}
