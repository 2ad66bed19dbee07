//! The features that a run with `--dimensions` counts. Each has a column, so a key's row of counts is bounded.

use hashbrown::{HashMap, HashSet};

use super::{Amount, Feature, FeatureCounts, Key, KeyId, Term, Terms, UpdateSink, unpack};

/// What a token is to the windows of the others.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Column(u16),
    /// It takes up a place, and is not counted.
    Rare,
    /// It is so common that it says little of its neighbours, and a window reaches past it.
    PassedOver,
}

#[derive(Clone, Debug, Default)]
pub struct Contexts {
    /// Of all but the rare features.
    roles: HashMap<Feature, Role>,
    /// The features that `--stop-commonest` takes out of the text.
    stopped: HashSet<Feature>,
    columns: usize,
    /// Whether the features are tokens, as the keys are.
    has_keys: bool,
}

/// What becomes of the commonest features of a table.
#[derive(Clone, Copy, Debug)]
pub enum Commonest {
    /// For features other than the tokens of a window.
    Counted,
    PassedOver,
    /// This many are stop words.
    Stopped(usize),
}

impl Contexts {
    /// A column is numbered in 16 bits, and one number is kept back as an escape.
    pub const MOST: usize = u16::MAX as usize;
    /// The tokens that windows pass over: in most languages, about half of a text.
    pub const PASSED_OVER: usize = 100;

    /// The commonest features come first, which keeps the steps between the columns of a row short.
    pub fn new(table: &FeatureCounts, most: usize, commonest: Commonest) -> Self {
        let (features, mut contexts) =
            (table.commonest_first(), Self { has_keys: !matches!(commonest, Commonest::Counted), ..Self::default() });
        let (stopped, passed_over) = match commonest {
            Commonest::Counted => (0, 0),
            // A small vocabulary has few words to spare.
            Commonest::PassedOver => (0, Self::PASSED_OVER.min(features.len() / 25)),
            Commonest::Stopped(count) => (count, 0),
        };
        let mut features = features.into_iter().map(|entry| entry.0);
        contexts.stopped.extend(features.by_ref().take(stopped));
        contexts.roles.extend(features.by_ref().take(passed_over).map(|feature| (feature, Role::PassedOver)));
        contexts.roles.extend(features.take(most).zip(0..u16::MAX).map(|(feature, at)| (feature, Role::Column(at))));
        contexts.columns = contexts.roles.len() - passed_over;
        contexts
    }

    pub fn columns(&self) -> usize {
        self.columns
    }

    #[inline(always)]
    pub fn role(&self, feature: Feature) -> Role {
        self.roles.get(&feature).copied().unwrap_or(Role::Rare)
    }

    /// The column of a key that is itself a context, as a word is in the windows of others.
    pub fn column_of(&self, key: KeyId) -> Option<u16> {
        match self.role(Feature::from_hash(key.hash64())) {
            Role::Column(column) if self.has_keys => Some(column),
            _ => None,
        }
    }

    #[inline(always)]
    pub fn stops(&self, token: KeyId) -> bool {
        !self.stopped.is_empty() && self.stopped.contains(&Feature::from_hash(token.hash64()))
    }
}

/// Puts each feature's column in its place, and drops the features that have none.
pub struct ByColumn<'a, S> {
    pub contexts: &'a Contexts,
    pub sink: &'a mut S,
    pub terms: Terms,
}

impl<S: UpdateSink> UpdateSink for ByColumn<'_, S> {
    fn add(&mut self, key: Key<'_>, amount: Amount, terms: &[Term]) {
        self.terms.0.clear();
        let mut features = 0i64;
        for (feature, weight) in unpack(terms) {
            if let Role::Column(column) = self.contexts.role(feature) {
                self.terms.push(Feature::of_column(column), weight);
                features = features.saturating_add(weight);
            }
        }
        self.sink.add(key, Amount { features, ..amount }, &self.terms.0);
    }
}
