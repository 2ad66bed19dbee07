//! JSON records: one a line, spread over lines, or in an array. A bare string is a record with only text.

mod fill;
mod paths;
mod scan;

use xxhash_rust::xxh3::xxh3_64;

use self::fill::{Filler, Scope};
use self::scan::{Flaw, MAX_DEPTH, Member};
use super::{Cuts, Draft, Entry, Item, Parser, Place, Sample, Setting};
use crate::input::error::{Halt, clipped, quoted};
use crate::input::options::ReadOptions;
use crate::input::window::{Window, is_blank, line_length};
use crate::settings::Format;

pub const ENTRY: Entry =
    Entry { format: Format::Jsonl, extensions: &["jsonl", "json", "ndjson", "jl"], recognize, parser };

/// The files of a Twitter archive assign their array to a name that starts so.
const ASSIGNMENT: &str = "window.YTD.";

/// Whether the text is picked from a record by its place, which makes an array a record.
fn goes_by_place(options: &ReadOptions) -> bool {
    let first = options.text_field.split([',', '|', '.']).next().unwrap_or_default().trim();
    first == "*" || first.parse::<usize>().is_ok()
}

/// Looks for `{"name":`, perhaps in an array, or else for a bad first line above lines that all start so.
fn recognize(sample: &Sample, options: &ReadOptions) -> bool {
    fn opens(text: &str) -> bool {
        let key = text.trim_start().strip_prefix('{').and_then(|rest| rest.trim_start().strip_prefix('"'));
        key.and_then(|key| key.split_once('"')).is_some_and(|(_, rest)| rest.trim_start().starts_with(':'))
    }
    let text = sample.text.trim_start_matches(is_blank);
    !sample.is_format_1 && (text.starts_with(ASSIGNMENT) || text.starts_with('[') && goes_by_place(options))
        || opens(text.strip_prefix('[').unwrap_or(text))
        || sample.lines().nth(2).is_some() && sample.lines().skip(1).all(opens)
}

fn parser(setting: &Setting) -> Box<dyn Parser> {
    let options = setting.options;
    Box::new(Objects {
        filler: Filler::new(setting),
        by_place: goes_by_place(options).then(|| options.text_field.contains('.')),
        members: Vec::new(),
        state: State::Start,
        last_line: 0,
        arrays: 0,
        whole: String::new(),
        scopes: Vec::new(),
    })
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    /// At the start or after an array, where an array may begin.
    Start,
    Lines,
    Array,
}

struct Objects {
    filler: Filler,
    /// If the text is picked by its place, whether the path goes on from there.
    by_place: Option<bool>,
    members: Vec<Member>,
    state: State,
    /// The line of the record before.
    last_line: u64,
    /// How many arrays of records have begun.
    arrays: u64,
    /// An object that holds many records, and the way from it to the array that is being gone through.
    whole: String,
    scopes: Vec<Scope>,
}

impl Objects {
    /// Whether the array that comes next is a record itself, and no list of records.
    fn is_record(&self, input: &mut Window, draft: &Draft) -> Result<bool, Halt> {
        let Some(goes_on) = self.by_place.filter(|_| !draft.is_format_1) else { return Ok(false) };
        let first = input.frame(|text, _| text[1..].trim_ascii_start().bytes().next())?;
        Ok(first != Some(b'[') && (goes_on || first != Some(b'{')))
    }

    /// The next of the records that one object holds, if there is any.
    fn next_part(&mut self, draft: &mut Draft) -> Option<Result<Item, Halt>> {
        let raw = self.filler.next_part(&self.whole, &mut self.scopes)?;
        (draft.line, draft.place, draft.is_part) = (self.last_line, Place::Number, true);
        let outcome = self.filler.fill_part(&self.whole, &self.scopes, draft);
        self.scopes.pop();
        Some(Item::judge(&self.whole[raw], outcome))
    }

    /// Passes over what stands between records, and tells whether one follows.
    fn find_record(&mut self, input: &mut Window, draft: &mut Draft) -> Result<bool, Halt> {
        loop {
            self.state = match (input.pass_blank()?, self.state) {
                (None, State::Array) => {
                    return Err(Halt::Damaged("the JSON array is never closed; the file may be truncated".into()));
                }
                (None, _) => return Ok(false),
                (Some(b'w'), State::Start) if input.rest().starts_with(ASSIGNMENT) && !draft.is_format_1 => {
                    let Some(sign) = clipped(input.rest(), 256).find('=') else { return Ok(true) };
                    input.pass(sign)?;
                    State::Start
                }
                (Some(b';'), State::Start) if self.arrays > 0 && !draft.is_format_1 => State::Start,
                (Some(b'['), State::Start) if !self.is_record(input, draft)? => {
                    self.arrays += 1;
                    if self.arrays == 2 {
                        let remedy = "if each array is a record, name the place of its text, as in --text-field 1";
                        draft.notice(format!("each element of each array is read as a record; {remedy}"));
                    }
                    State::Array
                }
                (Some(b']'), State::Array) => State::Start,
                (Some(b','), State::Array | State::Lines) => self.state,
                _ => return Ok(true),
            };
            input.pass(1)?;
        }
    }

    /// `None` for an object that holds records, which are then the next.
    fn next_value(&mut self, input: &mut Window, draft: &mut Draft) -> Result<Option<Item>, Halt> {
        let line = input.line();
        draft.line = line;
        let scanned = input.frame(|text, ended| match scan::scan(text, ended, &mut self.members) {
            Err(Flaw::Short) if !ended => None,
            // A line of prose may begin with a number or a quotation.
            Ok(length) if self.state != State::Array && !text.starts_with('{') => {
                let rest = &text[length..length + line_length(&text[length..], ended)?];
                let wrong = Flaw::Wrong { at: length, cause: "more text follows a value" };
                Some(if rest.chars().all(is_blank) { Ok(length) } else { Err(wrong) })
            }
            outcome => Some(outcome),
        })?;
        let item = match scanned.unwrap_or(Err(Flaw::Short)) {
            Ok(length) => {
                let raw = input.take(length)?;
                if self.state == State::Array || self.last_line == draft.line {
                    draft.place = Place::Number;
                }
                match self.filler.fill(raw, &self.members, self.by_place.is_some(), draft) {
                    Ok(()) => Some(Item::Record),
                    Err(_) if fill::is_stream_notice(raw, &self.members) => {
                        draft.count("notices of Twitter's stream, such as deletions", 1);
                        Some(Item::Filtered { hash: xxh3_64(raw.as_bytes()) })
                    }
                    Err(_) if !draft.is_format_1 && self.filler.holds_records(raw, &self.members, &mut self.scopes) => {
                        raw.clone_into(&mut self.whole);
                        draft.abandon();
                        draft.begin();
                        None
                    }
                    fault => Some(Item::judge(raw, fault)?),
                }
            }
            Err(flaw) => {
                let cause = describe(flaw, input.rest());
                if self.state == State::Array {
                    return Err(Halt::Damaged(format!("{cause}\nThe rest of the array cannot be read; mend it.")));
                }
                let length =
                    input.frame(|text, ended| flawed_length(text, ended, draft.is_format_1))?.unwrap_or_default();
                Some(Item::malformed(input.take(length)?, cause)?)
            }
        };
        if self.state == State::Start {
            self.state = State::Lines;
        }
        self.last_line = line;
        Ok(item)
    }
}

impl Parser for Objects {
    fn cuts(&mut self, _: &mut Window, _: &mut Draft) -> Option<Cuts> {
        Some(Cuts::Lines)
    }

    fn next(&mut self, input: &mut Window, draft: &mut Draft) -> Result<Item, Halt> {
        loop {
            if let Some(item) = self.next_part(draft) {
                return item;
            } else if !self.find_record(input, draft)? {
                return Ok(Item::End);
            } else if let Some(item) = self.next_value(input, draft)? {
                return Ok(item);
            }
        }
    }
}

fn describe(flaw: Flaw, text: &str) -> String {
    match flaw {
        Flaw::Short => "the JSON ends in the middle of a value".into(),
        Flaw::Deep => format!("the JSON is nested more than {MAX_DEPTH} deep"),
        Flaw::Wrong { at, cause } => {
            let before = clipped(text, at).trim_end();
            let start = before.char_indices().rev().take(24).take_while(|(_, c)| *c != '\n').last();
            match start {
                Some((start, _)) => format!("this is not JSON: {cause}, after {}", quoted(before[start..].trim())),
                None => format!("this is not JSON: {cause}"),
            }
        }
    }
}

/// A bad record is one line, unless its brace has a line to itself: then it runs to the next line that starts with one.
/// One whose first line plainly goes on also takes the lines that are indented or close it, which format 1 did not see.
fn flawed_length(text: &str, ended: bool, is_format_1: bool) -> Option<usize> {
    let mut end = line_length(text, ended)?;
    let first = text[..end].trim_end();
    if first == "{" {
        return text.find("\n{").or(ended.then_some(text.len()));
    }
    let goes_on = !is_format_1 && first.starts_with('{') && first.ends_with([',', '[', '{', ':']);
    while goes_on && end < text.len() {
        match text.as_bytes().get(end + 1) {
            None if !ended => return None,
            Some(b' ' | b'\t' | b'}' | b']' | b'"') => end += 1 + line_length(&text[end + 1..], ended)?,
            _ => break,
        }
    }
    Some(end)
}
