//! Runs timely's workers over a mesh, and ends all their threads and connections however the run ends.

use std::net::Shutdown;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::thread;
use std::time::{Duration, Instant};

use timely::communication::allocator::zero_copy::initialize::{CommsGuard, initialize_networking_from_sockets};
use timely::communication::allocator::{AllocatorBuilder, ProcessBuilder};
use timely::communication::{Allocator, Hooks, WorkerGuards, initialize_from};
use timely::worker::Worker;

use super::connection::Connection;
use super::heartbeat::Heartbeat;
use super::mesh::Peer;
use super::{Abort, ClusterError, Mesh};
use crate::error::Error;

/// An allocator for each worker of this process, and the network threads if there are other processes.
fn allocators(
    peers: &[Option<Peer>],
    process: usize,
    workers: usize,
    abort: &Abort,
) -> std::io::Result<(Vec<AllocatorBuilder>, Option<CommsGuard>)> {
    let hooks = Hooks::default();
    let threads = ProcessBuilder::new_typed_vector(workers, hooks.refill.clone(), None);
    if peers.len() == 1 {
        return Ok((threads.into_iter().map(AllocatorBuilder::Process).collect(), None));
    }
    for peer in peers.iter().flatten() {
        // A network thread may be waiting for a peer that has frozen.
        let socket = peer.data.socket().try_clone()?;
        abort.on_raise(move |_| drop(socket.shutdown(Shutdown::Both)));
    }
    let connections = peers
        .iter()
        .map(|peer| peer.as_ref().map(|peer| Connection::new(peer.data.clone(), peer.name.clone(), abort)))
        .collect();
    let (builders, network) = initialize_networking_from_sockets(threads, connections, process, workers, hooks)?;
    Ok((builders.into_iter().map(AllocatorBuilder::Tcp).collect(), Some(network)))
}

fn run_worker<T>(allocator: Allocator, abort: &Abort, work: impl Fn(&mut Worker) -> Result<T, Error>) -> Option<T> {
    let this_thread = thread::current();
    abort.on_raise(move |_| this_thread.unpark());
    // The worker outlives the unwinding. Dropped during it, its queues would make the network threads panic too.
    let mut worker = None;
    let outcome = catch_unwind(AssertUnwindSafe(|| {
        work(worker.insert(Worker::new(timely::WorkerConfig::default(), allocator, Some(Instant::now()))))
    }));
    outcome.unwrap_or_else(|panic| Err(Error::of_panic(panic))).map_err(|error| abort.raise(error)).ok()
}

/// Returns what `work` returned on the first worker of this process, or the first failure anywhere.
///
/// `work` must look at `abort` between its steps, and must succeed only once no other worker needs it any more.
pub fn run_workers<T: Send + 'static>(
    mesh: Mesh,
    silence: Duration,
    abort: &Abort,
    work: impl Fn(&mut Worker) -> Result<T, Error> + Send + Sync + 'static,
) -> Result<T, Error> {
    let heartbeat =
        Heartbeat::start(mesh.name, mesh.peers.iter().flatten(), silence, abort).map_err(ClusterError::Start)?;
    let (builders, network) =
        allocators(&mesh.peers, mesh.process, mesh.workers, abort).map_err(ClusterError::Start)?;
    let shared_abort = abort.clone();
    let threads = initialize_from(builders, Box::new(()), move |allocator| run_worker(allocator, &shared_abort, &work));
    let threads = threads.map_err(|cause| abort.raise(Error::no_thread(std::io::Error::other(cause))));
    let results = threads.map(WorkerGuards::join).unwrap_or_default();
    // This waits until the peers have all that was sent to them, and have ended too.
    let _ = catch_unwind(AssertUnwindSafe(|| drop(network)));
    heartbeat.finish();
    let first = results
        .into_iter()
        .map(|result| result.ok()?)
        .collect::<Option<Vec<T>>>()
        .and_then(|all| all.into_iter().next());
    first.ok_or_else(|| abort.check().err().unwrap_or_else(|| Error::of_panic(Box::new("a worker was lost"))))
}
