//! All inputs that can be read again, as one source: files, objects and topics.

use std::collections::HashSet;
use std::path::Path;
use std::sync::Mutex;
use std::task::Waker;

use super::files::FileSource;
use super::{Discovered, Source, SplitReader, Terms};
use crate::error::Error;
use crate::store::{Checkpoint, InputState};
use crate::sync::lock;

/// The notices that are remembered, so as not to be given again.
const MOST_TOLD: usize = 10_000;

pub fn is_topic(path: &Path) -> bool {
    path.as_os_str().as_encoded_bytes().starts_with(b"kafka://")
}

pub fn is_url(path: &Path) -> bool {
    is_topic(path) || crate::remote::is_object(path)
}

pub struct Replayable {
    files: FileSource,
    topics: Box<dyn Source>,
    told: Mutex<HashSet<String>>,
}

impl Replayable {
    pub fn new(terms: Terms) -> Self {
        #[cfg(feature = "kafka")]
        let topics = Box::new(super::kafka::TopicSource::new(terms.clone()));
        #[cfg(not(feature = "kafka"))]
        let topics = Box::new(NoTopics);
        Self { files: FileSource::new(terms), topics, told: Mutex::default() }
    }

    /// Refuses an address that is malformed or that this build cannot reach. It makes no request.
    pub fn check_address(url: &Path) -> Result<(), Error> {
        if !is_topic(url) {
            return crate::remote::Buckets::default().address(url).map(drop);
        }
        #[cfg(feature = "kafka")]
        return super::kafka::Topic::parse(url).map(drop);
        #[cfg(not(feature = "kafka"))]
        Err(NoTopics::refusal())
    }
}

impl Source for Replayable {
    fn discover(&self, run: &Checkpoint, notice: &dyn Fn(String)) -> Result<Discovered, Error> {
        let once = |text: String| {
            let mut told = lock(&self.told);
            if told.len() >= MOST_TOLD {
                told.clear();
            }
            if told.insert(text.clone()) {
                notice(text);
            }
        };
        Ok([self.files.discover(run, &once)?, self.topics.discover(run, &once)?].concat())
    }

    fn open(&self, split: &InputState, waker: &Waker) -> Result<Box<dyn SplitReader>, Error> {
        if split.is_partition { self.topics.open(split, waker) } else { self.files.open(split, waker) }
    }

    fn part(&self, split: &InputState, number: u64) -> Option<super::Part> {
        self.files.part(split, number)
    }
}

#[cfg(not(feature = "kafka"))]
struct NoTopics;

#[cfg(not(feature = "kafka"))]
impl NoTopics {
    fn refusal() -> Error {
        Error::usage(
            "this build cannot read kafka://; install one that can with `cargo install --path . --features kafka`",
        )
    }
}

#[cfg(not(feature = "kafka"))]
impl Source for NoTopics {
    fn discover(&self, run: &Checkpoint, _: &dyn Fn(String)) -> Result<Discovered, Error> {
        if run.roots.iter().any(|root| is_topic(&root.path)) { Err(Self::refusal()) } else { Ok(Vec::new()) }
    }

    fn open(&self, _: &InputState, _: &Waker) -> Result<Box<dyn SplitReader>, Error> {
        Err(Self::refusal())
    }
}
