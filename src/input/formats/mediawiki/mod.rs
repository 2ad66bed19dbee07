//! The XML dumps of MediaWiki, such as Wikipedia's. A record is the newest revision of an article.
//!
//! In XML every `<` of the text is escaped, and a dump has few elements, so they are found by their names alone.

mod wikitext;

use memchr::memmem;
use xxhash_rust::xxh3::xxh3_64;

use super::markup::{Kind, Scanned, entity, scan_tag};
use super::{Draft, Entry, Item, Parser, Sample, Setting};
use crate::input::error::{Fault, Halt};
use crate::input::fields::{Field, Wanted};
use crate::input::options::ReadOptions;
use crate::input::window::{Window, is_blank};
use crate::settings::Format;

pub const ENTRY: Entry = Entry { format: Format::Mediawiki, extensions: &[], recognize, parser };

const FIELDS: [&str; 6] = ["text", "title", "id", "timestamp", "username", "comment"];

fn recognize(sample: &Sample, _: &ReadOptions) -> bool {
    let text = sample.text.trim_start_matches(is_blank);
    let after_prolog = text.strip_prefix("<?xml").and_then(|rest| rest.split_once("?>")).map_or(text, |(_, rest)| rest);
    after_prolog.trim_start().starts_with("<mediawiki")
}

fn parser(setting: &Setting) -> Box<dyn Parser> {
    let hidden_spaces = ["file", "image", "category", "media"].map(String::from).into();
    Box::new(Dump { wanted: setting.wanted(), needs_time: setting.options.needs_time, hidden_spaces, is_open: false })
}

struct Dump {
    wanted: Wanted,
    needs_time: bool,
    /// The names, in lower case, under which a link shows a picture or files the page, and is no part of a sentence.
    hidden_spaces: Vec<String>,
    /// Whether the root element has been opened and not closed.
    is_open: bool,
}

/// The content of the first element of this name, still escaped.
fn element<'a>(xml: &'a str, name: &str) -> Option<&'a str> {
    let is_whole_name = |at: &usize| matches!(xml.as_bytes().get(at + 1 + name.len()), Some(b'>' | b' ' | b'/'));
    let start = memmem::find_iter(xml.as_bytes(), &format!("<{name}")).find(is_whole_name)?;
    let (tag, rest) = xml[start..].split_once('>')?;
    Some(if tag.ends_with('/') { "" } else { &rest[..memchr::memchr(b'<', rest.as_bytes())?] })
}

fn unescaped(text: &str) -> String {
    let (mut plain, mut done) = (String::with_capacity(text.len()), 0);
    for at in memchr::memchr_iter(b'&', text.as_bytes()) {
        if let Some((character, length)) = entity(&text[at..]).filter(|_| at >= done) {
            plain.push_str(&text[done..at]);
            plain.push(character);
            done = at + length;
        }
    }
    plain + &text[done..]
}

fn truncated() -> Halt {
    Halt::Damaged("the MediaWiki dump is truncated\nDownload or copy the file again.".into())
}

/// The length of the element that `input` starts with.
fn frame(input: &mut Window, closing: &str) -> Result<usize, Halt> {
    let end = input.frame(|text, _| memmem::find(text.as_bytes(), closing.as_bytes()))?;
    Ok(end.ok_or_else(truncated)? + closing.len())
}

impl Dump {
    /// Each wiki has names of its own for media (-2), files (6) and categories (14).
    fn learn_spaces(&mut self, site: &str) {
        for key in ["-2", "6", "14"] {
            let name = site.find(&format!("<namespace key=\"{key}\"")).and_then(|at| element(&site[at..], "namespace"));
            let name = name.map(str::to_lowercase).filter(|_| self.hidden_spaces.len() < 64);
            self.hidden_spaces.extend(name);
        }
    }

    fn fill(&self, head: &str, revision: &str, draft: &mut Draft) -> Result<(), Fault> {
        let named = |name: &str| {
            element(head, name).or_else(|| element(revision, name).filter(|_| name != "id")).map(unescaped)
        };
        let value = |field: &Field| match field
            .choices
            .iter()
            .find_map(|name| named(&name.to_lowercase()))
            .or_else(|| field.of_folder.clone())
        {
            None if field.required && !FIELDS.contains(&&*field.name) => Err(Fault::Malformed(field.missing(&FIELDS))),
            None if field.name == "id" => Ok(named("title").unwrap_or_default()),
            found => Ok(found.unwrap_or_default()),
        };
        if let Some(field) = &self.wanted.label {
            draft.set_label(&value(field)?)?;
        }
        if self.needs_time {
            let date = self.wanted.time.as_ref().map_or_else(|| Ok(named("timestamp").unwrap_or_default()), value)?;
            draft.time = Some(draft.date(&date)?);
        }
        for field in &self.wanted.text {
            let text = value(field)?;
            draft.push_field(&if field.name == "text" { wikitext::plain(&text, &self.hidden_spaces) } else { text });
        }
        draft.note_if_empty();
        Ok(())
    }

    fn page(&self, page: &str, draft: &mut Draft) -> Result<Item, Halt> {
        let head = &page[..page.find("<revision").unwrap_or(page.len())];
        let revision = &page[memmem::rfind(page.as_bytes(), b"<revision").unwrap_or(0)..];
        let text = element(revision, "text").unwrap_or_default();
        let cause = if element(head, "ns").is_some_and(|space| space.trim() != "0") {
            "wiki pages that are no articles, such as talk pages and templates"
        } else if head.contains("<redirect")
            || text.get(..9).is_some_and(|start| start.eq_ignore_ascii_case("#redirect"))
        {
            "wiki pages that only redirect"
        } else {
            return Item::judge(page, self.fill(head, revision, draft));
        };
        draft.count(cause, 1);
        Ok(Item::Filtered { hash: xxh3_64(page.as_bytes()) })
    }
}

impl Parser for Dump {
    fn next(&mut self, input: &mut Window, draft: &mut Draft) -> Result<Item, Halt> {
        while let Some(first) = input.pass_blank()? {
            draft.line = input.line();
            let tag = input.frame(|text, ended| {
                match if first == b'<' { scan_tag(text, 0, ended) } else { Scanned::Text } {
                    Scanned::Tag(tag) => Some(Some(tag)),
                    Scanned::Text => Some(None),
                    Scanned::Short => None,
                }
            })?;
            let stray = || {
                Halt::Damaged("this is no page of a MediaWiki dump, or the dump is truncated\nCheck --format, or copy the file again.".into())
            };
            let (tag, text) = (tag.flatten().ok_or_else(stray)?, input.rest());
            if tag.kind == Kind::Open && tag.is(text, "page") {
                let length = frame(input, "</page>")?;
                return self.page(input.take(length)?, draft);
            } else if tag.kind == Kind::Open && tag.is(text, "siteinfo") {
                let length = frame(input, "</siteinfo>")?;
                self.learn_spaces(&input.rest()[..length]);
                input.pass(length)?;
            } else if tag.is(text, "mediawiki") || tag.kind == Kind::Remark {
                self.is_open = tag.kind == Kind::Open || self.is_open && tag.kind == Kind::Remark;
                input.pass(tag.span.end)?;
            } else {
                return Err(stray());
            }
        }
        if self.is_open { Err(truncated()) } else { Ok(Item::End) }
    }
}
