//! What enters the graph: records, and the marks that travel with them.
//!
//! Every worker sends the same marks at the same times, and each mark has a time to itself. An operator acts on a mark
//! when the frontier has passed that time, so it then has all the records before the mark and none after it.

use std::rc::Rc;

use crate::features::Origin;
use crate::input::Batch;
use crate::sketch::Decay;
use crate::store::{Checkpoint, Manifest, PendingEpoch, Tally};

/// An epoch and a tick within it. Ticks exist only to hold a fast reader back, and to give marks their places.
pub type Time = (u32, u64);

#[derive(Clone)]
pub enum Work {
    /// `order` is the batch's place in the input, which lossy counters go by.
    Records {
        batch: Rc<Batch>,
        origin: Origin,
        order: u64,
    },
    Mark(Mark),
}

#[derive(Clone)]
pub enum Mark {
    /// The decay that is due if the epoch opens now. It waits for a record, since an epoch begins only with one.
    Decay(Option<Decay>),
    /// Asks for the operators' readings. With `release`, updates that were held back to be sorted are sent first.
    Measure {
        release: bool,
    },
    Barrier(Box<Barrier>),
}

/// Goes through the whole graph. Each operator adds what it knows, and the commit writes it down.
#[derive(Clone, Default)]
pub struct Barrier {
    /// Set if an epoch ends here.
    pub closing: Option<Closing>,
    /// Set if a checkpoint is taken here.
    pub save: Option<Save>,
}

#[derive(Clone, Default)]
pub struct Closing {
    /// A draft, which still lacks what later operators will find.
    pub manifest: Manifest,
    /// Whether it was published before a crash. Its records have been read again to bring the state up to date.
    pub is_published: bool,
    /// Set if it closed before a stop, which left it to this run to search. The sums are already past it.
    pub pending: Option<Box<PendingEpoch>>,
    /// The share of the known input that has been read, if the input has a size.
    pub progress: Option<f64>,
    /// Whether no epoch follows, so that operators can free their state as soon as they are through.
    pub last: bool,
    /// What the operators have left out or changed, by cause.
    pub noted: Tally,
    /// Whether a stop has cut the search short.
    pub abandoned: bool,
}

#[derive(Clone)]
pub struct Save {
    /// Where the inputs stand. The operators fill in where their own state is stored.
    pub checkpoint: Checkpoint,
    /// A folder that is this checkpoint's alone.
    pub folder: String,
    /// Whether the sums have changed since they were last stored.
    pub has_sums: bool,
}
