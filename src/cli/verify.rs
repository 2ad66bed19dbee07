//! `streamsig verify`.

use std::io::Write;
use std::path::PathBuf;

use super::{Failure, log};
use crate::error::ErrorKind;

/// Check every checksum of a run folder
#[derive(Debug, clap::Args)]
#[command(after_help = "Example:\n  streamsig verify run")]
pub struct Args {
    /// The run folder
    dir: PathBuf,
}

impl Args {
    pub fn run(self) -> Result<(), Failure> {
        let verdict = crate::store::verify(&self.dir)?;
        let files = log::counted(verdict.files as u64, "file");
        verdict.faults.iter().for_each(|fault| log::error(&fault.to_string()));
        if verdict.faults.is_empty() {
            Ok(writeln!(std::io::stdout(), "ok: {files} checked")?)
        } else {
            Err(Failure::of(ErrorKind::Damaged, format!("{} of {files} failed the check", verdict.faults.len())))
        }
    }
}
