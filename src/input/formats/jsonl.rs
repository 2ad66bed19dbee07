//! JSON objects: one a line, spread over lines, or in an array. A bare string is a record with only text.

use std::borrow::Cow;

use super::json::{self, Flaw, MAX_DEPTH, Member};
use super::{Draft, Entry, Item, Parser, Place, Sample, Setting};
use crate::input::dates;
use crate::input::error::{Fault, Halt, clipped, quoted};
use crate::input::fields::{Field, Wanted, no_time_field, same_name};
use crate::input::options::ReadOptions;
use crate::input::window::{Window, is_blank, line_length};
use crate::settings::Format;

pub const ENTRY: Entry =
    Entry { format: Format::Jsonl, extensions: &["jsonl", "json", "ndjson", "jl"], recognize, parser };

/// Looks for `{"name":`, perhaps in an array, or else for a bad first line above lines that all start so.
fn recognize(sample: &Sample, _: &ReadOptions) -> bool {
    fn opens(text: &str) -> bool {
        let key = text.trim_start().strip_prefix('{').and_then(|rest| rest.trim_start().strip_prefix('"'));
        key.and_then(|key| key.split_once('"')).is_some_and(|(_, rest)| rest.trim_start().starts_with(':'))
    }
    let text = sample.text.trim_start_matches(is_blank);
    opens(text.strip_prefix('[').unwrap_or(text))
        || sample.lines().nth(2).is_some() && sample.lines().skip(1).all(opens)
}

fn parser(setting: &Setting) -> Box<dyn Parser> {
    let options = setting.options;
    let (wanted, members) = (Wanted::new(options), Vec::new());
    Box::new(Objects { options: options.clone(), wanted, members, state: State::Start, last_line: 0 })
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    /// At the start or after an array, where an array may begin.
    Start,
    Lines,
    Array,
}

struct Objects {
    options: ReadOptions,
    wanted: Wanted,
    members: Vec<Member>,
    state: State,
    /// The line of the record before.
    last_line: u64,
}

impl Parser for Objects {
    fn next(&mut self, input: &mut Window, draft: &mut Draft) -> Result<Item, Halt> {
        loop {
            self.state = match (input.pass_blank()?, self.state) {
                (None, State::Array) => {
                    return Err(Halt::Damaged("the JSON array is never closed; the file may be truncated".into()));
                }
                (None, _) => return Ok(Item::End),
                (Some(b'['), State::Start) => State::Array,
                (Some(b']'), State::Array) => State::Start,
                (Some(b','), State::Array | State::Lines) => self.state,
                _ => break,
            };
            input.pass(1)?;
        }
        draft.line = input.line();
        let scanned = input.frame(|text, ended| match json::scan(text, ended, &mut self.members) {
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
                Item::judge(raw, self.fill(raw, draft))
            }
            Err(flaw) => {
                let cause = describe(flaw, input.rest());
                if self.state == State::Array {
                    return Err(Halt::Damaged(format!("{cause}\nThe rest of the array cannot be read; mend it.")));
                }
                let length = input.frame(flawed_length)?.unwrap_or_default();
                Item::malformed(input.take(length)?, cause)
            }
        };
        if self.state == State::Start {
            self.state = State::Lines;
        }
        self.last_line = draft.line;
        item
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
fn flawed_length(text: &str, ended: bool) -> Option<usize> {
    let first = line_length(text, ended)?;
    if text[..first].trim_end() != "{" {
        return Some(first);
    }
    text.find("\n{").or(ended.then_some(text.len()))
}

impl Objects {
    fn fill(&self, raw: &str, draft: &mut Draft) -> Result<(), Fault> {
        let bare = raw.starts_with('"');
        if !bare && !raw.starts_with('{') {
            return Err(Fault::Malformed(format!("{} is not a JSON object", quoted(raw))));
        }
        let value = |field: &Field| match find(raw, &self.members, &field.name, field.required) {
            None if field.required => Err(Fault::Malformed(field.missing(&paths(raw, 2)))),
            None => Ok(Cow::Borrowed("")),
            Some(value) => json::scalar(value).map_or_else(|| composite(field, value), Ok),
        };
        if bare {
            draft.push_field(&json::scalar(raw).unwrap_or_default());
        } else {
            for field in &self.wanted.text {
                draft.push_field(&value(field)?);
            }
        }
        if let Some(field) = &self.wanted.label {
            draft.set_label(&value(field)?)?;
        }
        match &self.wanted.time {
            Some(field) => draft.time = Some(dates::parse(&value(field)?, self.options.time_format.as_deref())?),
            None if self.options.needs_time => return Err(Fault::Unfit(no_time_field(&paths(raw, 2)))),
            None => {}
        }
        draft.note_if_empty();
        Ok(())
    }
}

fn composite<'a>(field: &Field, value: &str) -> Result<Cow<'a, str>, Fault> {
    let kind = if value.starts_with('{') { "an object" } else { "an array" };
    let part = paths(value, 1).into_iter().next().unwrap_or_else(|| "0".into());
    let (name, example) = (quoted(&field.name), quoted(&format!("{}.{part}", field.name)));
    Err(Fault::Malformed(format!("the field {name} is {kind}; name a part of it, such as {example}")))
}

fn key<'a>(raw: &'a str, member: &Member) -> Cow<'a, str> {
    json::scalar(&raw[member.key.clone()]).unwrap_or_default()
}

/// The value at a dotted path. A name that itself has dots is found too, and of two equal names the last counts.
/// If `loosely`, a name that differs in case or padding is taken where there is no exact one.
fn find<'a>(raw: &'a str, members: &[Member], path: &str, loosely: bool) -> Option<&'a str> {
    let member = |name: &str| {
        let found = if raw.starts_with('[') {
            members.get(name.parse::<usize>().ok()?)
        } else {
            let named = |same: fn(&str, &str) -> bool| members.iter().rfind(|member| same(&key(raw, member), name));
            named(|a, b| a == b).or_else(|| named(if loosely { same_name } else { str::eq_ignore_ascii_case }))
        };
        found.map(|member| &raw[member.value.clone()])
    };
    let nested = path.match_indices('.').find_map(|(dot, _)| {
        let (inner, mut members) = (member(&path[..dot])?, Vec::new());
        json::scan(inner, true, &mut members).ok()?;
        find(inner, &members, &path[dot + 1..], loosely)
    });
    nested.or_else(|| member(path))
}

/// The dotted paths in an object, down to `depth` names, the shortest first.
fn paths(raw: &str, depth: usize) -> Vec<String> {
    let mut members = Vec::new();
    if depth == 0 || !raw.starts_with('{') || json::scan(raw, true, &mut members).is_err() {
        return Vec::new();
    }
    let (mut own, mut nested) = (Vec::new(), Vec::new());
    for member in &members {
        let name = key(raw, member);
        let name = clipped(&name, 100);
        match paths(&raw[member.value.clone()], depth - 1) {
            inner if inner.is_empty() => own.push(name.into()),
            inner => nested.extend(inner.iter().take(10).map(|path| format!("{name}.{path}"))),
        }
    }
    own.append(&mut nested);
    own
}
