//! `--dimensions`: from a key's counts to a short vector, and from that to its signature. No I/O and no threads.
//!
//! A key's counts are weighed by pointwise mutual information (PMI), which says how much more often it has a context
//! than keys at large do. That row is projected onto a [`Basis`]: the directions in which the rows of the commonest keys
//! differ most. Two words that have never shared a context can then be near, because their contexts go together.
//!
//! The counts stay additive, and all else is done when a key is signed. So a run can go on, decay or be added to
//! another as any other can.
//!
//! Every sum over keys or over columns is a sum of integers, and so does not depend on how workers divide it. Floats are
//! used only in steps that one worker does whole, or that all do alike, in a fixed order.

mod basis;
mod fit;
mod product;
mod rotation;
mod small;
mod weighing;

pub use basis::{Basis, KeyRow};
pub use fit::{Fit, Sample};
pub use rotation::Rotation;
pub use weighing::ColumnTotals;
