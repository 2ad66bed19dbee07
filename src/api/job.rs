//! The whole job, for a program to run.

use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use super::{Event, Record, StopHandle, Summary};
use crate::error::Error;
use crate::metrics::Metrics;
use crate::runtime::{Observer, Prepared, Request};
use crate::settings::{Call, RunFlags};
use crate::source::{RecordSink, Room};
use crate::sync::lock;

type Listener = Box<dyn FnMut(Event) + Send>;

/// Reads inputs, and publishes signatures and similar pairs for each epoch, as `streamsig run` does.
///
/// A job prints nothing and installs no signal handler or panic hook. When [`run`](Self::run) returns, well or not,
/// the job's threads have ended, its sockets are closed and its folder is unlocked. Any number of jobs can run in one
/// process, each with a folder of its own. `examples/embedded_job.rs` is a whole program.
///
/// ```
/// use streamsig::{Job, Run};
///
/// # let scratch = tempfile::tempdir().unwrap();
/// # let folder = scratch.path().join("run");
/// let lines = ["the red door", "the green door", "a red hat", "a green hat"];
/// let summary = Job::new(&folder).records(lines).set("epoch", "records:2").set("min-count", 1).run()?;
/// assert_eq!((summary.records, summary.epochs), (4, 2));
///
/// let run = Run::open(&folder)?;
/// let newest = run.epochs()?[1].index;
/// assert_eq!(run.snapshot(newest)?.similar("red", 1)[0].key, "green");
/// # Ok::<(), streamsig::Error>(())
/// ```
#[must_use = "a job does nothing until it is run"]
pub struct Job<'a> {
    call: Call,
    named: Vec<(String, String)>,
    records: Option<Box<dyn Iterator<Item = Record> + 'a>>,
    listener: Option<Listener>,
    stop: StopHandle,
}

impl<'a> Job<'a> {
    /// A job that writes to the run folder `out`.
    pub fn new(out: impl Into<PathBuf>) -> Self {
        Self::of(Call { flags: RunFlags { out: Some(out.into()), ..RunFlags::default() }, ..Call::default() })
    }

    pub(crate) fn of(call: Call) -> Self {
        Self { call, named: Vec::new(), records: None, listener: None, stop: StopHandle::default() }
    }

    /// Adds a file, a folder or a named pipe.
    pub fn input(mut self, path: impl Into<PathBuf>) -> Self {
        self.call.inputs.push(path.into());
        self
    }

    /// Adds records, which are read after the files. Like a pipe's, they cannot be read again: every epoch is then
    /// checkpointed, and a job that resumes should be given only the records that come next.
    ///
    /// The iterator is driven by the thread that calls [`run`](Self::run), and only as fast as the job reads. After a
    /// stop it is asked for no more, and all that it gave is counted. The job cannot end while it blocks.
    pub fn records(mut self, records: impl IntoIterator<Item: Into<Record> + 'a, IntoIter: 'a>) -> Self {
        let earlier = self.records.take().into_iter().flatten();
        self.records = Some(Box::new(earlier.chain(records.into_iter().map(Into::into))));
        self
    }

    /// Gives a setting by the name of its flag in `streamsig run --help`, such as `set("epoch", "month")` or
    /// `set("resume", true)`. A wrong name or value makes [`run`](Self::run) fail with
    /// [`ErrorKind::Usage`](crate::ErrorKind::Usage).
    ///
    /// `processes`, `metrics`, `log-format` and `quiet` belong to the command. To be one process of a cluster, give
    /// `hosts` and `process`.
    pub fn set(mut self, name: &str, value: impl ToString) -> Self {
        self.named.push((name.into(), value.to_string()));
        self
    }

    /// Has `listener` told of notices, progress and finished epochs. It is called on one of the job's threads, which
    /// waits for it.
    pub fn on_event(mut self, listener: impl FnMut(Event) + Send + 'static) -> Self {
        self.listener = Some(Box::new(listener));
        self
    }

    /// A handle by which another thread, or the listener, can stop this job.
    pub fn stop_handle(&self) -> StopHandle {
        self.stop.clone()
    }

    /// Checks the call and takes the folder. `child` is this process's number if `--processes` has started it.
    pub(crate) fn prepare(&self, records: Option<RecordSink>, child: Option<usize>) -> Result<Prepared, Error> {
        let Call { mut inputs, flags, settings, has_default_inputs, .. } =
            self.call.clone().with_named(&self.named)?.with_job_file()?;
        if records.is_some() && self.call.inputs.is_empty() {
            // Records win over a job file's inputs, as any other input does.
            inputs.clear();
        }
        // Only a program gives settings by name. The command has parsed its own.
        if !self.named.is_empty() {
            flags.check_embedded()?;
        }
        Prepared::new(Request { inputs, has_default_inputs, records, settings, flags, child })
    }

    /// Runs the job until its input ends or it is stopped.
    pub fn run(self) -> Result<Summary, super::Error> {
        self.execute().map_err(super::Error::of)
    }

    fn execute(self) -> Result<Summary, Error> {
        let sink = RecordSink::default();
        let prepared = self.prepare(self.records.is_some().then(|| sink.clone()), None)?;
        let (metrics, listener) = (Arc::<Metrics>::default(), self.listener.map(Mutex::new));
        let observer = Observer {
            metrics: metrics.clone(),
            hear: Arc::new(move |happening| {
                if let Some(listener) = &listener {
                    lock(listener)(Event::of(happening, &metrics));
                }
            }),
            stop: self.stop.0.clone(),
        };
        let Some(records) = self.records else { return prepared.execute(&observer).map(Summary::of) };
        thread::scope(|scope| {
            let running = thread::Builder::new().name("job".into()).spawn_scoped(scope, || {
                let _closer = Closer { sink: &sink, stop: &self.stop };
                prepared.execute(&observer)
            });
            let running = running.map_err(Error::no_thread)?;
            hand_in(records, Closer { sink: &sink, stop: &self.stop });
            running.join().unwrap_or_else(|panic| Err(Error::of_panic(panic))).map(Summary::of)
        })
    }
}

/// Closes the sink when either side is done, so that the other does not wait for ever.
struct Closer<'a> {
    sink: &'a RecordSink,
    stop: &'a StopHandle,
}

impl Drop for Closer<'_> {
    fn drop(&mut self) {
        // An iterator that panics has not come to its end, so the open epoch must not be published.
        if thread::panicking() {
            self.stop.stop();
        }
        self.sink.close();
    }
}

fn hand_in(mut records: impl Iterator<Item = Record>, closer: Closer<'_>) {
    let mut line = Vec::new();
    while closer.sink.room(Duration::MAX) == Room::Free
        && !closer.stop.is_stopped()
        && let Some(record) = records.next()
    {
        line.clear();
        record.write_line(&mut line);
        closer.sink.write(&line);
    }
}

impl std::fmt::Debug for Job<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Self { call, named, .. } = self;
        f.debug_struct("Job")
            .field("out", &call.flags.out)
            .field("inputs", &call.inputs)
            .field("settings", named)
            .finish_non_exhaustive()
    }
}
