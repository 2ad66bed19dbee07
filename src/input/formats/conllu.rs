//! CoNLL-U: a record is a sentence, and its tokens are one column of its word lines.

use super::{Draft, Entry, Item, Parser, Sample, Setting};
use crate::input::batch::Content;
use crate::input::error::{Fault, Halt, quoted};
use crate::input::fields::{Field, Wanted, no_time_field, same_name};
use crate::input::options::ReadOptions;
use crate::input::window::{Window, is_blank, line_length};
use crate::settings::Format;

pub const ENTRY: Entry = Entry { format: Format::Conllu, extensions: &["conllu", "conll"], recognize, parser };

const WIDTH: usize = 10;
const FORM: usize = 1;
/// The names that `--text-field` takes, and their columns.
const COLUMNS: [(&str, usize); 5] = [("text", FORM), ("form", FORM), ("lemma", 2), ("upos", 3), ("xpos", 4)];
/// How many comments of a document are remembered for its later sentences.
const MAX_COMMENTS: usize = 64;

fn recognize(sample: &Sample, _: &ReadOptions) -> bool {
    match sample.lines().find(|line| !line.starts_with('#')) {
        Some(line) => {
            let cells: Vec<_> = line.trim_end().split('\t').collect();
            let is_head = |cell: &str| cell == "_" || cell.parse::<u32>().is_ok();
            cells.len() == WIDTH && (cells[0] == "1" || cells[0].starts_with("1-")) && is_head(cells[6])
        }
        None => sample.lines().any(|line| line.starts_with("# sent_id =") || line.starts_with("# newdoc")),
    }
}

fn parser(setting: &Setting) -> Box<dyn Parser> {
    let options = setting.options;
    let column = COLUMNS.iter().find(|(name, _)| same_name(name, &options.text_field)).map(|(_, column)| *column);
    Box::new(Sentences { options: options.clone(), wanted: setting.wanted(), column, document: Vec::new() })
}

struct Sentences {
    options: ReadOptions,
    wanted: Wanted,
    column: Option<usize>,
    /// The comments that came with the last `# newdoc`, which hold for the whole document.
    document: Vec<(String, String)>,
}

/// The length of the lines before the next blank one.
fn sentence_length(text: &str, ended: bool) -> Option<usize> {
    let mut at = 0;
    loop {
        let length = line_length(&text[at..], ended)?;
        if text[at..at + length].chars().all(is_blank) {
            return Some(at);
        }
        at = text.len().min(at + length + 1);
    }
}

/// The `# name = value` lines of a sentence.
fn comments(raw: &str) -> impl Iterator<Item = (&str, &str)> {
    let lines = raw.lines().map_while(|line| line.strip_prefix('#'));
    lines.map(|line| line.split_once('=').unwrap_or((line, ""))).map(|(name, value)| (name.trim(), value.trim()))
}

impl Parser for Sentences {
    fn next(&mut self, input: &mut Window, draft: &mut Draft) -> Result<Item, Halt> {
        while input.pass_blank()?.is_some() {
            draft.line = input.line();
            let length = input.frame(sentence_length)?.unwrap_or_default();
            let raw = &input.rest()[..length];
            if comments(raw).any(|(name, _)| name.starts_with("newdoc")) {
                let lasting = comments(raw).filter(|(name, _)| *name != "sent_id").take(MAX_COMMENTS);
                self.document = lasting.map(|(name, value)| (name.into(), value.into())).collect();
            }
            if raw.lines().all(|line| line.starts_with('#')) {
                input.pass(length)?;
            } else {
                let raw = input.take(length)?;
                return Item::judge(raw, self.fill(raw, draft));
            }
        }
        Ok(Item::End)
    }

    fn content(&self) -> Content {
        Content::Tokens
    }
}

impl Sentences {
    fn fill(&self, raw: &str, draft: &mut Draft) -> Result<(), Fault> {
        let Some(column) = self.column else {
            let name = quoted(&self.options.text_field);
            return Err(Fault::Unfit(format!(
                "CoNLL-U has no field {name}; use --text-field form, lemma, upos or xpos"
            )));
        };
        for (line, number) in raw.lines().zip(draft.line..).filter(|(line, _)| !line.starts_with('#')) {
            let (mut cells, mut width) = ([""; WIDTH], 0);
            for cell in line.trim_end_matches(['\t', ' ']).split('\t') {
                cells.get_mut(width).into_iter().for_each(|slot| *slot = cell.trim());
                width += 1;
            }
            if width != WIDTH {
                return Err(Fault::Malformed(format!("line {number} has {width} columns, where CoNLL-U has {WIDTH}")));
            }
            let id = cells[0];
            if id.is_empty() || !id.bytes().all(|byte| byte.is_ascii_digit() || byte == b'-' || byte == b'.') {
                return Err(Fault::Malformed(format!("line {number} starts with {}, not a word's number", quoted(id))));
            }
            // A range such as 1-2 repeats the words below it, and 1.1 is a word that was not written.
            if !id.contains(['-', '.']) {
                draft.push_token(if cells[column] == "_" && column == 2 { cells[FORM] } else { cells[column] });
            }
        }
        let all = || comments(raw).chain(self.document.iter().map(|(name, value)| (name.as_str(), value.as_str())));
        let names =
            || all().map(|(name, _)| name).collect::<std::collections::BTreeSet<_>>().into_iter().collect::<Vec<_>>();
        let value = |field: &Field| {
            let wanted = if field.required { &field.name } else { "sent_id" };
            let found = all().find(|(name, _)| same_name(name, wanted)).map(|(_, value)| value);
            match found.or(field.of_folder.as_deref()) {
                None if field.required => Err(Fault::Malformed(field.missing(&names()))),
                found => Ok(found.unwrap_or_default().to_owned()),
            }
        };
        if let Some(field) = &self.wanted.label {
            draft.set_label(&value(field)?)?;
        }
        match &self.wanted.time {
            Some(field) => draft.time = Some(draft.date(&value(field)?)?),
            None if self.options.needs_time => return Err(Fault::Unfit(no_time_field(&names()))),
            None => {}
        }
        Ok(())
    }
}
