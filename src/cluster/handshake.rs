//! What two processes say to each other before any data: a proof of the secret each, and what they mean to run.
//!
//! Both send a magic number and a nonce. The caller sends its greeting with an HMAC over both nonces and the
//! greeting; the other answers in kind, or with an empty frame if the proof was wrong.

use std::collections::BTreeMap;
use std::io::{self, Read, Write};
use std::net::TcpStream;
use std::time::{Duration, Instant};

use hmac::{Hmac, KeyInit, Mac};
use serde::{Deserialize, Serialize};
use sha2::Sha256;

const MAGIC: &[u8; 16] = b"streamsig-peer-1";
const MAX_FRAME: usize = 1 << 16;
/// A connection that has not finished its handshake after this is dropped.
const PATIENCE: Duration = Duration::from_secs(5);

#[derive(Clone, Default)]
pub struct Secret(pub Vec<u8>);

impl Secret {
    pub const VARIABLE: &str = "STREAMSIG_SECRET";

    fn mac(&self, role: &[u8], nonces: &[u8], greeting: &[u8]) -> io::Result<Hmac<Sha256>> {
        let mac = Hmac::<Sha256>::new_from_slice(&self.0).map_err(io::Error::other)?;
        Ok(mac.chain_update(role).chain_update(nonces).chain_update(greeting))
    }
}

/// What a process means to run.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Hello {
    /// What all processes must agree on, by name.
    pub terms: BTreeMap<String, String>,
    pub workers: usize,
    /// Whether `workers` was asked for, and is not just the cores there are.
    pub insists: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Greeting {
    pub process: usize,
    /// Each pair of processes has one connection for data and one for heartbeats.
    pub heartbeat: bool,
    pub hello: Hello,
}

pub enum Refusal {
    WrongSecret,
    /// The other end is silent, gone, or no streamsig.
    Stray,
}

impl From<io::Error> for Refusal {
    fn from(_: io::Error) -> Self {
        Self::Stray
    }
}

struct Exchange<'a> {
    stream: &'a mut TcpStream,
    secret: &'a Secret,
    deadline: Instant,
    nonces: Vec<u8>,
}

impl<'a> Exchange<'a> {
    fn begin(stream: &'a mut TcpStream, secret: &'a Secret, calling: bool) -> Result<Self, Refusal> {
        let mut ours = [0; 32];
        getrandom::fill(&mut ours).map_err(|_| Refusal::Stray)?;
        stream.set_nodelay(true)?;
        stream.write_all(&[&MAGIC[..], &ours].concat())?;
        let mut exchange = Self { stream, secret, deadline: Instant::now() + PATIENCE, nonces: Vec::new() };
        let opening = exchange.read(MAGIC.len() + ours.len())?;
        let theirs = opening.strip_prefix(MAGIC).ok_or(Refusal::Stray)?;
        exchange.nonces = if calling { [&ours, theirs].concat() } else { [theirs, &ours].concat() };
        Ok(exchange)
    }

    fn read(&mut self, len: usize) -> Result<Vec<u8>, Refusal> {
        let (mut bytes, mut filled) = (vec![0; len], 0);
        while filled < len {
            self.stream.set_read_timeout(Some(self.deadline.saturating_duration_since(Instant::now())))?;
            match self.stream.read(&mut bytes[filled..]) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Ok(0) | Err(_) => return Err(Refusal::Stray),
                Ok(count) => filled += count,
            }
        }
        self.stream.set_read_timeout(None)?;
        Ok(bytes)
    }

    fn send(&mut self, role: &[u8], greeting: &Greeting) -> Result<(), Refusal> {
        let body = serde_json::to_vec(greeting).map_err(io::Error::other)?;
        let proof = self.secret.mac(role, &self.nonces, &body)?.finalize().into_bytes();
        Ok(self.stream.write_all(&[&((proof.len() + body.len()) as u32).to_le_bytes()[..], &proof, &body].concat())?)
    }

    fn receive(&mut self, role: &[u8]) -> Result<Greeting, Refusal> {
        let len = self.read(4)?.iter().rev().fold(0, |len, &byte| len << 8 | usize::from(byte));
        let frame = self.read(Some(len).filter(|&len| len <= MAX_FRAME).ok_or(Refusal::Stray)?)?;
        let (proof, body) = frame.split_at_checked(32).ok_or(Refusal::WrongSecret)?;
        self.secret.mac(role, &self.nonces, body)?.verify_slice(proof).map_err(|_| Refusal::WrongSecret)?;
        serde_json::from_slice(body).map_err(|_| Refusal::Stray)
    }
}

pub fn call(stream: &mut TcpStream, secret: &Secret, ours: &Greeting) -> Result<Greeting, Refusal> {
    let mut exchange = Exchange::begin(stream, secret, true)?;
    exchange.send(b"call", ours)?;
    exchange.receive(b"answer")
}

pub fn answer(stream: &mut TcpStream, secret: &Secret, ours: &Greeting) -> Result<Greeting, Refusal> {
    let mut exchange = Exchange::begin(stream, secret, false)?;
    let theirs = exchange.receive(b"call");
    match &theirs {
        Ok(theirs) => exchange.send(b"answer", &Greeting { heartbeat: theirs.heartbeat, ..ours.clone() })?,
        Err(Refusal::WrongSecret) => exchange.stream.write_all(&[0; 4])?,
        Err(Refusal::Stray) => {}
    }
    theirs
}
