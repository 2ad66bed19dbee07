//! Choices that carry a value, such as `window:5`, with the one spelling that they have everywhere.

use std::fmt::{self, Display};
use std::ops::RangeInclusive;
use std::str::FromStr;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::sketch::{Counters, Lossy, Projection};

/// How a job file may write a value that is parsed from text.
#[derive(Deserialize)]
#[serde(untagged, expecting = "expected a string")]
enum Written {
    Text(String),
    Number(f64),
    List(Vec<String>),
}

macro_rules! stored_as_text {
    ($($type:ty),*) => {$(
        impl Serialize for $type {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_str(self)
            }
        }

        impl<'de> Deserialize<'de> for $type {
            fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                let text = match Written::deserialize(deserializer)? {
                    Written::Text(text) => text,
                    Written::Number(number) => number.to_string(),
                    Written::List(items) => items.join(","),
                };
                text.parse().map_err(serde::de::Error::custom)
            }
        }
    )*};
}
stored_as_text!(KeyKind, Features, Projection, Counters, EpochRule, Interval, Names);

fn split(text: &str) -> (&str, Option<&str>) {
    text.split_once(':').map_or((text, None), |(name, value)| (name, Some(value)))
}

fn number<T: FromStr + PartialOrd + Display>(name: &str, value: &str, range: RangeInclusive<T>) -> Result<T, String> {
    let parsed = value.parse().ok().filter(|number| range.contains(number));
    parsed.ok_or_else(|| format!("{name} takes a number from {} to {}, not '{value}'", range.start(), range.end()))
}

/// What gets a signature.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum KeyKind {
    Word,
    Doc,
    Field(String),
}

impl FromStr for KeyKind {
    type Err = String;
    fn from_str(text: &str) -> Result<Self, String> {
        match split(text) {
            ("word", None) => Ok(Self::Word),
            ("doc", None) => Ok(Self::Doc),
            ("field", Some(name)) if !name.is_empty() => Ok(Self::Field(name.into())),
            _ => Err("expected word, doc or field:NAME".into()),
        }
    }
}

impl Display for KeyKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Word => f.write_str("word"),
            Self::Doc => f.write_str("doc"),
            Self::Field(name) => write!(f, "field:{name}"),
        }
    }
}

/// What a key is described by.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Features {
    Bigram,
    Window(usize),
    Positional(usize),
    Terms,
    Shingles(usize),
    Chars(usize),
}

impl Features {
    /// How many tokens on each side of a word are its context; `None` for the features of other keys.
    pub fn reach(self) -> Option<usize> {
        match self {
            Self::Bigram => Some(1),
            Self::Window(reach) | Self::Positional(reach) => Some(reach),
            Self::Terms | Self::Shingles(_) | Self::Chars(_) => None,
        }
    }
}

impl FromStr for Features {
    type Err = String;
    fn from_str(text: &str) -> Result<Self, String> {
        match split(text) {
            ("bigram", None) => Ok(Self::Bigram),
            ("terms", None) => Ok(Self::Terms),
            ("window", Some(n)) => number("window:N", n, 1..=100).map(Self::Window),
            ("positional", Some(n)) => number("positional:N", n, 1..=100).map(Self::Positional),
            ("shingles", Some(n)) => number("shingles:N", n, 1..=100).map(Self::Shingles),
            ("chars", Some(n)) => number("chars:N", n, 1..=100).map(Self::Chars),
            _ => Err("expected bigram, window:N, positional:N, terms, shingles:N or chars:N".into()),
        }
    }
}

impl Display for Features {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Bigram => f.write_str("bigram"),
            Self::Terms => f.write_str("terms"),
            Self::Window(n) => write!(f, "window:{n}"),
            Self::Positional(n) => write!(f, "positional:{n}"),
            Self::Shingles(n) => write!(f, "shingles:{n}"),
            Self::Chars(n) => write!(f, "chars:{n}"),
        }
    }
}

impl FromStr for Projection {
    type Err = String;
    fn from_str(text: &str) -> Result<Self, String> {
        match split(text) {
            ("gaussian", None) => Ok(Self::Gaussian),
            ("quantile", None) => Ok(Self::Quantile),
            ("independent", None) => Ok(Self::Independent),
            ("sparse", Some(zeros)) => number("sparse:P", zeros, 0.0..=0.999).map(Self::Sparse),
            _ => Err("expected gaussian, quantile, sparse:P or independent".into()),
        }
    }
}

impl Display for Projection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Gaussian => f.write_str("gaussian"),
            Self::Quantile => f.write_str("quantile"),
            Self::Independent => f.write_str("independent"),
            Self::Sparse(zeros) => write!(f, "sparse:{zeros}"),
        }
    }
}

impl FromStr for Counters {
    type Err = String;
    fn from_str(text: &str) -> Result<Self, String> {
        match split(text) {
            ("exact", None) => Ok(Self::Exact),
            ("reservoir", Some(k)) => number("reservoir:K", k, 2..=u16::MAX).map(Lossy::Reservoir).map(Self::Lossy),
            ("walk", Some(bits)) => number("walk:BITS", bits, 2..=16).map(Lossy::Walk).map(Self::Lossy),
            _ => Err("expected exact, reservoir:K or walk:BITS".into()),
        }
    }
}

impl Display for Counters {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Exact => f.write_str("exact"),
            Self::Lossy(Lossy::Reservoir(k)) => write!(f, "reservoir:{k}"),
            Self::Lossy(Lossy::Walk(bits)) => write!(f, "walk:{bits}"),
        }
    }
}

/// Where an epoch ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EpochRule {
    All,
    File,
    Records(u64),
    Calendar(super::CalendarUnit),
    Wall(Interval),
}

impl FromStr for EpochRule {
    type Err = String;
    fn from_str(text: &str) -> Result<Self, String> {
        match split(text) {
            ("all", None) => Ok(Self::All),
            ("file", None) => Ok(Self::File),
            ("records", Some(n)) => number("records:N", n, 1..=u64::MAX).map(Self::Records),
            ("wall", Some(interval)) => match interval.parse::<Interval>()? {
                interval if interval.0.as_millis() >= 10 => Ok(Self::Wall(interval)),
                _ => Err("wall epochs last at least 10ms".into()),
            },
            (unit, number) => {
                let unit = clap::ValueEnum::from_str(unit, false).ok().filter(|_| number.is_none());
                unit.map(Self::Calendar).ok_or_else(|| {
                    "expected all, file, records:N, hour, day, week, month, quarter, year, decade or a length such as wall:10s".into()
                })
            }
        }
    }
}

impl Display for EpochRule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::All => f.write_str("all"),
            Self::File => f.write_str("file"),
            Self::Records(n) => write!(f, "records:{n}"),
            Self::Calendar(unit) => write!(f, "{unit}"),
            Self::Wall(interval) => write!(f, "wall:{interval}"),
        }
    }
}

/// A length of time, to the millisecond. A bare number is seconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Interval(pub Duration);

const UNITS: [(&str, u64); 5] = [("d", 86_400_000), ("h", 3_600_000), ("m", 60_000), ("s", 1000), ("ms", 1)];

impl FromStr for Interval {
    type Err = String;
    fn from_str(text: &str) -> Result<Self, String> {
        let digits = text.trim_end_matches(char::is_alphabetic);
        let unit = Some(&text[digits.len()..]).filter(|unit| !unit.is_empty()).unwrap_or("s");
        let millis = UNITS.iter().find(|known| known.0 == unit).zip(digits.parse::<f64>().ok());
        let millis = millis.map(|(unit, count)| unit.1 as f64 * count).filter(|millis| (0.0..1e12).contains(millis));
        let interval = millis.map(|millis| Self(Duration::from_millis(millis.round() as u64)));
        interval.ok_or_else(|| format!("expected a length of time such as 500ms, 10s, 5m, 2h or 1d, not '{text}'"))
    }
}

impl Display for Interval {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let millis = self.0.as_millis() as u64;
        let (name, size) =
            UNITS.into_iter().find(|unit| millis >= unit.1 && millis.is_multiple_of(unit.1)).unwrap_or(UNITS[3]);
        write!(f, "{}{name}", millis / size)
    }
}

/// Names parted by commas.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Names(pub Vec<String>);

impl FromStr for Names {
    type Err = String;
    fn from_str(text: &str) -> Result<Self, String> {
        let names: Vec<String> = text.split(',').map(|name| name.trim().to_owned()).collect();
        if names.iter().any(String::is_empty) { Err("expected names parted by commas".into()) } else { Ok(Self(names)) }
    }
}

impl Display for Names {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.join(","))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn epochs_are_written_as_they_are_read() {
        for text in ["all", "file", "records:7", "week", "wall:10s", "wall:90m", "wall:250ms", "wall:1d"] {
            assert_eq!(text.parse::<EpochRule>().unwrap().to_string(), text);
        }
        for text in ["records", "records:0", "records:-1", "wall:0s", "wall:nan", "wall:5 years", "day:2", ""] {
            assert!(text.parse::<EpochRule>().is_err(), "{text}");
        }
    }
}
