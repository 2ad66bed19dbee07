//! A file that is not compressed as a whole, cut into parts that can be parsed side by side.
//!
//! Of text, JSON Lines and tables, part `n` has the records that start in the `n`th stretch of `PART_BYTES`. Of Parquet, it is
//! the `n`th row group.

use std::io::Read;

use super::content::Content;
use crate::input::{Cuts, ReadOptions};
use crate::source::Part;
use crate::store::InputState;

pub const PART_BYTES: u64 = 1 << 20;
/// How far beyond its stretch a part is read. Its last record must end in the first half of that. The second half must be
/// UTF-8 too, since a reader of the whole file judges the encoding by that much.
const BEYOND: usize = 128 << 10;

pub fn parse(content: &Content, input: &InputState, number: u64, options: &ReadOptions) -> Option<Part> {
    let (size, mut reader) = (input.stamp.bytes, content.reader(content.all(), input, options).ok()?);
    let cuts = reader.cuts()?;
    let count = if let Cuts::Groups(count) = cuts { count } else { size.div_ceil(PART_BYTES) };
    (number < count).then_some(())?;
    let records = match cuts {
        Cuts::Groups(_) => reader.part_of_group(number),
        Cuts::Lines => reader.part_of_lines(lines(content, size, number, next_line)?, number == 0),
        Cuts::Rows { delimiter } => {
            reader.part_of_lines(lines(content, size, number, |bytes| next_row(bytes, delimiter))?, number == 0)
        }
    }?;
    content.check().ok().map(|()| Part { records, count })
}

/// The bytes of a part. `cut` sees the same bytes for the end of one part and the start of the next, so none is left out.
fn lines(content: &Content, size: u64, number: u64, cut: impl Fn(&[u8]) -> Option<usize>) -> Option<Vec<u8>> {
    // The byte before a stretch tells whether a line starts with it.
    let (from, until) = ((number * PART_BYTES).saturating_sub(1).min(size), ((number + 1) * PART_BYTES - 1).min(size));
    let (last, mut bytes) = (size.min(until + BEYOND as u64), Vec::with_capacity(PART_BYTES as usize + BEYOND + 1));
    content.bytes(from..last).read_to_end(&mut bytes).ok()?;
    (from + bytes.len() as u64 == last).then_some(())?;
    let cut_after = |at: usize| {
        let near = &bytes[at..bytes.len().min(at + BEYOND)];
        cut(near).or((from + (at + near.len()) as u64 == size).then_some(near.len())).map(|length| at + length)
    };
    let (start, end) = (if number == 0 { 0 } else { cut_after(0)? }, cut_after((until - from) as usize)?);
    let checked = bytes.len() - if last == size { 0 } else { bytes.iter().rev().position(u8::is_ascii)? };
    let is_utf8 = simdutf8::basic::from_utf8(bytes.get(start..checked)?).is_ok() && memchr::memchr(0, &bytes).is_none();
    (is_utf8 && start <= end && (last == size || end + BEYOND / 2 <= checked)).then_some(())?;
    bytes.truncate(end);
    bytes.drain(..start);
    Some(bytes)
}

fn next_line(bytes: &[u8]) -> Option<usize> {
    memchr::memchr(b'\n', bytes).map(|at| at + 1)
}

/// The start of the next line that seems not to be within a quoted cell. The first quote that plainly opens or closes a cell
/// tells which lines are. If the guess is wrong, the part before ends in an open cell and fails, which costs only speed.
fn next_row(bytes: &[u8], delimiter: u8) -> Option<usize> {
    let start = next_line(bytes)?;
    let is_edge = |byte: u8| [delimiter, b'\n', b'\r'].contains(&byte);
    let tells = |(before, at): (usize, usize)| {
        let (left, right) = (bytes[start + at - 1], *bytes.get(start + at + 1)?);
        let is_plain = left != b'"' && right != b'"' && is_edge(left) != is_edge(right);
        is_plain.then_some(is_edge(right) == before.is_multiple_of(2))
    };
    let mut is_within = memchr::memchr_iter(b'"', &bytes[start..]).enumerate().find_map(tells).unwrap_or(false);
    if !is_within {
        return Some(start);
    }
    let row_end = memchr::memchr2_iter(b'"', b'\n', &bytes[start..]).find(|&at| {
        is_within ^= bytes[start + at] == b'"';
        !is_within && bytes[start + at] == b'\n'
    });
    row_end.map(|at| start + at + 1)
}

#[cfg(test)]
mod tests {
    use super::next_row;

    #[test]
    fn a_table_is_cut_between_rows_wherever_the_search_begins() {
        let rows =
            ["1,\"two\nlines\",x\n", "2,plain,y\r\n", "3,\"a \"\"word\"\",\n\"\"more\"\"\nend\",z\n", "4,\"last\",w\n"];
        let table = rows.concat();
        let starts: Vec<usize> = (1..=rows.len()).map(|count| rows[..count].concat().len()).collect();
        for at in 0..table.len() {
            let expected = starts.iter().find(|&&start| start > at).unwrap();
            assert_eq!(next_row(&table.as_bytes()[at..], b',').map(|length| at + length), Some(*expected), "{at}");
        }
    }
}
