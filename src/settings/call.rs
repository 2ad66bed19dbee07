//! All that one call of a job gives, whether by the command line or by the library.

use std::path::PathBuf;

use clap::{Args, FromArgMatches};

use super::file::{JobFile, keys, unknown_key_advice};
use super::{RunFlags, SettingFlags, SettingsError};

#[derive(Clone, Debug, Default, Args)]
pub struct Call {
    /// Files, folders, s3://BUCKET/PREFIX, kafka://HOST:PORT/TOPIC, or - for standard input
    #[arg(value_name = "INPUT")]
    pub inputs: Vec<PathBuf>,
    /// A TOML file with an `inputs` list and a key for each flag, or a name that `streamsig jobs` lists. Inputs and
    /// flags win over it
    #[arg(long, value_name = "FILE-or-NAME")]
    pub job: Option<PathBuf>,
    #[command(flatten)]
    pub flags: RunFlags,
    #[command(flatten)]
    pub settings: SettingFlags,
    /// Whether the inputs are only where a built-in job looks by default.
    #[arg(skip)]
    pub has_default_inputs: bool,
}

impl Call {
    /// These, and for the rest `others`.
    fn or(self, others: Self) -> Self {
        Self {
            has_default_inputs: if self.inputs.is_empty() {
                others.has_default_inputs
            } else {
                self.has_default_inputs
            },
            inputs: if self.inputs.is_empty() { others.inputs } else { self.inputs },
            job: self.job.or(others.job),
            flags: self.flags.or(others.flags),
            settings: self.settings.or(others.settings),
        }
    }

    /// The names of all flags.
    pub fn names() -> Vec<String> {
        [vec!["job".into()], keys::<SettingFlags>(), keys::<RunFlags>()].concat()
    }

    /// Adds settings by the names of their flags. They are read by the command line's own parser, so the two cannot
    /// come to differ.
    pub fn with_named(self, named: &[(String, String)]) -> Result<Self, SettingsError> {
        let known = Self::names();
        if let Some((unknown, _)) = named.iter().find(|(name, _)| !known.contains(name)) {
            return Err(SettingsError(format!("unknown setting '{unknown}'; {}", unknown_key_advice(unknown, &known))));
        }
        let parser = Self::augment_args(clap::Command::new("job").no_binary_name(true).args_override_self(true));
        let matches = parser.try_get_matches_from(named.iter().map(|(name, value)| format!("--{name}={value}")));
        let given = matches
            .and_then(|matches| Self::from_arg_matches(&matches))
            .map_err(|error| SettingsError::of_parser(&error))?;
        Ok(given.or(self))
    }

    /// Fills in from the job file what the call itself leaves open.
    pub fn with_job_file(mut self) -> Result<Self, SettingsError> {
        let Some(path) = self.job.take() else { return Ok(self) };
        let JobFile { inputs, settings, flags, is_built_in } = JobFile::read(&path)?;
        Ok(self.or(Self { inputs, job: None, flags, settings, has_default_inputs: is_built_in }))
    }
}
