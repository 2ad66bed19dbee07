//! Gives a text the vector and the signature that a run would, without adding it.

use std::sync::Arc;

use super::QueryError;
use crate::embedding::KeyRow;
use crate::features::{Extractor, Rules};
use crate::sketch::{Counts, KeyState, Model, Role, Signature, Sums, Terms};
use crate::store::{Manifest, Run, StoreError};

/// What the keys of an epoch are compared with: one of them, or a text. It has what the estimator needs.
pub(super) struct Subject {
    pub signature: Vec<u64>,
    pub sums: Vec<i64>,
    pub state: Option<KeyState>,
    /// With `--dimensions`.
    pub vector: Vec<i8>,
}

/// Reads texts as the run reads its records.
pub fn extractor(run: &Run) -> Result<Extractor, StoreError> {
    Ok(Extractor::new(Arc::new(Rules::new(&run.settings, &run.folder.lists()?, run.rarity()?))))
}

pub(super) struct TextSigner<'a> {
    run: &'a Run,
    manifest: &'a Manifest,
    model: Model,
    extractor: Extractor,
}

impl<'a> TextSigner<'a> {
    /// `model` is that of the epoch's sums, if those are stored.
    pub fn new(run: &'a Run, model: Option<Model>, manifest: &'a Manifest) -> Result<Self, QueryError> {
        let model = match model {
            Some(model) => model,
            None if run.settings.needs_totals() => return Err(QueryError::NoSums(manifest.label.clone())),
            None => run.model(run.rarity()?)?,
        };
        Ok(Self { run, manifest, model, extractor: extractor(run)? })
    }

    /// For a run with `--dimensions`.
    fn embed(&self, vector: &Terms) -> Result<Vec<i8>, QueryError> {
        let (contexts, fitted) = (self.run.contexts()?.unwrap_or_default(), self.manifest.basis.map(|note| note.epoch));
        let is_current = self.run.folder.checkpoint()?.basis.map(|stored| stored.epoch) == fitted;
        let basis = self.run.basis(&contexts)?.filter(|_| is_current);
        let basis = basis.ok_or_else(|| QueryError::NoBasis(self.manifest.label.clone()))?;
        let entry = |(feature, count): (_, i64)| match contexts.role(feature) {
            Role::Column(column) => Some((column, count << self.model.shift())),
            _ => None,
        };
        let mut entries: Vec<(u16, i64)> = vector.iter().filter_map(entry).collect();
        entries.sort_unstable();
        let counts = Counts::of(entries.into_iter());
        Ok(basis.embed([KeyRow { counts: &counts.0, column: None }].into_iter()).get(0).into())
    }

    pub fn subject(&mut self, text: &str) -> Result<Subject, QueryError> {
        let (terms, features) = (self.extractor.vector(text)?, self.extractor.features_in(text) as i64);
        let vector = if self.run.settings.is_reduced() { self.embed(&terms)? } else { Vec::new() };
        let state = KeyState { counts: vec![1], features: features << self.model.shift(), sums: Sums::Terms(terms) };
        let sums = self
            .run
            .settings
            .rotation()
            .map_or_else(|| self.model.sums(&state), |rotation| Ok(rotation.sums(&vector)))?;
        if sums.iter().all(|&sum| sum == 0) {
            return Err(QueryError::EmptyText);
        }
        let signature = Signature::from_sums(self.run.settings.bits, &sums).words().into();
        Ok(Subject { signature, sums, state: Some(state), vector })
    }
}
