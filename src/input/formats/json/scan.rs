//! A JSON scanner that checks a value and finds its members without building it.
//!
//! It tells a value that is cut short from one that is wrong, keeps numbers as they are written, and accepts what
//! common writers emit beyond the standard: `NaN`, `Infinity` and halves of surrogate pairs.

use std::borrow::Cow;
use std::ops::Range;

pub const MAX_DEPTH: usize = 128;
/// How many members of one object or array can be looked up.
const MAX_MEMBERS: usize = 100_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flaw {
    /// The text ends inside the value.
    Short,
    Wrong {
        at: usize,
        cause: &'static str,
    },
    Deep,
}

/// A member of an object, or with an empty key an element of an array. Strings keep their quotes.
#[derive(Clone, Debug)]
pub struct Member {
    pub key: Range<usize>,
    pub value: Range<usize>,
}

/// Returns the length of the value that `text` starts with, and lists its members.
pub fn scan(text: &str, ended: bool, members: &mut Vec<Member>) -> Result<usize, Flaw> {
    members.clear();
    let mut scanner = Scanner { bytes: text.as_bytes(), at: 0, ended, members };
    scanner.value(0).map(|()| scanner.at)
}

/// Goes through the values of an array or an object that has been scanned, however many they are.
#[derive(Clone, Copy, Debug, Default)]
pub struct Cursor(usize);

impl Cursor {
    pub fn next(&mut self, container: &str) -> Option<Range<usize>> {
        let mut scanner = Scanner { bytes: container.as_bytes(), at: self.0, ended: true, members: &mut Vec::new() };
        matches!(scanner.peek().ok()?, b'[' | b'{' | b',').then(|| scanner.at += 1)?;
        if container.starts_with('{') {
            scanner.key().ok()?;
        }
        scanner.peek().ok()?;
        let start = scanner.at;
        scanner.value(1).ok()?;
        self.0 = scanner.at;
        Some(start..scanner.at)
    }
}

struct Scanner<'a> {
    bytes: &'a [u8],
    at: usize,
    ended: bool,
    members: &'a mut Vec<Member>,
}

impl Scanner<'_> {
    fn wrong<T>(&self, cause: &'static str) -> Result<T, Flaw> {
        Err(Flaw::Wrong { at: self.at, cause })
    }

    /// The next byte that is not white space.
    fn peek(&mut self) -> Result<u8, Flaw> {
        loop {
            match self.bytes.get(self.at) {
                Some(b' ' | b'\n' | b'\t' | b'\r') => self.at += 1,
                next => return next.copied().ok_or(Flaw::Short),
            }
        }
    }

    fn value(&mut self, depth: usize) -> Result<(), Flaw> {
        match self.peek()? {
            b'"' => self.string(),
            b'{' | b'[' if depth == MAX_DEPTH => Err(Flaw::Deep),
            b'{' => self.container(b'}', depth),
            b'[' => self.container(b']', depth),
            _ => self.word(),
        }
    }

    fn container(&mut self, closing: u8, depth: usize) -> Result<(), Flaw> {
        self.at += 1;
        let mut more = self.peek()? != closing;
        while more {
            let key = if closing == b'}' { self.key()? } else { 0..0 };
            self.peek()?;
            let start = self.at;
            self.value(depth + 1)?;
            if depth == 0 && self.members.len() < MAX_MEMBERS {
                self.members.push(Member { key, value: start..self.at });
            }
            more = match self.peek()? {
                b',' => true,
                next if next == closing => false,
                _ => return self.wrong("a comma or a closing bracket is missing"),
            };
            self.at += usize::from(more);
        }
        self.at += 1;
        Ok(())
    }

    fn key(&mut self) -> Result<Range<usize>, Flaw> {
        if self.peek()? != b'"' {
            return self.wrong("a name in double quotes is missing");
        }
        let start = self.at;
        self.string()?;
        let key = start..self.at;
        if self.peek()? != b':' {
            return self.wrong("a colon is missing");
        }
        self.at += 1;
        Ok(key)
    }

    fn string(&mut self) -> Result<(), Flaw> {
        self.at += 1;
        loop {
            self.at += memchr::memchr3(b'"', b'\\', b'\n', &self.bytes[self.at..]).ok_or(Flaw::Short)?;
            self.at += match &self.bytes[self.at..] {
                [b'"', ..] => {
                    self.at += 1;
                    return Ok(());
                }
                [b'\n', ..] => return self.wrong("a string is not closed on its line"),
                [_, b'"' | b'\\' | b'/' | b'b' | b'f' | b'n' | b'r' | b't', ..] => 2,
                [_, b'u', digits @ ..] if digits.iter().take(4).all(u8::is_ascii_hexdigit) => {
                    digits.get(3).map(|_| 6).ok_or(Flaw::Short)?
                }
                [_] => return Err(Flaw::Short),
                _ => return self.wrong("a backslash starts no known escape"),
            };
        }
    }

    fn word(&mut self) -> Result<(), Flaw> {
        let rest = &self.bytes[self.at..];
        let length = rest.iter().take_while(|byte| byte.is_ascii_alphanumeric() || b"+-.".contains(byte)).count();
        match &rest[..length] {
            _ if length == rest.len() && !self.ended => return Err(Flaw::Short),
            b"true" | b"false" | b"null" | b"NaN" | b"Infinity" | b"-Infinity" => {}
            word if is_number(word) => {}
            [] if rest.first() == Some(&0) => return self.wrong("there are zero bytes, as a crash leaves"),
            _ => return self.wrong("a value is missing or is not in quotes"),
        }
        self.at += length;
        Ok(())
    }
}

fn is_number(word: &[u8]) -> bool {
    fn digits(word: &[u8]) -> Option<&[u8]> {
        let count = word.iter().take_while(|byte| byte.is_ascii_digit()).count();
        (count > 0).then(|| &word[count..])
    }
    let rest = digits(word.strip_prefix(b"-").unwrap_or(word));
    match rest.and_then(|rest| rest.strip_prefix(b".").map_or(Some(rest), digits)) {
        Some([b'e' | b'E', b'+' | b'-', exponent @ ..] | [b'e' | b'E', exponent @ ..]) => digits(exponent) == Some(&[]),
        rest => rest == Some(&[]),
    }
}

/// The text of a scanned string, number or truth value; empty for null. `None` for an object or an array.
pub fn scalar(value: &str) -> Option<Cow<'_, str>> {
    match value.as_bytes() {
        [b'{' | b'[', ..] => None,
        [b'"', .., b'"'] => Some(unescape(&value[1..value.len() - 1])),
        b"null" | b"NaN" => Some("".into()),
        _ => Some(value.into()),
    }
}

fn unescape(mut rest: &str) -> Cow<'_, str> {
    let mut text = String::new();
    let unit = |escape: &str| u16::from_str_radix(escape.strip_prefix("\\u")?.get(..4)?, 16).ok();
    while let Some(at) = memchr::memchr(b'\\', rest.as_bytes()) {
        text.reserve(rest.len());
        text.push_str(&rest[..at]);
        rest = &rest[at..];
        let (character, length) = match (unit(rest), rest.as_bytes().get(1)) {
            (Some(first), _) => {
                let second = (0xd800..0xdc00).contains(&first).then(|| unit(&rest[6..])).flatten();
                match char::decode_utf16([first].into_iter().chain(second)).next() {
                    Some(Ok(character)) => (character, 6 * character.len_utf16()),
                    _ => (char::REPLACEMENT_CHARACTER, 6),
                }
            }
            (_, Some(b'n')) => ('\n', 2),
            (_, Some(b't')) => ('\t', 2),
            (_, Some(b'r')) => ('\r', 2),
            (_, Some(b'b')) => ('\u{8}', 2),
            (_, Some(b'f')) => ('\u{c}', 2),
            (_, Some(same @ (b'"' | b'\\' | b'/'))) => (char::from(*same), 2),
            _ => ('\\', 1),
        };
        text.push(character);
        rest = &rest[length..];
    }
    if text.is_empty() { rest.into() } else { (text + rest).into() }
}
