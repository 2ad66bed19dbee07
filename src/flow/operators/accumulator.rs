//! What the [`sum`](super::sum()) operator asks of its state, whatever the keys are.

use crate::cluster::Parcel;
use crate::error::Error;
use crate::flow::{Closing, Save};
use crate::sketch::{Changes, Decay, Epoch, Updates};

/// All workers call `close` and `save` together.
pub trait Accumulator {
    /// Sets the decay that applies before the next update.
    fn prepare_decay(&mut self, _decay: Option<Decay>) {}

    fn add(&mut self, parcels: Vec<Parcel<Updates>>) -> Result<(), Error>;

    /// Brings the worker's readings up to date.
    fn measure(&self);

    /// The signatures that the epoch has changed; `None` if nothing downstream needs them.
    async fn close(&mut self, closing: &mut Closing) -> Result<Option<Changes>, Error>;

    /// Stores the state, and names it in the checkpoint. `kept_by` is the epoch that keeps it for good, if one does.
    async fn save(&mut self, save: &mut Save, kept_by: Option<Epoch>) -> Result<(), Error>;
}
