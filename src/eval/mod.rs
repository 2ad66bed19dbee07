//! The papers' experiments, repeated on any corpus with the product's own readers, sketches and searches.
//!
//! Each experiment is a function from a study of words or of documents to a [`Section`] of text, tables and plots.
//! Everything but a time follows from the input and the seed.

mod analogies;
mod documents;
mod finished;
mod plan;
mod postings;
mod ratings;
mod section;
mod stats;
mod text;
mod words;

pub use finished::{Judgements, estimator_errors, nearest_words};
pub use plan::{Choices, Experiment, Plan};
use ratings::Ratings;
pub use section::{Section, Table, Value};

use crate::error::Error;
use crate::input::InputError;
use crate::settings::SettingsError;
use crate::sketch::Overflow;

#[derive(Debug, thiserror::Error)]
pub enum EvalError {
    /// The corpus or the settings do not allow an experiment. Others may still run.
    #[error("{0}")]
    Unfit(String),
    #[error(transparent)]
    Run(#[from] Error),
}

macro_rules! run_errors {
    ($($error:ty),*) => {$(
        impl From<$error> for EvalError {
            fn from(error: $error) -> Self {
                Self::Run(error.into())
            }
        }
    )*};
}
run_errors!(InputError, SettingsError, Overflow);

type Result<T, E = EvalError> = std::result::Result<T, E>;

/// Whoever hears of results as they come.
pub trait Audience {
    type Error: From<EvalError>;

    /// Something about the input, or an experiment that was left out.
    fn notice(&mut self, message: &str);

    fn section(&mut self, section: Section) -> Result<(), Self::Error>;
}

/// Passes a result on, or the reason why there is none. Returns whether there was one.
fn present<A: Audience>(audience: &mut A, name: &str, outcome: Result<Section>) -> Result<bool, A::Error> {
    match outcome {
        Ok(section) => audience.section(section).map(|()| true),
        Err(EvalError::Unfit(reason)) => {
            audience.notice(&format!("left out {name}: {reason}"));
            Ok(false)
        }
        Err(error) => Err(error.into()),
    }
}

/// Runs the plan's experiments. It is an error if the corpus allows none of them.
pub fn evaluate<A: Audience>(plan: &Plan, audience: &mut A) -> Result<(), A::Error> {
    // The words are let go before the documents are read.
    if words::evaluate(plan, audience)? | documents::evaluate(plan, audience)? {
        Ok(())
    } else {
        Err(EvalError::Unfit("none of the experiments could be run on this input".into()).into())
    }
}
