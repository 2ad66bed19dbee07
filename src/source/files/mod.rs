//! Files, and objects in S3. Each is a split.
//!
//! ```text
//! listing ─── discovery ─── identity ─── probe ─── content ─── reading
//! what is     what is new   which input  what a    one version  batches from a
//! there       or has gone   a file is    file has  of its bytes position
//! ```

mod content;
mod discovery;
mod identity;
mod listing;
mod names;
mod original;
mod parts;
mod probe;
mod reading;

use std::cell::RefCell;
use std::sync::Mutex;
use std::task::Waker;
use std::time::Duration;

use self::content::Content;
pub use self::discovery::waiting_notice;
use self::discovery::{Discovery, Memory};
use self::listing::Lister;
pub use self::original::Original;
pub use self::parts::PART_BYTES;
use self::probe::Prober;
use self::reading::{FileReader, Resting};
use super::{Discovered, Part, Source, SplitReader, Terms};
use crate::error::{Error, ErrorKind};
use crate::input::{Position, ReadOptions};
use crate::remote::{Buckets, is_object};
use crate::store::{Checkpoint, FileVersion, InputState};
use crate::sync::lock;

/// A listing is not taken at one instant, so it can catch a rotation halfway. A finding that would stop the run must
/// therefore be made this many times.
const LOOKS: usize = 3;
const BETWEEN_LOOKS: Duration = Duration::from_millis(40);

/// Whether a file still holds both what `input` read of it and what lies before `other`.
pub fn holds_both(input: &InputState, other: Position, options: &ReadOptions) -> bool {
    let stamp = if is_object(&input.source.path) { Ok(input.stamp) } else { FileVersion::of(&input.source.path) };
    let holds = |read: Position, stamp: FileVersion| {
        let input = InputState { read, stamp, print: None, is_open_ended: false, ..input.clone() };
        Content::of(&input, &Buckets::default())
            .and_then(|content| FileReader::open(&input, content, options, None))
            .is_ok()
    };
    stamp.is_ok_and(|stamp| holds(input.read, stamp) && holds(other, stamp))
}

pub struct FileSource {
    terms: Terms,
    buckets: Buckets,
    memory: Mutex<Memory>,
    resting: Resting,
}

impl FileSource {
    pub fn new(terms: Terms) -> Self {
        Self { buckets: Buckets::new(terms.stop.clone()), terms, memory: Mutex::default(), resting: Resting::default() }
    }

    /// Only a look that succeeds gives its notices.
    fn look(&self, run: &Checkpoint, tell: &dyn Fn(String)) -> Result<Discovered, Error> {
        let (mut memory, notices) = (lock(&self.memory), RefCell::new(Vec::new()));
        let (terms, buckets, notice) = (&self.terms, &self.buckets, &|text| notices.borrow_mut().push(text));
        let selection = &terms.options.selection().map_err(Error::usage)?;
        let listed = Lister { run, selection, output: &terms.output, buckets, notice }.list()?;
        let prober = Prober { options: &terms.options, buckets };
        let mut discovery = Discovery { terms, prober, run, notice, before: &memory, after: Memory::default() };
        let discovered = discovery.run(&listed)?;
        *memory = discovery.after;
        notices.take().into_iter().for_each(tell);
        Ok(discovered)
    }
}

impl Source for FileSource {
    fn discover(&self, run: &Checkpoint, notice: &dyn Fn(String)) -> Result<Discovered, Error> {
        for _ in 1..LOOKS {
            match self.look(run, notice) {
                Err(error)
                    if error.kind() == ErrorKind::InputChanged
                        || error.is_transient() && error.kind() == ErrorKind::Input =>
                {
                    std::thread::sleep(BETWEEN_LOOKS);
                }
                outcome => return outcome,
            }
        }
        self.look(run, notice)
    }

    fn part(&self, split: &InputState, number: u64) -> Option<Part> {
        parts::parse(&Content::of(split, &self.buckets).ok()?, split, number, &self.terms.options)
    }

    fn open(&self, split: &InputState, _: &Waker) -> Result<Box<dyn SplitReader>, Error> {
        let (content, resting) = (Content::of(split, &self.buckets)?, self.terms.follows.then(|| self.resting.clone()));
        Ok(Box::new(FileReader::open(split, content, &self.terms.options, resting)?))
    }
}
