//! What two processes say to each other before any data.
//!
//! Both send an opening. They then go through Noise's handshake `NNpsk0`, whose pre-shared key comes from the secret, and
//! which gives each connection keys of its own. Last they say what they mean to run, already encrypted. A recording of a
//! handshake gets no further than that.
//!
//! The opening is that of the release without encryption, with a mark in its nonce. A peer of that release thus goes on
//! to prove the secret in its own way, and can be told in its own way that the versions differ.

use std::collections::BTreeMap;
use std::io::{self, Read, Write};
use std::net::TcpStream;
use std::time::{Duration, Instant};

use hmac::{Hmac, KeyInit, Mac};
use serde::{Deserialize, Serialize};
use sha2::Sha256;

use super::channel::Channel;

const MAGIC: &[u8; 16] = b"streamsig-peer-1";
const MARK: &[u8; 16] = b"speaks noise, v1";
const PROTOCOL: &str = "Noise_NNpsk0_25519_ChaChaPoly_SHA256";
const MAX_FRAME: usize = 1 << 16;
/// A connection that has not finished its handshake after this is dropped.
const PATIENCE: Duration = Duration::from_secs(5);

#[derive(Clone, Default)]
pub struct Secret(pub Vec<u8>);

impl Secret {
    pub const VARIABLE: &str = "STREAMSIG_SECRET";

    /// Whoever has seen one handshake can try guesses at the secret at leisure, so it must be beyond guessing.
    pub fn is_weak(&self) -> bool {
        let distinct = std::collections::BTreeSet::from_iter(&self.0).len();
        !self.0.is_empty() && (self.0.len() < 20 || distinct < 10)
    }

    fn mac(&self, parts: [&[u8]; 3]) -> io::Result<Hmac<Sha256>> {
        Ok(parts
            .into_iter()
            .fold(Hmac::<Sha256>::new_from_slice(&self.0).map_err(io::Error::other)?, Mac::chain_update))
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
    /// The process with this number knows the secret, but is of a release that does not encrypt.
    OlderRelease(usize),
    /// The other end is silent, gone, or no streamsig.
    Stray,
}

impl From<io::Error> for Refusal {
    fn from(_: io::Error) -> Self {
        Self::Stray
    }
}

impl From<snow::Error> for Refusal {
    fn from(error: snow::Error) -> Self {
        if error == snow::Error::Decrypt { Self::WrongSecret } else { Self::Stray }
    }
}

struct Exchange<'a> {
    stream: &'a mut TcpStream,
    secret: &'a Secret,
    is_caller: bool,
    deadline: Instant,
    /// The caller's, and then the other's.
    nonces: Vec<u8>,
}

impl Exchange<'_> {
    /// Returns whether the other end encrypts.
    fn open(&mut self) -> Result<bool, Refusal> {
        let mut ours = [*MARK; 2].concat();
        getrandom::fill(&mut ours[MARK.len()..]).map_err(|_| Refusal::Stray)?;
        self.stream.set_nodelay(true)?;
        self.stream.write_all(&[&MAGIC[..], &ours].concat())?;
        let opening = self.read(MAGIC.len() + ours.len())?;
        let theirs = opening.strip_prefix(MAGIC).ok_or(Refusal::Stray)?;
        self.nonces = if self.is_caller { [&ours, theirs].concat() } else { [theirs, &ours].concat() };
        Ok(theirs.starts_with(MARK))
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

    fn send(&mut self, frame: &[u8]) -> Result<(), Refusal> {
        Ok(self.stream.write_all(&[&(frame.len() as u32).to_le_bytes()[..], frame].concat())?)
    }

    /// An empty frame says that the proof of the secret was wrong.
    fn receive(&mut self) -> Result<Vec<u8>, Refusal> {
        match self.read(4)?.iter().rev().fold(0, |len, &byte| len << 8 | usize::from(byte)) {
            0 if self.is_caller => Err(Refusal::WrongSecret),
            len @ 1..=MAX_FRAME => self.read(len),
            _ => Err(Refusal::Stray),
        }
    }

    /// Has the caller speak and then the other, each once.
    fn in_turn<S, T>(
        &mut self,
        state: &mut S,
        speak: impl Fn(&mut S) -> Result<Vec<u8>, Refusal>,
        hear: impl Fn(&mut S, &[u8]) -> Result<T, Refusal>,
    ) -> Result<T, Refusal> {
        if self.is_caller {
            self.send(&speak(state)?)?;
        }
        let heard = hear(state, &self.receive()?);
        match &heard {
            Ok(_) if !self.is_caller => self.send(&speak(state)?)?,
            Err(Refusal::WrongSecret) if !self.is_caller => self.send(&[])?,
            _ => {}
        }
        heard
    }

    fn encrypted(&mut self, ours: &Greeting) -> Result<(Greeting, Channel), Refusal> {
        let (key, prologue) =
            (self.secret.mac([PROTOCOL.as_bytes(), &[], &[]])?.finalize().into_bytes().into(), self.nonces.clone());
        let builder = snow::Builder::new(PROTOCOL.parse()?).psk(0, &key)?.prologue(&prologue)?;
        let mut noise = if self.is_caller { builder.build_initiator() } else { builder.build_responder() }?;
        self.in_turn(
            &mut noise,
            |noise| written(|room| noise.write_message(&[], room)),
            |noise, frame| written(|room| noise.read_message(frame, room)),
        )?;
        // The greetings are numbered from the far end, so that the channel's own frames can start at 0.
        let (cipher, number, body) = (noise.into_stateless_transport_mode()?, u64::MAX - 1, json(ours)?);
        let theirs = self.in_turn(
            &mut (),
            |()| written(|room| cipher.write_message(number, &body, room)),
            |(), frame| written(|room| cipher.read_message(number, frame, room)).map_err(|_| Refusal::Stray),
        )?;
        let theirs = serde_json::from_slice(&theirs).map_err(|_| Refusal::Stray)?;
        Ok((theirs, Channel::new(self.stream.try_clone()?, Some(cipher).filter(|_| !self.secret.0.is_empty()))?))
    }

    /// Each side sends its greeting with an HMAC over its role, both nonces and the greeting. Ours has only the version.
    fn with_older_release(&mut self, ours: &Greeting) -> Result<usize, Refusal> {
        let terms = [("version".into(), format!("{} with encryption", env!("CARGO_PKG_VERSION")))].into();
        let body = json(&Greeting { hello: Hello { terms, ..Hello::default() }, ..ours.clone() })?;
        let (secret, nonces) = (self.secret, self.nonces.clone());
        let [our_role, their_role]: [&[u8]; 2] =
            if self.is_caller { [b"call", b"answer"] } else { [b"answer", b"call"] };
        self.in_turn(
            &mut (),
            |()| Ok([&secret.mac([our_role, &nonces, &body])?.finalize().into_bytes()[..], &body].concat()),
            |(), frame| {
                let (proof, body) = frame.split_at_checked(32).ok_or(Refusal::Stray)?;
                secret.mac([their_role, &nonces, body])?.verify_slice(proof).map_err(|_| Refusal::WrongSecret)?;
                serde_json::from_slice(body).map(|theirs: Greeting| theirs.process).map_err(|_| Refusal::Stray)
            },
        )
    }
}

fn json(greeting: &Greeting) -> Result<Vec<u8>, Refusal> {
    serde_json::to_vec(greeting).map_err(|_| Refusal::Stray)
}

/// What a step of Noise writes into the room that it is given.
fn written(step: impl FnOnce(&mut [u8]) -> Result<usize, snow::Error>) -> Result<Vec<u8>, Refusal> {
    let mut room = vec![0; MAX_FRAME];
    let length = step(&mut room)?;
    room.truncate(length);
    Ok(room)
}

/// The other's greeting, and the connection. It is the caller who says what the connection is for.
pub fn shake(
    stream: &mut TcpStream,
    secret: &Secret,
    ours: &Greeting,
    is_caller: bool,
) -> Result<(Greeting, Channel), Refusal> {
    let mut exchange = Exchange { stream, secret, is_caller, deadline: Instant::now() + PATIENCE, nonces: Vec::new() };
    if !exchange.open()? {
        return Err(Refusal::OlderRelease(exchange.with_older_release(ours)?));
    }
    let (theirs, channel) = exchange.encrypted(ours)?;
    Ok((Greeting { heartbeat: if is_caller { ours.heartbeat } else { theirs.heartbeat }, ..theirs }, channel))
}
