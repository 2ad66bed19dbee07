//! A job or a command on a thread of its own, so that the interpreter's thread is free to draw progress and to take signals.

use std::ffi::OsString;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;
use std::sync::atomic::Ordering;
use std::sync::mpsc::{Receiver, RecvTimeoutError, channel};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use serde_json::json;

use crate::api::{self, Job, Summary};
use crate::cli::{self, Audience, Remark};
use crate::error::{Error, ErrorKind};
use crate::runtime::{Happening, Observer};
use crate::source::{RecordSink, Room};
use crate::sync::lock;

/// How far a task has come.
#[derive(Clone, Copy, Debug)]
pub struct Standing {
    /// What it is doing, in a word or two.
    pub stage: &'static str,
    /// The bytes of files that it has read.
    pub read_bytes: u64,
    /// All that it has to read.
    pub input_bytes: u64,
    /// The tokens so far.
    pub tokens: u64,
}

/// What a task has found.
#[derive(Debug)]
pub struct Answer {
    /// A command's rows, as an Arrow IPC stream. It is empty if there are none.
    pub table: Vec<u8>,
    /// The figures of the summary, in JSON.
    pub facts: String,
}

/// Dropping it stops it, but does not wait.
pub struct Task {
    audience: Arc<Audience>,
    sink: RecordSink,
    ending: Mutex<Receiver<Result<(), Error>>>,
    outcome: Mutex<Option<Result<(), Error>>>,
}

impl Task {
    fn start(
        sink: RecordSink,
        work: impl FnOnce(&Arc<Audience>) -> Result<(), Error> + Send + 'static,
    ) -> Result<Self, api::Error> {
        let (audience, (sender, ending)) = (Arc::<Audience>::default(), channel());
        let task = Self {
            audience: audience.clone(),
            sink: sink.clone(),
            ending: Mutex::new(ending),
            outcome: Mutex::default(),
        };
        let run = move || {
            let outcome = catch_unwind(AssertUnwindSafe(|| work(&audience)));
            sink.close();
            let _ = sender.send(outcome.unwrap_or_else(|panic| Err(Error::of_panic(panic))));
        };
        let thread = std::thread::Builder::new().name("task".into()).spawn(run);
        thread.map(|_| task).map_err(|cause| api::Error::of(Error::no_thread(cause)))
    }

    /// Starts a [`Job`] with these settings, by the names of their flags. If it `is_fed`, it reads what is [written](Self::write).
    pub fn job(inputs: Vec<PathBuf>, settings: Vec<(String, String)>, is_fed: bool) -> Result<Self, api::Error> {
        let sink = RecordSink::default();
        let records = is_fed.then(|| sink.clone());
        Self::start(sink, move |audience| {
            let job = inputs.into_iter().fold(Job::of(Default::default()), Job::input);
            let prepared =
                settings.iter().fold(job, |job, (name, value)| job.set(name, value)).prepare(records, None)?;
            let (folder, listener) = (prepared.run.folder.path().to_string_lossy().into_owned(), audience.clone());
            let hear = move |happening: Happening<'_>| match happening {
                Happening::Notice(text) => listener.tell(true, text),
                Happening::Published(epoch) => listener.tell(false, cli::published(epoch)),
                Happening::Progress => {}
            };
            let observer =
                Observer { metrics: audience.metrics.clone(), hear: Arc::new(hear), stop: audience.stop.clone() };
            let totals = prepared.execute(&observer)?;
            let late = totals.read.late;
            let Summary { records, tokens, skipped, epochs, stopped } = Summary::of(totals);
            *lock(&audience.facts) = json!({ "folder": folder, "records": records, "tokens": tokens, "late": late,
                "skipped": skipped, "epochs": epochs, "stopped": stopped });
            Ok(())
        })
    }

    /// Starts a command that reads a run, such as `pairs DIR`.
    pub fn command(arguments: Vec<OsString>) -> Result<Self, api::Error> {
        Self::start(RecordSink::default(), move |audience| {
            cli::answer(&[vec!["streamsig".into()], arguments].concat(), audience)
        })
    }

    /// Waits at most this long until the job takes more records.
    pub fn room(&self, patience: Duration) -> Room {
        self.sink.room(patience)
    }

    /// Hands the job whole lines of JSON, all of which it will count.
    pub fn write(&self, records: &[u8]) {
        self.sink.write(records);
    }

    /// Says that the records have come to their end.
    pub fn close(&self) {
        self.sink.close();
    }

    /// Has a job take a checkpoint and end, and a command give up.
    pub fn stop(&self) {
        // In the other order, the job could take the close for the end of its input, and publish the open epoch.
        self.audience.stop.store(true, Ordering::Relaxed);
        self.close();
    }

    /// Waits at most this long, and returns whether the task has ended.
    pub fn wait(&self, patience: Duration) -> bool {
        match lock(&self.ending).recv_timeout(patience) {
            Ok(outcome) => *lock(&self.outcome) = Some(outcome),
            Err(RecvTimeoutError::Timeout) => return false,
            Err(RecvTimeoutError::Disconnected) => {}
        }
        true
    }

    /// What it has said since the last call, and whether each is a warning.
    pub fn remarks(&self) -> Vec<(bool, String)> {
        lock(&self.audience.remarks).drain(..).map(|Remark { is_warning, message }| (is_warning, message)).collect()
    }

    /// How far it has come.
    pub fn standing(&self) -> Standing {
        let metrics = &self.audience.metrics;
        let stage = match (metrics.surveying.get(), metrics.closing.get()) {
            (1, _) => "first pass",
            (_, 1) => "searching",
            _ => "reading",
        };
        Standing {
            stage,
            read_bytes: metrics.read_bytes.get(),
            input_bytes: metrics.input_bytes.get(),
            tokens: metrics.tokens.get(),
        }
    }

    /// Takes the answer of a task that has ended.
    pub fn answer(&self) -> Result<Answer, api::Error> {
        let internal = |cause: &dyn ToString| api::Error::of(Error::new(ErrorKind::Internal, cause.to_string()));
        lock(&self.outcome).take().ok_or_else(|| internal(&"the task has not ended"))?.map_err(api::Error::of)?;
        let table =
            lock(&self.audience.table).take().unwrap_or_default().into_bytes().map_err(|cause| internal(&cause))?;
        Ok(Answer { table, facts: lock(&self.audience.facts).to_string() })
    }
}

impl Drop for Task {
    fn drop(&mut self) {
        self.stop();
    }
}
