//! `similar` for a program, which asks many times and should not load the epoch each time.

use std::path::PathBuf;
use std::sync::Mutex;

use clap::ValueEnum;

use crate::api;
use crate::cli::neighbours_of;
use crate::error::Error;
use crate::query::{Estimator, Query};
use crate::store::{EpochView, Run};
use crate::sync::lock;

self_cell::self_cell! {
    struct Loaded {
        owner: EpochView,
        #[not_covariant]
        dependent: Query,
    }
}

/// Keeps the epoch that was last asked about.
pub struct Neighbours {
    folder: PathBuf,
    last: Mutex<Option<(Option<Estimator>, Loaded)>>,
}

impl Neighbours {
    /// For the run in this folder.
    pub fn new(folder: PathBuf) -> Self {
        Self { folder, last: Mutex::default() }
    }

    /// The `count` keys nearest to the key `asked`, or with `is_text` to that text, and their cosines.
    pub fn nearest(
        &self,
        (asked, is_text): (&str, bool),
        count: usize,
        epoch: Option<&str>,
        estimator: Option<&str>,
    ) -> Result<Vec<(String, f64)>, api::Error> {
        let nearest = || -> Result<_, Error> {
            let (estimator, run) = (estimator.map(estimator_named).transpose()?, Run::open(&self.folder)?);
            let (manifest, last) = (run.manifest(epoch)?, &mut *lock(&self.last));
            let kept =
                last.take().filter(|(used, loaded)| *used == estimator && loaded.borrow_owner().manifest == manifest);
            let loaded = match kept {
                Some((_, loaded)) => loaded,
                None => Loaded::try_new(run.view(manifest)?, |view| Query::new(view, estimator))?,
            };
            last.insert((estimator, loaded)).1.with_dependent(|view, query| {
                let name = |rank: usize| String::from_utf8_lossy(view.snapshot.keys.get(rank)).into_owned();
                Ok(neighbours_of(asked, is_text, count, (view, query))?
                    .iter()
                    .map(|near| (name(near.rank), near.cosine))
                    .collect())
            })
        };
        nearest().map_err(api::Error::of)
    }
}

fn estimator_named(name: &str) -> Result<Estimator, Error> {
    Estimator::from_str(name, false).map_err(|_| {
        let names: Vec<String> = Estimator::value_variants().iter().map(Estimator::to_string).collect();
        Error::usage(format!("there is no estimator '{name}'; give one of {}", names.join(", ")))
    })
}
