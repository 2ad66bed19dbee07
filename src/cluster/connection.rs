//! A data connection as timely sees it: one that never fails.
//!
//! timely's network threads panic when a socket does, and the panic spreads to the workers. This wrapper turns a
//! broken connection into an [`Abort`] and shows timely an orderly end instead. It hands on whole messages only, so
//! that such an end can follow at any time.

use std::io::{self, Cursor, Read, Write};
use std::net::Shutdown;
use std::time::{Duration, Instant};

use timely::communication::allocator::zero_copy::stream::Stream;

use super::Abort;
use super::channel::{ALTERED, Channel};
use super::heartbeat::{ADVICE, altered};
use crate::error::{Error, ErrorKind};

/// timely's header is six big-endian words, of which the fifth is the length of what follows. A length of 0 is the end.
const HEADER_BYTES: usize = 48;
const LENGTH_WORD: usize = 4;
/// The heartbeat knows which peer has gone and why, so it gets this long to say so first.
const GRACE: Duration = Duration::from_secs(2);

pub struct Connection {
    channel: Channel,
    /// As messages name it.
    peer: String,
    abort: Abort,
    /// The message that is being handed on.
    message: Cursor<Vec<u8>>,
    ended: bool,
}

impl Connection {
    pub fn new(channel: Channel, peer: String, abort: &Abort) -> Self {
        Self { channel, peer, abort: abort.clone(), message: Cursor::default(), ended: false }
    }

    fn report_loss(&self, cause: &io::Error) {
        if cause.kind() == ALTERED {
            return self.abort.raise(Error::new(ErrorKind::Cluster, altered(&self.peer)));
        }
        let began = Instant::now();
        while !self.abort.is_raised() && began.elapsed() < GRACE {
            std::thread::sleep(Duration::from_millis(5));
        }
        let message = format!("the connection to {} was cut; {ADVICE}", self.peer);
        self.abort.raise(Error::new(ErrorKind::Cluster, message));
    }

    fn receive(&mut self) -> io::Result<()> {
        let mut header = [0; HEADER_BYTES];
        self.channel.read_exact(&mut header)?;
        let (length, message) = (u64::from_be_bytes(header.as_chunks().0[LENGTH_WORD]), self.message.get_mut());
        message.clear();
        message.shrink_to(1 << 22);
        message.extend(header);
        self.ended = length == 0;
        let received = Read::by_ref(&mut self.channel).take(length).read_to_end(message)?;
        if received as u64 == length { Ok(()) } else { Err(io::ErrorKind::UnexpectedEof.into()) }
    }
}

impl Read for Connection {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.message.position() == self.message.get_ref().len() as u64 && !self.ended {
            self.message.set_position(0);
            if let Err(cause) = self.receive() {
                self.report_loss(&cause);
                (self.message, self.ended) = (Cursor::new(vec![0; HEADER_BYTES]), true);
            }
        }
        self.message.read(buffer)
    }
}

impl Write for Connection {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if let Err(cause) = self.channel.write_all(bytes) {
            self.report_loss(&cause);
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Stream for Connection {
    fn try_clone(&self) -> io::Result<Self> {
        Ok(Self::new(self.channel.clone(), self.peer.clone(), &self.abort))
    }

    fn set_nonblocking(&self, nonblocking: bool) -> io::Result<()> {
        self.channel.socket().set_nonblocking(nonblocking)
    }

    fn shutdown(&self, how: Shutdown) -> io::Result<()> {
        // A peer that has gone needs no farewell.
        let _ = self.channel.socket().shutdown(how);
        Ok(())
    }
}
