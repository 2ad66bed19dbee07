//! The experiments of Stein (2007) on documents.

mod collection;
mod embedding;
mod optimum;
mod retrieval;
mod sample;
mod stress;

use std::cell::OnceCell;

use collection::Collection;
use sample::Sample;

use super::plan::DocumentSettings;
use super::section::row;
use super::text::flags;
use super::{Audience, Experiment, Plan, Result, Section, Table, present};

/// What the experiments share.
struct Study<'a> {
    plan: &'a Plan,
    /// With the features of a run, and with those of the embeddings if they are others.
    collections: Vec<Collection<'a>>,
    sample: OnceCell<Sample>,
}

impl<'a> Study<'a> {
    fn new(plan: &'a Plan, settings: &'a DocumentSettings, audience: &mut impl Audience) -> Result<(Self, Section)> {
        let mut wanted: Vec<_> = (plan.experiments(true))
            .map(|experiment| if experiment == Experiment::Retrieval { &settings.search } else { &settings.embeddings })
            .collect();
        wanted.dedup();
        let mut table = Table::new("The collection", ["settings", "records", "documents", "copies left out"]);
        let mut collections = Vec::new();
        for settings in wanted {
            let (collection, pass) = Collection::read(plan, settings)?;
            pass.notices.iter().for_each(|notice| audience.notice(notice));
            let shown = flags(settings, &["features", "lowercase", "weights", "bits", "threshold", "seed"]);
            table.push(row![shown, pass.records, collection.len(), collection.copies]);
            collections.push(collection);
        }
        let section = Section::new("Documents").table(table).text(format!(
            "Each record is a document, up to the first {} distinct ones. Retrieval has the features of a run, and the \
             embeddings have terms as in the paper, unless --features names others for both.",
            plan.choices.documents
        ));
        Ok((Self { plan, collections, sample: OnceCell::new() }, section))
    }

    fn embedded(&self) -> &Collection<'a> {
        &self.collections[self.collections.len() - 1]
    }

    fn sample(&self) -> &Sample {
        self.sample.get_or_init(|| Sample::draw(self.embedded(), self.plan.choices.sample as usize))
    }
}

/// Runs the plan's experiments on documents, and returns whether any could be run.
pub fn evaluate<A: Audience>(plan: &Plan, audience: &mut A) -> Result<bool, A::Error> {
    let Some(settings) = &plan.documents else { return Ok(false) };
    let (study, introduction) = match Study::new(plan, settings, audience) {
        Ok(prepared) => prepared,
        Err(error) => return present(audience, "the experiments on documents", Err(error)),
    };
    audience.section(introduction)?;
    let mut any = false;
    for experiment in plan.experiments(true) {
        let outcome = match experiment {
            Experiment::Retrieval => retrieval::by_family(&study.collections[0]),
            Experiment::Distribution => Ok(sample::distribution(study.embedded(), study.sample())),
            Experiment::Stress => stress::by_threshold(study.embedded(), study.sample()),
            Experiment::Optimum => optimum::precision(study.embedded(), study.sample()),
            _ => continue,
        };
        any |= present(audience, &experiment.name(), outcome)?;
    }
    Ok(any)
}
