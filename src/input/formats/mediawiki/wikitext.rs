//! The prose of an article, without its markup, in one pass.
//!
//! Templates, tables, references, pictures and formulas are left out, since only the wiki's own software can expand them.
//! Everything is written as it comes, and is taken back when the construct around it closes. So what is never closed stays
//! as text, as it does on the wiki, and nothing is scanned twice.

use crate::input::error::clipped;
use crate::input::formats::html::{self, INLINE};
use crate::input::formats::markup::{Gap, Kind, Paragraphs, Scanned, scan_tag};

/// Elements whose content is no prose.
#[rustfmt::skip]
const OPAQUE: [&str; 18] = [
    "ref", "references", "math", "chem", "ce", "gallery", "imagemap", "timeline", "score", "graph", "hiero", "mapframe",
    "syntaxhighlight", "source", "templatedata", "includeonly", "script", "style",
];
/// Elements whose content is text as it stands.
const LITERAL: [&str; 2] = ["nowiki", "pre"];
/// How many constructs may be open at a time. Any more are text.
const MAX_DEPTH: usize = 64;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Construct {
    Template,
    /// `{{{name}}}`
    Parameter,
    Table,
    /// `[[target`, before any `|`.
    Target,
    /// The same for a link that is always shown.
    Shown,
    /// The part of a link that is shown.
    Label,
    /// A link that shows no words.
    Hidden,
    /// `[https://example.org label]`
    External,
}

struct Stripper<'a> {
    hidden_spaces: &'a [String],
    out: String,
    /// Each with the length that `out` had at its start.
    open: Vec<(Construct, usize)>,
    /// For each opaque and literal element, whether the rest of the text is known to have no end tag for it.
    is_unclosed: [bool; OPAQUE.len() + LITERAL.len()],
}

/// A paragraph a line.
pub fn plain(text: &str, hidden_spaces: &[String]) -> String {
    let mut stripper = Stripper { hidden_spaces, out: String::new(), open: Vec::new(), is_unclosed: [false; _] };
    let (mut rest, mut starts_line) = (text, true);
    while !rest.is_empty() {
        let length = if starts_line { stripper.line_start(rest) } else { stripper.step(rest) };
        starts_line = !starts_line && rest.starts_with('\n');
        rest = &rest[length..];
    }
    let mut plain = String::new();
    let mut paragraphs = Paragraphs::new(&mut plain);
    for line in stripper.out.lines() {
        let is_heading = line.starts_with('=') && line.trim_end().ends_with('=');
        paragraphs.part(Gap::Paragraph);
        paragraphs.push(if is_heading { line.trim_end().trim_matches('=') } else { line }, false);
    }
    plain
}

fn run_of(text: &str, byte: u8) -> usize {
    text.bytes().take_while(|next| *next == byte).count()
}

impl Stripper<'_> {
    fn begin(&mut self, construct: Construct, length: usize) -> usize {
        if self.open.len() < MAX_DEPTH {
            self.open.push((construct, self.out.len()));
        }
        length
    }

    /// Closes the innermost of these constructs and all inside it, and returns it.
    fn end(&mut self, wanted: &[Construct]) -> Option<(Construct, usize)> {
        let at = self.open.iter().rposition(|(construct, _)| wanted.contains(construct))?;
        self.open.drain(at..).next()
    }

    fn innermost(&self) -> Option<Construct> {
        self.open.last().map(|(construct, _)| *construct)
    }

    fn copy(&mut self, text: &str) -> usize {
        self.out.push_str(text);
        text.len()
    }

    /// Takes the marks that count only at the start of a line.
    fn line_start(&mut self, text: &str) -> usize {
        let marks = text.len() - text.trim_start_matches(['*', '#', ':', ';', ' ']).len();
        match &text.as_bytes()[marks..] {
            [b'{', b'|', ..] => self.begin(Construct::Table, marks + 2),
            [b'|', b'}', next @ ..] if self.innermost() != Some(Construct::Template) || next.first() != Some(&b'}') => {
                let Some((_, start)) = self.end(&[Construct::Table]) else { return marks };
                self.out.truncate(start);
                marks + 2
            }
            [b'-', b'-', b'-', b'-', ..] => marks + run_of(&text[marks..], b'-'),
            _ => marks,
        }
    }

    /// Whether the link that starts here in `out` is to a picture, a category or the same article in another language.
    fn is_hidden(&self, start: usize, has_label: bool) -> bool {
        clipped(&self.out[start..], 64).split_once(':').is_some_and(|(space, _)| {
            let is_language =
                space.split('-').next().is_some_and(|code| (2..=3).contains(&code.len()) || code == "simple")
                    && space.bytes().all(|byte| byte.is_ascii_lowercase() || byte == b'-');
            let is_picture = self.out.as_bytes().last_chunk::<4>().is_some_and(|end| {
                [b".jpg", b"jpeg", b".png", b".svg", b".gif"].iter().any(|known| end.eq_ignore_ascii_case(*known))
            });
            is_language && !has_label || is_picture || self.hidden_spaces.contains(&space.trim().to_lowercase())
        })
    }

    /// Deals with what `text` starts with, and returns its length, which is never 0.
    fn step(&mut self, text: &str) -> usize {
        match (text.as_bytes(), self.innermost()) {
            ([b'{', b'{', b'{', next, ..], _) if *next != b'{' => self.begin(Construct::Parameter, 3),
            ([b'{', b'{', ..], _) => self.begin(Construct::Template, 2),
            ([b'}', b'}', rest @ ..], _) => {
                let Some((construct, start)) = self.end(&[Construct::Template, Construct::Parameter]) else { return 2 };
                // A template such as `{{end}}` may close a table.
                let ends = ["end", "s-end", "end box", "fb end", "table end"]
                    .iter()
                    .any(|name| self.out[start..].eq_ignore_ascii_case(name));
                let table = self.open.pop_if(|(construct, _)| ends && *construct == Construct::Table);
                self.out.truncate(table.map_or(start, |(_, start)| start));
                2 + usize::from(construct == Construct::Parameter && rest.first() == Some(&b'}'))
            }
            // A colon makes a link to a category or a file an ordinary one.
            ([b'[', b'[', b':', ..], _) => self.begin(Construct::Shown, 3),
            ([b'[', b'[', ..], _) => self.begin(Construct::Target, 2),
            ([b'|', ..], Some(link @ (Construct::Target | Construct::Shown))) => {
                let start = self.open.pop().map_or(0, |(_, start)| start);
                let is_hidden = link == Construct::Target && self.is_hidden(start, true);
                self.out.truncate(start);
                self.begin(if is_hidden { Construct::Hidden } else { Construct::Label }, 1)
            }
            ([b']', ..], Some(Construct::External)) => self.open.pop().map_or(1, |_| 1),
            ([b']', b']', ..], Some(Construct::Target | Construct::Shown | Construct::Label | Construct::Hidden)) => {
                match self.open.pop() {
                    Some((Construct::Hidden, start)) => self.out.truncate(start),
                    Some((Construct::Target, start)) if self.is_hidden(start, false) => self.out.truncate(start),
                    _ => {}
                }
                2
            }
            ([b'[', ..], _)
                if ["[http://", "[https://", "[ftp://", "[//"].iter().any(|start| text.starts_with(start)) =>
            {
                let end = text.find([' ', ']', '\n']).unwrap_or(text.len());
                self.begin(Construct::External, end + run_of(&text[end..], b' '))
            }
            ([b'\n', ..], innermost) => {
                self.open.pop_if(|_| matches!(innermost, Some(Construct::External | Construct::Target)));
                self.copy("\n")
            }
            // Two are italics, three bold and five both. Of four, one is an apostrophe.
            ([b'\'', b'\'', ..], _) => {
                let count = run_of(text, b'\'');
                self.copy(if count == 4 { "'" } else { "" });
                count
            }
            ([b'_', b'_', rest @ ..], _) => {
                match rest.iter().take(32).take_while(|byte| byte.is_ascii_uppercase()).count() {
                    letters @ 1.. if rest[letters..].starts_with(b"__") => letters + 4,
                    _ => self.copy("_"),
                }
            }
            ([b'&', name @ ..], _) => {
                match name.iter().take(32).take_while(|byte| byte.is_ascii_alphanumeric()).count() {
                    length @ 1.. if name.get(length) == Some(&b';') => {
                        self.copy(&html::entity(&text[..length + 2]));
                        length + 2
                    }
                    _ => self.copy("&"),
                }
            }
            ([b'<', ..], _) => self.tag(text),
            (bytes, _) => {
                let is_mark =
                    |byte: &u8| matches!(byte, b'{' | b'}' | b'[' | b']' | b'|' | b'\n' | b'\'' | b'_' | b'<' | b'&');
                self.copy(&text[..bytes.iter().skip(1).position(is_mark).map_or(text.len(), |length| length + 1)])
            }
        }
    }

    fn tag(&mut self, text: &str) -> usize {
        if text.starts_with("<!--") {
            return text.find("-->").map_or(text.len(), |end| end + 3);
        }
        let tag = match scan_tag(clipped(text, 1024), 0, true) {
            Scanned::Tag(tag) if matches!(tag.kind, Kind::Open | Kind::Close | Kind::Empty) => tag,
            _ => return self.copy("<"),
        };
        let (name, length) = (&text[tag.name.clone()], tag.span.end);
        let known = OPAQUE.iter().chain(&LITERAL).position(|known| known.eq_ignore_ascii_case(name));
        if let Some(index) = known.filter(|index| tag.kind == Kind::Open && !self.is_unclosed[*index]) {
            let end_tag = |at: usize| match scan_tag(clipped(&text[at..], 64), 0, true) {
                Scanned::Tag(end) if end.is(&text[at..], name) => Some((at, at + end.span.end)),
                _ => None,
            };
            match memchr::memmem::find_iter(text.as_bytes(), b"</").filter(|at| *at >= length).find_map(end_tag) {
                Some((start, end)) => {
                    self.copy(if index >= OPAQUE.len() { &text[length..start] } else { "" });
                    return end;
                }
                None => self.is_unclosed[index] = true,
            }
        }
        self.copy(if known.is_some() || tag.is_any(text, &INLINE) { "" } else { " " });
        length
    }
}
