//! Finding the fields that the options name, for the formats that have named fields.

use unicode_normalization::UnicodeNormalization;

use super::error::quoted;
use super::options::{Label, ReadOptions};

/// The default `--id-field`, which an input need not have.
const USUAL_ID: &str = "id";
const MOST_LISTED: usize = 30;

/// A field that the options ask for.
#[derive(Clone, Debug)]
pub struct Field {
    pub name: String,
    /// The whole name, and then each part of one such as `a|b`. The first that has a value counts.
    pub choices: Vec<String>,
    /// What a folder such as `year=2024` above the file says. It serves where the record has no such field.
    pub of_folder: Option<String>,
    /// The flag that chooses another.
    flag: &'static str,
    pub required: bool,
}

/// The fields that a record is made from.
#[derive(Clone, Debug)]
pub struct Wanted {
    pub text: Vec<Field>,
    pub label: Option<Field>,
    pub time: Option<Field>,
}

/// Whether two names are the same but for case, padding, composition and the marks between words.
pub fn same_name(a: &str, b: &str) -> bool {
    fn plain(name: &str) -> impl Iterator<Item = char> {
        let letters = name.trim_matches(super::window::is_blank).nfc().flat_map(char::to_lowercase);
        letters.map(|c| if c == '-' || c.is_whitespace() { '_' } else { c })
    }
    plain(a).eq(plain(b))
}

pub fn listed(names: &[impl AsRef<str>]) -> String {
    let shown: Vec<_> = names.iter().take(MOST_LISTED).map(|name| quoted(name.as_ref().trim())).collect();
    match names.len() - shown.len() {
        _ if names.is_empty() => "none".into(),
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}

/// The message for a job that needs dates and does not say where they are.
pub fn no_time_field(names: &[impl AsRef<str>]) -> String {
    format!("calendar epochs need each record's date\nName its field with --time-field; there are {}.", listed(names))
}

impl Field {
    pub fn missing(&self, names: &[impl AsRef<str>]) -> String {
        format!(
            "there is no field {}; the fields are {} (choose with {})",
            quoted(&self.name),
            listed(names),
            self.flag
        )
    }

    /// The cause under which the records are counted that lack one of several text fields.
    pub fn absence(&self) -> String {
        format!("records without the field {}, which is taken as empty", quoted(&self.name))
    }
}

/// The value of the innermost folder called `name=value`, with Hive's escapes undone.
fn partition(path: &str, name: &str) -> Option<String> {
    let mut folders = path.rsplit('/').skip(1).filter_map(|folder| folder.split_once('='));
    let (_, value) = folders.find(|(key, _)| same_name(key, name))?;
    let value = percent_encoding::percent_decode_str(value).decode_utf8_lossy();
    Some(if value == "__HIVE_DEFAULT_PARTITION__" { String::new() } else { value.into() })
}

impl Wanted {
    /// `path` is the name of the input.
    pub fn new(options: &ReadOptions, path: &str) -> Self {
        let field = |name: &str, flag| {
            let parts = name.split('|').filter(|_| name.contains('|'));
            let choices = [name].into_iter().chain(parts).map(|choice| choice.trim().into()).collect();
            Field { name: name.trim().into(), choices, of_folder: partition(path, name), flag, required: true }
        };
        Self {
            text: options
                .text_field
                .split(',')
                .map(|name| Field { of_folder: None, ..field(name, "--text-field") })
                .collect(),
            label: match &options.label {
                Label::None => None,
                Label::Id(name) if name == USUAL_ID => {
                    Some(Field { required: false, of_folder: None, ..field(name, "--id-field") })
                }
                Label::Id(name) => Some(field(name, "--id-field")),
                Label::Field(name) => Some(field(name, "--key field:NAME")),
            },
            time: options.time_field.as_deref().filter(|_| options.needs_time).map(|name| field(name, "--time-field")),
        }
    }

    /// Every name that may hold text.
    pub fn text_names(&self) -> impl Iterator<Item = &str> {
        self.text.iter().flat_map(|field| &field.choices).map(String::as_str)
    }

    /// Whether the job names a field of its own, which shows that the user expects a table.
    pub fn is_particular(&self) -> bool {
        let own_label = self.label.as_ref().is_some_and(|label| label.required);
        own_label || self.time.is_some() || self.text.iter().any(|field| field.name != "text")
    }
}
