//! Handshakes under way, each on a thread of its own, so that a silent stranger holds up no peer.

use std::collections::HashMap;
use std::io;
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream, ToSocketAddrs};
use std::sync::mpsc::Sender;
use std::sync::{Mutex, MutexGuard};
use std::thread::{self, Scope};
use std::time::Duration;

use super::Secret;
use super::channel::Channel;
use super::handshake::{self, Greeting, Refusal};
use crate::sync::lock;

const RETRY: Duration = Duration::from_millis(20);
const LONGEST_RETRY: Duration = Duration::from_millis(400);
/// Beyond this many unfinished handshakes, new connections are dropped at once.
const MOST_HANDSHAKES: usize = 256;

/// How a handshake ended.
pub enum Contact {
    Joined(Greeting, Channel),
    OlderRelease(usize),
    /// The process that refused this one's call, or `None` for a caller that this one refused.
    WrongSecret(Option<usize>),
}

/// The sockets of unfinished handshakes, by their two addresses.
type Unfinished = HashMap<(SocketAddr, SocketAddr), TcpStream>;

pub struct Dialer<'a> {
    secret: &'a Secret,
    contacts: Sender<Contact>,
    /// `None` once the dialer has hung up.
    unfinished: Mutex<Option<Unfinished>>,
}

impl<'a> Dialer<'a> {
    pub fn new(secret: &'a Secret, contacts: Sender<Contact>) -> Self {
        Self { secret, contacts, unfinished: Mutex::new(Some(Unfinished::new())) }
    }

    fn unfinished(&self) -> MutexGuard<'_, Option<Unfinished>> {
        lock(&self.unfinished)
    }

    /// Runs a handshake in such a way that [`hang_up`](Self::hang_up) can cut it short.
    fn shake(&self, stream: &mut TcpStream, ours: &Greeting, is_caller: bool) -> Result<(Greeting, Channel), Refusal> {
        let addresses = (stream.local_addr()?, stream.peer_addr()?);
        stream.set_nonblocking(false)?;
        self.unfinished().as_mut().ok_or(Refusal::Stray)?.insert(addresses, stream.try_clone()?);
        let outcome = handshake::shake(stream, self.secret, ours, is_caller);
        self.unfinished().as_mut().ok_or(Refusal::Stray)?.remove(&addresses);
        outcome
    }

    /// Answers the calls that are waiting at a listener that does not block.
    pub fn answer<'scope>(
        &'scope self,
        scope: &'scope Scope<'scope, '_>,
        listener: &TcpListener,
        ours: &'scope Greeting,
    ) {
        for mut stream in listener.incoming().map_while(Result::ok).take(MOST_HANDSHAKES) {
            if self.unfinished().as_ref().is_none_or(|unfinished| unfinished.len() >= MOST_HANDSHAKES) {
                continue;
            }
            // A caller for whom there is no thread tries again.
            let _ = thread::Builder::new().name("answer".into()).spawn_scoped(scope, move || {
                match self.shake(&mut stream, ours, false) {
                    Ok((theirs, channel)) => drop(self.contacts.send(Contact::Joined(theirs, channel))),
                    Err(Refusal::OlderRelease(process)) => drop(self.contacts.send(Contact::OlderRelease(process))),
                    Err(Refusal::WrongSecret) => drop(self.contacts.send(Contact::WrongSecret(None))),
                    Err(Refusal::Stray) => {}
                }
            });
        }
    }

    fn call_once(&self, process: usize, address: &str, ours: &Greeting) -> Option<Contact> {
        let mut sockets = address.to_socket_addrs().ok()?;
        let mut stream = sockets.find_map(|socket| TcpStream::connect_timeout(&socket, Duration::from_secs(2)).ok())?;
        match self.shake(&mut stream, ours, true) {
            Ok((theirs, channel)) => (theirs.process == process).then_some(Contact::Joined(theirs, channel)),
            Err(Refusal::OlderRelease(_)) => Some(Contact::OlderRelease(process)),
            Err(Refusal::WrongSecret) => Some(Contact::WrongSecret(Some(process))),
            Err(Refusal::Stray) => None,
        }
    }

    /// Calls a process again and again until it answers.
    pub fn call<'scope>(
        &'scope self,
        scope: &'scope Scope<'scope, '_>,
        process: usize,
        address: &'scope str,
        ours: Greeting,
    ) -> io::Result<()> {
        let calling = move || {
            // A name that does not resolve yet is asked for less and less often.
            let mut pause = RETRY;
            while self.unfinished().is_some() {
                match self.call_once(process, address, &ours) {
                    Some(contact) => return drop(self.contacts.send(contact)),
                    None => thread::sleep(pause),
                }
                pause = LONGEST_RETRY.min(pause + pause / 8);
            }
        };
        thread::Builder::new().name("call".into()).spawn_scoped(scope, calling).map(drop)
    }

    /// Makes every thread of this dialer end soon.
    pub fn hang_up(&self) {
        for stream in self.unfinished().take().into_iter().flat_map(HashMap::into_values) {
            let _ = stream.shutdown(Shutdown::Both);
        }
    }
}
