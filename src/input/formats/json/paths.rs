//! Finds the values at a dotted path in a JSON value that has been scanned.

use std::borrow::Cow;

use super::scan::{self, Cursor, Member};
use crate::input::error::clipped;
use crate::input::fields::same_name;

/// A value, with its members.
#[derive(Clone, Copy)]
pub struct Node<'a, 'm> {
    pub raw: &'a str,
    pub members: &'m [Member],
}

pub fn members_of(raw: &str) -> Vec<Member> {
    let mut members = Vec::new();
    if raw.starts_with(['{', '[']) && scan::scan(raw, true, &mut members).is_err() {
        members.clear();
    }
    members
}

fn key<'a>(raw: &'a str, member: &Member) -> Cow<'a, str> {
    scan::scalar(&raw[member.key.clone()]).unwrap_or_default()
}

pub fn elements(container: &str) -> impl Iterator<Item = &str> {
    let mut cursor = Cursor::default();
    std::iter::from_fn(move || cursor.next(container).map(|element| &container[element]))
}

impl<'a> Node<'a, '_> {
    /// Of two equal names the last counts. If `loosely`, a name that differs in case or padding is taken where there is
    /// no exact one.
    pub fn member(self, name: &str, loosely: bool) -> Option<&'a str> {
        let Self { raw, members } = self;
        if raw.starts_with('[') {
            return elements(raw).nth(name.parse().ok()?);
        }
        let named = |same: fn(&str, &str) -> bool| members.iter().rfind(|member| same(&key(raw, member), name));
        let found = named(|a, b| a == b).or_else(|| named(if loosely { same_name } else { str::eq_ignore_ascii_case }));
        found.map(|member| &raw[member.value.clone()])
    }

    /// Shows `visit` each value at the path, and tells whether the path leads anywhere, as it does into an empty list.
    /// A name that itself has dots is found too.
    pub fn each(self, path: &str, loosely: bool, visit: &mut dyn FnMut(&'a str)) -> bool {
        let mut below = |raw: &'a str, path: &str| Node { raw, members: &members_of(raw) }.each(path, loosely, visit);
        let mut dots = memchr::memchr_iter(b'.', path.as_bytes());
        if dots.any(|dot| self.member(&path[..dot], loosely).is_some_and(|inner| below(inner, &path[dot + 1..]))) {
            return true;
        } else if let Some(value) = self.member(path, loosely) {
            visit(value);
            return true;
        } else if path != "*" && !path.starts_with("*.") {
            return false;
        }
        let (mut is_empty, mut is_found) = (self.raw.starts_with(['[', '{']) || self.raw == "null", false);
        for raw in elements(self.raw) {
            is_empty = false;
            is_found |= match path.get(2..) {
                Some(rest) => Node { raw, members: &members_of(raw) }.each(rest, loosely, visit),
                None => {
                    visit(raw);
                    true
                }
            };
        }
        is_found || is_empty
    }

    pub fn first(self, path: &str, loosely: bool) -> Option<&'a str> {
        let mut first = None;
        self.each(path, loosely, &mut |value| first = first.or(Some(value)));
        first
    }
}

/// The dotted paths in a value with what each leads to, down to `depth` names, the shortest first.
pub fn listed(raw: &str, depth: usize) -> Vec<(String, &str)> {
    let children: Vec<(String, &str)> = match raw.as_bytes() {
        _ if depth == 0 => Vec::new(),
        [b'[', ..] => elements(raw).take(1).map(|element| ("*".into(), element)).collect(),
        _ => members_of(raw)
            .iter()
            .map(|member| (clipped(&key(raw, member), 100).into(), &raw[member.value.clone()]))
            .collect(),
    };
    let (mut own, mut nested) = (Vec::new(), Vec::new());
    for (name, value) in children {
        match listed(value, depth - usize::from(!value.starts_with('[') || raw.starts_with('['))) {
            inner if inner.is_empty() => own.push((name, value)),
            inner => nested.extend(inner.into_iter().take(10).map(|(path, value)| (format!("{name}.{path}"), value))),
        }
    }
    own.append(&mut nested);
    own
}
