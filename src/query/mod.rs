//! Questions to a run: who is near a key or a text, what has drifted, and which passages were copied.

mod bridge;
mod changes;
mod difference;
mod drift;
mod error;
mod lookup;
mod matrix;
mod passages;
mod period;
mod places;
mod similar;
mod text;
mod track;

pub use changes::{ChangeFeed, for_each_arrival_and_departure};
pub use drift::Drift;
pub use error::QueryError;
pub use lookup::{Lookup, documents_of};
pub use matrix::matrix;
pub use passages::PassageSearch;
pub use period::{Period, PeriodError, Span};
pub use places::{EmptyDocuments, input_name, input_names};
pub use similar::{Comparison, Estimator, Query, find_key};
pub use text::extractor;
pub use track::Tracker;
