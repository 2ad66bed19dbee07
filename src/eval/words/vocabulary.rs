//! The words of a corpus with their explicit vectors, from which both true cosines and signatures follow.

use std::sync::Arc;

use crate::eval::postings::Postings;
use crate::eval::text::{Pass, Text};
use crate::eval::{EvalError, Result};
use crate::parallel;
use crate::settings::{Settings, Weights};
use crate::sketch::{
    Extent, KeyState, KeyTable, Model, Outbox, Overflow, Signature, Signatures, Snapshot, Strings, Sums, Terms,
    Weighting,
};

/// With fewer words than this, ten nearest say nothing.
const LEAST_WORDS: usize = 20;
/// Updates are applied once they take this many bytes.
const PENDING_BYTES: usize = 1 << 18;

/// The keys that a snapshot would have, numbered in the order of their bytes.
pub struct Vocabulary {
    pub words: Strings,
    /// The number of keys, with the rare ones.
    pub types: usize,
    /// Their vectors are consolidated, and hold PMI already where that is the weighting.
    states: Vec<KeyState>,
    extents: Vec<Extent>,
    weighting: Weighting,
}

impl Vocabulary {
    pub fn read(text: &Text<'_>) -> Result<(Self, Pass)> {
        let settings = text.settings;
        let mut table = KeyTable::new(Model::new(Arc::new(settings.pool()), 0, Weighting::Plain), settings.storage());
        let mut outbox = Outbox::new(1);
        let pass = text.read(&mut outbox, |outbox| {
            if outbox.0[0].bytes() >= PENDING_BYTES {
                table.apply(&outbox.0[0].take())?;
            }
            Ok(true)
        })?;
        table.apply(&outbox.0[0])?;

        let totals = (settings.weights == Weights::Pmi).then(|| table.feature_counts()).transpose()?;
        let weighting = text.rarity.clone().map_or(Weighting::Plain, Weighting::Centred);
        let (mut words, mut states, mut extents) = (Strings::default(), Vec::new(), Vec::new());
        let least = settings.stored_count(settings.min_count);
        table.for_each(|word, state| {
            if let (Sums::Terms(counts), true) = (&state.sums, state.count() >= least) {
                let vector = totals.as_ref().map_or_else(|| counts.clone(), |totals| totals.pmi(counts));
                if !vector.0.is_empty() {
                    words.push(word);
                    extents.push(weighting.extent(&vector, state.features));
                    states.push(KeyState {
                        counts: vec![state.count()],
                        features: state.features,
                        sums: Sums::Terms(vector),
                    });
                }
            }
            Ok::<_, Overflow>(())
        })?;
        if states.len() < LEAST_WORDS {
            return Err(EvalError::Unfit(format!(
                "they need {LEAST_WORDS} words with a count of {} or more, and the input has {}; give more text, or \
                 lower --min-count",
                settings.min_count,
                states.len()
            )));
        }
        Ok((Self { words, types: table.len(), states, extents, weighting }, pass))
    }

    pub fn len(&self) -> usize {
        self.states.len()
    }

    pub fn name(&self, word: usize) -> String {
        String::from_utf8_lossy(self.words.get(word)).into_owned()
    }

    pub fn state(&self, word: usize) -> &KeyState {
        &self.states[word]
    }

    pub fn vector(&self, word: usize) -> &Terms {
        static NONE: Terms = Terms(Vec::new());
        if let Sums::Terms(vector) = &self.states[word].sums { vector } else { &NONE }
    }

    pub fn true_cosine(&self, a: usize, b: usize) -> f64 {
        self.extents[a].cosine(&self.extents[b], self.vector(a).dot(self.vector(b)))
    }

    /// For each query, the `count` other words with the greatest true cosine, the nearest first.
    pub fn true_nearest(&self, queries: &[usize], count: usize) -> Vec<Vec<(usize, f64)>> {
        let batches: Vec<&[usize]> = queries.chunks(256).collect();
        let search = |queries: &&[usize]| {
            let postings = Postings::new(queries.iter().map(|&query| self.vector(query)));
            let mut lists = vec![Vec::<(usize, f64)>::new(); queries.len()];
            for word in 0..self.len() {
                let dots = postings.dots(self.vector(word), queries.len());
                for ((&query, list), dot) in queries.iter().zip(&mut lists).zip(dots) {
                    let cosine = self.extents[query].cosine(&self.extents[word], dot);
                    if word != query && list.get(count - 1).is_none_or(|last| cosine > last.1) {
                        list.insert(list.partition_point(|near| near.1 >= cosine), (word, cosine));
                        list.truncate(count);
                    }
                }
            }
            lists
        };
        parallel::map(&batches, search).concat()
    }

    pub fn model(&self, settings: &Settings) -> Model {
        Model::new(Arc::new(settings.pool()), 0, self.weighting.clone())
    }

    /// The signatures that a run with exact counters gives these words. Its sums are integers, so projecting a whole
    /// vector gives the same bits as adding its features as they come.
    pub fn sign(&self, settings: &Settings, words: &[usize]) -> Result<Signatures> {
        let (model, mut signatures) = (self.model(settings), Signatures::new(settings.bits));
        for &word in words {
            signatures.push(Signature::from_sums(settings.bits, &model.sums(self.state(word))?).words());
        }
        Ok(signatures)
    }

    pub fn snapshot(&self, settings: &Settings) -> Result<Snapshot> {
        let signatures = self.sign(settings, &(0..self.len()).collect::<Vec<_>>())?;
        Ok(Snapshot::from_columns(self.words.clone(), self.states.iter().map(KeyState::count).collect(), signatures))
    }
}
