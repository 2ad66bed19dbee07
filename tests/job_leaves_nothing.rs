//! A job leaves no thread, file, socket or lock behind. This test counts those of its whole process, so it has a
//! process to itself.

#![cfg(target_os = "linux")]

mod common;

use std::process::Command;

use common::{Random, Scratch, hosts, wait_until};
use streamsig::{ErrorKind, Event, Job};

fn threads_and_files() -> [usize; 2] {
    ["/proc/self/task", "/proc/self/fd"].map(|folder| std::fs::read_dir(folder).unwrap().count())
}

fn signal_handlers() -> String {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    status.lines().find(|line| line.starts_with("SigCgt")).unwrap().into()
}

#[test]
fn however_a_job_ends() {
    let scratch = Scratch::new();
    scratch.write("text", Random::new(1).text(5000, 500));
    assert!(Command::new("mkfifo").arg(scratch.path("quiet")).status().unwrap().success());
    let (before, handlers) = (threads_and_files(), signal_handlers());
    let check = |what: &str| {
        assert_eq!(threads_and_files()[1], before[1], "{what}");
        // The system lists a thread for a moment after it has been joined.
        wait_until(what, || threads_and_files() == before);
        assert_eq!(signal_handlers(), handlers);
    };
    let job = |out: &str| Job::new(scratch.path(out)).input(scratch.path("text")).set("workers", 2).set("resume", true);
    let member =
        |out: &str, process: usize| job(out).set("hosts", scratch.path("hosts").display()).set("process", process);

    job("whole").run().unwrap();
    check("a job has succeeded");

    // A file where the epochs' folder should be fails the writer, while a pipe with no writer is being read.
    let blocker = scratch.path("blocked/epochs");
    let blocked = job("blocked").input(scratch.path("quiet")).set("epoch", "records:5000");
    let blocked = blocked.on_event(move |event| {
        matches!(event, Event::Progress(_)).then(|| drop(std::fs::write(&blocker, ""))).unwrap_or(())
    });
    assert_eq!(blocked.run().unwrap_err().kind(), ErrorKind::Io);
    check("a job has failed");
    std::fs::remove_file(scratch.path("blocked/epochs")).unwrap();
    job("blocked").run().unwrap();

    let stopped = job("stopped").input(scratch.path("quiet"));
    let stop = stopped.stop_handle();
    let is_through = |event| matches!(event, Event::Progress(progress) if progress.records == 5000);
    assert!(
        stopped
            .on_event(move |event| if is_through(event) {
                stop.stop()
            })
            .run()
            .unwrap()
            .stopped
    );
    check("a job has been stopped");

    hosts(&scratch, "hosts", 2);
    assert_eq!(member("lonely", 0).set("connect-timeout", "200ms").run().unwrap_err().kind(), ErrorKind::Cluster);
    assert_eq!(member("lonely", 1).set("connect-timeout", "200ms").run().unwrap_err().kind(), ErrorKind::Cluster);
    check("a peer has not come");

    std::thread::scope(|scope| {
        scope.spawn(|| member("both", 1).run().unwrap());
        member("both", 0).run().unwrap();
    });
    check("a cluster has succeeded");
    assert_eq!(scratch.history("both"), scratch.history("whole"));

    for signal in ["KILL", "STOP"] {
        let input = scratch.path("text");
        let flags = format!("--hosts hosts --process 1 --peer-timeout 1s --epoch file --follow --out {signal}");
        let mut peer = scratch.start(&format!("run {} {flags}", input.display()));
        let victim = peer.child().id();
        let first = member(signal, 0).set("peer-timeout", "1s").set("epoch", "file").set("follow", true);
        let error = first.on_event(move |_| common::signal(victim, signal)).run().unwrap_err();
        assert!(error.kind() == ErrorKind::Cluster && error.to_string().contains("process 1"), "{error:?}");
        drop(peer);
        check("a peer has been lost");
    }
}
