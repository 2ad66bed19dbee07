//! What a run does to its own folder, and to what it finds there.

use crate::common::Scratch;
use crate::logs::{lines, posts};

#[test]
fn only_what_the_run_made_is_deleted() {
    let scratch = Scratch::new();
    let own = ["run/spool/mail.txt", "run/sums/q1.csv", "run/epochs/7/notes", "run/sums-of-mine.partial"];
    scratch.write("a", posts(0..10, "2024-01-01"));
    scratch.write("run/lock", "");
    own.iter().for_each(|name| scratch.write(name, "mine"));
    scratch.stops("a", &["in the way"]);
    scratch.rename("run", "mine");
    scratch.write("run/lock", "12345");
    scratch.stops("a", &["run/lock", "in the way"]);

    scratch.sh("rm -r run");
    scratch.resume("a --time-field date --epoch day");
    scratch.sh("rm mine/lock && cp -r mine/* run");
    scratch.append("a", posts(10..20, "2024-01-02"));
    scratch.resume("a --keep-epochs 1");
    scratch.holds(0..20);
    assert!(own.iter().all(|name| scratch.read(name) == "mine"));
}

#[test]
fn another_run_is_never_input() {
    let scratch = Scratch::new();
    scratch.write("in/a", lines(0..100));
    scratch.ok("run in --out in/runs/one");
    assert!(scratch.resume("in").contains("the folder of a run: in/runs/one"));
    scratch.holds(0..100);
}

#[test]
fn fewer_epochs_are_kept_at_once_and_never_fewer_than_the_checkpoint_needs() {
    let scratch = Scratch::new();
    (0..4).for_each(|at| scratch.write(&format!("in/{at}"), posts(10 * at..10 * at + 10, "2024-01-01")));
    scratch.resume("in --epoch file --keep-sums");
    scratch.resume("in --keep-epochs 2");
    assert_eq!(std::fs::read_dir(scratch.path("run/epochs")).unwrap().count(), 2);

    (4..7).for_each(|at| scratch.write(&format!("in/{at}"), posts(10 * at..10 * at + 10, "2024-01-01")));
    scratch.append("in/6", "{broken\n");
    scratch.stops("in --keep-sums=false --keep-epochs 1", &["line 11"]);
    scratch.resume("in --on-bad-record skip");
    scratch.holds(0..70);
    scratch.ok("verify run");
}

#[test]
fn many_workers_and_many_files_need_few_open_files() {
    let scratch = Scratch::new();
    (0..300).for_each(|at| scratch.write(&format!("in/{at}"), lines(10 * at..10 * at + 10)));
    let call = "ulimit -n 128 && $S run in --workers 16 --min-count 1 --search none --resume --out run";
    scratch.sh(call);
    scratch.append("in/0", lines(3000..3010));
    scratch.sh(call);
    scratch.holds(0..3010);
}
