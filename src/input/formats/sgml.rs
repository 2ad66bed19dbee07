//! Newswire SGML: Gigaword, Annotated Gigaword, TREC and Reuters-21578. A record is a `<DOC>` or a `<REUTERS>`.

use std::ops::Range;

use xxhash_rust::xxh3::xxh3_64;

use super::markup::{Gap, Kind, Paragraphs, Scanned, Tag, plain, scan_tag};
use super::{Draft, Entry, Item, Parser, Sample, Setting};
use crate::input::batch::Content;
use crate::input::dates;
use crate::input::error::{Fault, Halt, quoted};
use crate::input::fields::{Field, Wanted};
use crate::input::options::ReadOptions;
use crate::input::window::{Window, is_blank};
use crate::settings::Format;

pub const ENTRY: Entry = Entry { format: Format::Sgml, extensions: &["sgm", "sgml"], recognize, parser };

const ROOTS: [&str; 2] = ["DOC", "REUTERS"];
const HEADLINES: [&str; 5] = ["HEADLINE", "TITLE", "HEAD", "HL", "TI"];
const DATES: [&str; 4] = ["DATE", "DATE_TIME", "DATETIME", "DATE1"];
/// Elements that stand apart from the text around them.
const BLOCKS: [&str; 10] = ["P", "BR", "TEXT", "BODY", "TITLE", "HEADLINE", "DATELINE", "AUTHOR", "TURN", "POST"];
/// The most tags in a document.
const MAX_TAGS: usize = 4 << 20;

/// The first thing that is not a tag must be inside a document.
fn recognize(sample: &Sample, _: &ReadOptions) -> bool {
    let mut rest = sample.text.trim_start_matches(is_blank);
    while rest.starts_with('<') {
        let Scanned::Tag(tag) = scan_tag(rest, 0, true) else { return false };
        if opens_document(&tag, rest) || rest.starts_with("<!DOCTYPE lewis") {
            return true;
        }
        rest = rest[tag.span.end..].trim_start();
    }
    false
}

fn parser(setting: &Setting) -> Box<dyn Parser> {
    let options = setting.options;
    Box::new(Newswire { options: options.clone(), wanted: Wanted::new(options), tags: Vec::new(), annotated: None })
}

struct Newswire {
    options: ReadOptions,
    wanted: Wanted,
    tags: Vec<Tag>,
    /// Whether the documents come tokenized, as the first one shows.
    annotated: Option<bool>,
}

/// What comes next in a file, and its length.
enum Piece {
    Document(usize),
    /// A tag outside the documents, such as the root.
    Wrapping(usize),
    Flawed(usize, &'static str),
    /// A document whose end is not worth looking for.
    TooManyTags,
}

fn opens_document(tag: &Tag, text: &str) -> bool {
    tag.kind == Kind::Open && tag.is_any(text, &ROOTS)
}

/// Finds the piece that `text` starts with, and lists the tags of a document.
fn next_piece(text: &str, ended: bool, tags: &mut Vec<Tag>) -> Option<Piece> {
    tags.clear();
    let mut flaw = "there is text outside any <DOC> or <REUTERS>; if this is not newswire, give --format";
    let mut scanned = 0;
    for at in memchr::memchr_iter(b'<', text.as_bytes()) {
        if at < scanned {
            continue;
        }
        let tag = match scan_tag(text, at, ended) {
            Scanned::Tag(tag) => tag,
            Scanned::Text => continue,
            Scanned::Short => return None,
        };
        scanned = tag.span.end;
        match (at, opens_document(&tag, text)) {
            (0, true) => flaw = "the document is not closed; the file may be truncated",
            (0, false) if tag.kind != Kind::Literal => return Some(Piece::Wrapping(scanned)),
            (_, true) => return Some(Piece::Flawed(at, flaw)),
            _ if tags.is_empty() => continue,
            _ if tags.len() == MAX_TAGS => return Some(Piece::TooManyTags),
            _ => {}
        }
        let closes = tag.kind == Kind::Close && tag.is_any(text, &ROOTS);
        tags.push(tag);
        if closes {
            return Some(Piece::Document(scanned));
        }
    }
    ended.then_some(Piece::Flawed(text.len(), flaw))
}

impl Parser for Newswire {
    fn next(&mut self, input: &mut Window, draft: &mut Draft) -> Result<Item, Halt> {
        while input.pass_blank()?.is_some() {
            draft.line = input.line();
            match input.frame(|text, ended| next_piece(text, ended, &mut self.tags))? {
                None => break,
                Some(Piece::Wrapping(length)) => input.pass(length)?,
                Some(Piece::Flawed(length, flaw)) => {
                    return Item::malformed(input.take(length)?.trim_end(), flaw.into());
                }
                Some(Piece::TooManyTags) => {
                    return Err(Halt::Unfit(format!("a document has more than {MAX_TAGS} tags; check the file")));
                }
                Some(Piece::Document(length)) => {
                    input.note_opening(b' ', |_| self.tags.first().map_or(0, |tag| tag.span.end - 1));
                    let document = Document { text: input.take(length)?, tags: &self.tags };
                    self.annotated.get_or_insert_with(|| document.has("sentences"));
                    if let Some(kind) = self.unwanted_type(&document) {
                        draft.count(&format!("documents of {kind} (see --doc-types)"), 1);
                        return Ok(Item::Filtered { hash: xxh3_64(document.text.as_bytes()) });
                    }
                    return Item::judge(document.text, self.fill(&document, draft));
                }
            }
        }
        Ok(Item::End)
    }

    fn content(&self) -> Content {
        if self.annotated == Some(true) { Content::Tokens } else { Content::Text }
    }
}

impl Newswire {
    fn unwanted_type(&self, document: &Document) -> Option<String> {
        let kind = document.attribute("type")?.trim();
        let keeps = |kept: &String| kept.eq_ignore_ascii_case(kind) || kept.eq_ignore_ascii_case("all");
        // Causes are kept for the whole run, so the input must not be able to make up new ones.
        let known = ["story", "multi", "advis", "other"].into_iter().find(|known| known.eq_ignore_ascii_case(kind));
        let name = || known.map_or("an unusual type".into(), |kind| format!("type {kind}"));
        (!self.options.doc_types.iter().any(keeps)).then(name)
    }

    fn fill(&self, document: &Document, draft: &mut Draft) -> Result<(), Fault> {
        let value = |field: &Field| match document.value(&field.name) {
            Some(value) => Ok(value),
            None => Err(Fault::Malformed(field.missing(&document.names()))),
        };
        match &self.wanted.label {
            Some(field) if field.name == "id" => draft.set_label(&document.id().unwrap_or_default())?,
            Some(field) => draft.set_label(&value(field)?)?,
            None => {}
        }
        let pattern = self.options.time_format.as_deref();
        draft.time = match &self.wanted.time {
            Some(field) if field.name != "id" => Some(written_date(&value(field)?, pattern)?),
            _ if self.options.needs_time => Some(document.date(pattern)?),
            _ => None,
        };
        let with_headline = self.wanted.text.iter().any(|field| field.name.eq_ignore_ascii_case("headline"));
        let mut text = Paragraphs::new(&mut draft.batch.strings);
        for field in &self.wanted.text {
            let is = |name| field.name.eq_ignore_ascii_case(name);
            if is("lemma") && document.has("sentences") {
                document.write_tokens("lemma", &mut text);
            } else if (is("text") || is("word")) && document.has("sentences") {
                document.write_tokens("word", &mut text);
            } else if is("text") {
                document.write_body(with_headline, &mut text);
            } else if is("headline") {
                document.write_all(&HEADLINES, false, &mut text);
            } else if !document.write_all(&[&field.name], true, &mut text)
                && !is("dateline")
                && !is("body")
                && !is("title")
            {
                return Err(Fault::Malformed(field.missing(&document.names())));
            }
        }
        draft.note_if_empty();
        Ok(())
    }
}

/// A whole document. Its first and last tags are its own.
struct Document<'a> {
    text: &'a str,
    tags: &'a [Tag],
}

impl Document<'_> {
    fn has(&self, name: &str) -> bool {
        self.tags.iter().any(|tag| tag.is(self.text, name))
    }

    fn attribute(&self, wanted: &str) -> Option<&str> {
        let mut attributes = self.tags.first()?.attributes(self.text);
        attributes.find(|(name, _)| name.eq_ignore_ascii_case(wanted)).map(|(_, value)| value)
    }

    /// The outermost elements with one of these names, each from its opening tag to the tag that ends it.
    fn elements<'a>(&'a self, names: &'a [&str]) -> impl Iterator<Item = Range<usize>> + 'a {
        let (mut next, last) = (1, self.tags.len() - 1);
        std::iter::from_fn(move || {
            let open =
                (next..last).find(|at| self.tags[*at].kind == Kind::Open && self.tags[*at].is_any(self.text, names))?;
            let name = &self.text[self.tags[open].name.clone()];
            next = (open + 1..last).find(|at| self.tags[*at].is(self.text, name)).unwrap_or(last);
            Some(open..next)
        })
    }

    /// An element if there is one, since Reuters has both a `TOPICS` flag and the topics, and otherwise an attribute.
    fn value(&self, name: &str) -> Option<String> {
        let Some(element) = self.elements(&[name]).next() else { return self.attribute(name).map(plain) };
        let mut value = String::new();
        self.write(element, false, &mut Paragraphs::new(&mut value));
        Some(value.replace('\n', " "))
    }

    fn id(&self) -> Option<String> {
        let attribute = self.attribute("id").or_else(|| self.attribute("NEWID")).map(plain);
        attribute.or_else(|| self.value("DOCNO")).or_else(|| self.value("DOCID")).or_else(|| self.value("id"))
    }

    fn date(&self, pattern: Option<&str>) -> Result<i64, Fault> {
        let id = self.id().unwrap_or_default();
        if let Some(time) = date_in_id(&id) {
            return Ok(time);
        }
        match DATES.iter().find_map(|name| self.value(name)) {
            Some(date) => written_date(&date, pattern),
            None => Err(Fault::Malformed(format!(
                "the document has no <DATE>, and no date in its id {} (see --time-field)",
                quoted(&id)
            ))),
        }
    }

    fn names(&self) -> Vec<&str> {
        let attributes = self.tags.iter().take(1).flat_map(|tag| tag.attributes(self.text)).map(|(name, _)| name);
        let opening = self.tags.iter().skip(1).filter(|tag| tag.kind == Kind::Open);
        let mut names: Vec<_> = attributes.chain(opening.map(|tag| &self.text[tag.name.clone()])).collect();
        names.sort_unstable();
        names.dedup();
        names
    }

    /// Writes what lies between two tags.
    fn write(&self, element: Range<usize>, by_layout: bool, out: &mut Paragraphs) {
        out.part(Gap::Paragraph);
        out.by_layout = by_layout;
        for pair in self.tags[element.start..=element.end].windows(2) {
            let tag = &pair[0];
            match tag.kind {
                Kind::Remark => {}
                Kind::Literal => out.push(&self.text[tag.name.clone()], true),
                _ if tag.is_any(self.text, &BLOCKS) => out.part(Gap::Paragraph),
                _ => out.part(Gap::Space),
            }
            if tag.is(self.text, "P") {
                out.by_layout = by_layout && tag.kind != Kind::Open;
            }
            out.push(&self.text[tag.span.end..pair[1].span.start], false);
        }
    }

    /// Returns whether there is such an element.
    fn write_all(&self, names: &[&str], by_layout: bool, out: &mut Paragraphs) -> bool {
        self.elements(names).map(|element| self.write(element, by_layout, out)).count() > 0
    }

    fn write_body(&self, has_headline: bool, out: &mut Paragraphs) {
        let reuters = self.tags[0].is(self.text, "REUTERS");
        if reuters && self.write_all(&["BODY"], true, out) {
            return;
        }
        // A brief is its title and a placeholder.
        if reuters && self.has("TITLE") {
            if !has_headline {
                self.write_all(&["TITLE"], false, out);
            }
        } else if !self.write_all(&["TEXT"], true, out) && !self.write_all(&["BODY"], true, out) {
            // What is left is the text, after the elements that describe it.
            let last = self.tags.len() - 1;
            let describes = |tag: &Tag| {
                [&HEADLINES[..], &DATES, &["DOCNO", "DOCID", "DOCHDR", "DATELINE"]]
                    .iter()
                    .any(|names| tag.is_any(self.text, names))
            };
            let first = (1..last).rfind(|at| describes(&self.tags[*at])).unwrap_or(0);
            self.write(first..last, true, out);
        }
    }

    /// Writes the `<word>` or the `<lemma>` of each token, a sentence a line.
    fn write_tokens(&self, name: &str, out: &mut Paragraphs) {
        for pair in self.tags.windows(2).filter(|pair| pair[0].kind == Kind::Open) {
            if pair[0].is(self.text, "sentence") {
                out.part(Gap::Paragraph);
            } else if pair[0].is(self.text, name) {
                let token = self.text[pair[0].span.end..pair[1].span.start].trim_ascii();
                out.part(Gap::Space);
                if token.bytes().any(|byte| byte <= b' ' || byte == b'&') {
                    out.push(&plain(token).replace(' ', "\u{a0}"), true);
                } else {
                    out.push(token, true);
                }
            }
        }
    }
}

/// The date in `NYT_ENG_19990401.0001`, `NYT19990401.0001`, `AP880212-0004` or `LA010189-0001`.
fn date_in_id(id: &str) -> Option<i64> {
    let (source, rest) = id.split_at(id.find(|c: char| c.is_ascii_digit())?);
    let digits = rest.split(|c: char| !c.is_ascii_digit()).next()?;
    let number: i64 = digits.parse().ok()?;
    let (high, middle, low) = (number / 10_000, number / 100 % 100, number % 100);
    match (digits.len(), source) {
        (8, _) if (1800..2200).contains(&high) => dates::day(high, middle, low),
        (6, "AP" | "WSJ" | "FR") => dates::day(dates::full_year(high), middle, low),
        (6, "LA") => dates::day(dates::full_year(low), high, middle),
        _ => None,
    }
}

/// Reuters has junk after some times and one time that is none; the Financial Times has `920514`.
fn written_date(date: &str, pattern: Option<&str>) -> Result<i64, Fault> {
    if pattern.is_none()
        && date.len() == 6
        && let Some(time) = date_in_id(&format!("AP{date}"))
    {
        return Ok(time);
    }
    dates::parse(date, pattern).or_else(|fault| {
        let day = date.split(' ').next().filter(|day| day.matches('-').count() == 2).ok_or(fault.clone())?;
        let with_clock = date.trim_end_matches(|c: char| !c.is_ascii_digit());
        dates::parse(with_clock, pattern).or_else(|_| dates::parse(day, pattern)).map_err(|_| fault)
    })
}
