//! The job files of `jobs/`, which are built into the binary so that they work after an install.

use super::SettingsError;

pub struct BuiltInJob {
    pub name: &'static str,
    pub text: &'static str,
}

macro_rules! built_in {
    ($($name:literal),*) => {
        [$(BuiltInJob { name: $name, text: include_str!(concat!("../../jobs/", $name, ".toml")) }),*]
    };
}

impl BuiltInJob {
    pub const ALL: &[Self] = &built_in![
        "authors",
        "deduplicate",
        "gigaword",
        "live",
        "meaning",
        "monthly",
        "passages",
        "replay",
        "short-records",
        "synonyms"
    ];

    /// `what` names what was looked for, in the error.
    pub fn named(name: &str, what: &str) -> Result<&'static Self, SettingsError> {
        Self::ALL.iter().find(|job| job.name == name).ok_or_else(|| {
            let names: Vec<&str> = Self::ALL.iter().map(|job| job.name).collect();
            SettingsError(format!("there is no {what} '{name}'; the built-in jobs are {}", names.join(", ")))
        })
    }

    /// The first sentence of its opening comment.
    pub fn purpose(&self) -> String {
        let comment: Vec<&str> = self.text.lines().map_while(|line| line.strip_prefix("# ")).collect();
        let comment = comment.join(" ");
        comment.split_inclusive(". ").next().unwrap_or_default().trim().into()
    }
}
