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

/// Where the wanted fields are in a table.
#[derive(Clone, Debug)]
pub struct Columns {
    pub text: Vec<usize>,
    pub label: Option<usize>,
    pub time: Option<usize>,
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

    fn column(&self, names: &[String]) -> Result<Option<usize>, String> {
        let matching = |same: fn(&str, &str) -> bool| -> Vec<usize> {
            (0..names.len()).filter(|at| same(&names[*at], &self.name)).collect()
        };
        let exact = matching(|a, b| a == b);
        match if exact.is_empty() { matching(same_name) } else { exact }[..] {
            [] if self.required => Err(self.missing(names)),
            [] => Ok(None),
            [only] => Ok(Some(only)),
            _ => Err(format!("more than one column is called {}; rename all but one", quoted(&self.name))),
        }
    }
}

impl Wanted {
    pub fn new(options: &ReadOptions) -> Self {
        let field = |name: &str, flag| Field { name: name.trim().into(), flag, required: true };
        Self {
            text: options.text_field.split(',').map(|name| field(name, "--text-field")).collect(),
            label: match &options.label {
                Label::None => None,
                Label::Id(name) => Some(Field { required: name != USUAL_ID, ..field(name, "--id-field") }),
                Label::Field(name) => Some(field(name, "--key field:NAME")),
            },
            time: options.time_field.as_deref().filter(|_| options.needs_time).map(|name| field(name, "--time-field")),
        }
    }

    /// Whether the job names a field of its own, which shows that the user expects a table.
    pub fn is_particular(&self) -> bool {
        let own_label = self.label.as_ref().is_some_and(|label| label.required);
        own_label || self.time.is_some() || self.text.iter().any(|field| field.name != "text")
    }

    pub fn columns(&self, names: &[String], needs_time: bool) -> Result<Columns, String> {
        let find = |field: &Option<Field>| field.as_ref().map_or(Ok(None), |field| field.column(names));
        let text = self.text.iter().filter_map(|field| field.column(names).transpose()).collect::<Result<_, _>>()?;
        if needs_time && self.time.is_none() {
            return Err(no_time_field(names));
        }
        Ok(Columns { text, label: find(&self.label)?, time: find(&self.time)? })
    }
}

impl Columns {
    pub fn all(&self) -> impl Iterator<Item = usize> {
        self.text.iter().copied().chain(self.label).chain(self.time)
    }
}
