//! Notices a peer that has died or frozen, on connections of their own. A timeout on the data connections would
//! take a busy peer for a dead one.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread;
use std::time::Duration;

use super::Alarm;
use crate::settings::Interval;

const BEAT: u8 = b'.';
const FINISHED: u8 = b'F';
/// The reason follows, up to the end of the connection.
const FAILED: u8 = b'X';
const ADVICE: &str = "the last checkpoint is whole, so start all processes again with --resume";

pub struct Heartbeat {
    streams: Arc<Mutex<Vec<TcpStream>>>,
    /// A peer's failure, which is passed on as it is.
    heard: Arc<Mutex<Vec<String>>>,
    name: String,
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
    pub fn start(name: String, peers: Vec<(String, TcpStream)>, silence: Duration, alarm: &Alarm) -> io::Result<Self> {
        let (heard, mut streams) = (Arc::new(Mutex::new(Vec::new())), Vec::new());
        for (peer, stream) in peers {
            stream.set_read_timeout(Some(silence))?;
            stream.set_write_timeout(Some(Duration::from_millis(100)))?;
            streams.push(stream.try_clone()?);
            let (alarm, heard) = (alarm.clone(), heard.clone());
            thread::Builder::new().name("watch".into()).spawn(move || {
                if let Err(reason) = listen(stream, &peer, silence) {
                    heard.lock().unwrap_or_else(PoisonError::into_inner).push(reason.clone());
                    alarm.settle(Err(reason));
                }
            })?;
        }
        let alone = streams.is_empty();
        let streams = Arc::new(Mutex::new(streams));
        let beating = streams.clone();
        if !alone {
            thread::Builder::new().name("heartbeat".into()).spawn(move || {
                loop {
                    for stream in beating.lock().unwrap_or_else(PoisonError::into_inner).iter_mut() {
                        let _ = stream.write_all(&[BEAT]);
                    }
                    thread::sleep((silence / 5).min(Duration::from_secs(1)));
                }
            })?;
        }
        Ok(Self { streams, heard, name })
    }

    /// Tells the peers how this process ends, so that they name the first cause and not the messenger.
    pub fn end(self, outcome: &Result<(), String>) {
        let message = match outcome {
            Ok(()) => vec![FINISHED],
            Err(reason) if self.heard.lock().unwrap_or_else(PoisonError::into_inner).contains(reason) => {
                [&[FAILED], reason.as_bytes()].concat()
            }
            Err(reason) => [&[FAILED], format!("{}: {reason}", self.name).as_bytes()].concat(),
        };
        for mut stream in self.streams.lock().unwrap_or_else(PoisonError::into_inner).drain(..) {
            let _ = stream.write_all(&message).and_then(|()| stream.shutdown(Shutdown::Write));
        }
    }
}
