//! What the workers of a process have in common.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::feed::Feed;
use super::{Observer, Prepared};
use crate::cluster::Abort;
use crate::input::ReadOptions;
use crate::source::{FileSource, FollowedSource, PipeSource, RecordSource, Source};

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
}

/// The one place that knows the kinds of source.
fn sources(job: &Prepared, observer: &Observer, processes: usize) -> Vec<Arc<dyn Source>> {
    let options = ReadOptions::of(&job.run.settings);
    let files = FileSource::new(options.clone(), job.run.folder.path());
    let mut sources: Vec<Arc<dyn Source>> = Vec::new();
    sources.push(if job.follows() { Arc::new(FollowedSource::new(files)) } else { Arc::new(files) });
    if let Some(sink) = &job.records {
        sources.push(Arc::new(RecordSource::new(sink.clone(), processes, options)));
    } else if !job.pipes.is_empty() {
        sources.push(Arc::new(PipeSource::new(&job.pipes, job.process, processes, options, observer.stop.clone())));
    }
    sources
}

impl Context {
    pub fn new(job: Prepared, observer: Observer, workers: usize, processes: usize) -> Self {
        let sources = sources(&job, &observer, processes);
        let (replayable, stream) = (sources[0].clone(), sources.iter().find(|source| !source.is_replayable()).cloned());
        let feed = Feed::new(replayable.clone(), stream.clone(), job.run.folder.spool_path(), job.process, processes);
        Self { job, observer, abort: Abort::default(), replayable, stream, feed, workers, processes }
    }

    /// Whether a long pass should be cut short.
    pub fn is_ending(&self) -> bool {
        self.observer.stop.load(Ordering::Relaxed) || self.abort.is_raised()
    }
}
