//! The corpus, read as a run reads it, but on one thread and in order.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::{Plan, Result};
use crate::features::{Extractor, Origin, Rules};
use crate::input::{ReadOptions, Reader};
use crate::settings::{Settings, Weights};
use crate::sketch::{FeatureCounts, Rarity, UpdateSink};

/// What one pass read.
#[derive(Default)]
pub struct Pass {
    pub records: usize,
    pub tokens: usize,
    /// What the readers had to say, and what was left out.
    pub notices: Vec<String>,
}

pub struct Text<'a> {
    plan: &'a Plan,
    pub settings: &'a Settings,
    pub rarity: Option<Arc<Rarity>>,
}

impl<'a> Text<'a> {
    /// Takes a first pass if the weights need one.
    pub fn new(plan: &'a Plan, settings: &'a Settings) -> Result<Self> {
        let mut text = Self { plan, settings, rarity: None };
        if settings.weights == Weights::Rarity {
            let (mut table, limit) = (FeatureCounts::default(), settings.reference_tokens.unwrap_or(u64::MAX));
            text.pass(Rules::for_counting(settings, &plan.lists), &mut table, |_, tokens| Ok(tokens < limit))?;
            table.prune();
            text.rarity = Some(Arc::new(settings.rarity(table)));
        }
        Ok(text)
    }

    /// Gives `sink` the updates of one record after another, for as long as `goes_on` says so.
    pub fn read<S: UpdateSink>(&self, sink: &mut S, mut goes_on: impl FnMut(&mut S) -> Result<bool>) -> Result<Pass> {
        self.pass(Rules::new(self.settings, &self.plan.lists, self.rarity.clone()), sink, |sink, _| goes_on(sink))
    }

    fn pass<S: UpdateSink>(
        &self,
        rules: Rules,
        sink: &mut S,
        mut goes_on: impl FnMut(&mut S, u64) -> Result<bool>,
    ) -> Result<Pass> {
        let (mut extractor, options) = (Extractor::new(Arc::new(rules)), ReadOptions::of(self.settings));
        let (mut pass, mut skipped) = (Pass::default(), BTreeMap::new());
        'inputs: for (source, input) in self.plan.sources.iter().zip(0..) {
            let mut reader = Reader::open(source, &options)?;
            while let Some(batch) = reader.read(u64::MAX)? {
                pass.notices.extend_from_slice(&batch.notices);
                batch.skipped.iter().for_each(|(cause, count)| *skipped.entry(cause.clone()).or_default() += count);
                for record in &batch.records {
                    extractor.extract_one(&batch, record, Origin { input, ..Origin::default() }, sink)?;
                    pass.records += 1;
                    if !goes_on(sink, extractor.tokens())? {
                        break 'inputs;
                    }
                }
            }
        }
        pass.tokens = extractor.take_counts(&mut skipped) as usize;
        pass.notices.extend(skipped.iter().map(|(cause, count)| format!("{cause}: {count}")));
        Ok(pass)
    }
}

/// The named settings as the flags that would give them.
pub fn flags(settings: &Settings, names: &[&str]) -> String {
    let named = settings
        .entries()
        .into_iter()
        .filter(|entry| names.contains(&&*entry.0) && !["false", "none"].contains(&&*entry.1));
    let flag = |(name, value)| if value == "true" { format!("--{name}") } else { format!("--{name} {value}") };
    named.map(flag).collect::<Vec<_>>().join(" ")
}
