//! Processes on loopback: their handshake, and how they end when one of them fails.

use std::io::{Read, Write};
use std::net::TcpStream;

use crate::common::{Random, Running, Scratch, hosts, wait_until};

pub fn scratch_with_text() -> Scratch {
    let scratch = Scratch::new();
    scratch.write("text", Random::new(1).text(2000, 500));
    scratch
}

pub fn start(scratch: &Scratch, process: usize, flags: &str) -> Running {
    scratch.start(&format!("run --hosts hosts --process {process} --out run {flags}"))
}

#[track_caller]
pub fn assert_fails(running: Running, words: &[&str]) {
    let ran = running.wait();
    assert!(ran.code == Some(1) && words.iter().all(|word| ran.err.contains(word)), "expected {words:?}: {ran:?}");
    assert!(
        ran.err
            .lines()
            .filter(|line| !["Published", "Mend", "note"].iter().any(|start| line.starts_with(start)))
            .count()
            == 1
            && ran.out.is_empty(),
        "{ran:?}"
    );
}

#[test]
fn a_wrong_secret_is_named_on_both_sides() {
    let scratch = scratch_with_text();
    let addresses = hosts(&scratch, "hosts", 2);
    scratch.write("right", "one secret\n");
    scratch.write("wrong", "another\n");
    let first = start(&scratch, 0, "text --secret-file right --connect-timeout 3s");
    assert_fails(start(&scratch, 1, "text --secret-file wrong"), &["process 0", &addresses[0], "another secret"]);
    assert_fails(first, &["process 1", "did not join", "another secret", "short enough to be guessed"]);
}

#[test]
fn what_differs_is_named() {
    let scratch = scratch_with_text();
    scratch.write("other", "a b c");
    let cases = [
        ("text", "text --seed 5", "--seed"),
        ("text --workers 1", "text --workers 2", "--workers"),
        ("text", "other", "the inputs"),
    ];
    for (ours, theirs, what) in cases {
        hosts(&scratch, "hosts", 2);
        let both = [start(&scratch, 0, ours), start(&scratch, 1, theirs)];
        both.into_iter().for_each(|process| assert_fails(process, &[what]));
    }
    hosts(&scratch, "hosts", 2);
    let both = [start(&scratch, 0, "text"), start(&scratch, 1, "text --out elsewhere")];
    both.into_iter().for_each(|process| assert_fails(process, &["elsewhere", "share"]));
}

#[test]
fn a_missing_peer_is_named() {
    let scratch = scratch_with_text();
    let addresses = hosts(&scratch, "hosts", 3);
    let both = [0, 2].map(|process| start(&scratch, process, "text --connect-timeout 2s"));
    both.into_iter().for_each(|process| assert_fails(process, &["process 1", &addresses[1], "within 2s"]));
}

#[test]
fn listening_beyond_loopback_needs_a_secret() {
    let scratch = scratch_with_text();
    scratch.write("hosts", "0.0.0.0:7301\n");
    scratch.fails("run text --hosts hosts --process 0 --out run", 2, &["secret"]);
    scratch.write("hosts", "# two\nlocalhost\n");
    scratch.fails("run text --hosts hosts --process 0 --out run", 2, &["hosts:2", "host:port"]);
}

#[test]
fn stray_connections_are_dropped_and_each_process_reads_its_own_stream() {
    let scratch = scratch_with_text();
    let (addresses, text) = (hosts(&scratch, "hosts", 2), scratch.read("text"));
    let mut first = start(&scratch, 0, "- --workers 2");
    wait_until("it listens", || TcpStream::connect(&addresses[0]).is_ok());
    let _silent = TcpStream::connect(&addresses[0]).unwrap();
    for noise in [
        &b"GET / HTTP/1.1\r\n\r\n"[..],
        &[0xff; 500],
        &[&b"streamsig-peer-1"[..], &[7; 32], &[40, 0, 0, 0], &[1; 40]].concat(),
    ] {
        TcpStream::connect(&addresses[0]).unwrap().write_all(noise).unwrap();
    }
    let mut second = start(&scratch, 1, "-");
    wait_until("the run has begun", || scratch.path("run/run.json").exists());
    let _ = TcpStream::connect(&addresses[1]).unwrap().write_all(b"late noise");
    let (ours, theirs) = text.split_at(text[..9000].rfind('\n').unwrap());
    first.child().stdin.take().unwrap().write_all(ours.as_bytes()).unwrap();
    second.child().stdin.take().unwrap().write_all(theirs.as_bytes()).unwrap();
    assert_eq!([first.wait().code, second.wait().code], [Some(0); 2]);
    scratch.ok("run text --out alone");
    assert!(scratch.result("run") == scratch.result("alone"));
}

#[test]
fn a_peer_that_dies_or_freezes_ends_the_others() {
    for (signal, words) in [("KILL", "has died"), ("STOP", "silent for 3s")] {
        let scratch = scratch_with_text();
        let addresses = hosts(&scratch, "hosts", 3);
        let [mut first, mut victim, last] =
            [0, 1, 2].map(|process| start(&scratch, process, "- --workers 1 --peer-timeout 3s --epoch wall:100ms"));
        // Process 0 may begin before the other two have met. An epoch takes them all.
        first.child().stdin.as_mut().unwrap().write_all(b"a b c\n").unwrap();
        wait_until("an epoch is out", || !scratch.history("run").is_empty());
        victim.signal(signal);
        [first, last]
            .into_iter()
            .for_each(|process| assert_fails(process, &["process 1", &addresses[1], words, "--resume"]));
    }
}

#[test]
fn an_error_in_one_process_is_told_by_all() {
    let scratch = Scratch::new();
    hosts(&scratch, "hosts", 2);
    let [first, mut second] = [0, 1].map(|process| start(&scratch, process, "- --format jsonl"));
    second.child().stdin.as_mut().unwrap().write_all(b"{\"text\": \"fine\"}\n{broken\n").unwrap();
    [first, second].into_iter().for_each(|process| assert_fails(process, &["stdin", "2"]));
}

#[test]
fn a_peer_of_the_release_without_encryption_is_refused_in_words_that_it_knows() {
    use hmac::{Hmac, KeyInit, Mac};
    let scratch = scratch_with_text();
    let addresses = hosts(&scratch, "hosts", 2);
    scratch.write("secret", "s");
    let first = start(&scratch, 0, "text --secret-file secret");
    wait_until("it listens", || TcpStream::connect(&addresses[0]).is_ok());
    let (mut old, mut opening, mut answer) = (TcpStream::connect(&addresses[0]).unwrap(), [0; 48], Vec::new());
    old.write_all(&[&b"streamsig-peer-1"[..], &[7; 32]].concat()).and_then(|()| old.read_exact(&mut opening)).unwrap();
    let body = br#"{"process":1,"heartbeat":false,"hello":{"terms":{},"workers":1,"insists":false}}"#;
    let proof = Hmac::<sha2::Sha256>::new_from_slice(b"s")
        .unwrap()
        .chain_update([&b"call"[..], &[7; 32], &opening[16..], body].concat());
    old.write_all(&[&(32 + body.len() as u32).to_le_bytes()[..], &proof.finalize().into_bytes(), body].concat())
        .unwrap();
    old.read_to_end(&mut answer).unwrap();
    assert!(String::from_utf8_lossy(&answer).contains("with encryption"));
    assert_fails(first, &["process 1", &addresses[1], "older release"]);
}

#[test]
fn the_tasks_of_a_slurm_step_find_each_other_if_they_have_a_secret() {
    let scratch = scratch_with_text();
    let task = |number: usize, flags: &str| {
        let variables = [
            ("SLURM_JOB_ID", std::process::id().to_string()),
            ("SLURM_STEP_NUM_TASKS", "3".into()),
            ("SLURM_STEP_NODELIST", "node7".into()),
            ("SLURM_STEP_TASKS_PER_NODE", "3".into()),
            ("SLURM_NODEID", "0".into()),
            ("SLURM_LOCALID", number.to_string()),
            ("SLURM_CPUS_PER_TASK", "1".into()),
        ];
        Running::start(scratch.command(&format!("run text {flags}")).envs(variables))
    };
    scratch.write("secret", "Qm9hdHMgbGVhdmUgZGFpbHkgYXQgZGF3bg");
    let all = [2, 0, 1].map(|number| task(number, "--secret-file secret --out run")).map(Running::wait);
    assert!(all.iter().all(|ran| ran.code == Some(0) && !ran.err.contains("note")), "{all:?}");
    assert!(task(1, "--out alone").wait().err.contains("each task of srun runs by itself"));
    assert!(scratch.result("run") == scratch.result("alone"));
}
