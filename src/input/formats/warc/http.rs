//! Headers, and the body of a response as it was before it was sent.

use std::borrow::Cow;
use std::io::Read;

use crate::input::decode::charset_in;
use crate::input::detect::looks_binary;
use crate::input::error::{Fault, quoted};

const NO_PAGE: &str = "WARC records that are no pages, such as requests and metadata";
const NO_SUCCESS: &str = "responses that are errors or redirects";
const NO_TEXT: &str = "pages that are neither HTML nor plain text";

/// The length up to and with the first empty line.
pub fn header_length(bytes: &[u8]) -> Option<usize> {
    memchr::memchr_iter(b'\n', bytes).find_map(|end| match bytes[end + 1..] {
        [b'\n', ..] => Some(end + 2),
        [b'\r', b'\n', ..] => Some(end + 3),
        _ => None,
    })
}

/// A first line, and then lines of `name: value`.
pub struct Headers<'a>(pub &'a str);

impl<'a> Headers<'a> {
    fn all(&self) -> impl Iterator<Item = (&'a str, &'a str)> {
        self.0.lines().skip(1).filter_map(|line| line.split_once(':'))
    }

    pub fn get(&self, wanted: &str) -> Option<&'a str> {
        self.all().find(|(name, _)| name.eq_ignore_ascii_case(wanted)).map(|(_, value)| value.trim())
    }

    pub fn names(&self) -> Vec<&'a str> {
        ["text", "url", "date"].into_iter().chain(self.all().map(|(name, _)| name)).collect()
    }
}

/// How to get the text from the block of a record.
#[derive(Default)]
pub struct Page {
    start: usize,
    is_chunked: bool,
    coding: Option<String>,
    /// `None` if only the content can tell.
    pub is_html: Option<bool>,
    pub charset: Option<String>,
}

impl Page {
    /// `block` need be only the start of the block. An error is the cause under which the record is counted.
    pub fn of(record: &Headers, block: &[u8]) -> Result<Self, &'static str> {
        let is = |kind: &str| record.get("WARC-Type").is_some_and(|found| found.eq_ignore_ascii_case(kind));
        let is_log =
            record.get("WARC-Target-URI").is_some_and(|uri| uri.trim_start_matches('<').starts_with("metadata:"));
        if !(is("response") || is("conversion") || is("resource")) || is_log {
            return Err(NO_PAGE);
        } else if !is("response") || !block.starts_with(b"HTTP/") {
            return Self::of_type(record.get("Content-Type"));
        }
        let start = header_length(block).unwrap_or(block.len());
        let written = String::from_utf8_lossy(&block[..start]);
        let response = Headers(&written);
        if !matches!(written.split_ascii_whitespace().nth(1), Some("200" | "203")) {
            return Err(NO_SUCCESS);
        }
        let is_chunked =
            response.get("Transfer-Encoding").is_some_and(|coding| coding.to_ascii_lowercase().contains("chunked"));
        let coding = response.get("Content-Encoding").map(str::to_ascii_lowercase);
        let page = Self::of_type(response.get("Content-Type").or(record.get("WARC-Identified-Payload-Type")))?;
        let is_untyped_binary = page.is_html.is_none() && coding.is_none() && looks_binary(&block[start..]);
        if is_untyped_binary { Err(NO_TEXT) } else { Ok(Self { start, is_chunked, coding, ..page }) }
    }

    fn of_type(content_type: Option<&str>) -> Result<Self, &'static str> {
        let content_type = content_type.unwrap_or_default().to_ascii_lowercase();
        let is_html = match content_type.split(';').next().unwrap_or_default().trim() {
            "text/html" | "application/xhtml+xml" => Some(true),
            "text/plain" | "text/markdown" => Some(false),
            "" => None,
            _ => return Err(NO_TEXT),
        };
        Ok(Self { is_html, charset: charset_in(content_type.as_bytes()).map(Into::into), ..Self::default() })
    }

    /// `is_cut` says that the crawler kept only the start of the response.
    pub fn body<'a>(&self, block: &'a [u8], is_cut: bool, limit: usize) -> Result<Cow<'a, [u8]>, Fault> {
        let sent = &block[self.start..];
        // Some crawlers store the body decoded, and leave the headers as they were.
        let sent: Cow<[u8]> = self.is_chunked.then(|| unchunked(sent)).flatten().map_or(sent.into(), Into::into);
        let bytes = &sent[..];
        let decoder: Box<dyn Read> = match (self.coding.as_deref(), bytes) {
            (Some("gzip" | "x-gzip"), [0x1f, 0x8b, ..]) => Box::new(flate2::bufread::GzDecoder::new(bytes)),
            (Some("zstd"), [0x28, 0xb5, ..]) => {
                Box::new(zstd::Decoder::with_buffer(bytes).map_err(|error| Fault::Unfit(error.to_string()))?)
            }
            (Some("deflate"), [0x78, ..]) => Box::new(flate2::bufread::ZlibDecoder::new(bytes)),
            (None, _) => return Ok(sent),
            _ if !looks_binary(&bytes[..bytes.len().min(1024)]) && str::from_utf8(bytes).is_ok() => return Ok(sent),
            (Some("deflate"), _) => Box::new(flate2::bufread::DeflateDecoder::new(bytes)),
            (Some("br"), _) => Box::new(brotli_decompressor::Decompressor::new(bytes, 4096)),
            _ => return Ok(sent),
        };
        // A page that was made to trap crawlers must cost little more than its size.
        let (mut body, most) = (Vec::new(), limit.min(bytes.len().saturating_mul(500).max(64 << 10)));
        let outcome = decoder.take(most as u64 + 1).read_to_end(&mut body);
        let coding = quoted(self.coding.as_deref().unwrap_or_default());
        match outcome {
            _ if body.len() > most => {
                Err(Fault::Malformed("the page unpacks to an enormous size, as a bomb does".into()))
            }
            Err(error) if !is_cut => Err(Fault::Malformed(format!("the page is not valid {coding} ({error})"))),
            _ => Ok(body.into()),
        }
    }
}

/// The chunks joined; `None` if the bytes are no chunks.
fn unchunked(mut rest: &[u8]) -> Option<Vec<u8>> {
    let mut body = None::<Vec<u8>>;
    while let Some(end) = memchr::memchr(b'\n', rest) {
        let digits = str::from_utf8(&rest[..end]).ok().and_then(|line| line.split(';').next());
        let Some(size) = digits.and_then(|digits| usize::from_str_radix(digits.trim(), 16).ok()) else { break };
        let (chunk, after) = rest[end + 1..].split_at(size.min(rest.len() - end - 1));
        body.get_or_insert_default().extend_from_slice(chunk);
        if size == 0 {
            break;
        }
        rest = if after.len() < 2 { &[] } else { after.strip_prefix(b"\r\n").or(after.strip_prefix(b"\n"))? };
    }
    body
}
