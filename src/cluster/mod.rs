//! Processes that work together: connections, their handshake and encryption, the heartbeat, and batches on the wire.
//!
//! timely checks nothing about its peers and survives no failure, so all of that is here.

mod abort;
mod channel;
mod connection;
mod dial;
mod handshake;
mod heartbeat;
mod launch;
mod mesh;
mod slurm;
mod wire;
mod workers;

pub use abort::Abort;
pub use handshake::{Hello, Secret};
pub use launch::{CHILD_VARIABLE, COMMAND_LINE, Children, join_parent, start_children};
pub use mesh::{Membership, Mesh, read_hosts};
pub use slurm::Step;
pub use wire::{Damaged, Parcel, by_address};
pub use workers::run_workers;

use crate::error::{Error, ErrorKind};

/// Why processes could not join.
#[derive(Debug, thiserror::Error)]
pub enum ClusterError {
    #[error("{0}")]
    Hosts(String),
    #[error("cannot listen on {address}: {source}; this line of the hosts file must be a free port of this machine")]
    Listen { address: String, source: std::io::Error },
    #[error("{0} is reachable from other machines, so peers must prove a secret; give --secret-file, or set {var}", var = Secret::VARIABLE)]
    NeedsSecret(String),
    #[error("{0} has another secret; give every process the same --secret-file or {var}", var = Secret::VARIABLE)]
    WrongSecret(String),
    #[error("{0} runs an older release, whose traffic is not encrypted; install this release on every machine")]
    OlderRelease(String),
    #[error("{peer} has {what} {theirs}, and this process has {ours}; start every process with the same")]
    Unlike { peer: String, what: String, ours: String, theirs: String },
    #[error(
        "{peers} did not join within {waited}{hint}; start every process of the hosts file, or raise --connect-timeout"
    )]
    Missing { peers: String, waited: crate::settings::Interval, hint: &'static str },
    #[error("stopped while waiting for the other processes")]
    Interrupted,
    #[error("cannot start the processes: {0}")]
    Start(#[from] std::io::Error),
}

impl From<ClusterError> for Error {
    fn from(error: ClusterError) -> Self {
        let is_wrong_call = matches!(error, ClusterError::Hosts(_) | ClusterError::NeedsSecret(_));
        Self::new(if is_wrong_call { ErrorKind::Usage } else { ErrorKind::Cluster }, error)
    }
}

impl From<Damaged> for Error {
    fn from(error: Damaged) -> Self {
        Self::new(ErrorKind::Cluster, error)
    }
}
