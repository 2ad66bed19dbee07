//! Plain text: a record is a line, or a whole file.

use super::markup::{Kind, Scanned, scan_tag};
use super::{Cuts, Draft, Entry, Item, Parser, Place, Setting, ngrams, table};
use crate::input::detect;
use crate::input::error::{Fault, Halt, clipped, quoted};
use crate::input::fields::{Field, Wanted};
use crate::input::options::Label;
use crate::input::window::{Window, is_blank};
use crate::settings::{Format, TextRecord};

pub const ENTRY: Entry = Entry { format: Format::Text, extensions: &[], recognize: |_, _| false, parser };

fn parser(setting: &Setting) -> Box<dyn Parser> {
    let options = setting.options;
    let documents = setting.in_folder && matches!(options.label, Label::Id(_));
    let is_whole = options.text_record == TextRecord::File || options.text_record == TextRecord::Auto && documents;
    let is_guess = options.format == Format::Auto;
    let (in_folder, is_named_xml) = (setting.in_folder, setting.name.to_ascii_lowercase().contains(".xml"));
    Box::new(Text {
        fields: FolderFields::new(setting, "plain text"),
        is_whole,
        is_guess,
        in_folder,
        is_named_xml,
        done: false,
    })
}

/// The key and the date of a format that has no fields. Only the names of its folders can give them.
pub struct FolderFields {
    label: Option<String>,
    date: Option<String>,
    /// Why the job cannot use the format, if it cannot.
    refusal: Option<String>,
}

impl FolderFields {
    pub fn new(setting: &Setting, format: &str) -> Self {
        let (options, Wanted { label, time, .. }) = (setting.options, setting.wanted());
        let [label, date] = [label, time].map(|field| field.and_then(|field: Field| field.of_folder));
        let lack = match &options.label {
            Label::Field(name) if label.is_none() => {
                Some(format!("has no field {}\nChoose another --key", quoted(name)))
            }
            _ if options.needs_time && date.is_none() => {
                Some("has no dates\nLeave this file out with --exclude, use --epoch file or --epoch records:N".into())
            }
            _ => None,
        };
        let refusal = lack.map(|lack| format!("this is read as {format}, which {lack}, or give the right --format."));
        Self { label: label.filter(|_| matches!(options.label, Label::Field(_))), date, refusal }
    }

    /// Ends a record.
    #[inline]
    pub fn finish(&self, draft: &mut Draft) -> Result<Item, Halt> {
        if let Some(refusal) = &self.refusal {
            return Err(Halt::Unfit(refusal.clone()));
        }
        let unfit = |(Fault::Malformed(cause) | Fault::Unfit(cause))| Halt::Unfit(cause);
        self.label.as_deref().map(|label| draft.set_label(label)).transpose().map_err(unfit)?;
        draft.time = self.date.as_deref().map(|date| draft.date(date)).transpose().map_err(unfit)?;
        Ok(Item::Record)
    }
}

/// All of a file that is one record, unless it is blank. `done` is set once it has come.
pub fn take_whole<'a>(input: &'a mut Window, draft: &mut Draft, done: &mut bool) -> Result<Option<&'a str>, Halt> {
    let length = input.frame(|text, ended| ended.then_some(text.len()))?.unwrap_or_default();
    *done = true;
    (draft.line, draft.place) = (1, Place::File);
    let text = input.take(length)?;
    if text.chars().all(is_blank) {
        draft.count("empty files", 1);
        return Ok(None);
    }
    Ok(Some(text))
}

struct Text {
    fields: FolderFields,
    /// Whether the file is one record.
    is_whole: bool,
    /// Whether the format was a guess that has not yet been checked.
    is_guess: bool,
    in_folder: bool,
    is_named_xml: bool,
    done: bool,
}

impl Text {
    /// Text for language models has lines such as `<s> a b </s>`, which are no markup.
    fn is_markup(&self, text: &str) -> bool {
        let text = clipped(text.trim_start_matches(is_blank), 16 << 10);
        if text.starts_with("<?xml") || !text.starts_with('<') {
            return text.starts_with('<');
        }
        let Scanned::Tag(root) = scan_tag(text, 0, true) else { return false };
        let lines = || text.lines().map(str::trim).filter(|line| !line.is_empty());
        let tagged = lines().filter(|line| line.starts_with('<') && line.ends_with('>')).count();
        let is_tagged =
            root.kind == Kind::Open && !root.is(text, "s") && text.contains("</") && tagged * 2 > lines().count();
        self.is_named_xml || is_tagged || text.starts_with("<!DOCTYPE")
    }

    /// Returns the item that stands for a file which is no plain text after all.
    fn check_guess(&mut self, text: &str, draft: &mut Draft) -> Result<Option<Item>, Halt> {
        if !draft.is_format_1 && self.is_markup(text) {
            let cause = "it is XML or other markup of a kind that is not read";
            let remedy = "Give --format html for its text without the tags or --format text with them, or convert it";
            if !self.in_folder {
                return Err(Halt::Unfit(format!("{cause}\n{remedy}.")));
            }
            draft.notice(format!("passed over, since {cause}"));
            draft.count("files of unknown markup", 1);
            self.done = true;
            return Ok(Some(Item::Filtered { hash: 0 }));
        } else if self.is_whole {
            return Ok(None);
        } else if ngrams::resembles(text) {
            draft.notice("read as plain text; if it holds counts, give --format ngrams".into());
        } else if table::header::resembles(text) {
            draft.notice("read as plain text; if it is a table, name its column of text with --text-field".into());
        }
        Ok(None)
    }

    fn whole_file(&mut self, input: &mut Window, draft: &mut Draft) -> Result<Item, Halt> {
        let Some(text) = take_whole(input, draft, &mut self.done)? else { return Ok(Item::End) };
        // Offsets into the text are shown to users, so CRLF stays, and a lone CR becomes one other character.
        let mut done = 0;
        for at in memchr::memchr_iter(b'\r', text.as_bytes()).filter(|at| !text[at + 1..].starts_with('\n')) {
            draft.push(&text[done..at]);
            draft.push("\n");
            done = at + 1;
        }
        draft.push(&text[done..]);
        self.fields.finish(draft)
    }
}

impl Parser for Text {
    fn next(&mut self, input: &mut Window, draft: &mut Draft) -> Result<Item, Halt> {
        if std::mem::take(&mut self.is_guess) {
            // The window is empty if the format was known from an earlier call.
            if let Some(item) = self.check_guess(input.sample(detect::SAMPLE).0, draft)? {
                return Ok(item);
            }
        }
        if self.done {
            return Ok(Item::End);
        } else if self.is_whole {
            return self.whole_file(input, draft);
        }
        let Some((line, text)) = input.next_line()? else { return Ok(Item::End) };
        draft.line = line;
        draft.push(text);
        self.fields.finish(draft)
    }

    fn is_appendable(&self) -> bool {
        !self.is_whole
    }

    fn cuts(&mut self, _: &mut Window, _: &mut Draft) -> Option<Cuts> {
        (!self.is_whole).then_some(Cuts::Lines)
    }

    fn keeps_line_ends(&self) -> bool {
        self.is_whole
    }
}
