//! What a reader needs to know of a job.

use super::selection::Selection;
use super::{dates, decimal, decode};
use crate::settings::{Format, OnBadRecord, TextRecord};

/// What names a record.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Label {
    /// Nothing: words are the keys.
    None,
    /// The id in this field; without one, the path of a whole file or `file:line`.
    Id(String),
    /// The value of this field, which every record must have.
    Field(String),
}

/// How to read every input of a run.
#[derive(Clone, Debug)]
pub struct ReadOptions {
    pub format: Format,
    /// A label such as `windows-1252`; `None` detects it for each file.
    pub encoding: Option<String>,
    pub text_field: String,
    pub label: Label,
    pub time_field: Option<String>,
    /// A `strftime` pattern; `None` recognizes the common forms.
    pub time_format: Option<String>,
    /// Whether a record without a date is malformed.
    pub needs_time: bool,
    /// The Gigaword document types to keep; `all` keeps every type.
    pub doc_types: Vec<String>,
    pub text_record: TextRecord,
    /// Whether text that comes as tokens is put in composed form (NFC), as the `unicode` tokenizer puts other text.
    pub compose_tokens: bool,
    /// The weights of triples are kept to this many decimal places.
    pub weight_decimals: u32,
    pub on_bad_record: OnBadRecord,
    pub max_record_bytes: usize,
    /// Globs for the files of a folder and the members of an archive.
    pub include: Vec<String>,
    pub exclude: Vec<String>,
}

impl ReadOptions {
    pub fn selection(&self) -> Result<Selection, String> {
        Selection::new(&self.include, &self.exclude)
    }
}

impl Default for ReadOptions {
    fn default() -> Self {
        Self {
            format: Format::Auto,
            encoding: None,
            text_field: "text".into(),
            label: Label::None,
            time_field: None,
            time_format: None,
            needs_time: false,
            doc_types: vec!["story".into()],
            text_record: TextRecord::Auto,
            compose_tokens: true,
            weight_decimals: 4,
            on_bad_record: OnBadRecord::Stop,
            max_record_bytes: 256 << 20,
            include: Vec::new(),
            exclude: Vec::new(),
        }
    }
}

/// Refuses options that no input could be read with.
pub fn check_options(options: &ReadOptions) -> Result<(), String> {
    options.encoding.as_deref().map(decode::encoding_named).transpose()?;
    options.time_format.as_deref().map(dates::check_pattern).transpose()?;
    if options.weight_decimals > decimal::MAX_DECIMALS {
        return Err(format!("--weight-decimals can be at most {}", decimal::MAX_DECIMALS));
    }
    if options.text_field.split(',').any(|name| name.trim().is_empty()) {
        return Err("--text-field needs a name, or several parted by commas".into());
    }
    let label = if let Label::Id(name) | Label::Field(name) = &options.label { Some(name) } else { None };
    if let Some(name) = label.into_iter().chain(&options.time_field).find(|name| name.contains(".*")) {
        return Err(format!("{name} stands for many values, which only --text-field can take; put a number for the *"));
    }
    if options.max_record_bytes == 0 {
        return Err("--max-record-bytes must be at least 1".into());
    }
    Ok(())
}
