//! Lines of `key`, `feature`, an optional `weight` and an optional `time`, parted by tabs, commas or semicolons.

use std::borrow::Cow;

use super::table::rows::{DELIMITERS, Row, declared_delimiter};
use super::{Draft, Entry, Item, Parser, Setting, clean_name};
use crate::input::batch::Content;
use crate::input::decimal::{self, DecimalError};
use crate::input::error::{Fault, Halt, quoted};
use crate::input::options::ReadOptions;
use crate::input::window::Window;
use crate::settings::Format;

pub const ENTRY: Entry = Entry { format: Format::Triples, extensions: &["triples"], recognize: |_, _| false, parser };

/// A first line with one of these for its weight is a header.
const WEIGHT_NAMES: [&str; 9] = ["weight", "count", "value", "rating", "score", "amount", "quantity", "plays", "n"];

fn parser(setting: &Setting) -> Box<dyn Parser> {
    Box::new(Triples { options: setting.options.clone(), delimiter: None, started: false, row: Row::default() })
}

struct Triples {
    options: ReadOptions,
    /// Set by the first line that has one.
    delimiter: Option<u8>,
    started: bool,
    row: Row,
}

impl Parser for Triples {
    fn next(&mut self, input: &mut Window, draft: &mut Draft) -> Result<Item, Halt> {
        while let Some((line, raw)) = input.next_line()? {
            draft.line = line;
            if self.delimiter.is_none() {
                if let Some(declared) = declared_delimiter(raw) {
                    self.delimiter = Some(declared);
                    continue;
                }
                // With semicolons, a comma is a decimal one.
                self.delimiter = [b'\t', b';'].into_iter().chain(DELIMITERS).find(|mark| raw.as_bytes().contains(mark));
            }
            self.row.split(raw, self.delimiter.unwrap_or(b'\t'), true);
            let width = self.row.filled_width(raw);
            if width == 0 && self.row.flaw.is_none() {
                continue;
            }
            let cells = [0, 1, 2, 3].map(|index| self.row.cell(raw, index));
            if !std::mem::replace(&mut self.started, true) && is_header(&cells) {
                draft.notice(format!("line {line} is taken for a header"));
                continue;
            }
            let outcome = match self.row.flaw {
                Some(flaw) => Err(Fault::Malformed(flaw.into())),
                None if (2..=4).contains(&width) => self.fill(&cells, draft),
                None => Err(Fault::Malformed(format!(
                    "a triple has 2 to 4 columns (key, feature, weight, time), and this line has {width}"
                ))),
            };
            return Item::judge(raw, outcome);
        }
        Ok(Item::End)
    }

    fn content(&self) -> Content {
        Content::Triple
    }
}

fn is_header([key, feature, weight, _]: &[Cow<str>; 4]) -> bool {
    let is = |cell: &str, name: &str| cell.trim().eq_ignore_ascii_case(name);
    is(key, "key") && is(feature, "feature") && weight.trim().is_empty()
        || WEIGHT_NAMES.iter().any(|name| is(weight, name))
}

impl Triples {
    fn fill(&self, [key, feature, weight, time]: &[Cow<str>; 4], draft: &mut Draft) -> Result<(), Fault> {
        let (key, feature) = (clean_name(key), clean_name(feature));
        if key.is_empty() || feature.is_empty() {
            return Err(Fault::Malformed(format!("the {} is empty", if key.is_empty() { "key" } else { "feature" })));
        }
        let decimals = self.options.weight_decimals;
        let weight = Some(weight.trim()).filter(|weight| !weight.is_empty()).unwrap_or("1");
        let fixed = decimal::parse(weight, decimals).map_err(|error| {
            let weight = quoted(weight);
            match error {
                DecimalError::NotANumber => Fault::Malformed(format!("the weight {weight} is not a number")),
                DecimalError::AmbiguousComma => Fault::Malformed(format!(
                    "the comma in the weight {weight} could mark decimals or thousands; write a point, or no mark"
                )),
                DecimalError::TooLarge => Fault::Malformed(format!(
                    "the weight {weight} does not fit 64 bits with {decimals} decimals (see --weight-decimals)"
                )),
            }
        })?;
        if self.options.needs_time {
            if time.trim().is_empty() {
                return Err(Fault::Malformed("calendar epochs need a time in the fourth column".into()));
            }
            draft.time = Some(draft.date(time)?);
        }
        draft.count("weights rounded to --weight-decimals", u64::from(fixed.rounded));
        draft.weight = fixed.value;
        draft.label.push_str(&key);
        draft.push(&feature);
        Ok(())
    }
}
