//! Short files with an entry a line, such as stop words or hosts.

use std::path::Path;

use super::error::InputError;
use super::options::ReadOptions;
use super::reader::Reader;
use super::supply::Supply;
use super::window::is_blank;
use crate::settings::Format;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct List {
    /// The number and the trimmed text of each line that is not blank.
    pub lines: Vec<(u64, String)>,
    pub notices: Vec<String>,
}

/// Reads a list as any text is read. `encoding` is that of the run's inputs, which a list in UTF-8 need not share.
pub fn read_list(path: &Path, encoding: Option<&str>) -> Result<List, InputError> {
    let name = path.to_string_lossy();
    let failed = |error| InputError::open(&name, &error);
    let bytes = std::fs::read(path).map_err(failed)?;
    let read = |encoding: Option<&str>| {
        let options = ReadOptions { format: Format::Text, encoding: encoding.map(Into::into), ..Default::default() };
        let supply = Supply::file(Box::new(std::io::Cursor::new(bytes.clone()))).map_err(failed)?;
        let (mut reader, mut list) = (Reader::new(supply, &name, &options)?, List::default());
        while let Some(batch) = reader.read(u64::MAX)? {
            let lines = batch.records.iter().map(|record| (record.line, batch.text(record).trim_matches(is_blank)));
            list.lines.extend(lines.map(|(number, text)| (number, text.into())));
            list.notices.extend(batch.notices);
        }
        Ok(list)
    };
    // Whatever is not UTF-8 and has no byte-order mark comes with a notice.
    read(None).and_then(|list| if list.notices.is_empty() || encoding.is_none() { Ok(list) } else { read(encoding) })
}
