//! A connection between two processes after its handshake: frames that Noise encrypts and authenticates.
//!
//! A frame is its length in two bytes, and then its bytes. Each direction numbers its frames, and that number is the
//! cipher's nonce. So a frame that is altered, replayed, dropped or moved fails to decrypt, and none of it is handed on.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use snow::StatelessTransportState;

use crate::sync::lock;

const TAG_BYTES: usize = 16;
/// The most that one frame carries.
const PAYLOAD_BYTES: usize = u16::MAX as usize - TAG_BYTES;

/// What a read fails with if a frame is not as its peer sent it.
pub const ALTERED: io::ErrorKind = io::ErrorKind::InvalidData;

struct Incoming {
    socket: BufReader<TcpStream>,
    frame: Vec<u8>,
    plain: Vec<u8>,
    /// How much of `plain` has been handed on.
    at: usize,
}

struct Shared {
    socket: TcpStream,
    /// `None` for processes on loopback that have no secret.
    cipher: Option<StatelessTransportState>,
    /// The frame that is being sent.
    outgoing: Mutex<Vec<u8>>,
    incoming: Mutex<Incoming>,
    frames_sent: AtomicU64,
    frames_received: AtomicU64,
    bytes_received: AtomicU64,
}

/// One clone can read while another writes.
#[derive(Clone)]
pub struct Channel(Arc<Shared>);

impl Channel {
    pub fn new(socket: TcpStream, cipher: Option<StatelessTransportState>) -> io::Result<Self> {
        let reader = BufReader::with_capacity(1 << 17, socket.try_clone()?);
        let incoming = Mutex::new(Incoming { socket: reader, frame: Vec::new(), plain: Vec::new(), at: 0 });
        let (frames_sent, frames_received, bytes_received) = Default::default();
        Ok(Self(Arc::new(Shared {
            socket,
            cipher,
            outgoing: Mutex::default(),
            incoming,
            frames_sent,
            frames_received,
            bytes_received,
        })))
    }

    /// For its options, and to shut it down.
    pub fn socket(&self) -> &TcpStream {
        &self.0.socket
    }

    pub fn frames_sent(&self) -> u64 {
        self.0.frames_sent.load(Ordering::Relaxed)
    }

    /// The whole frames that have come, and all bytes.
    pub fn received(&self) -> (u64, u64) {
        (self.0.frames_received.load(Ordering::Relaxed), self.0.bytes_received.load(Ordering::Relaxed))
    }

    fn receive(&self, Incoming { socket, frame, plain, at }: &mut Incoming) -> io::Result<()> {
        let mut length = [0; 2];
        socket.read_exact(&mut length)?;
        let length = usize::from(u16::from_be_bytes(length));
        frame.clear();
        while frame.len() < length {
            let more = match socket.fill_buf() {
                Ok([]) => return Err(io::ErrorKind::UnexpectedEof.into()),
                Ok(more) => &more[..more.len().min(length - frame.len())],
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                Err(error) => return Err(error),
            };
            frame.extend_from_slice(more);
            let count = more.len();
            socket.consume(count);
            self.0.bytes_received.fetch_add(count as u64, Ordering::Relaxed);
        }
        if let Some(cipher) = &self.0.cipher {
            plain.resize(length, 0);
            let count = cipher.read_message(self.received().0, frame, plain);
            plain.truncate(*count.as_ref().unwrap_or(&0));
            *at = 0;
            count.map_err(|_| ALTERED)?;
        } else {
            std::mem::swap(frame, plain);
            *at = 0;
        }
        self.0.frames_received.fetch_add(1, Ordering::Relaxed);
        Ok(())
    }
}

impl Read for Channel {
    /// The end of the connection is an error, since whoever is on the path can bring that about.
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let incoming = &mut *lock(&self.0.incoming);
        while incoming.at == incoming.plain.len() {
            self.receive(incoming)?;
        }
        (&incoming.plain[incoming.at..]).read(buffer).inspect(|count| incoming.at += count)
    }
}

impl Write for Channel {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let frame = &mut *lock(&self.0.outgoing);
        let bytes = &bytes[..bytes.len().min(PAYLOAD_BYTES)];
        let number = self.0.frames_sent.fetch_add(1, Ordering::Relaxed);
        frame.resize(2 + bytes.len() + TAG_BYTES, 0);
        let length = match &self.0.cipher {
            Some(cipher) => cipher.write_message(number, bytes, &mut frame[2..]).map_err(io::Error::other)?,
            None => (&mut frame[2..]).write(bytes)?,
        };
        frame[..2].copy_from_slice(&(length as u16).to_be_bytes());
        self.socket().write_all(&frame[..2 + length]).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
