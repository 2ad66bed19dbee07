//! Connects every process with every other, within a deadline. Each calls those before it and answers those after.

use std::io;
use std::net::{SocketAddr, TcpListener, ToSocketAddrs};
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

use super::channel::Channel;
use super::dial::{Contact, Dialer};
use super::handshake::Greeting;
use super::{ClusterError, Hello, Secret};
use crate::settings::Interval;

const POLL: Duration = Duration::from_millis(2);
/// After a peer is found to differ, the others get this long to hear of it too.
const LINGER: Duration = Duration::from_secs(1);

/// The `host:port` lines of a hosts file. `#` starts a comment.
pub fn read_hosts(path: &Path) -> Result<Vec<String>, ClusterError> {
    let list = crate::input::read_list(path, None).map_err(|error| ClusterError::Hosts(error.to_string()))?;
    let mut hosts: Vec<String> = Vec::new();
    for (number, line) in list.lines {
        let host = line.split('#').next().unwrap_or_default().trim();
        let has_port = |(name, port): (&str, &str)| {
            !name.is_empty() && !name.contains(char::is_whitespace) && port.parse::<u16>().is_ok_and(|port| port > 0)
        };
        let fault = match host {
            "" => continue,
            _ if !host.rsplit_once(':').is_some_and(has_port) => "is not host:port",
            _ if hosts.iter().any(|earlier| earlier == host) => "is there twice; give each process a port of its own",
            _ => {
                hosts.push(host.into());
                continue;
            }
        };
        return Err(ClusterError::Hosts(format!("{}:{number}: '{host}' {fault}", path.display())));
    }
    Ok(hosts)
}

/// A process that listens at its line of the hosts.
pub struct Membership {
    pub(super) hosts: Vec<String>,
    pub(super) process: usize,
    pub(super) listener: TcpListener,
    pub(super) secret: Secret,
}

#[derive(Clone)]
pub(super) struct Peer {
    /// As messages name it.
    pub name: String,
    pub data: Channel,
    pub heartbeat: Channel,
}

/// This process's connections, and the workers that every process runs.
pub struct Mesh {
    pub process: usize,
    pub workers: usize,
    pub(super) name: String,
    /// One for each process; `None` for this one.
    pub(super) peers: Vec<Option<Peer>>,
    /// Nobody answers here any more. It is held so that a second process with this number fails at once.
    _listener: Option<TcpListener>,
}

impl Mesh {
    pub fn alone(workers: usize) -> Self {
        Self { process: 0, workers, name: String::new(), peers: vec![None], _listener: None }
    }

    pub fn processes(&self) -> usize {
        self.peers.len()
    }
}

impl Membership {
    /// Listens at this process's line, or else `at` another address. A name may take `patience` to come to mean this
    /// machine, as that of a pod does.
    pub fn listen(
        (hosts, process, at): (Vec<String>, usize, Option<String>),
        secret: Secret,
        patience: Duration,
        stop: &AtomicBool,
    ) -> Result<Self, ClusterError> {
        let lines = hosts.len();
        let beyond = || {
            ClusterError::Hosts(format!(
                "--process counts from 0, and the hosts file has {lines} lines, so there is no process {process}"
            ))
        };
        let address = at.unwrap_or(hosts.get(process).ok_or_else(beyond)?.clone());
        let (deadline, is_name) = (Instant::now() + patience, address.parse::<SocketAddr>().is_err());
        loop {
            let resolved = address.to_socket_addrs().map(Vec::from_iter);
            if secret.0.is_empty() && resolved.iter().flatten().any(|socket| !socket.ip().is_loopback()) {
                return Err(ClusterError::NeedsSecret(address));
            }
            let is_unknown = resolved.is_err();
            let source = match resolved.and_then(|resolved| TcpListener::bind(&resolved[..])) {
                Ok(listener) => return Ok(Self { listener, hosts, process, secret }),
                Err(source) => source,
            };
            let may_come = is_name && (is_unknown || source.kind() == io::ErrorKind::AddrNotAvailable);
            if !may_come || Instant::now() >= deadline {
                return Err(ClusterError::Listen { address, source });
            } else if stop.load(Ordering::Relaxed) {
                return Err(ClusterError::Interrupted);
            }
            thread::sleep(Duration::from_millis(200));
        }
    }

    fn name(&self, process: usize) -> String {
        format!("process {process} ({})", self.hosts.get(process).map_or("not in the hosts file", String::as_str))
    }

    fn compare(&self, ours: &Hello, process: usize, theirs: &Hello) -> Result<(), ClusterError> {
        let unlike = |what: &str, ours, theirs| {
            Err(ClusterError::Unlike { peer: self.name(process), what: what.into(), ours, theirs })
        };
        // Another version explains every other difference, so it is named first.
        for what in ["version"].into_iter().chain(ours.terms.keys().map(String::as_str)) {
            let [ours, theirs] =
                [ours, theirs].map(|hello| hello.terms.get(what).cloned().unwrap_or_else(|| "none".into()));
            if ours != theirs {
                return unlike(what, ours, theirs);
            }
        }
        if ours.insists && theirs.insists && ours.workers != theirs.workers {
            return unlike("--workers", ours.workers.to_string(), theirs.workers.to_string());
        }
        Ok(())
    }

    pub fn connect(self, mut hello: Hello, patience: Duration, stop: &AtomicBool) -> Result<Mesh, ClusterError> {
        hello.terms.insert("version".into(), env!("CARGO_PKG_VERSION").into());
        hello.terms.insert("a number of processes of".into(), self.hosts.len().to_string());
        let (ours, (sender, contacts)) = (Greeting { process: self.process, heartbeat: false, hello }, mpsc::channel());
        let dialer = Dialer::new(&self.secret, sender);
        self.listener.set_nonblocking(true)?;
        let mesh = thread::scope(|scope| {
            let call = |(process, heartbeat): (usize, bool)| {
                dialer.call(scope, process, &self.hosts[process], Greeting { heartbeat, ..ours.clone() })
            };
            let called = (0..self.process).flat_map(|process| [(process, false), (process, true)]).try_for_each(call);
            let next_contact = || {
                dialer.answer(scope, &self.listener, &ours);
                contacts.recv_timeout(POLL).ok()
            };
            let mesh =
                called.map_err(ClusterError::Start).and_then(|()| self.collect(&ours, patience, stop, next_contact));
            dialer.hang_up();
            mesh
        })?;
        Ok(Mesh { _listener: Some(self.listener), ..mesh })
    }

    /// Takes contacts until there are two connections to every peer.
    fn collect(
        &self,
        ours: &Greeting,
        patience: Duration,
        stop: &AtomicBool,
        next_contact: impl Fn() -> Option<Contact>,
    ) -> Result<Mesh, ClusterError> {
        let mut deadline = Instant::now() + patience;
        let mut links: Vec<[Option<Channel>; 2]> = self.hosts.iter().map(|_| [None, None]).collect();
        let (mut workers, mut hint, mut refusal) = ((!ours.hello.insists, ours.hello.workers), "", None);
        loop {
            let missing = (0..links.len()).filter(|&p| p != self.process && links[p].iter().any(Option::is_none));
            let missing: Vec<String> = missing.map(|process| self.name(process)).collect();
            if missing.is_empty() {
                break;
            } else if Instant::now() >= deadline {
                return Err(refusal.unwrap_or(ClusterError::Missing {
                    peers: missing.join(" and "),
                    waited: Interval(patience),
                    hint,
                }));
            } else if stop.load(Ordering::Relaxed) {
                return Err(ClusterError::Interrupted);
            }
            match next_contact() {
                Some(Contact::Joined(theirs, stream)) => {
                    if let Err(unlike) = self.compare(&ours.hello, theirs.process, &theirs.hello) {
                        refusal.get_or_insert(unlike);
                        deadline = deadline.min(Instant::now() + LINGER);
                    }
                    workers = workers.min((!theirs.hello.insists, theirs.hello.workers));
                    if let Some(link) = links.get_mut(theirs.process) {
                        link[usize::from(theirs.heartbeat)] = Some(stream);
                    }
                }
                Some(Contact::OlderRelease(process)) => {
                    refusal.get_or_insert(ClusterError::OlderRelease(self.name(process)));
                    deadline = deadline.min(Instant::now() + LINGER);
                }
                Some(Contact::WrongSecret(Some(process))) => return Err(ClusterError::WrongSecret(self.name(process))),
                Some(Contact::WrongSecret(None)) => hint = ", and a caller had another secret",
                None => {}
            }
        }
        let peers = links.into_iter().enumerate().map(|(process, [data, heartbeat])| {
            Some(Peer { name: self.name(process), data: data?, heartbeat: heartbeat? })
                .filter(|_| process != self.process)
        });
        let mesh = Mesh {
            process: self.process,
            workers: workers.1.max(1),
            name: self.name(self.process),
            peers: peers.collect(),
            _listener: None,
        };
        refusal.map_or(Ok(mesh), Err)
    }
}
