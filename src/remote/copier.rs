//! `--publish`: copies finished epochs to object storage, beside the run and never in its way.
//!
//! Epochs go in order, and each one's manifest last. So the newest manifest there says how far the copy has come, and
//! that is all the state that a crash or an outage needs.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::Duration;

use super::{Address, Buckets};
use crate::error::{Error, ErrorKind};
use crate::sketch::Epoch;
use crate::store::{AtPath, Folder};

const RETRY_EVERY: Duration = Duration::from_secs(2);

/// What the run tells the copier.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Turn {
    /// An epoch has been published.
    More,
    Last,
}

pub struct Copier {
    folder: Folder,
    target: Address,
    /// 0 until the target has been looked at.
    first_uncopied: Arc<AtomicU32>,
    has_looked: bool,
    has_copied_shared_files: bool,
}

impl Copier {
    /// Fails if the target is wrong, but not if it is only out of reach.
    pub fn new(url: &str, folder: Folder, first_uncopied: Arc<AtomicU32>) -> Result<Self, Error> {
        let target = Buckets::default().address(Path::new(url))?;
        first_uncopied.store(0, Ordering::Release);
        let mut copier = Self { folder, target, first_uncopied, has_looked: false, has_copied_shared_files: false };
        match copier.look() {
            Err(error) if !error.is_transient() => Err(error),
            _ => Ok(copier),
        }
    }

    /// Finds the newest epoch at the target, and makes sure that it is this run's.
    fn look(&mut self) -> Result<(), Error> {
        let epoch_of = |key: &str| {
            let epoch = Epoch(key.rsplit('/').nth(1)?.parse().ok()?);
            (key == self.target.below(&Folder::manifest_name(epoch))).then_some(epoch)
        };
        let objects = self.target.bucket.list(&self.target.below("epochs"))?;
        let manifests = objects.iter().filter_map(|object| Some((epoch_of(&object.key)?, object)));
        if let Some((newest, object)) = manifests.max_by_key(|manifest| manifest.0) {
            let (own, path) = (self.folder.epochs()?, self.folder.path().join(Folder::manifest_name(newest)));
            let is_ours = if own.contains(&newest) {
                self.target.bucket.fetch(&object.key, object.tag, 0..object.bytes.max(1))()?
                    == std::fs::read(&path).at("read", &path)?
            } else {
                // It has been pruned here, by a call that did not publish.
                own.first().is_some_and(|&first| newest < first)
            };
            if !is_ours {
                let message = format!(
                    "{} holds the epochs of another run; choose another --publish",
                    self.target.url(&self.target.key)
                );
                return Err(Error::new(ErrorKind::Exists, message));
            }
            self.first_uncopied.store(newest.next().0, Ordering::Release);
        }
        self.has_looked = true;
        Ok(())
    }

    fn copy(&self, names: &[String]) -> Result<(), Error> {
        names
            .iter()
            .try_for_each(|name| self.target.bucket.upload(&self.target.below(name), &self.folder.path().join(name)))
    }

    fn catch_up(&mut self) -> Result<(), Error> {
        if !self.has_looked {
            self.look()?;
        }
        let due = Epoch(self.first_uncopied.load(Ordering::Acquire))..=self.folder.epochs()?.pop().unwrap_or_default();
        for epoch in self.folder.epoch_folders()?.into_iter().filter(|epoch| due.contains(epoch)) {
            let names = self.folder.files_of(epoch)?;
            if names.is_empty() {
                continue;
            } else if !self.has_copied_shared_files {
                self.copy(&self.folder.shared_files())?;
                self.has_copied_shared_files = true;
            }
            self.copy(&names)?;
            self.first_uncopied.store(epoch.next().0, Ordering::Release);
        }
        Ok(())
    }

    /// Copies whenever `published` says that there is more. At the end it tries one last time.
    pub fn serve(mut self, published: &Receiver<Turn>, notice: impl Fn(String)) -> Result<(), Error> {
        let mut is_failing = false;
        loop {
            let outcome = self.catch_up();
            match (&outcome, std::mem::replace(&mut is_failing, outcome.is_err())) {
                (Err(error), false) => notice(format!("{error}\nThe run goes on, keeps its epochs and tries again")),
                (Ok(()), true) => notice("--publish has caught up".into()),
                _ => {}
            }
            let wait = if is_failing { RETRY_EVERY } else { Duration::MAX };
            if let Ok(Turn::Last) | Err(RecvTimeoutError::Disconnected) = published.recv_timeout(wait) {
                let advice = "The run folder is whole, and the same call with --resume copies what is missing";
                return self.catch_up().map_err(|error| Error::new(error.kind(), format!("{error}\n{advice}")));
            }
        }
    }
}
