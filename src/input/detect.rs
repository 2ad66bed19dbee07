//! What an input is, from its first bytes and its name.

use encoding_rs::Encoding;

use super::compression::inner_name;
use super::decode::unmarked_utf16;
use super::formats::{FORMATS, Sample};
use super::options::ReadOptions;
use crate::settings::Format;

/// How much of an input is looked at.
pub const SAMPLE: usize = 64 << 10;

/// Files that users do pass and that are not read: where their magic is, the magic, and what to do.
const FOREIGN: [(usize, &[u8], &str); 8] = [
    (0, b"PK\x03\x04", "a zip archive or an Office file; unpack it, or save it as CSV or text"),
    (0, b"\xd0\xcf\x11\xe0", "an Office file; save it as CSV or text"),
    (0, b"%PDF-1.", "a PDF file; extract its text first"),
    (0, b"7z\xbc\xaf", "a 7z archive; unpack it first"),
    (257, b"ustar\0", "a tar archive; unpack it first"),
    (257, b"ustar  \0", "a tar archive; unpack it first"),
    (0, b"\xff\xfe\0\0", "UTF-32; save it as UTF-8"),
    (0, b"\0\0\xfe\xff", "UTF-32; save it as UTF-8"),
];

pub fn foreign(head: &[u8]) -> Option<&'static str> {
    let has = |at: usize, magic| head.get(at..).is_some_and(|rest| rest.starts_with(magic));
    FOREIGN.iter().find(|(at, magic, _)| has(*at, *magic)).map(|(.., advice)| *advice)
}

/// The magic and the first byte of a header, since a text may well start with `PAR1`.
pub fn is_parquet(head: &[u8]) -> bool {
    head.starts_with(b"PAR1") && head.get(4).is_some_and(|byte| !byte.is_ascii_graphic() && !byte.is_ascii_whitespace())
}

/// Whether these decompressed bytes are in no format that can be read.
pub fn is_binary(head: &[u8]) -> bool {
    if foreign(head).is_some() {
        return true;
    }
    if is_parquet(head) || Encoding::for_bom(head).is_some() || unmarked_utf16(head).is_some() {
        return false;
    }
    let controls = head.iter().filter(|byte| matches!(byte, 0..=7 | 14..=25 | 28..=31)).count();
    controls * if head.contains(&0) { 50 } else { 16 } > head.len()
}

pub fn by_name(name: &str) -> Option<Format> {
    let name = name.to_ascii_lowercase();
    let (_, extension) = inner_name(&name).rsplit_once('.')?;
    FORMATS.iter().find(|entry| entry.extensions.contains(&extension)).map(|entry| entry.format)
}

/// Content counts for more than the name, except that nothing in their content tells triples from a table.
pub fn format_of(name: &str, sample: &Sample, options: &ReadOptions) -> Format {
    let named = by_name(name);
    let by_content = || FORMATS.iter().find(|entry| (entry.recognize)(sample, options)).map(|entry| entry.format);
    named.filter(|format| *format == Format::Triples).or_else(by_content).or(named).unwrap_or(Format::Text)
}
