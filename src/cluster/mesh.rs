//! Connects every process with every other, within a deadline. Each calls those before it and answers those after.

use std::net::{TcpListener, TcpStream, ToSocketAddrs};
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use super::handshake::{self, Greeting, Refusal};
use super::{ClusterError, Hello, Secret};
use crate::settings::Interval;

const POLL: Duration = Duration::from_millis(50);
/// After a peer is found to differ, the others get this long to hear of it too.
const LINGER: Duration = Duration::from_secs(1);
/// Beyond this many unfinished handshakes, new connections are dropped at once.
const MOST_HANDSHAKES: usize = 1024;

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

pub(super) struct Peer {
    /// As messages name it.
    pub name: String,
    pub data: TcpStream,
    pub heartbeat: TcpStream,
}

/// This process's connections, and the workers that every process runs.
pub struct Mesh {
    pub process: usize,
    pub workers: usize,
    pub(super) name: String,
    /// One for each process; `None` for this one.
    pub(super) peers: Vec<Option<Peer>>,
}

impl Mesh {
    pub fn alone(workers: usize) -> Self {
        Self { process: 0, workers, name: String::new(), peers: vec![None] }
    }

    pub fn processes(&self) -> usize {
        self.peers.len()
    }
}

enum Arrival {
    Joined(Greeting, TcpStream),
    /// The process that refused this one's call, or `None` for a caller that this one refused.
    WrongSecret(Option<usize>),
}

impl Membership {
    pub fn listen(hosts: Vec<String>, process: usize, secret: Secret) -> Result<Self, ClusterError> {
        let lines = hosts.len();
        let beyond = || {
            ClusterError::Hosts(format!(
                "--process counts from 0, and the hosts file has {lines} lines, so there is no process {process}"
            ))
        };
        let address = hosts.get(process).ok_or_else(beyond)?.clone();
        let failed = |source| ClusterError::Listen { address: address.clone(), source };
        let resolved: Vec<_> = address.to_socket_addrs().map_err(failed)?.collect();
        if secret.0.is_empty() && resolved.iter().any(|socket| !socket.ip().is_loopback()) {
            return Err(ClusterError::NeedsSecret(address));
        }
        Ok(Self { listener: TcpListener::bind(&resolved[..]).map_err(failed)?, hosts, process, secret })
    }

    fn name(&self, process: usize) -> String {
        format!("process {process} ({})", self.hosts.get(process).map_or("not in the hosts file", String::as_str))
    }

    /// Answers for as long as the process lives. Once the mesh stands, every new connection is dropped.
    fn answer_calls(
        &self,
        ours: &Greeting,
        arrivals: &mpsc::Sender<Arrival>,
        open: &Arc<AtomicBool>,
    ) -> std::io::Result<()> {
        let (listener, open) = (self.listener.try_clone()?, open.clone());
        let shared = Arc::new((self.secret.clone(), ours.clone(), arrivals.clone()));
        thread::Builder::new().name("listener".into()).spawn(move || {
            for stream in listener.incoming() {
                let Ok(mut stream) = stream else {
                    thread::sleep(POLL);
                    continue;
                };
                if open.load(Ordering::Relaxed) && Arc::strong_count(&shared) <= MOST_HANDSHAKES {
                    let shared = shared.clone();
                    let _ = thread::Builder::new().spawn(move || {
                        match handshake::answer(&mut stream, &shared.0, &shared.1) {
                            Ok(theirs) => drop(shared.2.send(Arrival::Joined(theirs, stream))),
                            Err(Refusal::WrongSecret) => drop(shared.2.send(Arrival::WrongSecret(None))),
                            Err(Refusal::Stray) => {}
                        }
                    });
                }
            }
        })?;
        Ok(())
    }

    fn call(
        &self,
        process: usize,
        ours: Greeting,
        arrivals: mpsc::Sender<Arrival>,
        deadline: Instant,
    ) -> std::io::Result<()> {
        let (address, secret) = (self.hosts[process].clone(), self.secret.clone());
        let attempt = move || {
            let mut sockets = address.to_socket_addrs().ok()?;
            let mut stream =
                sockets.find_map(|socket| TcpStream::connect_timeout(&socket, Duration::from_secs(2)).ok())?;
            match handshake::call(&mut stream, &secret, &ours) {
                Ok(theirs) => (theirs.process == process).then_some(Arrival::Joined(theirs, stream)),
                Err(Refusal::WrongSecret) => Some(Arrival::WrongSecret(Some(process))),
                Err(Refusal::Stray) => None,
            }
        };
        thread::Builder::new().name("caller".into()).spawn(move || {
            while Instant::now() < deadline {
                match attempt() {
                    Some(arrival) => return drop(arrivals.send(arrival)),
                    None => thread::sleep(POLL),
                }
            }
        })?;
        Ok(())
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
        let (mut deadline, open) = (Instant::now() + patience, Arc::new(AtomicBool::new(true)));
        let (sender, arrivals) = mpsc::channel();
        let ours = Greeting { process: self.process, heartbeat: false, hello };
        self.answer_calls(&ours, &sender, &open)?;
        for (process, heartbeat) in (0..self.process).flat_map(|process| [(process, false), (process, true)]) {
            self.call(process, Greeting { heartbeat, ..ours.clone() }, sender.clone(), deadline)?;
        }

        let mut links: Vec<[Option<TcpStream>; 2]> = self.hosts.iter().map(|_| [None, None]).collect();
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
            match arrivals.recv_timeout(POLL) {
                Ok(Arrival::Joined(theirs, stream)) => {
                    if let Err(unlike) = self.compare(&ours.hello, theirs.process, &theirs.hello) {
                        refusal.get_or_insert(unlike);
                        deadline = deadline.min(Instant::now() + LINGER);
                    }
                    workers = workers.min((!theirs.hello.insists, theirs.hello.workers));
                    if let Some(link) = links.get_mut(theirs.process) {
                        link[usize::from(theirs.heartbeat)] = Some(stream);
                    }
                }
                Ok(Arrival::WrongSecret(Some(process))) => return Err(ClusterError::WrongSecret(self.name(process))),
                Ok(Arrival::WrongSecret(None)) => hint = ", and a caller had another secret",
                Err(_) => {}
            }
        }
        open.store(false, Ordering::Relaxed);
        let peers = links.into_iter().enumerate().map(|(process, [data, heartbeat])| {
            Some(Peer { name: self.name(process), data: data?, heartbeat: heartbeat? })
                .filter(|_| process != self.process)
        });
        let mesh = Mesh {
            process: self.process,
            workers: workers.1.max(1),
            name: self.name(self.process),
            peers: peers.collect(),
        };
        refusal.map_or(Ok(mesh), Err)
    }
}
