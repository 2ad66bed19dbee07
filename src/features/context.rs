//! The features of each word of a sentence: its neighbours.

use super::Rules;
use super::tokens::{Sentence, Token};
use crate::settings::Features;
use crate::sketch::{Amount, Contexts, Feature, Overflow, Role, Term, Terms, UpdateSink, multiversion};

/// Buffers that are kept from one sentence to the next.
#[derive(Default)]
pub struct Scratch {
    /// For windows, each token as a term.
    tokens: Vec<Term>,
    terms: Terms,
    /// For windows by column: how many of `tokens` come before each place that a window counts.
    terms_before: Vec<usize>,
    /// The number of such places before each token, and last of all.
    places_before: Vec<usize>,
}

/// A window by column can reach this far past the end of a part of a very long sentence.
const MARGIN: usize = 768;

impl Scratch {
    #[inline(always)]
    fn start(&mut self, rules: &Rules, sentence: &Sentence) {
        if let Features::Window(_) = rules.features {
            let features = sentence.tokens.iter().map(|token| Feature::from_hash(token.hash));
            self.tokens.clear();
            self.tokens.extend(features.map(|feature| Terms::small(feature, rules.weight(feature))));
        }
    }

    /// The terms of the token at `at`.
    #[inline(always)]
    fn around(&mut self, rules: &Rules, sentence: &Sentence, at: usize, reach: usize) -> &Terms {
        let (start, end) = (at.saturating_sub(reach), sentence.tokens.len().min(at + reach + 1));
        self.terms.0.clear();
        if let Features::Window(_) = rules.features {
            self.terms.0.extend_from_slice(&self.tokens[start..at]);
            self.terms.0.extend_from_slice(&self.tokens[at + 1..end]);
        } else {
            for other in (start..at).chain(at + 1..end) {
                let feature = Feature::at_offset(sentence.tokens[other].hash, other as i64 - at as i64);
                self.terms.0.push(Terms::small(feature, rules.weight(feature)));
            }
        }
        &self.terms
    }
}

/// The default features, without a test or a copy for each token. There are at least two tokens.
#[inline(always)]
fn bigrams(sentence: &Sentence, whole: bool, sink: &mut impl UpdateSink) {
    let term = |token: &Token, offset: i64| Terms::small(Feature::at_offset(token.hash, offset), 1);
    if let ([first, second, ..], 0) = (&sentence.tokens[..], sentence.done) {
        sink.add(sentence.key(first), Amount::once(1), &[term(second, 1)]);
    }
    let inner = sentence.tokens.array_windows().map(|[left, token, right]| (token, [term(left, -1), term(right, 1)]));
    if sentence.has_hashed_ids() {
        inner.for_each(|(token, terms)| sink.add(sentence.key(token), Amount::once(2), &terms));
    } else {
        sink.add_couples(inner.map(|(token, terms)| (token.id, token.hash, terms)));
    }
    if let ([.., before, last], true) = (&sentence.tokens[..], whole) {
        sink.add(sentence.key(last), Amount::once(1), &[term(before, -1)]);
    }
}

multiversion! {
    /// Gives an update for each token whose context is all there, and keeps what the next part of the sentence needs.
    pub fn of_sentence<S: UpdateSink>(rules: &Rules, sentence: &mut Sentence, whole: bool, scratch: &mut Scratch, sink: &mut S) {
        let (tokens, reach) = (&sentence.tokens[..], rules.features.reach().unwrap_or(1));
        let due = sentence.done..if whole { tokens.len() } else { tokens.len() - reach };
        if rules.features == Features::Bigram && rules.rarity.is_none() && rules.keys.is_none() && tokens.len() > 1 {
            bigrams(sentence, whole, sink);
        } else {
            tokens.iter().for_each(|token| sink.expect(token.hash));
            scratch.start(rules, sentence);
            for at in due.filter(|&at| rules.tracks(tokens[at].id)) {
                let terms = &scratch.around(rules, sentence, at, reach).0;
                sink.add(sentence.key(&tokens[at]), Amount::once(terms.len()), terms);
            }
        }
        if !whole {
            sentence.keep_last(2 * reach);
            sentence.done = reach;
        }
    }
}

/// [`of_sentence`] for a window whose features are columns. It has `reach` places on each side, and a token that is
/// passed over takes none.
pub fn of_sentence_by_column(
    rules: &Rules,
    contexts: &Contexts,
    sentence: &mut Sentence,
    whole: bool,
    scratch: &mut Scratch,
    sink: &mut impl UpdateSink,
) {
    let (tokens, reach) = (&sentence.tokens[..], rules.features.reach().unwrap_or(1));
    let Scratch { tokens: columns, terms: Terms(terms), terms_before, places_before } = scratch;
    columns.clear();
    terms_before.clear();
    places_before.clear();
    for token in tokens {
        places_before.push(terms_before.len());
        let role = contexts.role(Feature::from_hash(token.hash));
        if role != Role::PassedOver {
            terms_before.push(columns.len());
        }
        if let Role::Column(column) = role {
            columns.push(Terms::small(Feature::of_column(column), 1));
        }
    }
    let places = terms_before.len();
    places_before.push(places);
    terms_before.push(columns.len());
    let between = |start: usize, end: usize| &columns[terms_before[start]..terms_before[end]];
    for at in (sentence.done..tokens.len() - if whole { 0 } else { MARGIN }).filter(|&at| rules.tracks(tokens[at].id)) {
        let (before, after) = (places_before[at], places_before[at + 1]);
        terms.clear();
        terms.extend_from_slice(between(before.saturating_sub(reach), before));
        terms.extend_from_slice(between(after, places.min(after + reach)));
        sink.add(sentence.key(&tokens[at]), Amount::once(terms.len()), terms);
    }
    if !whole {
        sentence.keep_last(2 * MARGIN);
        sentence.done = MARGIN;
    }
}

/// Gives one update for each token of an n-gram that was seen `count` times.
pub fn of_ngram(
    rules: &Rules,
    ngram: &Sentence,
    count: i64,
    scratch: &mut Scratch,
    sink: &mut impl UpdateSink,
) -> Result<(), Overflow> {
    let mut scaled = Terms::default();
    scratch.start(rules, ngram);
    for (at, token) in ngram.tokens.iter().enumerate().filter(|entry| rules.tracks(entry.1.id)) {
        let terms = scratch.around(rules, ngram, at, rules.features.reach().unwrap_or(1));
        scaled.0.clear();
        for (feature, weight) in terms.iter() {
            scaled.push(feature, weight.checked_mul(count).ok_or(Overflow)?);
        }
        let features = count.checked_mul(terms.0.len() as i64).ok_or(Overflow)?;
        sink.add(ngram.key(token), Amount { count, features, position: at.min(255) as u8 }, &scaled.0);
    }
    Ok(())
}
