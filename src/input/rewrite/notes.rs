//! The two fields that `clean --annotate` adds to a record, as each text format writes them.

use std::sync::Arc;

use arrow_schema::{DataType, Field, Schema};

use super::RewriteError;
use crate::input::formats::NO_DELIMITER;
use crate::input::window::Opening;
use crate::settings::Format;

/// The names are long so that no corpus has them already.
pub const CLUSTER: &str = "streamsig_cluster";
pub const VERDICT: &str = "streamsig_verdict";

#[derive(Clone, Copy)]
pub struct Note<'a> {
    /// `None` for a document that is in none.
    pub cluster: Option<&'a str>,
    pub is_kept: bool,
}

pub fn annotated_before() -> RewriteError {
    RewriteError::Unfit(format!("it has a field {VERDICT} already"))
}

/// An Arrow schema with the two columns of the notes.
pub fn annotated_schema(schema: &Schema) -> Schema {
    let notes = [CLUSTER, VERDICT].map(|name| Arc::new(Field::new(name, DataType::Utf8, true)));
    Schema::new_with_metadata(
        schema.fields().iter().cloned().chain(notes).collect::<Vec<_>>(),
        schema.metadata().clone(),
    )
}

/// A table of one column gets commas.
fn delimiter(opening: Opening) -> char {
    if opening.delimiter == NO_DELIMITER { ',' } else { opening.delimiter.into() }
}

/// What is added to the `header` of a table.
pub fn column_names(header: &str, opening: Opening) -> Result<String, RewriteError> {
    let delimiter = delimiter(opening);
    if header.contains(VERDICT) {
        Err(annotated_before())
    } else {
        Ok(format!("{delimiter}{CLUSTER}{delimiter}{VERDICT}"))
    }
}

/// A JSON string in ASCII, which every encoding has.
fn json_string(text: &str) -> String {
    let quoted = serde_json::Value::from(text).to_string();
    quoted
        .encode_utf16()
        .map(|unit| {
            u8::try_from(unit)
                .ok()
                .filter(u8::is_ascii)
                .map_or_else(|| format!("\\u{unit:04x}"), |byte| char::from(byte).into())
        })
        .collect()
}

impl Note<'_> {
    pub fn verdict(self) -> &'static str {
        if self.is_kept { "keep" } else { "drop" }
    }

    /// Where in `record` the note goes, and how it reads there. The opening's place is in the record.
    pub(super) fn written(
        self,
        format: Format,
        record: &str,
        opening: Option<Opening>,
    ) -> Result<(usize, String), RewriteError> {
        let (cluster, verdict) = (self.cluster.unwrap_or_default(), self.verdict());
        let unfit = |reason: &str| Err(RewriteError::Unfit(reason.into()));
        let has = |field: String| if record.contains(&field) { Err(annotated_before()) } else { Ok(()) };
        match (format, opening) {
            (Format::Jsonl, _) if record.starts_with('{') => {
                has(format!("\"{VERDICT}\":"))?;
                let cluster = self.cluster.map_or("null".into(), json_string);
                Ok((
                    record[..record.len() - 1].trim_end().len(),
                    format!(",\"{CLUSTER}\":{cluster},\"{VERDICT}\":\"{verdict}\""),
                ))
            }
            (Format::Jsonl, _) => unfit("a record is a bare string or an array, which has no fields"),
            (Format::Csv, Some(opening)) => {
                if opening.delimiter == NO_DELIMITER && record.contains(',') && !record.trim_start().starts_with('"') {
                    return unfit(
                        "its one column has commas without quotes, so no further column could be told from it",
                    );
                }
                let delimiter = delimiter(opening);
                let needs_quotes = cluster.contains([delimiter, '"', '\n', '\r']);
                let cluster =
                    if needs_quotes { format!("\"{}\"", cluster.replace('"', "\"\"")) } else { cluster.into() };
                Ok((opening.at, format!("{delimiter}{cluster}{delimiter}{verdict}")))
            }
            (Format::Sgml, Some(opening)) => {
                has(format!(" {VERDICT}=\""))?;
                let cluster =
                    cluster.replace('&', "&amp;").replace('"', "&quot;").replace('<', "&lt;").replace('>', "&gt;");
                Ok((opening.at, format!(" {CLUSTER}=\"{cluster}\" {VERDICT}=\"{verdict}\"")))
            }
            (Format::Conllu, _) => {
                has(format!("# {VERDICT} ="))?;
                let comments =
                    record.split_inclusive('\n').take_while(|line| line.starts_with('#')).map(str::len).sum();
                let cluster =
                    self.cluster.map(|cluster| format!("# {CLUSTER} = {}\n", cluster.replace(['\n', '\r'], " ")));
                Ok((comments, format!("{}# {VERDICT} = {verdict}\n", cluster.unwrap_or_default())))
            }
            (Format::Text, _) => unfit("plain text has no fields"),
            _ => unfit(&format!("the format {format} has no place for further fields")),
        }
    }
}
