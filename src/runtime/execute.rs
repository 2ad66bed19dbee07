//! Joins the other processes, and runs the workers of this one.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::mpsc::sync_channel;

use super::context::Context;
use super::{Happening, Observer, Prepared, Totals, driver};
use crate::cluster::{self, Children, Hello, Membership, Mesh, Secret};
use crate::error::Error;
use crate::remote::{Copier, Turn};
use crate::settings::Interval;
use crate::sketch::Epoch;

impl Prepared {
    fn hello(&self) -> Hello {
        let settings = self.run.settings.entries().into_iter();
        let mut terms: BTreeMap<_, _> = settings.map(|(name, value)| (format!("--{name}"), value)).collect();
        // Process 0 divides the inputs, so another list elsewhere would be passed over in silence.
        let inputs = self.roots.iter().map(|root| &root.path).chain(&self.pipes).map(|path| path.to_string_lossy());
        let mut inputs = inputs.chain(self.records.as_ref().map(|_| "records".into())).collect::<Vec<_>>().join(" ");
        if inputs.len() > 200 {
            let hash = xxhash_rust::xxh3::xxh3_64(inputs.as_bytes());
            inputs = format!("{}... (hash {hash:x})", inputs.chars().take(100).collect::<String>());
        }
        terms.insert("the inputs".into(), format!("[{inputs}]"));
        terms.insert("--follow".into(), self.follows().to_string());
        terms.insert("--peer-timeout".into(), Interval(self.flags.silence_limit()).to_string());
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let cores = self.step.as_ref().and_then(|step| step.cores).map_or(cores, |given| given.min(cores));
        let workers = self.flags.workers.unwrap_or((cores / self.flags.processes.unwrap_or(1)).max(1));
        Hello { terms, workers, insists: self.flags.workers.is_some() }
    }

    fn secret(&self) -> Result<Secret, Error> {
        let Some(path) = &self.flags.secret_file else {
            return Ok(Secret(std::env::var(Secret::VARIABLE).unwrap_or_default().trim().into()));
        };
        match std::fs::read(path) {
            Ok(bytes) if bytes.trim_ascii().is_empty() => {
                Err(Error::usage(format!("the secret file {} is empty", path.display())))
            }
            Ok(bytes) => Ok(Secret(bytes.trim_ascii().into())),
            Err(error) => Err(Error::usage(format!("cannot read the secret file {}: {error}", path.display()))),
        }
    }

    fn join(&self, observer: &Observer) -> Result<(Mesh, Children), Error> {
        let (patience, stop) = (self.flags.connect_limit(), &*observer.stop);
        let place = match (&self.flags.hosts, &self.step) {
            (Some(hosts), _) => Some((cluster::read_hosts(hosts)?, self.process, None)),
            (None, step) => step.clone().map(|step| (step.hosts, step.process, Some(step.address))),
        };
        let (membership, children) = match (place, self.flags.processes.unwrap_or(1)) {
            (Some(place), _) => {
                let secret = self.secret()?;
                if secret.is_weak() && self.process == 0 {
                    let remedy = "make one with `head -c 32 /dev/urandom | base64`";
                    observer
                        .notice(format!("the secret is short enough to be guessed from recorded traffic; {remedy}"));
                }
                (Membership::listen(place, secret, patience, stop)?, Children::default())
            }
            (None, 1) => return Ok((Mesh::alone(self.hello().workers), Children::default())),
            (None, processes) if self.process == 0 => cluster::start_children(processes)?,
            (None, _) => (cluster::join_parent(self.process)?, Children::default()),
        };
        Ok((membership.connect(self.hello(), patience, stop)?, children))
    }

    /// Runs to the end. However that comes, every thread has ended and the folder is unlocked when this returns.
    pub fn execute(mut self, observer: &Observer) -> Result<Totals, Error> {
        self.notices.iter().for_each(|notice| observer.notice(notice.clone()));
        let first_uncopied = Arc::new(AtomicU32::new(u32::MAX));
        let Some(url) = self.flags.publish.clone().filter(|_| self.process == 0) else {
            return self.run_workers(observer, first_uncopied);
        };
        let (run, lock) = (self.run.clone(), self.lock.take());
        let (copier, (wake, published)) =
            (Copier::new(&url, run.folder.clone(), first_uncopied.clone())?, sync_channel(1));
        let totals = std::thread::scope(|scope| {
            let copying = std::thread::Builder::new().name("publisher".into());
            let copying = copying.spawn_scoped(scope, move || copier.serve(&published, |text| observer.notice(text)));
            let (copying, hear, more) = (copying.map_err(Error::no_thread)?, observer.hear.clone(), wake.clone());
            let hear = Arc::new(move |happening: Happening<'_>| {
                if let Happening::Published(_) = happening {
                    let _ = more.try_send(Turn::More);
                }
                hear(happening);
            });
            let totals = self.run_workers(&Observer { hear, ..observer.clone() }, first_uncopied);
            let _ = wake.send(Turn::Last);
            let copied = copying.join().unwrap_or_else(|panic| Err(Error::of_panic(panic)));
            totals.and_then(|totals| copied.map(|()| totals))
        })?;
        // These were kept for the copy.
        if let Some(keep) =
            run.settings.keep_epochs.filter(|_| run.folder.epochs().is_ok_and(|epochs| !epochs.is_empty()))
        {
            run.folder.prune(keep, Epoch(u32::MAX), &run.folder.checkpoint()?.folders())?;
        }
        drop(lock);
        Ok(totals)
    }

    fn run_workers(self, observer: &Observer, first_uncopied: Arc<AtomicU32>) -> Result<Totals, Error> {
        let (mesh, _children) = self.join(observer)?;
        observer.metrics.has_joined.set(1);
        let (silence, workers, processes) = (self.flags.silence_limit(), mesh.workers, mesh.processes());
        let context = Arc::new(Context::new(self, observer.clone(), workers, processes, first_uncopied));
        let shared = context.clone();
        let outcome = cluster::run_workers(mesh, silence, &context.abort, move |worker| driver::drive(worker, &shared));
        if context.job.process == 0 {
            // If this fails, the next resume takes the spool away.
            let _ = context.job.run.folder.drop_spool();
        }
        outcome
    }
}
