//! Runs timely's workers over a mesh, and waits for them or for the first failure anywhere.

use std::time::Duration;

use timely::communication::Hooks;
use timely::communication::allocator::zero_copy::initialize::initialize_networking_from_sockets;
use timely::communication::allocator::{AllocatorBuilder, ProcessBuilder};
use timely::worker::Worker;

use super::heartbeat::Heartbeat;
use super::{Alarm, Mesh};

/// timely's network threads panic when a peer goes. The heartbeat knows which peer and why, so it gets this long to say.
const GRACE: Duration = Duration::from_secs(2);

fn report_panics(alarm: Alarm) {
    std::panic::set_hook(Box::new(move |panic| {
        if crate::input::panic_is_caught() {
            return;
        }
        let message = panic.payload_as_str().unwrap_or("no message");
        if message.starts_with("timely communication error") {
            std::thread::sleep(GRACE);
            alarm.fail("the connection to another process was lost; start all processes again with --resume");
        }
        let place = panic.location().map(ToString::to_string).unwrap_or_default();
        alarm.fail(format!("internal error at {place}: {message}\nThe last checkpoint is whole. Please report this"))
    }));
}

/// After an error the workers are left standing, and the process must exit.
pub fn run_workers(
    mesh: Mesh,
    silence: Duration,
    alarm: &Alarm,
    work: impl Fn(&mut Worker) + Send + Sync + 'static,
) -> Result<(), String> {
    let (mut sockets, mut watched) = (Vec::new(), Vec::new());
    for peer in mesh.peers {
        let (data, heartbeat) = peer.map(|peer| (peer.data, (peer.name, peer.heartbeat))).unzip();
        sockets.push(data);
        watched.extend(heartbeat);
    }
    let heartbeat = Heartbeat::start(mesh.name, watched, silence, alarm).map_err(|error| error.to_string())?;
    report_panics(alarm.clone());
    let (process, workers, settled) = (mesh.process, mesh.workers, alarm.clone());
    let run = move || -> Result<(), String> {
        let hooks = Hooks::default();
        let threads = ProcessBuilder::new_typed_vector(workers, hooks.refill.clone(), None);
        let (builders, network): (Vec<_>, Box<dyn std::any::Any + Send>) = if sockets.len() == 1 {
            (threads.into_iter().map(AllocatorBuilder::Process).collect(), Box::new(()))
        } else {
            let network = initialize_networking_from_sockets(threads, sockets, process, workers, hooks);
            let (builders, guard) = network.map_err(|error| error.to_string())?;
            (builders.into_iter().map(AllocatorBuilder::Tcp).collect(), Box::new(guard))
        };
        timely::execute::execute_from(builders, network, timely::WorkerConfig::default(), work)?
            .join()
            .into_iter()
            .collect()
    };
    std::thread::Builder::new()
        .name("workers".into())
        .spawn(move || settled.settle(run()))
        .map_err(|error| error.to_string())?;
    let outcome = alarm.wait();
    heartbeat.end(&outcome);
    outcome
}
