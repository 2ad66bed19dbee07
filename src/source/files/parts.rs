//! A plain file with a record on each line, cut into parts that can be parsed side by side.
//!
//! Part `n` has the lines that start in the `n`th stretch of `PART_BYTES`.

use std::io::Read;

use super::content::Content;
use crate::input::{ReadOptions, Reader};
use crate::source::Part;
use crate::store::InputState;

pub const PART_BYTES: u64 = 1 << 20;
/// How far beyond its stretch a part is read. Its last line must end in the first half of that. The second half must be
/// UTF-8 too, since a reader of the whole file judges the encoding by that much.
const BEYOND: u64 = 128 << 10;

pub fn parse(content: &Content, input: &InputState, number: u64, options: &ReadOptions) -> Option<Part> {
    let (size, format) = (input.stamp.bytes, content.reader(content.all(), input, options).ok()?.line_format()?);
    // The byte before a stretch tells whether a line starts with it.
    let (from, until) = ((number * PART_BYTES).saturating_sub(1).min(size), ((number + 1) * PART_BYTES - 1).min(size));
    let mut bytes = Vec::with_capacity((PART_BYTES + BEYOND + 1) as usize);
    content.bytes(from..size.min(until + BEYOND)).read_to_end(&mut bytes).ok()?;
    let is_last = from + bytes.len() as u64 == size;
    (is_last || bytes.len() as u64 == until + BEYOND - from).then_some(content.check().ok()?)?;
    let next_line = |at: usize| {
        memchr::memchr(b'\n', &bytes[at..]).map(|length| at + length + 1).or(is_last.then_some(bytes.len()))
    };
    let (start, end) = (if number == 0 { 0 } else { next_line(0)? }, next_line((until - from) as usize)?);
    let checked = bytes.len() - if is_last { 0 } else { bytes.iter().rev().position(u8::is_ascii)? };
    let is_utf8 = simdutf8::basic::from_utf8(bytes.get(start..checked)?).is_ok() && memchr::memchr(0, &bytes).is_none();
    (is_utf8 && (is_last || end + BEYOND as usize / 2 <= checked)).then_some(())?;
    bytes.truncate(end);
    bytes.drain(..start);
    Some(Part { format, batches: Reader::part(bytes, number == 0, &input.source, format, options)? })
}
