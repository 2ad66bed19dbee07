//! A stop loses nothing that was taken from a pipe.

use std::io::{BufRead, BufReader, Read, Write};

use crate::common::{Running, Scratch, wait_until};
use crate::logs::{JOB, lines};

fn send(running: &mut Running, text: &str) {
    running.child().stdin.as_mut().unwrap().write_all(text.as_bytes()).unwrap();
}

#[test]
fn a_hangup_is_a_stop_and_a_line_that_never_ends_is_rejected() {
    let scratch = Scratch::new();
    let mut running = scratch.start(&format!("run - --epoch records:10 {JOB}"));
    send(&mut running, &(lines(0..15) + "half a li"));
    wait_until("an epoch is out", || scratch.records() == 10);
    running.signal("HUP");
    let ran = running.wait();
    assert!(ran.code == Some(0) && ran.err.contains("rejects file"), "{ran:?}");
    scratch.resume("");
    scratch.holds(0..15);
    assert!(scratch.read("run/rejects.jsonl").contains("half a li"));
}

#[test]
fn a_hangup_that_is_ignored_stays_so() {
    let scratch = Scratch::new();
    let waits =
        |epoch: u32| format!("until [ -e run/epochs/00000{epoch}/manifest.json ] || ! kill -0 $!; do sleep 0.02; done");
    scratch.sh(&format!(
        "trap '' HUP; mkfifo p; $S run p --epoch records:1 {JOB} & exec 3> p; echo r0 end >&3; {}; \
         kill -HUP $!; sleep 0.3; echo r1 end >&3; {}; exec 3>&-; wait $!",
        waits(0),
        waits(1)
    ));
    scratch.holds(0..2);
}

#[test]
fn a_stop_leaves_the_pipe_at_the_start_of_a_line() {
    let (scratch, text) = (Scratch::new(), lines(0..20_000));
    let (mut reading, mut writing) = std::io::pipe().unwrap();
    let mut command = scratch.command(&format!("run - --epoch records:500 {JOB}"));
    let mut child = command.stdin(reading.try_clone().unwrap()).spawn().unwrap();
    let mut rest = String::new();
    std::thread::scope(|scope| {
        scope.spawn(move || {
            for part in text.as_bytes().chunks(701) {
                writing.write_all(part).unwrap();
                std::thread::sleep(std::time::Duration::from_millis(3));
            }
        });
        wait_until("an epoch is out", || scratch.records() > 0);
        crate::common::signal(child.id(), "TERM");
        assert!(child.wait().unwrap().success());
        reading.read_to_string(&mut rest).unwrap();
    });
    scratch.write("rest", rest);
    scratch.resume("rest");
    scratch.holds(0..20_000);
}

#[test]
fn a_stream_that_is_held_for_its_weights_says_so() {
    let scratch = Scratch::new();
    let mut running = scratch.start("run - --weights rarity --epoch wall:1s --out run");
    let said = BufReader::new(running.child().stderr.take().unwrap()).lines().next().unwrap().unwrap();
    assert!(said.contains("nothing is counted until") && said.contains("--reference"), "{said}");
}
