//! Turns a batch of records into updates, by what the keys are.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use super::context::{self, Scratch};
use super::tokens::{MAX_TOKEN_BYTES, Sentence, Token, TokenCounts, Tokens};
use super::{Rules, characters, passages};
use crate::input::{Batch, Content, Record};
use crate::settings::{Features, KeyKind, Tokenizer};
use crate::sketch::{
    Amount, Arrival, ByColumn, Contexts, DocumentKey, Epoch, Feature, Key, KeyId, Overflow, Terms, UpdateSink, mix,
};

/// The cause under which documents that have no vector are counted.
pub const EMPTY_DOCUMENTS: &str = "documents without a token";

/// Where in the stream a batch is from. Documents are ordered by it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Origin {
    pub epoch: Epoch,
    pub input: u32,
}

pub struct Extractor {
    rules: Arc<Rules>,
    sentence: Sentence,
    scratch: Scratch,
    counts: TokenCounts,
    empty_documents: u64,
    bare_triples: u64,
}

impl Extractor {
    pub fn new(rules: Arc<Rules>) -> Self {
        let (sentence, scratch, counts) = Default::default();
        Self { rules, sentence, scratch, counts, empty_documents: 0, bare_triples: 0 }
    }

    /// One with the same rules, for another thread.
    pub fn another(&self) -> Self {
        Self::new(self.rules.clone())
    }

    /// The tokens since the last call of [`take_counts`](Self::take_counts).
    pub fn tokens(&self) -> u64 {
        self.counts.kept + self.counts.stopwords
    }

    /// Returns the tokens since the last call, and adds what was left out to `skipped`.
    pub fn take_counts(&mut self, skipped: &mut BTreeMap<String, u64>) -> u64 {
        let (tokens, counts) = (self.tokens(), std::mem::take(&mut self.counts));
        let causes = [
            (format!("tokens longer than {MAX_TOKEN_BYTES} bytes"), counts.overlong),
            ("stop words".into(), counts.stopwords),
            (EMPTY_DOCUMENTS.into(), std::mem::take(&mut self.empty_documents)),
            ("triples whose key or feature is only punctuation".into(), std::mem::take(&mut self.bare_triples)),
        ];
        causes
            .into_iter()
            .filter(|cause| cause.1 > 0)
            .for_each(|(cause, count)| *skipped.entry(cause).or_default() += count);
        tokens
    }

    pub fn extract(&mut self, batch: &Batch, origin: Origin, sink: &mut impl UpdateSink) -> Result<(), Overflow> {
        batch.records.iter().try_for_each(|record| self.extract_one(batch, record, origin, sink))
    }

    /// [`extract`](Self::extract) for rules with these contexts: the features come as their columns.
    pub fn extract_by_column(
        &mut self,
        batch: &Batch,
        origin: Origin,
        contexts: &Contexts,
        sink: &mut impl UpdateSink,
    ) -> Result<(), Overflow> {
        let rules = &*self.rules;
        if !matches!(rules.features, Features::Window(_)) || matches!(batch.content, Content::Ngram | Content::Triple) {
            return self.extract(batch, origin, &mut ByColumn { contexts, sink, terms: Terms::default() });
        }
        let tokenizer = self.tokenizer(batch);
        let mut consumer = |sentence: &mut Sentence, whole: bool| {
            context::of_sentence_by_column(rules, contexts, sentence, whole, &mut self.scratch, sink);
        };
        let (sentence, counts) = (&mut self.sentence, &mut self.counts);
        let mut tokens = Tokens { rules, by_sentence: true, sentence, counts, consumer: &mut consumer };
        batch.records.iter().for_each(|record| tokens.read(&batch.strings, record.text.clone(), tokenizer));
        Ok(())
    }

    /// All but plain text comes with its tokens parted.
    fn tokenizer(&self, batch: &Batch) -> Tokenizer {
        if batch.content == Content::Text { self.rules.tokenizer } else { Tokenizer::Whitespace }
    }

    pub fn extract_one(
        &mut self,
        batch: &Batch,
        record: &Record,
        origin: Origin,
        sink: &mut impl UpdateSink,
    ) -> Result<(), Overflow> {
        let tokenizer = self.tokenizer(batch);
        match (batch.content, &self.rules.key) {
            (Content::Triple, _) => self.triple(batch, record, sink),
            (_, KeyKind::Word) => self.words(batch, record, tokenizer, sink),
            _ if !self.rules.tracks(KeyId::of(batch.label(record).as_bytes())) => Ok(()),
            (_, KeyKind::Doc) => self.document(batch, record, origin, tokenizer, sink),
            (_, KeyKind::Field(_)) => {
                let terms = self.terms(&batch.strings, record.text.clone(), tokenizer);
                sink.add(Key::new(batch.label(record).as_bytes()), Amount::once(terms.0.len()), &terms.0);
                Ok(())
            }
        }
    }

    #[inline]
    fn words(
        &mut self,
        batch: &Batch,
        record: &Record,
        tokenizer: Tokenizer,
        sink: &mut impl UpdateSink,
    ) -> Result<(), Overflow> {
        let (rules, mut result) = (&*self.rules, Ok(()));
        let mut consumer = |sentence: &mut Sentence, whole: bool| {
            if batch.content == Content::Ngram {
                result = result.and(context::of_ngram(rules, sentence, record.weight, &mut self.scratch, sink));
                sentence.keep_last(0);
            } else {
                context::of_sentence(rules.isa, rules, sentence, whole, &mut self.scratch, sink);
            }
        };
        Tokens {
            rules,
            by_sentence: true,
            sentence: &mut self.sentence,
            counts: &mut self.counts,
            consumer: &mut consumer,
        }
        .read(&batch.strings, record.text.clone(), tokenizer);
        result
    }

    fn triple(&mut self, batch: &Batch, record: &Record, sink: &mut impl UpdateSink) -> Result<(), Overflow> {
        let (key, feature) = (self.rules.fold(batch.label(record)), self.rules.fold(batch.text(record)));
        if self.rules.normalize && (key.is_empty() || feature.is_empty()) {
            self.bare_triples += 1;
            return Ok(());
        }
        let (key, id) = (Key::new(key.as_bytes()), KeyId::of(feature.as_bytes()));
        if self.rules.is_stopword(id) {
            self.counts.stopwords += 1;
            return Ok(());
        }
        self.counts.kept += 1;
        if self.rules.tracks(key.id) {
            let (feature, mut terms) = (Feature::from_hash(id.hash64()), Terms::default());
            terms.push(feature, record.weight.checked_mul(self.rules.weight(feature).into()).ok_or(Overflow)?);
            sink.add(key, Amount { count: record.weight, features: record.weight, position: 0 }, &terms.0);
        }
        Ok(())
    }

    /// A document is one update, whose `features` are the characters of its text. It may have no terms.
    fn document(
        &mut self,
        batch: &Batch,
        record: &Record,
        origin: Origin,
        tokenizer: Tokenizer,
        sink: &mut impl UpdateSink,
    ) -> Result<(), Overflow> {
        let mut add = |extractor: &mut Self, name: &str, range: Range<usize>, passage: u32| {
            let characters = batch.strings[range.clone()].chars().count();
            let vector = extractor.document_vector(&batch.strings, range, tokenizer)?;
            extractor.empty_documents += u64::from(vector.0.is_empty());
            let arrival = Arrival { epoch: origin.epoch, input: origin.input, record: record.number, passage };
            sink.add(
                Key::new(&DocumentKey::new(arrival, &vector, name.as_bytes()).to_bytes()),
                Amount::once(characters),
                &vector.0,
            );
            Ok(())
        };
        let (name, start) = (batch.label(record), record.text.start);
        let Some(length) = self.rules.passage else { return add(self, name, record.text.clone(), 0) };
        let (parts, counted) = (passages(batch.text(record), length, length / 2), self.counts);
        self.empty_documents += u64::from(parts.is_empty());
        for (part, number) in parts.into_iter().zip(0..) {
            let name = format!("{name}@{}-{}", part.chars.start, part.chars.end);
            add(self, &name, start + part.bytes.start..start + part.bytes.end, number)?;
        }
        // Passages overlap, so the tokens are counted by a pass of their own.
        self.counts = counted;
        self.terms(&batch.strings, record.text.clone(), tokenizer);
        Ok(())
    }

    fn document_vector(&mut self, text: &str, range: Range<usize>, tokenizer: Tokenizer) -> Result<Terms, Overflow> {
        let mut vector = self.terms(text, range, tokenizer);
        if self.rules.count_repeats {
            vector.consolidate()?;
        } else {
            vector.count_once();
        }
        Ok(vector)
    }

    /// The consolidated vector that a document with this text would have.
    pub fn vector(&mut self, text: &str) -> Result<Terms, Overflow> {
        self.document_vector(text, 0..text.len(), self.rules.tokenizer)
    }

    /// The same for a record that has been read.
    pub fn vector_of(&mut self, batch: &Batch, record: &Record) -> Result<Terms, Overflow> {
        self.document_vector(&batch.strings, record.text.clone(), self.tokenizer(batch))
    }

    /// How many features a field's key would get from this text, before they are weighed.
    pub fn features_in(&mut self, text: &str) -> usize {
        self.terms(text, 0..text.len(), self.rules.tokenizer).0.len()
    }

    /// The terms or shingles of `text[range]`. They run across lines and sentences, so that wrapping a text anew does
    /// not change it; a text shorter than a shingle is one.
    fn terms(&mut self, text: &str, range: Range<usize>, tokenizer: Tokenizer) -> Terms {
        let rules = &*self.rules;
        let length = match rules.features {
            Features::Chars(length) => return characters::runs(rules, &text[range], length, &mut self.counts),
            Features::Shingles(length) => length,
            _ => 1,
        };
        let mut terms = Terms(Vec::with_capacity(range.len() / 4));
        let mut consumer = |sentence: &mut Sentence, _whole: bool| {
            let width = if terms.0.is_empty() { length.min(sentence.tokens.len()) } else { length };
            let term = |shingle: &[Token]| {
                let hash =
                    shingle[1..].iter().fold(shingle[0].hash, |hash, token| mix(hash.rotate_left(1) ^ token.hash));
                let feature = Feature::with_prefix(hash, sentence.first_byte(&shingle[0]));
                Terms::small(feature, rules.weight(feature))
            };
            match width {
                // At a known width, the loop over a shingle is unrolled.
                3 => terms.0.extend(sentence.tokens.array_windows::<3>().map(|shingle| term(shingle))),
                _ => terms.0.extend(sentence.tokens.windows(width).map(term)),
            }
            sentence.keep_last(length - 1);
        };
        let mut tokens = Tokens {
            rules,
            by_sentence: false,
            sentence: &mut self.sentence,
            counts: &mut self.counts,
            consumer: &mut consumer,
        };
        tokens.read(text, range, tokenizer);
        tokens.finish();
        terms
    }
}
