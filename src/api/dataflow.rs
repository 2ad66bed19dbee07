//! The operators of a run, for a dataflow of the user's own.

use super::{Config, Entry, Error};
use crate::flow::embedded::{Lines, Signed, Timestamp, TotalOrder, sign_lines};
use crate::sketch::Changes;

/// What happened to a word's signature at one time.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Change {
    /// The word has this count and signature now.
    Signed(Entry),
    /// The word had a signature and has none now, since its sums have cancelled.
    Removed(String),
    /// A sum overflowed or a batch arrived damaged. What follows is incomplete.
    Failed(Error),
}

/// Keeps word signatures over a timely stream of text. `examples/own_dataflow.rs` shows it with several workers.
///
/// ```
/// use streamsig::{Change, Config, SignWords};
/// use timely::dataflow::operators::{Capture, ToStream, capture::Extract, vec::Map};
///
/// let captured = timely::example(|scope| {
///     let lines = ["the red door".to_owned(), "the green door".to_owned()].to_stream(scope).container::<Vec<_>>();
///     let changes = lines.sign_words(&Config::new().min_count(2)).expect("the settings are valid");
///     changes.flat_map(|change| if let Change::Signed(entry) = change { Some(entry.key) } else { None }).capture()
/// });
/// assert_eq!(captured.extract(), [(0, vec!["door".to_owned(), "the".to_owned()])]);
/// ```
pub trait SignWords: Sized + sealed::Sealed {
    /// The stream of changes.
    type Changes;

    /// Exchanges the words among the workers and adds up their sums. Once a time is complete, each word that it
    /// touched and that has reached the least count comes out at that time, on the worker that owns it.
    ///
    /// Every worker must pass the same `config`. It fails if a setting is out of its range.
    fn sign_words(self, config: &Config) -> Result<Self::Changes, Error>;
}

mod sealed {
    pub trait Sealed {}
}

impl<T: Timestamp> sealed::Sealed for Lines<'_, T> {}

fn unpack(changes: Result<Changes, crate::error::Error>) -> Vec<Change> {
    let text = |key: &[u8]| String::from_utf8_lossy(key).into_owned();
    changes.map_or_else(
        |fault| vec![Change::Failed(Error::of(fault))],
        |changes| {
            let entry = |(at, key)| Entry {
                key: text(key),
                count: changes.counts[at] as f64,
                signature: changes.signatures.signature(at),
            };
            let signed = changes.keys.iter().enumerate().map(entry).map(Change::Signed);
            changes.removed.iter().map(text).map(Change::Removed).chain(signed).collect()
        },
    )
}

impl<'scope, T: Timestamp + TotalOrder> SignWords for Lines<'scope, T> {
    type Changes = Signed<'scope, T, Change>;

    fn sign_words(self, config: &Config) -> Result<Self::Changes, Error> {
        let (settings, rules, model) = config.resolve()?;
        Ok(sign_lines(self, &settings, rules, model, unpack))
    }
}
