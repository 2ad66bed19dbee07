//! Makes a record of a JSON value.
//!
//! Where the path of the text leads through an array, as `data.text` does in `{"data": [{"text": …}]}`, each element is a
//! record. Its other fields are looked for in the element first, and then in the objects around it.

use std::borrow::Cow;
use std::ops::Range;

use super::paths::{self, Node, members_of};
use super::scan::{self, Cursor, Member};
use crate::input::error::{Fault, quoted};
use crate::input::fields::{Field, Wanted, no_time_field};
use crate::input::formats::{Draft, Setting};
use crate::input::window::is_blank;

/// Twitter's stream has objects with just one of these names between its tweets.
const STREAM_NOTICES: [&str; 7] =
    ["delete", "limit", "scrub_geo", "status_withheld", "user_withheld", "disconnect", "warning"];

pub fn is_stream_notice(raw: &str, members: &[Member]) -> bool {
    let is_notice = |member: &Member| {
        STREAM_NOTICES.contains(&raw[member.key.clone()].trim_matches('"'))
            && raw[member.value.clone()].starts_with('{')
    };
    matches!(members, [only] if is_notice(only))
}

/// An object on the way to a record, as places in the outermost one.
pub struct Scope {
    raw: Range<usize>,
    members: Vec<Member>,
    /// How much of the text's path leads to it.
    depth: usize,
    /// The array in it that the path goes on through, how much of the path leads into that, and how far it has been read.
    array: Option<(Range<usize>, usize, Cursor)>,
}

pub struct Filler {
    wanted: Wanted,
    needs_time: bool,
    /// Whether the text is the default one, for which a tweet has better fields.
    is_usual_text: bool,
    /// The path of the text that may lead through arrays.
    path: String,
}

/// A value in which fields are looked for, after the start of their names that leads to it.
type Level<'a, 'm> = (&'m str, Node<'a, 'm>);

/// Shows `visit` the values of `name` in the innermost level that has any.
fn each<'a>(levels: &[Level<'a, '_>], name: &str, loosely: bool, visit: &mut dyn FnMut(&'a str)) -> bool {
    // A name that says which level it means is not looked for elsewhere.
    match levels
        .iter()
        .rev()
        .find_map(|(start, node)| Some((name.strip_prefix(start).filter(|_| !start.is_empty())?, node)))
    {
        Some((rest, node)) => node.each(rest, loosely, visit),
        None => levels.iter().rev().any(|(_, node)| node.each(name, loosely, visit)),
    }
}

fn names(levels: &[Level]) -> Vec<String> {
    let of_level = |(start, node): &Level| -> Vec<String> {
        paths::listed(node.raw, 2).into_iter().map(|(path, _)| format!("{start}{path}")).collect()
    };
    levels.last().map(of_level).unwrap_or_default()
}

/// The longest text in it is likely to be the part that is meant.
fn composite(name: &str, value: &str, is_text: bool) -> Fault {
    let kind = if value.starts_with('{') { "an object" } else { "an array" };
    let parts = paths::listed(value, 2).into_iter().rev();
    let part = parts.max_by_key(|(_, value)| value.len() * usize::from(is_text)).map_or("*".into(), |(path, _)| path);
    let example = format!("{name}.{}", if is_text { part } else { part.replace('*', "0") });
    Fault::Malformed(format!("the field {} is {kind}; name a part of it, such as {}", quoted(name), quoted(&example)))
}

impl Filler {
    pub fn new(setting: &Setting) -> Self {
        let wanted = setting.wanted();
        let path =
            wanted.text_names().find(|name| !name.contains('|') && name.contains('.')).unwrap_or_default().into();
        Self {
            path,
            wanted,
            needs_time: setting.options.needs_time,
            is_usual_text: setting.options.text_field == "text",
        }
    }

    pub fn fill(&self, raw: &str, members: &[Member], takes_arrays: bool, draft: &mut Draft) -> Result<(), Fault> {
        if !(raw.starts_with(['"', '{']) || raw.starts_with('[') && takes_arrays && !draft.is_format_1) {
            let hint =
                if raw.starts_with('[') { "; to read an array, name a place in it, as in --text-field 1" } else { "" };
            return Err(Fault::Malformed(format!("{} is not a JSON object{hint}", quoted(raw))));
        }
        self.fill_from(&[("", Node { raw, members })], draft)
    }

    /// The whole text of a tweet whose `text` is cut short, or that has none.
    fn full_tweet<'a>(&self, node: Node<'a, '_>) -> Option<&'a str> {
        let is_named =
            |member: &Member, name: &str| member.key.len() == name.len() && &node.raw[member.key.clone()] == name;
        let is_sign = |member: &Member| is_named(member, "\"extended_tweet\"") || is_named(member, "\"full_text\"");
        (self.is_usual_text && node.members.iter().any(is_sign)).then_some(())?;
        let is_tweet = || node.member("text", true).is_none() && node.member("id_str", false).is_some();
        let full = node
            .first("extended_tweet.full_text", false)
            .or_else(|| node.member("full_text", false).filter(|_| is_tweet()));
        full.filter(|text| text.starts_with('"'))
    }

    /// Adds the text of one field, and tells whether the record has it.
    fn push_text(levels: &[Level], field: &Field, draft: &mut Draft) -> Result<bool, Fault> {
        let (mut is_found, mut fault, before) = (false, None, draft.batch.strings.len());
        for name in &field.choices {
            is_found |= each(levels, name, true, &mut |value| match scan::scalar(value) {
                Some(text) => draft.push_field(&text),
                None => _ = fault.get_or_insert_with(|| composite(name, value, true)),
            });
            if field.choices.len() == 1 || !draft.batch.strings[before..].chars().all(is_blank) {
                break;
            }
        }
        fault.map_or(Ok(is_found), Err)
    }

    fn single<'a>(levels: &[Level<'a, '_>], field: &'a Field) -> Result<Cow<'a, str>, Fault> {
        let mut found = None;
        for name in &field.choices {
            let mut value = None;
            each(levels, name, field.required, &mut |next| value = value.or(Some(next)));
            let Some(value) = value else { continue };
            match scan::scalar(value).ok_or_else(|| composite(name, value, false))? {
                text if text.is_empty() => found = Some(text),
                text => return Ok(text),
            }
        }
        match found.or(field.of_folder.as_deref().map(Into::into)) {
            None if field.required => Err(Fault::Malformed(field.missing(&names(levels)))),
            found => Ok(found.unwrap_or_default()),
        }
    }

    fn fill_from(&self, levels: &[Level], draft: &mut Draft) -> Result<(), Fault> {
        let Some(&(_, node)) = levels.last() else { return Ok(()) };
        let mut absent = Vec::new();
        if node.raw.starts_with('"') {
            draft.push_field(&scan::scalar(node.raw).unwrap_or_default());
            draft.count("bare strings, on which --text-field has no effect", u64::from(!self.is_usual_text));
        } else if let Some(text) = self.full_tweet(node).filter(|_| !draft.is_format_1) {
            draft.push_field(&scan::scalar(text).unwrap_or_default());
        } else {
            for field in &self.wanted.text {
                if !Self::push_text(levels, field, draft)? {
                    absent.push(field);
                }
            }
        }
        if let Some(field) = absent.first().filter(|_| absent.len() == self.wanted.text.len() || draft.is_format_1) {
            return Err(Fault::Malformed(field.missing(&names(levels))));
        }
        if let Some(field) = &self.wanted.label {
            draft.set_label(&Self::single(levels, field)?)?;
        }
        match &self.wanted.time {
            Some(field) => draft.time = Some(draft.date(&Self::single(levels, field)?)?),
            None if self.needs_time => return Err(Fault::Unfit(no_time_field(&names(levels)))),
            None => {}
        }
        absent.iter().for_each(|field| draft.count(&field.absence(), 1));
        draft.note_if_empty();
        Ok(())
    }

    /// The value at `raw` in `whole`, to which the first `depth` bytes of the path lead.
    fn scope(&self, whole: &str, raw: Range<usize>, members: Vec<Member>, depth: usize) -> Scope {
        let (node, rest) = (Node { raw: &whole[raw.clone()], members: &members }, &self.path[depth..]);
        let array = rest.match_indices('.').find_map(|(dot, _)| {
            let next = rest[dot + 1..].split('.').next().unwrap_or_default();
            let goes_through = next != "*" && next.parse::<usize>().is_err() && !rest[..dot].contains('*');
            let array = goes_through
                .then(|| node.first(&rest[..dot], true))
                .flatten()
                .filter(|value| value.starts_with('['))?;
            let start = array.as_ptr().addr() - whole.as_ptr().addr();
            Some((start..start + array.len(), depth + dot + 1, Cursor::default()))
        });
        Scope { raw, members, depth, array }
    }

    /// Whether the path of the text leads through an array of `raw`. If so, `scopes` is at its start.
    pub fn holds_records(&self, raw: &str, members: &[Member], scopes: &mut Vec<Scope>) -> bool {
        scopes.extend(Some(self.scope(raw, 0..raw.len(), members.into(), 0)).filter(|scope| scope.array.is_some()));
        !scopes.is_empty()
    }

    /// Adds the next record to `scopes`, and returns where it is.
    pub fn next_part(&self, whole: &str, scopes: &mut Vec<Scope>) -> Option<Range<usize>> {
        loop {
            let last = scopes.last_mut()?;
            let Some((array, depth, cursor)) = &mut last.array else { return Some(last.raw.clone()) };
            match cursor
                .next(&whole[array.clone()])
                .map(|element| array.start + element.start..array.start + element.end)
            {
                Some(element) => {
                    let scope = self.scope(whole, element.clone(), members_of(&whole[element]), *depth);
                    scopes.push(scope);
                }
                None => _ = scopes.pop(),
            }
        }
    }

    pub fn fill_part(&self, whole: &str, scopes: &[Scope], draft: &mut Draft) -> Result<(), Fault> {
        let level = |scope| {
            let Scope { raw, members, depth, .. }: &Scope = scope;
            (&self.path[..*depth], Node { raw: &whole[raw.clone()], members })
        };
        self.fill_from(&scopes.iter().map(level).collect::<Vec<_>>(), draft)
    }
}
