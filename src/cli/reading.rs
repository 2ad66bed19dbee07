//! The arguments that every command that reads a run has.

use std::path::PathBuf;

use super::{Failure, log};
use crate::input::{self, InputError, ReadOptions, Reader};
use crate::store::{EpochView, Manifest, Run};

#[derive(Debug, clap::Args)]
pub struct EpochArgs {
    /// The run folder
    pub dir: PathBuf,
    /// The index or label of an epoch [default: the newest]
    #[arg(long, value_name = "INDEX-or-LABEL")]
    pub epoch: Option<String>,
}

impl EpochArgs {
    pub fn manifest(&self) -> Result<(Run, Manifest), Failure> {
        let run = Run::open(&self.dir)?;
        let manifest = run.manifest(self.epoch.as_deref())?;
        Ok((run, manifest))
    }

    pub fn view(&self) -> Result<EpochView, Failure> {
        let (run, manifest) = self.manifest()?;
        Ok(run.view(manifest)?)
    }
}

/// Says why there are no pairs, if none were looked for.
pub fn note_unsearched(manifest: &Manifest) {
    if manifest.search.is_none() {
        log::notice("this epoch was made with --search none, so it has no pairs");
    }
}

/// Refuses a run whose keys are not documents.
pub fn need_documents(view: &EpochView, what: &str) -> Result<(), Failure> {
    if view.run.settings.is_documents() {
        Ok(())
    } else {
        Err(Failure::Usage(format!("{what} needs a run with --key doc")))
    }
}

/// A reader for each file that is asked about, and last one for standard input if `-` is among them.
pub fn readers(
    paths: Vec<PathBuf>,
    options: &ReadOptions,
) -> Result<impl Iterator<Item = Result<Reader, InputError>>, Failure> {
    input::check_options(options).map_err(Failure::Usage)?;
    let (piped, paths): (Vec<PathBuf>, _) = paths.into_iter().partition(|path| path.as_os_str() == "-");
    let listing = input::discover(&paths, None, &input::Selection::default())?;
    listing.notices.iter().for_each(|notice| log::notice(notice));
    let stdin = piped.into_iter().take(1).map(|_| Reader::from_stream(Box::new(std::io::stdin()), "stdin", options));
    Ok(listing.sources.into_iter().map(|source| Reader::open(&source, options)).chain(stdin))
}

pub fn cosine(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|cosine| (-1.0..=1.0).contains(cosine)).ok_or("expected a cosine from -1 to 1")
}
