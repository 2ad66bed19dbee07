//! A record that a program hands to a job.

use std::collections::BTreeMap;

/// One record for [`Job::records`](crate::Job::records). It is read as a line of JSON with these fields would be.
///
/// A string is a record with only a text.
///
/// ```
/// let post = streamsig::Record::new("Rates rose on Monday.").field("id", 17).field("date", "2001-03-05");
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Record(BTreeMap<String, String>);

impl Record {
    /// A record whose field `text` is this.
    pub fn new(text: impl Into<String>) -> Self {
        Self(BTreeMap::from([("text".into(), text.into())]))
    }

    /// Sets a field, which settings such as `id-field`, `time-field` and `key` can name.
    #[must_use]
    pub fn field(mut self, name: impl Into<String>, value: impl ToString) -> Self {
        self.0.insert(name.into(), value.to_string());
        self
    }

    pub(super) fn write_line(&self, line: &mut Vec<u8>) {
        // A map of strings is always JSON, and a vector takes every write.
        let _ = serde_json::to_writer(&mut *line, &self.0);
        line.push(b'\n');
    }
}

impl From<String> for Record {
    fn from(text: String) -> Self {
        Self::new(text)
    }
}

impl From<&str> for Record {
    fn from(text: &str) -> Self {
        Self::new(text)
    }
}
