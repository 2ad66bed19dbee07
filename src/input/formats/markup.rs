//! Tags, entities and wrapped paragraphs, as newswire has them: with no DTD, and with bare `&` and `<` in the text.

use std::ops::Range;

/// A `<` that is not closed within this many bytes is text.
const MAX_TAG_BYTES: usize = 2 << 10;
/// The names of U+00A0 to U+00FF.
const LATIN_1: &str = "nbsp iexcl cent pound curren yen brvbar sect uml copy ordf laquo not shy reg macr deg plusmn \
    sup2 sup3 acute micro para middot cedil sup1 ordm raquo frac14 frac12 frac34 iquest Agrave Aacute Acirc Atilde \
    Auml Aring AElig Ccedil Egrave Eacute Ecirc Euml Igrave Iacute Icirc Iuml ETH Ntilde Ograve Oacute Ocirc Otilde \
    Ouml times Oslash Ugrave Uacute Ucirc Uuml Yacute THORN szlig agrave aacute acirc atilde auml aring aelig ccedil \
    egrave eacute ecirc euml igrave iacute icirc iuml eth ntilde ograve oacute ocirc otilde ouml divide oslash ugrave \
    uacute ucirc uuml yacute thorn yuml";
/// Entities that are known in either case.
#[rustfmt::skip]
const ENTITIES: [(&str, char); 16] = [
    ("amp", '&'), ("lt", '<'), ("gt", '>'), ("quot", '"'), ("apos", '\''), ("lsquo", '‘'), ("rsquo", '’'),
    ("ldquo", '“'), ("rdquo", '”'), ("ndash", '–'), ("mdash", '—'), ("hellip", '…'), ("euro", '€'), ("trade", '™'),
    ("hyph", '-'), ("blank", ' '),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Open,
    Close,
    /// `<name/>`
    Empty,
    /// A comment, a declaration or a processing instruction.
    Remark,
    /// `<![CDATA[text]]>`, whose `name` is the text.
    Literal,
}

/// Places in the text that was scanned.
#[derive(Clone, Debug)]
pub struct Tag {
    pub kind: Kind,
    pub name: Range<usize>,
    pub span: Range<usize>,
}

pub enum Scanned {
    Tag(Tag),
    /// The `<` is part of the text.
    Text,
    /// More input must tell.
    Short,
}

/// What the `<` at `start` begins.
pub fn scan_tag(text: &str, start: usize, ended: bool) -> Scanned {
    let rest = &text.as_bytes()[start..];
    let near = &rest[..rest.len().min(MAX_TAG_BYTES)];
    let unclosed = if ended || near.len() == MAX_TAG_BYTES { Scanned::Text } else { Scanned::Short };
    let tag = |kind, name: Range<usize>, length| {
        Scanned::Tag(Tag { kind, name: start + name.start..start + name.end, span: start..start + length })
    };
    if near.starts_with(b"<!--") {
        return memchr::memmem::find(near, b"-->").map_or(unclosed, |end| tag(Kind::Remark, 0..0, end + 3));
    }
    if near.starts_with(b"<![CDATA[") {
        return match memchr::memmem::find(rest, b"]]>") {
            Some(end) => tag(Kind::Literal, 9..end, end + 3),
            None if ended => tag(Kind::Literal, 9..rest.len(), rest.len()),
            None => Scanned::Short,
        };
    }
    let first = if near.get(1) == Some(&b'/') { 2 } else { 1 };
    let in_name = |byte: &&u8| byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'-' | b':' | b'.');
    let name = first..first + near[first..].iter().take_while(in_name).count();
    let remark = matches!(near.get(1), Some(b'!' | b'?'));
    let end = match near.get(name.end) {
        None => return unclosed,
        Some(_) if !remark && !near[first].is_ascii_alphanumeric() => return Scanned::Text,
        Some(b'>') => name.end,
        Some(_) => match memchr::memchr2(b'>', b'<', &near[name.end..]).map(|length| name.end + length) {
            Some(end) if near[end] == b'>' => end,
            Some(_) => return Scanned::Text,
            None => return unclosed,
        },
    };
    match near[name.end..end].trim_ascii() {
        _ if remark => tag(Kind::Remark, 0..0, end + 1),
        [] if first == 2 => tag(Kind::Close, name, end + 1),
        [] => tag(Kind::Open, name, end + 1),
        [b'/'] => tag(Kind::Empty, name, end + 1),
        // In `a <b and c> d` there is no tag.
        inside if first == 2 || !near[name.end].is_ascii_whitespace() || !inside.contains(&b'=') => Scanned::Text,
        [.., b'/'] => tag(Kind::Empty, name, end + 1),
        _ => tag(Kind::Open, name, end + 1),
    }
}

impl Tag {
    #[inline]
    pub fn is(&self, text: &str, name: &str) -> bool {
        self.name.len() == name.len()
            && self.kind != Kind::Literal
            && text.as_bytes()[self.name.clone()].eq_ignore_ascii_case(name.as_bytes())
    }

    #[inline]
    pub fn is_any(&self, text: &str, names: &[&str]) -> bool {
        names.iter().any(|name| self.is(text, name))
    }

    /// Names and undecoded values, quoted or not.
    pub fn attributes<'a>(&self, text: &'a str) -> impl Iterator<Item = (&'a str, &'a str)> + use<'a> {
        let mut rest = text.get(self.name.end..self.span.end - 1).unwrap_or_default();
        std::iter::from_fn(move || {
            let (name, after) = rest.split_once('=')?;
            let after = after.trim_start();
            let (value, after) = match after.chars().next() {
                Some(quote @ ('"' | '\'')) => after[1..].split_once(quote).unwrap_or((&after[1..], "")),
                _ => after.split_once(char::is_whitespace).unwrap_or((after, "")),
            };
            rest = after;
            Some((name.split_whitespace().next_back().unwrap_or_default(), value))
        })
    }
}

/// The character that `text`, which starts with `&`, stands for, and the length of the entity.
pub fn entity(text: &str) -> Option<(char, usize)> {
    let end = text.bytes().take(12).position(|byte| byte == b';')?;
    let name = &text[1..end];
    let character = match name.strip_prefix('#') {
        Some(number) => match number.strip_prefix(['x', 'X']) {
            Some(hex) => char::from_u32(u32::from_str_radix(hex, 16).ok()?)?,
            None => char::from_u32(number.parse().ok()?)?,
        },
        None => match ENTITIES.iter().find(|(known, _)| known.eq_ignore_ascii_case(name)) {
            Some((_, character)) => *character,
            None => LATIN_1.split(' ').zip('\u{a0}'..).find(|(known, _)| *known == name)?.1,
        },
    };
    Some((character, end + 1))
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Gap {
    None,
    Space,
    Paragraph,
}

/// Writes marked-up text as paragraphs, a line each.
pub struct Paragraphs<'a> {
    out: &'a mut String,
    start: usize,
    /// What parts the next word from the last.
    gap: Gap,
    /// Whether an indented or blank line starts a paragraph, as it does outside `<P>`.
    pub by_layout: bool,
}

impl<'a> Paragraphs<'a> {
    pub fn new(out: &'a mut String) -> Self {
        Self { start: out.len(), out, gap: Gap::None, by_layout: true }
    }

    /// How many bytes there are so far.
    pub fn written(&self) -> usize {
        self.out.len() - self.start
    }

    pub fn part(&mut self, gap: Gap) {
        self.gap = self.gap.max(gap);
    }

    /// Adds text that has no tags in it. Entities are decoded unless it is `literal`.
    pub fn push(&mut self, text: &str, literal: bool) {
        let bytes = text.as_bytes();
        // No early exit, so that the loop is vectorized.
        let has_controls =
            bytes.iter().fold(false, |any, byte| any | (*byte < 0x20) & (*byte != b'\n') | (*byte == 0x7f));
        let mut done = 0;
        for at in memchr::memchr2_iter(b'\n', b'&', bytes) {
            if bytes[at] == b'\n' {
                self.words(&text[done..at], has_controls);
                let indented = matches!(bytes.get(at + 1), Some(b' ' | b'\t' | b'\n'));
                self.part(if self.by_layout && indented { Gap::Paragraph } else { Gap::Space });
                done = at + 1;
            } else if let Some((character, length)) = entity(&text[at..]).filter(|_| !literal) {
                self.words(&text[done..at], has_controls);
                self.words(character.encode_utf8(&mut [0; 4]), character.is_control());
                done = at + length;
            }
        }
        self.words(&text[done..], has_controls);
    }

    fn words(&mut self, text: &str, has_controls: bool) {
        if has_controls {
            for piece in text.split_inclusive(char::is_control) {
                self.words(piece.trim_end_matches(char::is_control), false);
                self.part(if piece.ends_with(['\t', '\n', '\r', '\u{c}']) { Gap::Space } else { Gap::None });
            }
            return;
        }
        if text.starts_with(' ') {
            self.part(Gap::Space);
        }
        let words = text.trim_ascii();
        if !words.is_empty() {
            match std::mem::replace(&mut self.gap, if text.ends_with(' ') { Gap::Space } else { Gap::None }) {
                _ if self.out.len() == self.start => {}
                Gap::None => {}
                Gap::Space => self.out.push(' '),
                Gap::Paragraph => self.out.push('\n'),
            }
            self.out.push_str(words);
        }
    }
}

/// `text` on one line, with its entities decoded.
pub fn plain(text: &str) -> String {
    let mut line = String::new();
    Paragraphs { by_layout: false, ..Paragraphs::new(&mut line) }.push(text, false);
    line
}
