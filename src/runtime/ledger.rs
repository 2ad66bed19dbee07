//! The account of what has been read. Every worker keeps a copy, and they all change it alike.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Observer;
use crate::error::{Error, ErrorKind};
use crate::input::{Batch, Position, Reject};
use crate::metrics::Metrics;
use crate::source::{self, Discovered};
use crate::store::{Checkpoint, FileVersion, Rejects, Tally};

/// What was found in the input.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Findings {
    pub tally: Tally,
    /// The sum of the records' hashes.
    pub digest: u64,
    pub rejects: Vec<Reject>,
    pub notices: Vec<String>,
}

impl Findings {
    /// Takes what a batch says beside its records.
    pub fn take_from(&mut self, batch: &mut Batch) {
        std::mem::take(&mut batch.skipped).into_iter().for_each(|(cause, count)| self.tally.skip(&cause, count));
        self.rejects.append(&mut batch.rejects);
        self.notices.append(&mut batch.notices);
    }

    pub fn cap_rejects(&mut self, most: usize) {
        self.tally.skip("rejects left out of the rejects file", self.rejects.len().saturating_sub(most) as u64);
        self.rejects.truncate(most);
    }

    pub fn add(&mut self, other: Self) {
        self.tally.add(&other.tally);
        self.digest = self.digest.wrapping_add(other.digest);
        self.rejects.extend(other.rejects);
        self.notices.extend(other.notices);
    }
}

pub struct Ledger<'a> {
    /// The next checkpoint, but for what the operators fill in.
    pub state: Checkpoint,
    /// By this call.
    pub read: Tally,
    /// Only worker 0 has these, and only it passes notices on.
    pub rejects: Option<Rejects>,
    pub observer: &'a Observer,
    /// Every process counts once, by its first worker. The others count into metrics that nobody reads.
    pub metrics: Arc<Metrics>,
    pub follows: bool,
}

impl Ledger<'_> {
    pub fn admit(&mut self, discovered: Discovered) {
        discovered.into_iter().for_each(|input| self.state.admit(input));
        self.metrics.unread_messages.set(self.state.unread_messages());
    }

    pub fn count(&mut self, mut findings: Findings) -> Result<(), Error> {
        let tally = &findings.tally;
        self.state.tally.add(tally);
        self.state.digest = self.state.digest.wrapping_add(findings.digest);
        self.read.add(tally);
        self.metrics.records.add(tally.records);
        self.metrics.tokens.add(tally.tokens);
        self.metrics.late.add(tally.late);
        self.metrics.skipped.add(tally.skipped.values().sum());
        if let Some(rejects) = &mut self.rejects {
            findings.rejects.sort_by(|a, b| (&a.file, a.line).cmp(&(&b.file, b.line)));
            rejects.append(&findings.rejects)?;
            findings.notices.into_iter().for_each(|notice| self.observer.notice(notice));
        }
        Ok(())
    }

    /// Takes the positions that inputs have come to, each with whether the input ends there.
    pub fn advance<'p>(&mut self, positions: impl Iterator<Item = &'p (u32, Position, bool)>) {
        for &(number, read, finished) in positions {
            let Some(input) = self.state.input_mut(number) else { continue };
            (input.read, input.finished) = (read, finished);
            if finished {
                self.note_end(number);
            }
        }
        self.metrics.unread_messages.set(self.state.unread_messages());
    }

    /// Says what is amiss with a file that has been read to its end. A followed one has not ended.
    pub fn note_end(&self, number: u32) {
        let tells = self.rejects.is_some() && !self.follows;
        match self.state.input(number).filter(|input| input.is_file() && tells) {
            Some(input) if input.seen().waits => self.observer.notice(source::waiting_notice(input)),
            Some(input) if input.seen().items == 0 => {
                self.observer.notice(format!("{} is empty: it has no records", input.source.name));
            }
            _ => {}
        }
    }

    /// The state as a checkpoint holds it. The rejects that it counts are on the disk when this returns.
    pub fn checkpoint(&self) -> Result<Checkpoint, Error> {
        let rejects_bytes = self.rejects.as_ref().map_or(Ok(0), Rejects::sync)?;
        Ok(Checkpoint { rejects_bytes, ..self.state.clone() })
    }

    /// The error for a replay that does not arrive at the epochs that an earlier release published before a crash.
    pub fn diverged(&self) -> Error {
        let files = self.state.inputs.iter().filter(|input| input.is_file());
        let changed =
            files.filter(|input| !FileVersion::of(&input.source.path).is_ok_and(|now| now.is_same(&input.stamp)));
        let names: Vec<&str> = changed.map(|input| &*input.source.name).take(3).collect();
        let names = if names.is_empty() { "the input".into() } else { names.join(" or ") };
        let message = format!(
            "an earlier release has published epochs beyond its checkpoint, and {names} has changed since\nPut it back as it \
             was. Or delete the epochs after the checkpoint from the folder `epochs`, and they are made of what is there now."
        );
        Error::new(ErrorKind::InputChanged, message)
    }
}

/// The error for a run with no records. `more` goes on the sentence.
pub fn empty_input(more: &str) -> Error {
    Error::new(ErrorKind::Input, format!("the input is empty: it has no records{more}"))
}
