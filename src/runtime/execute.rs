//! Joins the other processes, and runs the workers of this one.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use super::context::Context;
use super::{Observer, Prepared, Totals, driver};
use crate::cluster::{self, Children, Hello, Membership, Mesh, Secret};
use crate::error::Error;
use crate::settings::Interval;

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

    fn join(&self, stop: &AtomicBool) -> Result<(Mesh, Children), Error> {
        let (membership, children) = match (&self.flags.hosts, self.flags.processes.unwrap_or(1)) {
            (Some(hosts), _) => {
                (Membership::listen(cluster::read_hosts(hosts)?, self.process, self.secret()?)?, Children::default())
            }
            (None, 1) => return Ok((Mesh::alone(self.hello().workers), Children::default())),
            (None, processes) if self.process == 0 => cluster::start_children(processes)?,
            (None, _) => (cluster::join_parent(self.process)?, Children::default()),
        };
        Ok((membership.connect(self.hello(), self.flags.connect_limit(), stop)?, children))
    }

    /// Runs to the end. However that comes, every thread has ended and the folder is unlocked when this returns.
    pub fn execute(self, observer: &Observer) -> Result<Totals, Error> {
        self.notices.iter().for_each(|notice| observer.notice(notice.clone()));
        let (mesh, _children) = self.join(&observer.stop)?;
        let (silence, workers, processes) = (self.flags.silence_limit(), mesh.workers, mesh.processes());
        let context = Arc::new(Context::new(self, observer.clone(), workers, processes));
        let shared = context.clone();
        let outcome = cluster::run_workers(mesh, silence, &context.abort, move |worker| driver::drive(worker, &shared));
        if context.job.lock.is_some() {
            // If this fails, the next resume takes the spool away.
            let _ = context.job.run.folder.drop_spool();
        }
        outcome
    }
}
