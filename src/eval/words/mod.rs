//! The experiments on words, or on any other keys that gather features from many records.

mod counters;
mod estimators;
mod neighbours;
mod online;
mod pairs;
mod reservoir;
mod search;
mod vocabulary;

use std::sync::OnceLock;

use counters::Streams;
use pairs::Pairs;
use vocabulary::Vocabulary;

use super::section::row;
use super::stats::{column_means, mean};
use super::text::{Text, flags};
use super::{Audience, Experiment, Plan, Result, Section, Table, present};
use crate::parallel;
use crate::report::Axis;
use crate::settings::Settings;
use crate::sketch::{Bits, Key, Seed, Sequence, mix};

/// About this many words are in the panel.
const PANEL_WORDS: usize = 2000;

/// What the experiments share.
struct Study<'a> {
    plan: &'a Plan,
    settings: &'a Settings,
    text: Text<'a>,
    vocabulary: Vocabulary,
    /// Pairs among all words.
    all: Pairs,
    /// Pairs among the words of the panel, for the experiments that sign each word many times.
    panel: Pairs,
    lot: Lot,
    streams: OnceLock<Streams>,
}

/// A share of all keys, drawn by their hashes.
#[derive(Clone, Copy)]
struct Lot {
    salt: u64,
    limit: u64,
}

impl Lot {
    fn has(self, key: Key<'_>) -> bool {
        mix(key.hash ^ self.salt) <= self.limit
    }
}

impl<'a> Study<'a> {
    fn new(plan: &'a Plan, settings: &'a Settings, audience: &mut impl Audience) -> Result<(Self, Section)> {
        let text = Text::new(plan, settings)?;
        let (vocabulary, pass) = Vocabulary::read(&text)?;
        pass.notices.iter().for_each(|notice| audience.notice(notice));
        let share = PANEL_WORDS as f64 / vocabulary.len() as f64;
        let lot =
            Lot { salt: Sequence::new(settings.seed, "panel", 0).word(), limit: (share * u64::MAX as f64) as u64 };
        let draw = |words| Pairs::draw(&vocabulary, words, plan.choices.pairs as usize, settings.seed);
        let all = draw((0..vocabulary.len()).collect());
        let panel = draw((0..vocabulary.len()).filter(|&word| lot.has(Key::new(vocabulary.words.get(word)))).collect());

        let mut table = Table::new("The corpus", ["corpus", "tokens", "distinct words", "words compared"]);
        table.push(row!["this one", pass.tokens, vocabulary.types, vocabulary.len()]);
        table.push(row!["Van Durme and Lall (2010)", 773_185_086, 1_138_467, 310_327]);
        let shown = [
            "key",
            "features",
            "lowercase",
            "stop-commonest",
            "weights",
            "min-count",
            "bits",
            "projection",
            "pool-size",
            "seed",
        ];
        let section = Section::new("Words").table(table).text(format!(
            "The settings are {}, wherever an experiment does not vary them. An error is the mean absolute difference \
             from the true cosine over {} random pairs, averaged over seeds (--seeds {}). The mean true cosine is {:.3}. The \
             experiments on pools, zeros and counters draw their pairs from a random panel of {} words.",
            flags(settings, &shown),
            all.truth.len(),
            plan.choices.seeds,
            mean(all.truth.iter().copied()),
            panel.words.len(),
        ));
        Ok((Self { plan, settings, text, vocabulary, all, panel, lot, streams: OnceLock::new() }, section))
    }

    /// The figures of each case, averaged over the seeds. `measure` gets the study's settings with one of the seeds.
    fn averaged<T: Sync>(
        &self,
        cases: &[T],
        measure: impl Fn(&T, Settings) -> Result<Vec<f64>> + Sync,
    ) -> Result<Vec<Vec<f64>>> {
        let seeds = (0..self.plan.choices.seeds).map(|step| Seed(self.settings.seed.0.wrapping_add(step)));
        let trials: Vec<(&T, Seed)> =
            cases.iter().flat_map(|case| seeds.clone().map(move |seed| (case, seed))).collect();
        let figures =
            parallel::try_map(&trials, |&(case, seed)| measure(case, Settings { seed, ..self.settings.clone() }))?;
        Ok(figures.chunks(seeds.count()).map(column_means).collect())
    }

    /// The error on the panel of exact counters with these settings.
    fn panel_error(&self, settings: &Settings) -> Result<f64> {
        Ok(self.panel.error(&self.vocabulary.sign(settings, &self.panel.words)?, settings.bits))
    }
}

/// The signature lengths that are powers of two, from `shortest` to `longest`.
fn lengths(shortest: usize, longest: usize) -> Vec<Bits> {
    (shortest.ilog2()..=longest.ilog2()).filter_map(|power| Bits::new(1 << power).ok()).collect()
}

fn error_axis() -> Axis {
    Axis::linear("mean absolute error")
}

/// Runs the plan's experiments on words, and returns whether any could be run.
pub fn evaluate<A: Audience>(plan: &Plan, audience: &mut A) -> Result<bool, A::Error> {
    let Some(settings) = &plan.words else { return Ok(false) };
    let (study, introduction) = match Study::new(plan, settings, audience) {
        Ok(prepared) => prepared,
        Err(error) => return present(audience, "the experiments on words", Err(error)),
    };
    audience.section(introduction)?;
    let mut any = false;
    for experiment in plan.experiments(false) {
        let outcome = match experiment {
            Experiment::Lengths => online::by_length(&study),
            Experiment::Pools => online::by_pool_size(&study),
            Experiment::Neighbours => neighbours::top_five(&study),
            Experiment::Zeros => reservoir::by_zeros(&study),
            Experiment::Updates => Ok(reservoir::updates(settings.seed)),
            Experiment::Memory => counters::by_memory(&study),
            Experiment::Order => counters::by_order(&study),
            Experiment::Search => search::recall_by_time(&study),
            Experiment::Estimators => estimators::accuracy(&study),
            Experiment::Similarity => estimators::similarity(&study),
            _ => continue,
        };
        any |= present(audience, &experiment.name(), outcome)?;
    }
    Ok(any)
}
