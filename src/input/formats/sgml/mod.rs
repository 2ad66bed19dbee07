//! Newswire SGML: Gigaword, Annotated Gigaword, TREC and Reuters-21578. A record is a `<DOC>` or a `<REUTERS>`.

mod document;

use xxhash_rust::xxh3::xxh3_64;

use self::document::{Document, HEADLINES, written_date};
use super::markup::{Kind, Paragraphs, Scanned, Tag, scan_tag};
use super::{Draft, Entry, Item, Parser, Sample, Setting};
use crate::input::batch::Content;
use crate::input::error::{Fault, Halt};
use crate::input::fields::{Field, Wanted};
use crate::input::options::ReadOptions;
use crate::input::window::{Window, is_blank};
use crate::settings::Format;

pub const ENTRY: Entry = Entry { format: Format::Sgml, extensions: &["sgm", "sgml"], recognize, parser };

const ROOTS: [&str; 2] = ["DOC", "REUTERS"];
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
    Box::new(Newswire { options: options.clone(), wanted: setting.wanted(), tags: Vec::new(), annotated: None })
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
                    let document =
                        Document { text: input.take(length)?, tags: &self.tags, is_format_1: draft.is_format_1 };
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
        let value = |field: &Field| match field
            .choices
            .iter()
            .find_map(|name| document.value(name))
            .or_else(|| field.of_folder.clone())
        {
            Some(value) => Ok(value),
            None => Err(Fault::Malformed(field.missing(&document.names()))),
        };
        match &self.wanted.label {
            Some(field) if field.name == "id" => draft.set_label(&document.id().unwrap_or_default())?,
            Some(field) => draft.set_label(&value(field)?)?,
            None => {}
        }
        draft.time = match &self.wanted.time {
            Some(field) if field.name != "id" => Some(written_date(&value(field)?, draft)?),
            _ if self.options.needs_time => Some(document.date(draft)?),
            _ => None,
        };
        let with_headline = self.wanted.text.iter().any(|field| field.name.eq_ignore_ascii_case("headline"));
        let (mut text, mut absent) = (Paragraphs::new(&mut draft.batch.strings), Vec::new());
        for field in &self.wanted.text {
            let (before, mut is_found) = (text.written(), false);
            for name in &field.choices {
                is_found |= text.written() > before || write_field(document, name, with_headline, &mut text);
            }
            absent.extend((!is_found).then_some(field));
        }
        if let Some(field) = absent.first().filter(|_| absent.len() == self.wanted.text.len() || draft.is_format_1) {
            return Err(Fault::Malformed(field.missing(&document.names())));
        }
        absent.iter().for_each(|field| draft.count(&field.absence(), 1));
        draft.note_if_empty();
        Ok(())
    }
}

/// Returns whether the document has the field. The usual parts of a story count as there even if they are not.
fn write_field(document: &Document, name: &str, with_headline: bool, text: &mut Paragraphs) -> bool {
    let is = |known| name.eq_ignore_ascii_case(known);
    if is("lemma") && document.has("sentences") {
        document.write_tokens("lemma", text);
    } else if (is("text") || is("word")) && document.has("sentences") {
        document.write_tokens("word", text);
    } else if is("text") {
        document.write_body(with_headline, text);
    } else if is("headline") {
        document.write_all(&HEADLINES, false, text);
    } else {
        return document.write_all(&[name], true, text) || is("dateline") || is("body") || is("title");
    }
    true
}
