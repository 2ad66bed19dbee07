//! What an input is, from its first bytes and its name. Plain text is a finding like any other.

use encoding_rs::Encoding;

use super::archive::Container;
use super::compression::inner_name;
use super::decode::unmarked_utf16;
use super::formats::{FORMATS, Sample};
use super::options::ReadOptions;
use crate::settings::Format;

/// How much of an input is looked at.
pub const SAMPLE: usize = 64 << 10;

const OFFICE: &str = "an Office file or an e-book; save it as CSV or text";

/// Files that users do pass and that are not read: their magic, and what to do.
const FOREIGN: [(&[u8], &str); 24] = [
    (b"\xd0\xcf\x11\xe0", OFFICE),
    (b"{\\rtf1", "an RTF file; save it as text"),
    (b"%PDF-1.", "a PDF file; extract its text first"),
    (b"%PDF-2.", "a PDF file; extract its text first"),
    (b"%!PS-Adobe", "a PostScript file; extract its text first"),
    (b"7z\xbc\xaf", "a 7z archive; unpack it first"),
    (b"Rar!\x1a\x07", "a RAR archive; unpack it first"),
    (b"!<arch>\n", "an ar archive; unpack it first"),
    (b"07070100", "a cpio archive; unpack it first"),
    (b"PK\x07\x08", "a part of a split zip archive; join the parts first"),
    (b"LZIP\x01", "compressed by lzip; unpack it first"),
    (b"\x89LZO\0", "compressed by lzop; unpack it first"),
    (b"\x1f\x1e", "compressed by pack; unpack it with gzip -d"),
    (b"filedesc://", "a web archive in the old ARC format; convert it to WARC"),
    (b"SQLite format 3\0", "an SQLite database; export the table as CSV or JSON Lines"),
    (b"Obj\x01", "an Avro file; convert it to Parquet"),
    (b"SEQ\x06", "a Hadoop sequence file; convert it to Parquet"),
    (b"FEA1\0", "a Feather file of version 1; save it again, as version 2"),
    (b"PARE\x15", "an encrypted Parquet file; decrypt it first"),
    (b"\x89HDF\r\n", "an HDF5 file; export the table as Parquet"),
    (b"\x93NUMPY", "a NumPy array; save the texts as JSON Lines"),
    (b"\x80\x04\x95", "a Python pickle; save the texts as JSON Lines"),
    (b"\xff\xfe\0\0", "UTF-32; save it as UTF-8"),
    (b"\0\0\xfe\xff", "UTF-32; save it as UTF-8"),
];

/// Small texts that stand in for a file which has not been fetched.
const POINTERS: [(&[u8], &str); 4] = [
    (
        b"version https://git-lfs.github.com/spec/",
        "a Git LFS pointer, and not the file itself\nFetch that with `git lfs pull`.",
    ),
    (
        b"version https://hawser.github.com/spec/",
        "a Git LFS pointer, and not the file itself\nFetch that with `git lfs pull`.",
    ),
    (b"/annex/objects/", "a git-annex pointer, and not the file itself\nFetch that with `git annex get`."),
    (b"# xet version ", "a Xet pointer, and not the file itself\nDownload that with the hub's own tool."),
];

fn extension(name: &str) -> String {
    let name = name.rsplit('/').next().unwrap_or(name).to_ascii_lowercase();
    inner_name(inner_name(&name)).rsplit_once('.').map_or("", |(_, extension)| extension).into()
}

/// What the file is, if it is of a known kind that is not read.
fn foreign(name: &str, head: &[u8]) -> Option<&'static str> {
    if head.starts_with(b"PK\x03\x04") {
        let first_members: [&[u8]; 6] =
            [b"[Content_Types].xml", b"mimetype", b"_rels/", b"docProps/", b"word/document", b"xl/"];
        let first_member = head.get(30..).unwrap_or_default();
        return match &*extension(name) {
            "docx" | "xlsx" | "pptx" | "odt" | "ods" | "odp" | "epub" => Some(OFFICE),
            "jar" | "whl" | "apk" | "npz" | "pt" | "pth" => {
                Some("a program or a model; rename it to .zip if it holds text")
            }
            "zip" => None,
            _ => first_members.iter().any(|start| first_member.starts_with(start)).then_some(OFFICE),
        };
    }
    let is_orc = head.starts_with(b"ORC") && looks_binary(head);
    let known = FOREIGN.iter().find(|(magic, _)| head.starts_with(magic)).map(|(_, advice)| *advice);
    known.or(is_orc.then_some("an ORC file; convert it to Parquet"))
}

/// The formats that are known by their bytes, before anything is decoded.
pub fn by_magic(head: &[u8]) -> Option<Format> {
    // A text may well start with these letters, but not with the byte after them.
    let is_parquet = head.starts_with(b"PAR1")
        && head.get(4).is_some_and(|byte| !byte.is_ascii_graphic() && !byte.is_ascii_whitespace());
    let is_arrow_stream = head.starts_with(b"\xff\xff\xff\xff") && head.get(7) == Some(&0);
    let is_warc =
        head.starts_with(b"WARC/") && head.get(5).is_some_and(u8::is_ascii_digit) && head.get(6) == Some(&b'.');
    let found = [
        (is_parquet, Format::Parquet),
        (head.starts_with(b"ARROW1\0") || is_arrow_stream, Format::Arrow),
        (is_warc, Format::Warc),
    ];
    found.into_iter().find(|(is, _)| *is).map(|(_, format)| format)
}

/// Whether the bytes are text in no encoding. Random bytes have one control character in eleven.
pub fn looks_binary(head: &[u8]) -> bool {
    if Encoding::for_bom(head).is_some() || unmarked_utf16(head).is_some() {
        return false;
    }
    let controls = head.iter().filter(|byte| matches!(byte, 0..=7 | 14..=25 | 28..=31)).count();
    controls * if head.contains(&0) { 50 } else { 16 } > head.len()
}

/// Whether the name promises something that is read, so that other content is damage.
fn claims_data(name: &str) -> bool {
    let is_archive = ["tar", "tgz", "tbz2", "txz", "zip"].contains(&&*extension(name));
    by_name(name).is_some() || extension(name) == "txt" || is_archive
}

/// Whether a file in a folder is no text and does not claim to be, as a picture is. Only such a file is passed over.
/// Anything else is read, or refused as it would be if it were named.
pub fn is_stray_binary(name: &str, head: &[u8]) -> bool {
    let is_readable = by_magic(head).is_some() || Container::of(head).is_some();
    let is_part = name.rsplit('/').next().is_some_and(|name| name.starts_with("part-") && !name.contains('.'));
    (foreign(name, head).is_some() || !is_readable && looks_binary(head)) && !claims_data(name) && !is_part
}

/// Why an input cannot be read, and what to do about it.
pub fn refusal(name: &str, head: &[u8], options: &ReadOptions) -> Option<String> {
    let pointer = POINTERS.iter().find(|(magic, _)| head.starts_with(magic) && head.len() < 1024);
    if let Some(advice) = foreign(name, head).or(pointer.map(|(_, advice)| *advice)) {
        return Some(format!("it is {advice}"));
    }
    match (by_magic(head), options.format) {
        (Some(Format::Warc), Format::Text) | (Some(_), Format::Auto) => None,
        (Some(found), given) => {
            (found != given).then(|| format!("its format is {found}, which --format {given} cannot read"))
        }
        (None, Format::Text | Format::Parquet | Format::Arrow) => None,
        (None, _)
            if Container::of(head).is_some() || matches!(by_name(name), Some(Format::Parquet | Format::Arrow)) =>
        {
            None
        }
        (None, _)
            if is_page(head)
                && (claims_data(name) || inner_name(name) != name)
                && !matches!(by_name(name), Some(Format::Html))
                && extension(name) != "txt" =>
        {
            (options.format != Format::Html)
                .then(|| "it is a web page, as a failed download leaves\nDownload the file again.".into())
        }
        (None, _) if options.encoding.as_deref().is_some_and(|label| label.contains("16")) || !looks_binary(head) => {
            None
        }
        (None, _) => {
            let others: Vec<u8> = head.iter().copied().filter(|byte| *byte != 0).collect();
            Some(if looks_binary(&others) {
                "it is binary, and in no format that is read\nUnpack or convert it first. If it is text, give --format text.".into()
            } else {
                "it has runs of zero bytes, as a crash or an unfinished download leaves\nCopy it again, or take them out with \
                 `tr -d '\\000'`. If it is text, give --format text.".into()
            })
        }
    }
}

/// Whether a web page starts here.
pub fn is_page(head: &[u8]) -> bool {
    let mut rest = head.strip_prefix(b"\xef\xbb\xbf").unwrap_or(head).trim_ascii_start();
    loop {
        let starts = |start: &[u8]| rest.get(..start.len()).is_some_and(|found| found.eq_ignore_ascii_case(start));
        if starts(b"<!doctype html") || starts(b"<html") {
            return true;
        }
        let closing: &[u8] = if starts(b"<?xml") {
            b"?>"
        } else if starts(b"<!--") {
            b"-->"
        } else {
            return false;
        };
        let Some(end) = memchr::memmem::find(rest, closing) else { return false };
        rest = rest[end + closing.len()..].trim_ascii_start();
    }
}

pub fn by_name(name: &str) -> Option<Format> {
    let extension = extension(name);
    FORMATS.iter().find(|entry| entry.extensions.contains(&&*extension)).map(|entry| entry.format)
}

/// Content counts for more than the name, except that nothing in their content tells triples from a table.
pub fn format_of(name: &str, sample: &Sample, options: &ReadOptions) -> Format {
    let is_known = |format: &Format| {
        !sample.is_format_1 || !matches!(format, Format::Html | Format::Mediawiki | Format::Warc | Format::Arrow)
    };
    let named = by_name(name).filter(is_known);
    let entries = || FORMATS.iter().filter(|entry| is_known(&entry.format));
    let by_content = || entries().find(|entry| (entry.recognize)(sample, options)).map(|entry| entry.format);
    named.filter(|format| *format == Format::Triples).or_else(by_content).or(named).unwrap_or(Format::Text)
}
