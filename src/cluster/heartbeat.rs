//! Notices a peer that has died or frozen, on connections of their own. A timeout on the data connections would
//! take a busy peer for a dead one.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use super::Abort;
use crate::error::{self, Error};
use crate::settings::Interval;

const BEAT: u8 = b'.';
const FINISHED: u8 = b'F';
/// The reason follows, up to the end of the connection.
const FAILED: u8 = b'X';
const ADVICE: &str = "the last checkpoint is whole, so start all processes again with --resume";

#[derive(Default)]
struct Outgoing {
    /// Emptied by the last message, so that nothing follows it.
    streams: Vec<TcpStream>,
    /// The peers' failures, which are passed on as they are.
    heard: Vec<String>,
}

impl Outgoing {
    fn send_last(&mut self, message: &[u8]) {
        for mut stream in self.streams.drain(..) {
            let _ = stream.write_all(message).and_then(|()| stream.shutdown(Shutdown::Write));
        }
    }
}

fn lock(outgoing: &Mutex<Outgoing>) -> MutexGuard<'_, Outgoing> {
    outgoing.lock().unwrap_or_else(PoisonError::into_inner)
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

fn listen(mut stream: TcpStream, peer: &str, silence: Duration) -> Result<(), String> {
    let mut byte = [BEAT];
    while byte == [BEAT] {
        stream.read_exact(&mut byte).map_err(|error| match error.kind() {
            ErrorKind::WouldBlock | ErrorKind::TimedOut => {
                format!("{peer} has been silent for {}; {ADVICE}", Interval(silence))
            }
            _ => format!("{peer} has died or cannot be reached; {ADVICE}"),
        })?;
    }
    if byte == [FINISHED] {
        return Ok(());
    }
    let mut reason = Vec::new();
    let _ = stream.take(1 << 12).read_to_end(&mut reason);
    Err(String::from_utf8_lossy(&reason).into_owned())
}

impl Heartbeat {
    /// When `abort` is raised, the peers are told why, so that they name the first cause and not the messenger.
    pub fn start(name: String, peers: Vec<(String, TcpStream)>, silence: Duration, abort: &Abort) -> io::Result<Self> {
        let mut heartbeat = Self::default();
        for (peer, stream) in peers {
            stream.set_read_timeout(Some(silence))?;
            stream.set_write_timeout(Some(Duration::from_millis(100)))?;
            lock(&heartbeat.outgoing).streams.push(stream.try_clone()?);
            heartbeat.incoming.push(stream.try_clone()?);
            let (abort, outgoing) = (abort.clone(), heartbeat.outgoing.clone());
            heartbeat.threads.push(thread::Builder::new().name("watch".into()).spawn(move || {
                if let Err(reason) = listen(stream, &peer, silence) {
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
            outgoing.send_last(&[&[FAILED], reason.as_bytes()].concat());
        });
        let (outgoing, (alive, ended)) = (heartbeat.outgoing.clone(), mpsc::channel());
        heartbeat.alive = Some(alive);
        heartbeat.threads.push(thread::Builder::new().name("heartbeat".into()).spawn(move || {
            while ended.recv_timeout((silence / 5).min(Duration::from_secs(1))) == Err(RecvTimeoutError::Timeout) {
                for stream in &mut lock(&outgoing).streams {
                    let _ = stream.write_all(&[BEAT]);
                }
            }
        })?);
        Ok(heartbeat)
    }

    /// Tells the peers that this process has ended well, unless they have been told otherwise.
    pub fn finish(self) {
        lock(&self.outgoing).send_last(&[FINISHED]);
    }
}

impl Drop for Heartbeat {
    fn drop(&mut self) {
        self.alive = None;
        self.incoming.iter().for_each(|stream| drop(stream.shutdown(Shutdown::Both)));
        self.threads.drain(..).for_each(|thread| drop(thread.join()));
    }
}
