//! Plain text: a record is a line, or a whole file.

use super::{Draft, Entry, Item, Parser, Place, Setting, ngrams, table};
use crate::input::error::{Halt, quoted};
use crate::input::options::{Label, ReadOptions};
use crate::input::window::{Window, is_blank};
use crate::settings::{Format, TextRecord};

pub const ENTRY: Entry = Entry { format: Format::Text, extensions: &[], recognize: |_, _| false, parser };

fn parser(setting: &Setting) -> Box<dyn Parser> {
    let options = setting.options;
    let documents = setting.in_folder && matches!(options.label, Label::Id(_));
    match options.text_record {
        TextRecord::File => Box::new(WholeFile { refusal: refusal(options), done: false }),
        TextRecord::Auto if documents => Box::new(WholeFile { refusal: refusal(options), done: false }),
        _ => Box::new(Lines { refusal: refusal(options), guessed: options.format == Format::Auto }),
    }
}

/// Why the job cannot use plain text, if it cannot.
fn refusal(options: &ReadOptions) -> Option<String> {
    let lack = match &options.label {
        Label::Field(name) => format!("has no field {}\nChoose another --key", quoted(name)),
        _ if options.needs_time => "has no dates\nLeave this file out, use --epoch file or --epoch records:N".into(),
        _ => return None,
    };
    Some(format!("this is read as plain text, which {lack}, or give the right --format."))
}

struct Lines {
    refusal: Option<String>,
    /// Whether the format was a guess that the user has not yet been warned of.
    guessed: bool,
}

impl Parser for Lines {
    fn next(&mut self, input: &mut Window, draft: &mut Draft) -> Result<Item, Halt> {
        if std::mem::take(&mut self.guessed) {
            if ngrams::resembles(input.rest()) {
                draft.notice("read as plain text; if it holds counts, give --format ngrams".into());
            } else if table::resembles(input.rest()) {
                draft.notice("read as plain text; if it is a table, name its column of text with --text-field".into());
            }
        }
        let Some((line, text)) = input.next_line()? else { return Ok(Item::End) };
        draft.line = line;
        draft.push(text);
        self.refusal.clone().map_or(Ok(Item::Record), |refusal| Err(Halt::Unfit(refusal)))
    }
}

struct WholeFile {
    refusal: Option<String>,
    done: bool,
}

impl Parser for WholeFile {
    fn next(&mut self, input: &mut Window, draft: &mut Draft) -> Result<Item, Halt> {
        if self.done {
            return Ok(Item::End);
        }
        let length = input.frame(|text, ended| ended.then_some(text.len()))?.unwrap_or_default();
        self.done = true;
        (draft.line, draft.place) = (1, Place::File);
        let text = input.take(length)?;
        if text.chars().all(is_blank) {
            draft.count("empty files", 1);
            return Ok(Item::End);
        }
        // Offsets into the text are shown to users, so CRLF stays, and a lone CR becomes one other character.
        let mut done = 0;
        for at in memchr::memchr_iter(b'\r', text.as_bytes()).filter(|at| !text[at + 1..].starts_with('\n')) {
            draft.push(&text[done..at]);
            draft.push("\n");
            done = at + 1;
        }
        draft.push(&text[done..]);
        self.refusal.clone().map_or(Ok(Item::Record), |refusal| Err(Halt::Unfit(refusal)))
    }

    fn is_appendable(&self) -> bool {
        false
    }

    fn keeps_line_ends(&self) -> bool {
        true
    }
}
