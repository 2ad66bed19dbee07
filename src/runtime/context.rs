//! What the workers of a process have in common.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use super::feed::Feed;
use super::{Observer, Prepared};
use crate::cluster::Abort;
use crate::input::ReadOptions;
use crate::source::{PipeSource, RecordSource, Replayable, Source, Terms};

pub struct Context {
    pub job: Prepared,
    pub observer: Observer,
    pub abort: Abort,
    /// Splits that can be read again come first, and then what can be read only once.
    pub replayable: Arc<dyn Source>,
    pub stream: Option<Arc<dyn Source>>,
    pub feed: Feed,
    /// In each process.
    pub workers: usize,
    pub processes: usize,
    /// The first epoch that `--publish` has yet to copy, which must not be pruned.
    pub first_uncopied: Arc<AtomicU32>,
}

/// How the job's files, objects and topics are read.
pub fn terms(job: &Prepared, observer: &Observer) -> Terms {
    Terms {
        options: ReadOptions::of(&job.run.settings),
        output: job.run.folder.path().into(),
        follows: job.follows(),
        expects_more: job.follows() || job.flags.resume == Some(true),
        kafka_config: job.flags.kafka_config.clone(),
        stop: observer.stop.clone(),
    }
}

fn stream(job: &Prepared, observer: &Observer, processes: usize) -> Option<Arc<dyn Source>> {
    let options = ReadOptions::of(&job.run.settings);
    match &job.records {
        Some(sink) => Some(Arc::new(RecordSource::new(sink.clone(), processes, options))),
        None if job.pipes.is_empty() => None,
        None => Some(Arc::new(PipeSource::new(&job.pipes, job.process, processes, options, observer.stop.clone()))),
    }
}

impl Context {
    pub fn new(
        job: Prepared,
        observer: Observer,
        workers: usize,
        processes: usize,
        first_uncopied: Arc<AtomicU32>,
    ) -> Self {
        let replayable: Arc<dyn Source> = Arc::new(Replayable::new(terms(&job, &observer)));
        let stream = stream(&job, &observer, processes);
        let feed = Feed::new(replayable.clone(), stream.clone(), job.run.folder.spool_path(), job.process, processes);
        Self { job, observer, abort: Abort::default(), replayable, stream, feed, workers, processes, first_uncopied }
    }

    /// Whether a long pass should be cut short.
    pub fn is_ending(&self) -> bool {
        self.observer.stop.load(Ordering::Relaxed) || self.abort.is_raised()
    }
}
