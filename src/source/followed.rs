//! Folders that are watched for new and growing files.

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::{Mutex, PoisonError};
use std::task::Waker;
use std::time::{Duration, Instant};

use super::{Discovered, FileSource, Source, SplitReader};
use crate::error::Error;
use crate::store::{Checkpoint, FileVersion, InputState};

/// A file is read once it has stayed the same for this long, since its writer may be in the middle of a record.
const SETTLE: Duration = Duration::from_millis(900);

pub struct FollowedSource {
    files: FileSource,
    /// The files that have changed, and since when each has been as it is.
    settling: Mutex<HashMap<PathBuf, (FileVersion, Instant)>>,
}

impl FollowedSource {
    pub fn new(files: FileSource) -> Self {
        Self { files, settling: Mutex::default() }
    }
}

impl Source for FollowedSource {
    fn is_replayable(&self) -> bool {
        true
    }

    fn is_endless(&self) -> bool {
        true
    }

    fn discover(&self, run: &Checkpoint, notice: &dyn Fn(String)) -> Result<Discovered, Error> {
        let mut settling = self.settling.lock().unwrap_or_else(PoisonError::into_inner);
        let before = std::mem::take(&mut *settling);
        self.files.discover_ready(run, notice, |path, version| {
            let since = before.get(path).filter(|seen| seen.0 == version).map_or_else(Instant::now, |seen| seen.1);
            let is_ready = since.elapsed() >= SETTLE;
            if !is_ready {
                settling.insert(path.into(), (version, since));
            }
            is_ready
        })
    }

    fn open(&self, split: &InputState, waker: &Waker) -> Result<Box<dyn SplitReader>, Error> {
        self.files.open(split, waker)
    }
}
