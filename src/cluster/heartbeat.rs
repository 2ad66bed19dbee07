//! Notices a peer that has died or frozen, on connections of their own. A timeout on the data connections would
//! take a busy peer for a dead one.
//!
//! Each beat says how many frames of data have been sent. That also shows a data connection which has gone silent by itself.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use super::Abort;
use super::channel::ALTERED;
use super::mesh::Peer;
use crate::error::{self, Error};
use crate::settings::Interval;
use crate::sync::lock;

/// The number of frames follows these two, in 8 bytes.
const BEAT: u8 = b'.';
const FINISHED: u8 = b'F';
/// The reason follows, in the same frame.
const FAILED: u8 = b'X';
pub const ADVICE: &str = "the last checkpoint is whole, so start all processes again with --resume";

pub fn altered(peer: &str) -> String {
    format!("what {peer} sent was altered, replayed or cut on its way; check the network; {ADVICE}")
}

#[derive(Default)]
struct Outgoing {
    /// Emptied by the last message, so that nothing follows it.
    peers: Vec<Peer>,
    /// The peers' failures, which are passed on as they are.
    heard: Vec<String>,
}

impl Outgoing {
    fn send_last(&mut self, message: impl Fn(&Peer) -> Vec<u8>) {
        for mut peer in self.peers.drain(..) {
            let message = message(&peer);
            let _ = peer.heartbeat.write_all(&message).and_then(|()| peer.heartbeat.socket().shutdown(Shutdown::Write));
        }
    }
}

fn with_count(kind: u8, peer: &Peer) -> Vec<u8> {
    [&[kind][..], &peer.data.frames_sent().to_le_bytes()].concat()
}

/// A thread that beats and one that listens to each peer. Dropping this ends them.
#[derive(Default)]
pub struct Heartbeat {
    outgoing: Arc<Mutex<Outgoing>>,
    incoming: Vec<TcpStream>,
    /// The beating goes on for as long as this is held.
    alive: Option<mpsc::Sender<()>>,
    threads: Vec<JoinHandle<()>>,
}

fn listen(Peer { name, data, mut heartbeat }: Peer, silence: Duration, abort: &Abort) -> Result<(), String> {
    // Since when data has been owed and none has come, with the bytes that had come by then.
    let (mut message, mut stalled) = ([0; 1 << 12], None::<(Instant, u64)>);
    loop {
        let length = heartbeat.read(&mut message).map_err(|error| match error.kind() {
            ErrorKind::WouldBlock | ErrorKind::TimedOut => {
                format!("{name} has been silent for {}; {ADVICE}", Interval(silence))
            }
            ALTERED => altered(&name),
            _ => format!("{name} has died or cannot be reached; {ADVICE}"),
        })?;
        let (sent, has_finished) = match &message[..length] {
            [BEAT, sent @ ..] => (sent, false),
            // No more beats come, but the last of the data may still be on its way.
            [FINISHED, sent @ ..] => (sent, true),
            reason => return Err(String::from_utf8_lossy(reason.get(1..).unwrap_or_default()).into_owned()),
        };
        let sent = sent.try_into().map(u64::from_le_bytes).map_err(|_| altered(&name))?;
        loop {
            let (frames, bytes) = data.received();
            stalled =
                (frames < sent).then(|| stalled.filter(|(_, then)| *then == bytes).unwrap_or((Instant::now(), bytes)));
            match stalled {
                Some((since, _)) if since.elapsed() > silence => {
                    return Err(format!("what {name} sends has not arrived for {}; {ADVICE}", Interval(silence)));
                }
                Some(_) if has_finished && !abort.is_raised() => thread::sleep(Duration::from_millis(2)),
                _ if has_finished => return Ok(()),
                _ => break,
            }
        }
    }
}

impl Heartbeat {
    /// When `abort` is raised, the peers are told why, so that they name the first cause and not the messenger.
    pub(super) fn start<'a>(
        name: String,
        peers: impl Iterator<Item = &'a Peer>,
        silence: Duration,
        abort: &Abort,
    ) -> io::Result<Self> {
        let mut heartbeat = Self::default();
        for peer in peers.cloned() {
            let stream = peer.heartbeat.socket();
            stream.set_read_timeout(Some(silence))?;
            stream.set_write_timeout(Some(Duration::from_millis(100)))?;
            lock(&heartbeat.outgoing).peers.push(peer.clone());
            heartbeat.incoming.push(stream.try_clone()?);
            let (abort, outgoing) = (abort.clone(), heartbeat.outgoing.clone());
            heartbeat.threads.push(thread::Builder::new().name("watch".into()).spawn(move || {
                if let Err(reason) = listen(peer, silence, &abort) {
                    lock(&outgoing).heard.push(reason.clone());
                    abort.raise(Error::new(error::ErrorKind::Cluster, reason));
                }
            })?);
        }
        if heartbeat.incoming.is_empty() {
            return Ok(heartbeat);
        }
        let outgoing = heartbeat.outgoing.clone();
        abort.on_raise(move |cause| {
            let (mut outgoing, reason) = (lock(&outgoing), cause.to_string());
            let reason = if outgoing.heard.contains(&reason) { reason } else { format!("{name}: {reason}") };
            outgoing.send_last(|_| [&[FAILED], reason.as_bytes()].concat());
        });
        let (outgoing, (alive, ended)) = (heartbeat.outgoing.clone(), mpsc::channel());
        heartbeat.alive = Some(alive);
        heartbeat.threads.push(thread::Builder::new().name("heartbeat".into()).spawn(move || {
            while ended.recv_timeout((silence / 5).min(Duration::from_secs(1))) == Err(RecvTimeoutError::Timeout) {
                for peer in &mut lock(&outgoing).peers {
                    let beat = with_count(BEAT, peer);
                    let _ = peer.heartbeat.write_all(&beat);
                }
            }
        })?);
        Ok(heartbeat)
    }

    /// Tells the peers that this process has ended well, unless they have been told otherwise.
    pub fn finish(self) {
        lock(&self.outgoing).send_last(|peer| with_count(FINISHED, peer));
    }
}

impl Drop for Heartbeat {
    fn drop(&mut self) {
        self.alive = None;
        self.incoming.iter().for_each(|stream| drop(stream.shutdown(Shutdown::Both)));
        self.threads.drain(..).for_each(|thread| drop(thread.join()));
    }
}
