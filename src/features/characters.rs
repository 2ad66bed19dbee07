//! `--features chars:N`: the runs of characters of a text.

use unicode_normalization::{UnicodeNormalization, is_nfc};

use super::Rules;
use super::normalize::normalize;
use super::tokens::TokenCounts;
use crate::sketch::{Feature, KeyId, Terms};

/// The words of `text` with one space between them, so that wrapping it anew changes nothing.
fn joined(rules: &Rules, text: &str, counts: &mut TokenCounts) -> String {
    let folded = if rules.normalize {
        normalize(text).into()
    } else if is_nfc(text) {
        rules.fold(text)
    } else {
        rules.fold(text).nfc().collect()
    };
    let mut joined = String::with_capacity(folded.len());
    for word in folded.split(|c: char| c.is_whitespace() || c.is_control()).filter(|word| !word.is_empty()) {
        if rules.is_stopword(KeyId::of(word.as_bytes())) {
            counts.stopwords += 1;
            continue;
        }
        counts.kept += 1;
        joined.push_str(if joined.is_empty() { "" } else { " " });
        joined.push_str(word);
    }
    joined
}

/// A term for each run of `length` characters. A shorter text is one run.
pub fn runs(rules: &Rules, text: &str, length: usize, counts: &mut TokenCounts) -> Terms {
    let text = joined(rules, text, counts);
    let starts = text.char_indices().map(|(at, _)| at);
    let ends = starts.clone().skip(length).chain([text.len()]);
    let term = |(start, end): (usize, usize)| {
        let bytes = text.as_bytes();
        let id = KeyId::within(bytes, start, end).unwrap_or_else(|| KeyId::of(&bytes[start..end]));
        let feature = Feature::with_prefix(id.hash64(), bytes[start]);
        Terms::small(feature, rules.weight(feature))
    };
    Terms(starts.zip(ends).map(term).collect())
}
