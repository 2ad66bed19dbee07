//! Questions to a run: who is near a key, what has drifted, and which passages were copied.

mod changes;
mod drift;
mod passages;
mod period;
mod similar;

pub use changes::{ChangeFeed, for_each_arrival_and_departure};
pub use drift::Drift;
pub use passages::PassageSearch;
pub use period::{Period, PeriodError, Span};
pub use similar::{Estimator, Query, QueryError, find_key};
