//! Questions to a run: who is near a key, what has drifted, and which passages were copied.

mod bridge;
mod changes;
mod difference;
mod drift;
mod matrix;
mod passages;
mod period;
mod similar;
mod track;

pub use changes::{ChangeFeed, for_each_arrival_and_departure};
pub use drift::Drift;
pub use matrix::matrix;
pub use passages::PassageSearch;
pub use period::{Period, PeriodError, Span};
pub use similar::{Estimator, Query, QueryError, find_key};
pub use track::Tracker;
