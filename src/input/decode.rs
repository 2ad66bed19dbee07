//! Bytes to UTF-8. A byte-order mark decides; without one, the text from the first byte outside ASCII does.

use std::borrow::Cow;
use std::time::Instant;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::error::{Halt, quoted};
use super::shifts::Shifts;
use super::supply::Supply;

/// How many bytes an encoding is judged by.
const SAMPLE: usize = 64 << 10;
/// Fewer bytes than this that are not UTF-8 are strays, and say nothing of a code page.
const LEAST_EVIDENCE: usize = 4;
/// Accented letters that stand alone fit many code pages, so it takes this many to prefer another to Windows-1252.
const LEAST_LONE_LETTERS: usize = 12;

pub const STRAY_BYTES: &str = "bytes that were not UTF-8, read as Windows-1252";
pub const LOST_BYTES: &str = "bytes that were not valid in the encoding, replaced";

pub fn encoding_named(label: &str) -> Result<&'static Encoding, String> {
    let label = label.trim().to_ascii_lowercase();
    let spellings = [label.clone(), label.replace('_', "-"), label.replace(['-', '_'], "")];
    let known = spellings.iter().find_map(|label| Encoding::for_label_no_replacement(label.as_bytes()));
    known.ok_or_else(|| {
        format!("--encoding {} is not known; use a label such as utf-8, utf-16le, windows-1252 or gbk", quoted(&label))
    })
}

/// The byte order of UTF-16 that has no mark, seen from where its zero bytes fall.
pub fn unmarked_utf16(sample: &[u8]) -> Option<&'static Encoding> {
    let units = || sample.chunks_exact(2).take(2048);
    let ascii = |high: u8, low: u8| high == 0 && (low.is_ascii_graphic() || low.is_ascii_whitespace());
    let control = |high: u8, low: u8| high == 0 && low < 9;
    [(UTF_16LE, 1), (UTF_16BE, 0)].into_iter().find_map(|(encoding, high)| {
        let plain = units().filter(|unit| ascii(unit[high], unit[1 - high])).count();
        let swapped = units().filter(|unit| ascii(unit[1 - high], unit[high])).count();
        let binary = units().any(|unit| control(unit[high], unit[1 - high]));
        (!binary && plain >= 2 && plain * 10 >= units().count() && plain > swapped * 4).then_some(encoding)
    })
}

enum Mode {
    /// Nothing has been read.
    Start,
    /// Everything so far was ASCII.
    Ascii,
    /// UTF-8, in which a stray byte is Windows-1252.
    Utf8,
    /// Windows-1252, in which the commonest UTF-8 sequences are UTF-8, as when files were joined.
    Western,
    Other(encoding_rs::Decoder),
}

/// What decoding has to tell the user.
#[derive(Default)]
pub struct Remarks {
    pub notices: Vec<String>,
    pub stray_bytes: u64,
    pub lost_bytes: u64,
}

pub struct Decoder {
    pub supply: Supply,
    pub remarks: Remarks,
    /// If it is set, it follows the decoding.
    pub shifts: Option<Shifts>,
    /// What the input says of itself. It counts only if the input is not UTF-8.
    pub declared: Option<&'static Encoding>,
    given: Option<&'static Encoding>,
    mode: Mode,
    /// Whether the supply holds nothing that can be decoded without more.
    starved: bool,
    told_of_strays: bool,
}

impl Decoder {
    pub fn new(supply: Supply, given: Option<&'static Encoding>) -> Self {
        Self {
            supply,
            remarks: Remarks::default(),
            shifts: None,
            declared: None,
            given,
            mode: Mode::Start,
            starved: false,
            told_of_strays: false,
        }
    }

    /// Appends the next piece of text, which may be empty. Returns false when that was the last.
    pub fn decode(&mut self, text: &mut String, deadline: Option<Instant>) -> Result<bool, Halt> {
        let more = !self.starved || self.supply.pull(deadline)?;
        self.starved = true;
        let (strays, had, is_start) = (self.remarks.stray_bytes, text.len(), matches!(self.mode, Mode::Start));
        let bytes = &self.supply.bytes;
        let used = match &mut self.mode {
            Mode::Start => self.start(),
            Mode::Ascii => {
                let ascii = Encoding::ascii_valid_up_to(bytes);
                if ascii == 0 && !bytes.is_empty() {
                    self.detect();
                } else {
                    self.starved = ascii == bytes.len();
                    text.push_str(simdutf8::basic::from_utf8(&bytes[..ascii]).unwrap_or_default());
                }
                ascii
            }
            Mode::Utf8 => mend_utf8(bytes, more, text, &mut self.remarks.stray_bytes),
            Mode::Western => western(bytes, more, text),
            Mode::Other(decoder) => match &mut self.shifts {
                Some(shifts) => transcode_bytewise(decoder, bytes, more, text, shifts),
                None => transcode(decoder, bytes, more, text, &mut self.remarks.lost_bytes),
            },
        };
        match (&mut self.shifts, &self.mode) {
            (Some(shifts), _) if is_start => shifts.step(used, 0),
            (Some(shifts), Mode::Ascii | Mode::Utf8 | Mode::Western) => {
                align(&self.supply.bytes[..used], &text[had..], shifts)
            }
            _ => {}
        }
        self.supply.bytes.drain(..used);
        if self.remarks.stray_bytes > strays && !std::mem::replace(&mut self.told_of_strays, true) {
            self.remarks.notices.push("some bytes are not UTF-8 and are read as Windows-1252 (see --encoding)".into());
        }
        Ok(more || !self.starved)
    }

    /// The bytes that `text` would have in this input; `None` if its encoding lacks a character of it.
    pub fn encode(&self, text: &str) -> Option<Vec<u8>> {
        let encoding = match &self.mode {
            Mode::Other(decoder) => decoder.encoding(),
            Mode::Western => WINDOWS_1252,
            Mode::Start | Mode::Ascii | Mode::Utf8 => UTF_8,
        };
        if encoding == UTF_16LE || encoding == UTF_16BE {
            return Some(
                text.encode_utf16()
                    .flat_map(if encoding == UTF_16LE { u16::to_le_bytes } else { u16::to_be_bytes })
                    .collect(),
            );
        }
        let (bytes, _, lacks_some) = encoding.encode(text);
        (!lacks_some).then(|| bytes.into_owned())
    }

    /// Returns the length of the byte-order mark.
    fn start(&mut self) -> usize {
        let sample = self.supply.sample(SAMPLE);
        let mark = Encoding::for_bom(sample);
        let unmarked = unmarked_utf16(sample).filter(|_| mark.is_none() && self.given.is_none());
        if let Some(encoding) = unmarked {
            self.announce(encoding);
        }
        self.mode = match mark.map(|(encoding, _)| encoding).or(self.given).or(unmarked) {
            None => Mode::Ascii,
            Some(encoding) if encoding == UTF_8 => Mode::Utf8,
            Some(encoding) => Mode::Other(encoding.new_decoder_without_bom_handling()),
        };
        self.starved = false;
        mark.map_or(0, |(_, length)| length)
    }

    fn detect(&mut self) {
        let sample = self.supply.sample(SAMPLE);
        let is_utf8 = str::from_utf8(without_unfinished(sample)).is_ok();
        let encoding = self.declared.filter(|_| !is_utf8).unwrap_or_else(|| guess(sample));
        self.starved = false;
        self.mode = if encoding == UTF_8 {
            Mode::Utf8
        } else {
            self.announce(encoding);
            if encoding == WINDOWS_1252 {
                Mode::Western
            } else {
                Mode::Other(encoding.new_decoder_without_bom_handling())
            }
        };
    }

    fn announce(&mut self, encoding: &'static Encoding) {
        self.remarks.notices.push(format!("not UTF-8, so read as {} (--encoding overrules this)", encoding.name()));
    }
}

/// The label after the first `charset=`.
pub fn charset_in(text: &[u8]) -> Option<&str> {
    let at = text.windows(8).position(|window| window.eq_ignore_ascii_case(b"charset="))? + 8;
    let label = text[at..].strip_prefix(b"\"").or(text[at..].strip_prefix(b"'")).unwrap_or(&text[at..]);
    let length = label.iter().take_while(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(byte)).count();
    str::from_utf8(&label[..length]).ok()
}

/// What a web page says of its own encoding, in a `<meta>` near its start.
pub fn declared_charset(page: &[u8]) -> Option<&str> {
    let tags = page[..page.len().min(4096)].split(|byte| *byte == b'<');
    let mut metas = tags.filter(|tag| tag.get(..4).is_some_and(|name| name.eq_ignore_ascii_case(b"meta")));
    metas.find_map(charset_in).filter(|label| !label.contains("16"))
}

/// A whole document, and its stray bytes. Valid UTF-8 is taken as that, since many pages state an encoding that they no
/// longer have.
pub fn whole<'a>(bytes: &'a [u8], label: Option<&str>) -> (Cow<'a, str>, u64) {
    let stated = label.and_then(|label| encoding_named(label).ok());
    if let Some(text) =
        simdutf8::basic::from_utf8(bytes).ok().filter(|_| stated.is_none_or(Encoding::is_ascii_compatible))
    {
        return (text.trim_start_matches('\u{feff}').into(), 0);
    }
    let encoding = stated.filter(|stated| *stated != UTF_8).unwrap_or_else(|| guess(bytes));
    if encoding != UTF_8 || Encoding::for_bom(bytes).is_some_and(|(marked, _)| marked != UTF_8) {
        return (encoding.decode(bytes).0, 0);
    }
    let (mut text, mut strays) = (String::new(), 0);
    mend_utf8(bytes, false, &mut text, &mut strays);
    (text.into(), strays)
}

fn guess(sample: &[u8]) -> &'static Encoding {
    if simdutf8::basic::from_utf8(sample).is_ok() {
        return UTF_8;
    }
    let (mut valid, mut invalid) = (0, 0);
    for chunk in sample.utf8_chunks() {
        valid += chunk.valid().bytes().filter(|byte| *byte >= 0xc0).count();
        invalid += chunk.invalid().len();
    }
    if invalid < LEAST_EVIDENCE || valid >= invalid {
        return UTF_8;
    }
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(sample, false);
    let encoding = detector.guess(None, Utf8Detection::Deny);
    // Quotes and dashes, which lie below 0xa0, are the same in all the Windows code pages.
    let letters = sample.iter().filter(|byte| **byte >= 0xa0).count();
    let has_words = sample.windows(3).any(|run| run.iter().all(|byte| !byte.is_ascii()));
    if has_words || letters >= LEAST_LONE_LETTERS { encoding } else { WINDOWS_1252 }
}

fn push_1252(bytes: &[u8], text: &mut String) {
    text.push_str(&WINDOWS_1252.decode_without_bom_handling(bytes).0);
}

/// Returns the bytes used: all but an unfinished character, if `more` are to come.
pub fn mend_utf8(bytes: &[u8], more: bool, text: &mut String, strays: &mut u64) -> usize {
    let whole = if more { without_unfinished(bytes) } else { bytes };
    match simdutf8::basic::from_utf8(whole) {
        Ok(valid) => text.push_str(valid),
        Err(_) => {
            for chunk in whole.utf8_chunks() {
                text.push_str(chunk.valid());
                push_1252(chunk.invalid(), text);
                *strays += chunk.invalid().len() as u64;
            }
        }
    }
    whole.len()
}

fn without_unfinished(bytes: &[u8]) -> &[u8] {
    let tail = bytes.len().saturating_sub(3)..bytes.len();
    match tail.rev().find(|at| bytes[*at] & 0xc0 != 0x80) {
        Some(lead) if bytes[lead].leading_ones() as usize > bytes.len() - lead => &bytes[..lead],
        _ => bytes,
    }
}

fn western(bytes: &[u8], more: bool, text: &mut String) -> usize {
    let whole = if more { without_unfinished(bytes) } else { bytes };
    let mut done = 0;
    // These lead the Latin-1 letters and the punctuation; as `Â`, `Ã` and `â` they never precede a symbol.
    for at in memchr::memchr3_iter(0xc2, 0xc3, 0xe2, whole) {
        let end = at + whole[at].leading_ones() as usize;
        if let Some(Ok(character)) = whole.get(at..end).map(str::from_utf8) {
            push_1252(&whole[done..at], text);
            text.push_str(character);
            done = end;
        }
    }
    push_1252(&whole[done..], text);
    whole.len()
}

fn transcode(decoder: &mut encoding_rs::Decoder, bytes: &[u8], more: bool, text: &mut String, lost: &mut u64) -> usize {
    // The decoder touches all the spare room of its target, which for a long record is far more than a block.
    let mut piece = String::with_capacity(8 << 10);
    let mut used = 0;
    loop {
        let (result, count) = decoder.decode_to_string_without_replacement(&bytes[used..], &mut piece, !more);
        used += count;
        text.push_str(&piece);
        piece.clear();
        match result {
            DecoderResult::InputEmpty => return used,
            DecoderResult::OutputFull => {}
            DecoderResult::Malformed(length, _) => {
                text.push(char::REPLACEMENT_CHARACTER);
                *lost += u64::from(length);
            }
        }
    }
}

/// [`transcode`], slowly enough to see where each character ends.
fn transcode_bytewise(
    decoder: &mut encoding_rs::Decoder,
    bytes: &[u8],
    more: bool,
    text: &mut String,
    shifts: &mut Shifts,
) -> usize {
    let mut piece = String::with_capacity(64);
    for (input, is_last) in bytes.chunks(1).map(|byte| (byte, false)).chain((!more).then_some((&[][..], true))) {
        let _ = decoder.decode_to_string(input, &mut piece, is_last);
        shifts.defer(input.len());
        if !piece.is_empty() {
            shifts.step(0, piece.len());
            text.push_str(&piece);
            piece.clear();
        }
    }
    bytes.len()
}

/// Follows the decoding of `bytes`, in which each character is UTF-8 or else one byte.
fn align(mut bytes: &[u8], text: &str, shifts: &mut Shifts) {
    if bytes.len() == text.len() {
        return shifts.step(bytes.len(), text.len());
    }
    for (at, character) in text.char_indices() {
        let made = character.len_utf8();
        let used = if bytes.starts_with(&text.as_bytes()[at..at + made]) { made } else { 1 };
        bytes = bytes.get(used..).unwrap_or_default();
        shifts.step(used, made);
    }
}
