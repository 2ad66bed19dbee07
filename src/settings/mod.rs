//! The settings of a run: defined once for flags, job files and manifests, and validated once.

mod built_in;
mod calendar;
mod call;
mod choices;
mod derived;
mod file;
mod idle;
mod run_flags;
mod table;
mod validate;
mod values;

pub use built_in::BuiltInJob;
pub use call::Call;
pub use choices::*;
pub use derived::CLUSTER_THRESHOLD;
pub use file::JobFile;
pub use run_flags::RunFlags;
pub use table::{SettingFlags, Settings};
pub use values::{EpochRule, Features, Interval, KeyKind, Names};

/// A wrong call or job file.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct SettingsError(pub String);

impl SettingsError {
    /// The first paragraph of what the command line's parser has to say. The rest is about a terminal.
    pub fn of_parser(error: &clap::Error) -> Self {
        let text = error.to_string();
        let lines = text.lines().take_while(|line| !line.is_empty()).map(str::trim);
        Self(lines.collect::<Vec<_>>().join(" ").trim_start_matches("error: ").into())
    }
}

impl From<SettingsError> for crate::error::Error {
    fn from(error: SettingsError) -> Self {
        Self::usage(error)
    }
}
