//! Web pages. A file is a record, and its text is what a reader of the page would see.

use html5gum::emitters::callback::{CallbackEmitter, CallbackEvent};
use html5gum::{Span, Tokenizer};

use super::markup::{Gap, Paragraphs};
use super::text::{FolderFields, take_whole};
use super::{Draft, Entry, Item, Parser, Setting};
use crate::input::detect;
use crate::input::error::Halt;
use crate::input::window::Window;
use crate::settings::Format;

pub const ENTRY: Entry = Entry {
    format: Format::Html,
    extensions: &["html", "htm", "xhtml"],
    recognize: |sample, _| detect::is_page(sample.text.as_bytes()),
    parser,
};

/// Elements whose content is not shown as text.
pub const UNSEEN: [&str; 8] = ["script", "style", "noscript", "template", "iframe", "noembed", "noframes", "svg"];
/// Elements that can stand inside a word. Any other starts a paragraph.
#[rustfmt::skip]
pub const INLINE: [&str; 30] = [
    "a", "abbr", "acronym", "b", "bdi", "big", "cite", "code", "del", "dfn", "em", "font", "i", "ins", "kbd", "mark",
    "nobr", "q", "s", "samp", "small", "span", "strong", "sub", "sup", "time", "tt", "u", "var", "wbr",
];

fn parser(setting: &Setting) -> Box<dyn Parser> {
    Box::new(Page { fields: FolderFields::new(setting, "a web page"), done: false })
}

fn among(names: &[&'static str], name: &[u8]) -> Option<&'static str> {
    names.iter().copied().find(|known| known.as_bytes() == name)
}

/// Writes the text of a page, a paragraph a line.
pub fn write(page: &str, out: &mut Paragraphs) {
    out.part(Gap::Paragraph);
    out.by_layout = false;
    // The element that hides what comes, and how many of its kind are open.
    let (mut hidden, mut rest) = (None, page);
    while let Some(end) = write_until_empty_tag(rest, &mut hidden, out) {
        rest = rest.get(end.max(1)..).unwrap_or_default();
    }
}

/// In XHTML and SVG, `<script/>` and `<title/>` are whole elements, but the tokenizer would wait for their end tags. So it
/// is stopped after one, at the place that this returns.
fn write_until_empty_tag(page: &str, hidden: &mut Option<(&str, usize)>, out: &mut Paragraphs) -> Option<usize> {
    let (mut opening, mut is_raw) = (None, false);
    let mut emitter = CallbackEmitter::new(|event: CallbackEvent<'_>, span: Span<usize>| -> Option<usize> {
        match (event, &mut *hidden) {
            (CallbackEvent::OpenStartTag { name }, _) => {
                opening = among(&UNSEEN, name);
                is_raw = opening.is_some() || among(&["title", "textarea"], name).is_some();
                if among(&INLINE, name).is_none() {
                    out.part(if name == b"img" || opening.is_some() { Gap::Space } else { Gap::Paragraph });
                }
            }
            (CallbackEvent::CloseStartTag { self_closing: true }, _) if is_raw => return Some(span.end),
            (CallbackEvent::CloseStartTag { .. }, hidden) => match (opening.take(), hidden) {
                (Some(name), Some((hiding, depth))) => *depth += usize::from(name == *hiding),
                (name, hidden) => *hidden = hidden.or(name.map(|name| (name, 1))),
            },
            (CallbackEvent::EndTag { name }, Some((hiding, depth))) if name == hiding.as_bytes() => {
                *depth -= 1;
                *hidden = hidden.filter(|(_, depth)| *depth > 0);
            }
            (CallbackEvent::EndTag { name }, None) if among(&INLINE, name).is_none() => out.part(Gap::Paragraph),
            (CallbackEvent::String { value }, None) => out.push(&String::from_utf8_lossy(value), true),
            _ => {}
        }
        None
    });
    emitter.naively_switch_states(true);
    Tokenizer::new_with_emitter(page, emitter).flatten().next()
}

/// The text that one entity of HTML, such as `&minus;`, stands for.
pub fn entity(written: &str) -> String {
    let mut text = String::new();
    let emitter = CallbackEmitter::new(|event: CallbackEvent<'_>, _: Span<()>| -> Option<()> {
        if let CallbackEvent::String { value } = event {
            text.push_str(&String::from_utf8_lossy(value));
        }
        None
    });
    Tokenizer::new_with_emitter(written, emitter).for_each(drop);
    text
}

struct Page {
    fields: FolderFields,
    done: bool,
}

impl Parser for Page {
    fn next(&mut self, input: &mut Window, draft: &mut Draft) -> Result<Item, Halt> {
        if self.done {
            return Ok(Item::End);
        }
        let Some(page) = take_whole(input, draft, &mut self.done)? else { return Ok(Item::End) };
        write(page, &mut Paragraphs::new(&mut draft.batch.strings));
        draft.note_if_empty();
        self.fields.finish(draft)
    }

    fn is_appendable(&self) -> bool {
        false
    }
}
