//! Two processes with a relay between them, which reads what passes and meddles with it.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;

use crate::common::{Ran, Scratch, hosts, wait_until};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Meddling {
    None,
    FlipBit,
    Replay,
    Cut,
    /// Keeps the connection open, and passes nothing on.
    Swallow,
    FlipBeat,
}

/// Only the data connection carries this much. The handshake is over long before.
const DEEP: usize = 20_000;
/// The bytes of a frame with one heartbeat.
const BEAT: usize = 27;

fn pump(mut from: TcpStream, mut to: TcpStream, mut meddling: Meddling, seen: &Mutex<Vec<u8>>) {
    let (mut block, mut passed) = (vec![0; 1 << 16], 0);
    while let Ok(count @ 1..) = from.read(&mut block) {
        let bytes = &mut block[..count];
        seen.lock().unwrap().extend_from_slice(bytes);
        passed += count;
        match meddling {
            Meddling::FlipBeat if count == BEAT && passed < DEEP => bytes[count - 1] ^= 1,
            _ if passed < DEEP => {}
            Meddling::FlipBit => (bytes[count - 1], meddling) = (bytes[count - 1] ^ 4, Meddling::None),
            Meddling::Replay => (_, meddling) = (to.write_all(bytes), Meddling::None),
            Meddling::Cut => break,
            Meddling::Swallow => continue,
            Meddling::None | Meddling::FlipBeat => {}
        }
        if to.write_all(bytes).is_err() {
            break;
        }
    }
    let _ = to.shutdown(Shutdown::Write);
}

/// How both processes ended, and all that passed. The relay meddles with what process 1 sends.
fn through_relay(scratch: &Scratch, meddling: Meddling, flags: &str) -> ([Ran; 2], Vec<u8>) {
    let (addresses, relay) = (hosts(scratch, "hosts0", 2), TcpListener::bind("127.0.0.1:0").unwrap());
    scratch.write("hosts1", format!("{}\n{}\n", relay.local_addr().unwrap(), addresses[1]));
    let (seen, target) = (Arc::<Mutex<Vec<u8>>>::default(), addresses[0].clone());
    let shared = seen.clone();
    thread::spawn(move || {
        for caller in relay.incoming().flatten() {
            let Ok(callee) = TcpStream::connect(&target) else { continue };
            for (from, to, meddling) in [(&caller, &callee, meddling), (&callee, &caller, Meddling::None)] {
                let (from, to, seen) = (from.try_clone().unwrap(), to.try_clone().unwrap(), shared.clone());
                thread::spawn(move || pump(from, to, meddling, &seen));
            }
        }
    });
    let start = |process| {
        scratch.start(&format!("run - --hosts hosts{process} --process {process} --workers 1 --peer-timeout 3s --min-count 1 --out run {flags}"))
    };
    let mut both = [start(0), start(1)];
    let _ = both[1].child().stdin.take().unwrap().write_all(text().as_bytes());
    if meddling == Meddling::FlipBeat {
        wait_until("a beat has ended the run", || both[0].child().try_wait().unwrap().is_some());
    }
    drop(both[0].child().stdin.take());
    let ended = both.map(|process| process.wait());
    (ended, seen.lock().unwrap().clone())
}

fn text() -> String {
    (0..3000).map(|at| format!("marmalade{at} lighthouse{} w{}\n", at % 7, at % 11)).collect()
}

fn scratch() -> Scratch {
    let scratch = Scratch::new();
    scratch.write("secret", "Qm9hdHMgbGVhdmUgZGFpbHkgYXQgZGF3bg");
    scratch.write("text", text());
    scratch
}

#[test]
fn with_a_secret_the_relay_sees_no_word() {
    for (flags, is_readable) in [("", true), ("--secret-file secret", false)] {
        let scratch = scratch();
        let (ended, seen) = through_relay(&scratch, Meddling::None, flags);
        assert!(ended.iter().all(|ran| ran.code == Some(0)) && seen.len() > DEEP, "{ended:?}");
        let has = |word: &str| memchr::memmem::find(&seen, word.as_bytes()).is_some();
        assert_eq!((has("marmalade"), has("lighthouse"), has("min-count")), (is_readable, is_readable, false));
        scratch.ok("run text --min-count 1 --out alone");
        assert!(scratch.result("run") == scratch.result("alone"));
    }
}

#[test]
fn any_meddling_ends_both_processes_and_nothing_is_committed() {
    for meddling in [Meddling::FlipBit, Meddling::Replay, Meddling::Cut, Meddling::Swallow, Meddling::FlipBeat] {
        let scratch = scratch();
        for ran in through_relay(&scratch, meddling, "--secret-file secret").0 {
            assert!(ran.code == Some(1) && ran.err.contains("process 1 (127.0.0.1:"), "{meddling:?}: {ran:?}");
            assert!(
                ran.err.contains("altered") || !matches!(meddling, Meddling::FlipBit | Meddling::FlipBeat),
                "{ran:?}"
            );
        }
        assert!(scratch.history("run").is_empty(), "{meddling:?}");
    }
}
