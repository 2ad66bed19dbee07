//! What a supervisor sees and does: exit codes, probes, the watchdog, and `cluster/launch.sh` with a stand-in for ssh.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixDatagram;
use std::process::{Command, Stdio};

use crate::common::{Running, Scratch, hosts, signal, wait_until};
use crate::joining::start;

const LIVE: &str = "in --follow --epoch file --min-count 1 --workers 1 --peer-timeout 2s";

fn scratch() -> Scratch {
    let scratch = Scratch::new();
    scratch.write("in/1.txt", "a b c d\n");
    scratch.write("secret", "Qm9hdHMgbGVhdmUgZGFpbHkgYXQgZGF3bg\n");
    hosts(&scratch, "hosts", 2);
    scratch
}

fn wait_for_epochs(scratch: &Scratch, run: &str, count: usize) {
    wait_until("an epoch is out", || scratch.path(format!("{run}/epochs/{:06}/manifest.json", count - 1)).exists());
}

#[test]
fn only_the_process_that_was_asked_to_stop_exits_with_0() {
    let scratch = scratch();
    let [first, mut second] = [0, 1].map(|process| start(&scratch, process, LIVE));
    wait_for_epochs(&scratch, "run", 1);
    second.signal("TERM");
    let (first, second) = (first.wait(), second.wait());
    assert_eq!((first.code, second.code), (Some(1), Some(0)));
    assert!(first.err.contains("another process was asked to stop"), "{first:?}");
}

#[test]
fn the_endpoint_speaks_http_and_the_watchdog_is_fed() {
    let scratch = scratch();
    let watchdog = UnixDatagram::bind(scratch.path("notify")).unwrap();
    let mut command = scratch.command(&format!("run {LIVE} --hosts hosts --process 0 --out run --metrics 127.0.0.1:0"));
    let script = ["-c", "export WATCHDOG_PID=$$; exec \"$0\" \"$@\""];
    let mut shell = Command::new("sh");
    shell.args(script).arg(command.get_program()).args(command.get_args()).current_dir(scratch.path(""));
    command = shell;
    command.env("NOTIFY_SOCKET", scratch.path("notify")).env("WATCHDOG_USEC", "300000").stderr(Stdio::piped());
    let mut first = Running::start(&mut command);
    let mut said = BufReader::new(first.child().stderr.take().unwrap()).lines();
    let line = said.next().unwrap().unwrap();
    let address = line.split('/').nth(2).unwrap();
    let ask = |request: &[u8]| {
        let (mut stream, mut answer) = (TcpStream::connect(address).unwrap(), String::new());
        stream.write_all(request).and_then(|()| stream.read_to_string(&mut answer)).unwrap();
        let (head, body) = answer.split_once("\r\n\r\n").unwrap();
        (head[9..12].parse::<u16>().unwrap(), body.to_owned())
    };
    assert_eq!(ask(b"HEAD /metrics HTTP/1.1\r\nHost: x\r\n\r\n"), (200, String::new()));
    let huge = format!("GET / HTTP/1.1\r\nA: {}\r\n\r\n", "a".repeat(40_000));
    let requests: [(&[u8], u16); 7] = [
        (b"POST /metrics HTTP/1.1\r\nContent-Length: 2\r\n\r\nab", 405),
        (b"GET /metrics?a=b HTTP/1.1\r\nUser-Agent: caf\xe9\r\n\r\n", 200),
        (b"GET http://x/health HTTP/1.0\r\n\r\n", 200),
        (b"GET /ready HTTP/1.1\r\n\r\n", 503),
        (b"GET /other HTTP/1.1\r\n\r\n", 404),
        (b"\x16\x03\x01", 400),
        (huge.as_bytes(), 431),
    ];
    assert_eq!(requests.map(|(request, _)| ask(request).0), requests.map(|(_, status)| status));
    let _second = start(&scratch, 1, LIVE);
    wait_for_epochs(&scratch, "run", 1);
    assert_eq!(ask(b"GET /ready HTTP/1.1\r\n\r\n").0, 200);
    let caught_up = ["\nstreamsig_epoch 1\n", "\nstreamsig_search_lag_epochs 0\n", "\nstreamsig_commit_lag_epochs 0\n"];
    wait_until("nothing lags", || caught_up.iter().all(|row| ask(b"GET /metrics HTTP/1.1\r\n\r\n").1.contains(row)));
    for _ in 0..2 {
        let mut message = [0; 64];
        let length = watchdog.recv(&mut message).unwrap();
        assert!(message[..length].starts_with(b"WATCHDOG=1"));
    }
}

/// The launcher, on hosts whose login shell is `sh`. A host is away while the file `away` exists, and each process
/// notes its id.
fn launch(scratch: &Scratch, arguments: &[&str]) -> Running {
    let binary = env!("CARGO_BIN_EXE_streamsig");
    scratch.write("ssh", "#!/bin/sh\nif [ -e away ]; then echo >> tried; exit 255; fi\nexec sh -c \"$2\"\n");
    scratch.write("noting", format!("#!/usr/bin/env bash\necho $$ > \"pid${{*: -2:1}}\"\nexec '{binary}' \"$@\"\n"));
    for script in ["ssh", "noting"] {
        std::fs::set_permissions(scratch.path(script), std::fs::Permissions::from_mode(0o755)).unwrap();
    }
    let mut command = Command::new("bash");
    command.args([concat!(env!("CARGO_MANIFEST_DIR"), "/cluster/launch.sh"), "hosts", "secret"]).args(arguments);
    command.envs([("SSH", "sh ./ssh"), ("STREAMSIG", "./noting"), ("PAUSE", "0.1"), ("GRACE", "1"), ("ATTEMPTS", "4")]);
    Running::start(
        command.current_dir(scratch.path("")).stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped()),
    )
}

#[test]
fn the_launcher_passes_any_argument_and_gives_up_on_a_wrong_call() {
    let scratch = scratch();
    let name = "it's a \"run\" $HOME `id` \\ & é\n!*";
    assert_eq!(launch(&scratch, &["in", "--min-count", "1", "--out", name]).wait().code, Some(0));
    wait_for_epochs(&scratch, name, 1);
    let ran = launch(&scratch, &["in", "--bits", "7", "--out", "other"]).wait();
    assert!(ran.code == Some(2) && !ran.err.contains("resuming"), "{ran:?}");
    let ran = launch(&scratch, &["missing", "--out", "other"]).wait();
    assert!(ran.code == Some(1) && ran.err.contains("giving up after 4 failures"), "{ran:?}");
}

#[test]
fn the_launcher_brings_a_job_back_until_it_is_stopped() {
    let scratch = scratch();
    let mut launcher = launch(&scratch, &format!("{LIVE} --out run").split(' ').collect::<Vec<_>>());
    for (epochs, blow) in (1..).zip(["STOP", "KILL", "TERM"]) {
        wait_for_epochs(&scratch, "run", epochs);
        let victim = scratch.read("pid1");
        if blow == "TERM" {
            // A reboot: the host is away for more attempts than are allowed to fail.
            scratch.write("away", "");
        }
        signal(victim.trim().parse().unwrap(), blow);
        if blow == "TERM" {
            wait_until("it has tried often", || scratch.path("tried").exists() && scratch.read("tried").len() > 10);
            std::fs::remove_file(scratch.path("away")).unwrap();
        }
        wait_until("it is started again", || scratch.read("pid1") != victim);
        scratch.write(&format!("in/{}.txt", epochs + 1), format!("a b {blow}\n"));
    }
    wait_for_epochs(&scratch, "run", 4);
    launcher.signal("TERM");
    assert_eq!(launcher.wait().code, Some(0));
    scratch.ok("run in --epoch file --min-count 1 --out alone");
    assert!(scratch.result("run") == scratch.result("alone"));
}
