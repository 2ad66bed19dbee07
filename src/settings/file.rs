//! Job files: TOML with an `inputs` list and a key for each flag.

use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::{BuiltInJob, RunFlags, SettingFlags, SettingsError};

#[derive(Clone, Debug, Default)]
pub struct JobFile {
    pub inputs: Vec<PathBuf>,
    pub settings: SettingFlags,
    pub flags: RunFlags,
    pub is_built_in: bool,
}

#[derive(Default, Serialize, Deserialize)]
struct Inputs {
    inputs: Option<Vec<PathBuf>>,
}

pub(super) fn keys<T: Default + Serialize>() -> Vec<String> {
    let value = serde_json::to_value(T::default()).unwrap_or_default();
    value.as_object().into_iter().flat_map(|map| map.keys().cloned()).collect()
}

pub(super) fn unknown_key_advice(unknown: &str, known: &[String]) -> String {
    match known.iter().map(|key| (strsim::damerau_levenshtein(key, unknown), key)).min() {
        Some((..=3, near)) => format!("did you mean '{near}'?"),
        _ => "the keys are the flags of `streamsig run --help`".into(),
    }
}

/// The number of the line that holds this byte.
fn line_of(text: &str, byte: usize) -> usize {
    text.bytes().take(byte).filter(|&b| b == b'\n').count() + 1
}

fn part<T: DeserializeOwned>(text: &str) -> Result<T, String> {
    toml::from_str(text).map_err(|error: toml::de::Error| {
        let line = line_of(text, error.span().map_or(0, |span| span.start));
        let written = text.lines().nth(line - 1).unwrap_or_default();
        let advice = match written.contains(['\u{a0}', '\u{202f}', '“', '”', '„', '‘', '’']) {
            true => "; TOML needs plain spaces and straight quotes, and this line has others",
            false => "",
        };
        format!("{line}: {} in `{}`{advice}", error.message().trim(), written.trim())
    })
}

impl JobFile {
    /// Reads a file or, where there is none, the built-in job of that name.
    pub fn read(path: &Path) -> Result<Self, SettingsError> {
        let name = path.display();
        // A run's folder may well be named after its job.
        if let Some(word) = path.to_str().filter(|word| !word.contains(['/', '.']) && (!path.exists() || path.is_dir()))
        {
            let job = Self::parse(BuiltInJob::named(word, "job file or built-in job")?.text).map_err(SettingsError)?;
            return Ok(Self { is_built_in: true, ..job });
        }
        let bytes =
            std::fs::read(path).map_err(|error| SettingsError(format!("cannot read the job file {name}: {error}")))?;
        // A byte-order mark chooses UTF-16 where there is one.
        let (text, _, malformed) = encoding_rs::UTF_8.decode(&bytes);
        if malformed {
            return Err(SettingsError(format!("{name} is not UTF-8; save the job file in that encoding")));
        }
        Self::parse(&text.replace("\r\n", "\n").replace('\r', "\n"))
            .map_err(|message| SettingsError(format!("{name}:{message}")))
    }

    /// An error starts with the number of its line.
    pub fn parse(text: &str) -> Result<Self, String> {
        let known = [keys::<Inputs>(), keys::<SettingFlags>(), keys::<RunFlags>()].concat();
        let given: std::collections::BTreeMap<toml::Spanned<String>, serde::de::IgnoredAny> = part(text)?;
        if let Some(unknown) = given.keys().find(|key| !known.contains(key.get_ref())) {
            let (line, unknown) = (line_of(text, unknown.span().start), unknown.get_ref());
            return Err(format!("{line}: unknown key '{unknown}'; {}", unknown_key_advice(unknown, &known)));
        }
        Ok(Self {
            inputs: part::<Inputs>(text)?.inputs.unwrap_or_default(),
            settings: part(text)?,
            flags: part(text)?,
            is_built_in: false,
        })
    }
}
