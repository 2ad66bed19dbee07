//! The settings that decide which updates a record gives.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::sync::Arc;

use hashbrown::HashSet;
use serde::{Deserialize, Serialize};
use unicode_normalization::UnicodeNormalization;

use super::normalize;
use crate::settings::{Features, KeyKind, Settings, Tokenizer};
use crate::sketch::{Contexts, Feature, Isa, KeyId, Rarity};

/// The lines of `--stopwords` and `--keys`. A run stores them, so that it goes on the same when the files have gone.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct WordLists {
    pub stopwords: BTreeSet<String>,
    pub keys: Option<BTreeSet<String>>,
}

#[derive(Clone, Debug)]
pub struct Rules {
    pub(super) key: KeyKind,
    pub(super) features: Features,
    pub(super) tokenizer: Tokenizer,
    /// Also set by `normalize`.
    pub(super) lowercase: bool,
    pub(super) normalize: bool,
    pub(super) count_repeats: bool,
    pub(super) passage: Option<usize>,
    pub(super) isa: Isa,
    stopwords: HashSet<KeyId>,
    /// Whether any token may be one, by the list or by a table. It spares most runs three tests for each token.
    pub(super) has_stopwords: bool,
    pub(super) keys: Option<HashSet<KeyId>>,
    pub(super) rarity: Option<Arc<Rarity>>,
    pub(super) contexts: Option<Arc<Contexts>>,
}

impl Rules {
    pub fn new(settings: &Settings, lists: &WordLists, rarity: Option<Arc<Rarity>>) -> Self {
        let mut rules = Self {
            key: settings.key.clone(),
            features: settings.features,
            tokenizer: settings.tokenizer,
            lowercase: settings.lowercase || settings.normalize,
            normalize: settings.normalize,
            count_repeats: settings.count_repeats,
            passage: settings.passage,
            isa: Isa::best(),
            stopwords: HashSet::new(),
            has_stopwords: !lists.stopwords.is_empty() || rarity.is_some(),
            keys: None,
            rarity,
            contexts: None,
        };
        // An entry matches as it is written, and as a token or a label of the same spelling would be.
        let ids = |entries: &BTreeSet<String>| -> HashSet<KeyId> {
            let forms = |entry: &String| {
                let label = crate::input::clean_name(entry);
                [entry.clone(), entry.nfc().collect(), rules.fold(&label).into_owned(), label.into_owned()]
            };
            entries.iter().flat_map(forms).map(|form| KeyId::of(form.as_bytes())).collect()
        };
        (rules.stopwords, rules.keys) = (ids(&lists.stopwords), lists.keys.as_ref().map(ids));
        rules
    }

    pub fn with_contexts(self, contexts: Option<Arc<Contexts>>) -> Self {
        Self { has_stopwords: self.has_stopwords || contexts.is_some(), contexts, ..self }
    }

    pub fn contexts(&self) -> Option<&Arc<Contexts>> {
        self.contexts.as_ref()
    }

    /// The rules for the pass that counts features. A window's features are just tokens, so the narrowest will do.
    pub fn for_counting(settings: &Settings, lists: &WordLists) -> Self {
        let features =
            if let Features::Window(_) = settings.features { Features::Window(1) } else { settings.features };
        Self { features, keys: None, passage: None, ..Self::new(settings, lists, None) }
    }

    pub(super) fn fold<'a>(&self, token: &'a str) -> Cow<'a, str> {
        if self.normalize {
            normalize(token).split_whitespace().collect::<Vec<_>>().join(" ").into()
        } else if self.lowercase {
            token.to_lowercase().into()
        } else {
            token.into()
        }
    }

    #[inline(always)]
    pub(super) fn is_stopword(&self, id: KeyId) -> bool {
        !self.stopwords.is_empty() && self.stopwords.contains(&id)
            || self.rarity.as_ref().is_some_and(|rarity| rarity.stops(id))
            || self.contexts.as_ref().is_some_and(|contexts| contexts.stops(id))
    }

    #[inline(always)]
    pub(super) fn tracks(&self, id: KeyId) -> bool {
        self.keys.as_ref().is_none_or(|keys| keys.contains(&id))
    }

    #[inline(always)]
    pub(super) fn weight(&self, feature: Feature) -> u8 {
        self.rarity.as_ref().map_or(1, |rarity| rarity.weight(feature))
    }
}
