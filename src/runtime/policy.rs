//! When to read, to close an epoch, to checkpoint, to wait and to stop.
//!
//! This is a pure state machine: it has no clock, no file and no dataflow. Every worker tells its own copy the same
//! things, and so all decide alike without a leader.

use crate::sketch::Epoch;

/// No epoch opens while this many are closed and not yet written. With two, one can be searched while the one before
/// it is written, and each more would only hold another snapshot in memory.
const MOST_UNWRITTEN: u32 = 2;

/// What the input offers next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Upcoming {
    /// The period of the epoch that it belongs to.
    pub period: i64,
    /// Whether it has been taken from a pipe, and would be lost if the run stopped before counting it.
    pub is_perishable: bool,
}

/// Where the run stands.
#[derive(Clone, Copy, Debug, Default)]
pub struct Standing {
    /// The open epoch, or else the next to open.
    pub epoch: Epoch,
    /// The period of the open epoch.
    pub open: Option<i64>,
    /// Whether the open epoch has all the records that it takes.
    pub is_full: bool,
}

/// What the workers have agreed on after a phase of reading or of waiting.
#[derive(Clone, Copy, Debug, Default)]
pub struct Heard {
    pub has_records: bool,
    pub stop: bool,
    /// Whether the time between checkpoints has passed.
    pub checkpoint_is_due: bool,
    /// Whether so much time has passed since the last that another would add little to it.
    pub checkpoint_is_cheap: bool,
    /// The commit is through with all epochs before this.
    pub first_unwritten: Epoch,
}

/// What a checkpoint has to store.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Store {
    /// The sums are as at the last checkpoint.
    Positions,
    PositionsAndSums,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    Read,
    /// Let the search and the commit catch up.
    Wait,
    Close {
        with_checkpoint: bool,
        is_last: bool,
    },
    /// Close an epoch that an earlier release published before a crash.
    CloseAgain,
    Checkpoint(Store),
    /// Take a last checkpoint, and end when it has been written.
    Finish(Store),
}

#[derive(Clone, Debug, Default)]
pub struct Policy {
    /// An epoch is published with the next checkpoint. A replay takes those only as often as they are cheap, and so may
    /// publish several epochs at once. A live run has users waiting for each.
    checkpoints_every_epoch: bool,
    /// The newest epoch at the start. In format 1 the checkpoint may be older: the run then catches up, and
    /// publishes nothing until it has.
    published: Option<Epoch>,
    first_unwritten: Epoch,
    sums_have_changed: bool,
    inputs_have_changed: bool,
    checkpoint_is_due: bool,
    checkpoint_is_cheap: bool,
    has_held_epochs: bool,
    is_stopping: bool,
}

impl Policy {
    pub fn new(checkpoints_every_epoch: bool, published: Option<Epoch>, first_unwritten: Epoch) -> Self {
        Self { checkpoints_every_epoch, published, first_unwritten, ..Self::default() }
    }

    pub fn hear(&mut self, heard: Heard) {
        self.sums_have_changed |= heard.has_records;
        self.is_stopping |= heard.stop;
        (self.checkpoint_is_due, self.checkpoint_is_cheap) = (heard.checkpoint_is_due, heard.checkpoint_is_cheap);
        self.first_unwritten = self.first_unwritten.max(heard.first_unwritten);
    }

    /// Asks for a checkpoint before anything else. A resume then knows the inputs, however soon a crash comes.
    pub fn note_new_inputs(&mut self) {
        self.inputs_have_changed = true;
    }

    pub fn is_stopping(&self) -> bool {
        self.is_stopping
    }

    pub fn first_unwritten(&self) -> Epoch {
        self.first_unwritten
    }

    pub fn is_catching_up(&self, epoch: Epoch) -> bool {
        self.published >= Some(epoch)
    }

    /// Whether too many epochs before this one are still being searched or written.
    pub fn must_wait_before(&self, epoch: Epoch) -> bool {
        epoch.0.saturating_sub(self.first_unwritten.0) >= MOST_UNWRITTEN
    }

    /// Notes that a checkpoint is taken now, and tells what it has to store.
    pub fn take_checkpoint(&mut self) -> Store {
        (self.checkpoint_is_due, self.checkpoint_is_cheap) = (false, false);
        (self.inputs_have_changed, self.has_held_epochs) = (false, false);
        if std::mem::take(&mut self.sums_have_changed) { Store::PositionsAndSums } else { Store::Positions }
    }

    /// Whether an epoch has closed that only a checkpoint will publish.
    pub fn has_held_epochs(&self) -> bool {
        self.has_held_epochs
    }

    fn wants_checkpoint(&self) -> bool {
        self.checkpoint_is_due || self.checkpoint_is_cheap && self.has_held_epochs
    }

    fn close(&mut self, epoch: Epoch, is_last: bool) -> Action {
        self.sums_have_changed = true;
        if self.is_catching_up(epoch) {
            return Action::CloseAgain;
        }
        self.has_held_epochs = true;
        let with_checkpoint = is_last || self.wants_checkpoint() || self.checkpoints_every_epoch;
        if with_checkpoint {
            self.take_checkpoint();
        }
        Action::Close { with_checkpoint, is_last }
    }

    /// `upcoming` is `None` at the end of the input. The caller must carry the action out before it asks again.
    pub fn decide(&mut self, standing: Standing, upcoming: Option<Upcoming>) -> Action {
        if self.is_stopping && upcoming.is_none_or(|upcoming| !upcoming.is_perishable) {
            return Action::Finish(self.take_checkpoint());
        } else if self.inputs_have_changed {
            return Action::Checkpoint(self.take_checkpoint());
        }
        // A checkpoint is written only after every earlier epoch. Until then it would just wait, with its sums on the disk.
        let can_checkpoint = self.sums_have_changed && self.first_unwritten >= standing.epoch;
        match (standing.open, upcoming) {
            (None, None) => Action::Finish(self.take_checkpoint()),
            (Some(_), None) => self.close(standing.epoch, true),
            (Some(open), Some(next)) if open != next.period || standing.is_full => self.close(standing.epoch, false),
            (Some(_), Some(_)) if self.wants_checkpoint() && can_checkpoint => {
                Action::Checkpoint(self.take_checkpoint())
            }
            (None, Some(_)) if self.must_wait_before(standing.epoch) => Action::Wait,
            (_, Some(_)) => Action::Read,
        }
    }
}

#[cfg(test)]
mod tests;
