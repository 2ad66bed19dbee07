//! The text and the fields of one newswire or web document.

use std::ops::Range;

use crate::input::dates;
use crate::input::error::{Fault, quoted};
use crate::input::formats::markup::{Gap, Kind, Paragraphs, Tag, plain};
use crate::input::formats::{Draft, html};

pub const HEADLINES: [&str; 5] = ["HEADLINE", "TITLE", "HEAD", "HL", "TI"];
const DATES: [&str; 4] = ["DATE", "DATE_TIME", "DATETIME", "DATE1"];
/// Elements that stand apart from the text around them, as `<P>` does.
const BLOCKS: [&str; 9] = ["BR", "TEXT", "BODY", "TITLE", "HEADLINE", "DATELINE", "AUTHOR", "TURN", "POST"];
/// Elements that hold the text. The Wall Street Journal and the San Jose Mercury keep the first paragraph apart.
const PARTS: [&str; 5] = ["TEXT", "LP", "LEADPARA", "SUMMARY", "ABSTRACT"];

/// A whole document. Its first and last tags are its own.
pub struct Document<'a> {
    pub text: &'a str,
    pub tags: &'a [Tag],
    /// Format 1 lost lead paragraphs and kept scripts.
    pub is_format_1: bool,
}

impl Document<'_> {
    pub fn has(&self, name: &str) -> bool {
        self.tags.iter().any(|tag| tag.is(self.text, name))
    }

    pub fn attribute(&self, wanted: &str) -> Option<&str> {
        let mut attributes = self.tags.first()?.attributes(self.text);
        attributes.find(|(name, _)| name.eq_ignore_ascii_case(wanted)).map(|(_, value)| value)
    }

    /// The outermost elements with one of these names, each from its opening tag to the tag that ends it.
    fn elements<'a>(&'a self, names: &'a [&str]) -> impl Iterator<Item = Range<usize>> + 'a {
        let (mut next, last) = (1, self.tags.len() - 1);
        std::iter::from_fn(move || {
            let open =
                (next..last).find(|at| self.tags[*at].kind == Kind::Open && self.tags[*at].is_any(self.text, names))?;
            let name = &self.text[self.tags[open].name.clone()];
            next = (open + 1..last).find(|at| self.tags[*at].is(self.text, name)).unwrap_or(last);
            Some(open..next)
        })
    }

    /// An element if there is one, since Reuters has both a `TOPICS` flag and the topics, and otherwise an attribute.
    pub fn value(&self, name: &str) -> Option<String> {
        let Some(element) = self.elements(&[name]).next() else { return self.attribute(name).map(plain) };
        let mut value = String::new();
        self.write(element, false, &mut Paragraphs::new(&mut value));
        Some(value.replace('\n', " "))
    }

    pub fn id(&self) -> Option<String> {
        let attribute = self.attribute("id").or_else(|| self.attribute("NEWID")).map(plain);
        attribute.or_else(|| self.value("DOCNO")).or_else(|| self.value("DOCID")).or_else(|| self.value("id"))
    }

    pub fn date(&self, draft: &mut Draft) -> Result<i64, Fault> {
        let id = self.id().unwrap_or_default();
        if let Some(time) = date_in_id(&id) {
            return Ok(time);
        }
        match DATES.iter().find_map(|name| self.value(name)) {
            Some(date) => written_date(&date, draft),
            None => Err(Fault::Malformed(format!(
                "the document has no <DATE>, and no date in its id {} (see --time-field)",
                quoted(&id)
            ))),
        }
    }

    pub fn names(&self) -> Vec<&str> {
        let attributes = self.tags.iter().take(1).flat_map(|tag| tag.attributes(self.text)).map(|(name, _)| name);
        let opening = self.tags.iter().skip(1).filter(|tag| tag.kind == Kind::Open);
        let mut names: Vec<_> = attributes.chain(opening.map(|tag| &self.text[tag.name.clone()])).collect();
        names.sort_unstable();
        names.dedup();
        names
    }

    /// Writes what lies between two tags.
    fn write(&self, element: Range<usize>, by_layout: bool, out: &mut Paragraphs) {
        out.part(Gap::Paragraph);
        out.by_layout = by_layout;
        let is_script = |tag: &Tag| !self.is_format_1 && tag.is_any(self.text, &["script", "style"]);
        // A script that is never closed is only a word in brackets.
        let last_script = self.tags[element.clone()].iter().rfind(|tag| tag.kind == Kind::Close && is_script(tag));
        let mut is_in_script = false;
        for pair in self.tags[element.start..=element.end].windows(2) {
            let tag = &pair[0];
            if let Some(last) = last_script.filter(|_| is_script(tag)) {
                is_in_script = tag.kind == Kind::Open && tag.span.end <= last.span.start;
            }
            let is_paragraph = tag.is(self.text, "P");
            match tag.kind {
                _ if is_in_script => continue,
                Kind::Remark => {}
                Kind::Literal => out.push(&self.text[tag.name.clone()], true),
                _ if is_paragraph || tag.is_any(self.text, &BLOCKS) => out.part(Gap::Paragraph),
                _ if !self.is_format_1 && tag.is_any(self.text, &html::INLINE) && !tag.is(self.text, "s") => {}
                _ => out.part(Gap::Space),
            }
            if is_paragraph {
                out.by_layout = by_layout && tag.kind != Kind::Open;
            }
            match &self.text[tag.span.end..pair[1].span.start] {
                // Half of all stretches in newswire are the line break between two tags.
                "\n" => out.part(Gap::Space),
                text => out.push(text, false),
            }
        }
    }

    /// Returns whether there is such an element.
    pub fn write_all(&self, names: &[&str], by_layout: bool, out: &mut Paragraphs) -> bool {
        self.elements(names).map(|element| self.write(element, by_layout, out)).count() > 0
    }

    pub fn write_body(&self, has_headline: bool, out: &mut Paragraphs) {
        let reuters = self.tags[0].is(self.text, "REUTERS");
        if reuters && self.write_all(&["BODY"], true, out) {
            return;
        }
        // A brief is its title and a placeholder.
        if reuters && self.has("TITLE") {
            if !has_headline {
                self.write_all(&["TITLE"], false, out);
            }
        } else if !self.is_format_1 {
            self.write_parts(out);
        } else if !self.write_all(&["TEXT"], true, out) && !self.write_all(&["BODY"], true, out) {
            self.write_rest(self.tags.len() - 1, out);
        }
    }

    /// What lies between two tags, with all the tags in it.
    fn between(&self, first: usize, last: usize) -> &str {
        &self.text[self.tags[first].span.end..self.tags[last].span.start]
    }

    fn write_parts(&self, out: &mut Paragraphs) {
        let last = self.tags.len() - 1;
        let is = |at: usize, kind: Kind, name: &str| self.tags[at].kind == kind && self.tags[at].is(self.text, name);
        let has_pair = |name: &str| (1..last).any(|at| is(at, Kind::Close, name));
        // The first text that is in no element of its own.
        let loose = (0..last).find(|at| {
            (*at == 0 || self.tags[*at].kind == Kind::Close) && !self.between(*at, at + 1).trim_ascii().is_empty()
        });
        // An element that is not closed, and comes after such text, is only a word in brackets.
        let has_element = |name: &str| {
            has_pair(name) || (1..loose.map_or(last, |loose| loose + 1)).any(|at| is(at, Kind::Open, name))
        };
        if self.attribute("url").is_some() && self.attribute("title").is_some() && loose == Some(0) {
            // WikiExtractor writes plain text, in which a tag is something that the article speaks of. Only links are its own.
            out.part(Gap::Paragraph);
            let links = (1..last).filter(|at| self.tags[*at].is(self.text, "a"));
            let mut start = 0;
            for end in links.chain([last]) {
                out.push(self.between(start, end), false);
                start = end;
            }
        } else if let Some(header) = (1..last).find(|at| is(*at, Kind::Close, "DOCHDR")) {
            html::write(self.between(header, last), out);
        } else if has_element("TEXT") || PARTS[1..3].iter().any(|name| has_pair(name)) {
            for element in self.elements(&PARTS) {
                match self.between(element.start, element.end) {
                    page if crate::input::detect::is_page(page.as_bytes()) => html::write(page, out),
                    _ => self.write(element, true, out),
                }
            }
        } else if has_element("BODY") && loose.is_none_or(|loose| (1..=loose).any(|at| is(at, Kind::Open, "BODY"))) {
            self.write_all(&["BODY"], true, out);
        } else {
            self.write_rest(loose.map_or(last, |loose| loose + 1), out);
        }
    }

    /// Writes what follows the elements that describe the document. Those are looked for before the tag at `end`.
    fn write_rest(&self, end: usize, out: &mut Paragraphs) {
        let describes = |tag: &Tag| {
            [&HEADLINES[..], &DATES, &["DOCNO", "DOCID", "DOCHDR", "DATELINE"]]
                .iter()
                .any(|names| tag.is_any(self.text, names))
        };
        let first = (1..end).rfind(|at| describes(&self.tags[*at])).unwrap_or(0);
        self.write(first..self.tags.len() - 1, true, out);
    }

    /// Writes the `<word>` or the `<lemma>` of each token, a sentence a line.
    pub fn write_tokens(&self, name: &str, out: &mut Paragraphs) {
        for pair in self.tags.windows(2).filter(|pair| pair[0].kind == Kind::Open) {
            if pair[0].is(self.text, "sentence") {
                out.part(Gap::Paragraph);
            } else if pair[0].is(self.text, name) {
                let token = self.text[pair[0].span.end..pair[1].span.start].trim_ascii();
                out.part(Gap::Space);
                if token.bytes().any(|byte| byte <= b' ' || byte == b'&') {
                    out.push(&plain(token).replace(' ', "\u{a0}"), true);
                } else {
                    out.push(token, true);
                }
            }
        }
    }
}

/// The date in `NYT_ENG_19990401.0001`, `NYT19990401.0001`, `AP880212-0004` or `LA010189-0001`.
fn date_in_id(id: &str) -> Option<i64> {
    let (source, rest) = id.split_at(id.find(|c: char| c.is_ascii_digit())?);
    let digits = rest.split(|c: char| !c.is_ascii_digit()).next()?;
    let number: i64 = digits.parse().ok()?;
    let (high, middle, low) = (number / 10_000, number / 100 % 100, number % 100);
    match (digits.len(), source) {
        (8, _) if (1800..2200).contains(&high) => dates::day(high, middle, low),
        (6, "AP" | "WSJ" | "FR") => dates::day(dates::full_year(high), middle, low),
        (6, "LA") => dates::day(dates::full_year(low), high, middle),
        _ => None,
    }
}

/// Reuters has junk after some times and one time that is none; the Financial Times has `920514`.
pub fn written_date(date: &str, draft: &mut Draft) -> Result<i64, Fault> {
    if !draft.dates.has_pattern()
        && date.len() == 6
        && let Some(time) = date_in_id(&format!("AP{date}"))
    {
        return Ok(time);
    }
    draft.date(date).or_else(|fault| {
        let day = date.split(' ').next().filter(|day| day.matches('-').count() == 2).ok_or(fault.clone())?;
        let with_clock = date.trim_end_matches(|c: char| !c.is_ascii_digit());
        draft.date(with_clock).or_else(|_| draft.date(day)).map_err(|_| fault)
    })
}
