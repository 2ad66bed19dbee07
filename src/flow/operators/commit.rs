//! Writes each epoch and each checkpoint, in the order of their times.
//!
//! That order is what makes a crash safe: a checkpoint is written only after every earlier epoch, so a resume never
//! starts beyond an epoch that is missing. The files are written on a thread of their own, and the operator holds the
//! epoch's capability meanwhile. Its frontier therefore tells what is on the disk.

use std::collections::HashMap;
use std::time::Instant;

use timely::dataflow::channels::pact::{Exchange, Pipeline};

use super::ByEpoch;
use super::clusters::LabelChange;
use super::replicate::SnapshotVersion;
use crate::error::Error;
use crate::flow::async_operator::AsyncOperator;
use crate::flow::background::Background;
use crate::flow::{Barrier, Closing, Environment};
use crate::search::documents::CROWD;
use crate::settings::EpochRule;
use crate::store::{FinishedEpoch, Manifest, PairChanges, Publisher, Tally};

/// What became of a barrier.
#[derive(Clone, Default)]
pub struct Outcome {
    pub published: Vec<Manifest>,
    /// Whether a stop has left its epoch to a later run to search.
    pub is_postponed: bool,
    /// What the operators have left out or changed, by cause.
    pub noted: Tally,
}

/// All that the graph has to say at one barrier.
struct Commit {
    barrier: Barrier,
    version: Option<SnapshotVersion>,
    pairs: Vec<PairChanges>,
    labels: Vec<LabelChange>,
}

struct Writer {
    publisher: Publisher,
    /// The label of the cluster of each id that is in one; `None` unless the dataflow keeps clusters.
    labels: Option<HashMap<u32, u32>>,
    crowd_cause: String,
}

/// What the summary calls the documents that are in a crowd.
fn crowd_cause(top: usize) -> String {
    let listed = if top > 1 { format!("nearest {top}") } else { "nearest".into() };
    let size = CROWD.max(top);
    format!(
        "documents in a crowd of over {size} near-copies, which are one cluster but list only their {listed} (see --top)"
    )
}

impl Writer {
    /// The label and the rank of each key that is in a cluster.
    fn relabel(&mut self, mut changes: Vec<LabelChange>, ranks: &[u32]) -> Option<Vec<(u32, u32)>> {
        let labels = self.labels.as_mut()?;
        differential_dataflow::consolidation::consolidate(&mut changes);
        changes.iter().filter(|change| change.1 < 0).for_each(|((id, _), _)| _ = labels.remove(id));
        labels.extend(changes.iter().filter(|change| change.1 > 0).map(|change| change.0));
        Some(labels.iter().map(|(&id, &label)| (label, ranks[id as usize])).collect())
    }

    fn write(&mut self, Commit { barrier, version, pairs, labels }: Commit) -> Result<Outcome, Error> {
        let checkpoint = barrier.save.map(|save| save.checkpoint);
        let (Some(Closing { mut manifest, is_published, pending, mut noted, abandoned, .. }), Some(version)) =
            (barrier.closing, version)
        else {
            let published = checkpoint.map_or(Ok(Vec::new()), |checkpoint| self.publisher.checkpoint(checkpoint))?;
            return Ok(Outcome { published, ..Outcome::default() });
        };
        if abandoned {
            manifest.tally.add(&noted);
            match pending {
                Some(pending) => self.publisher.postpone_again(*pending),
                None => self.publisher.postpone(manifest, &version.snapshot, checkpoint)?,
            }
            return Ok(Outcome { published: Vec::new(), is_postponed: true, noted });
        }
        let (corpus, snapshot) = (version.corpus.as_ref(), version.snapshot);
        let renamed = corpus.map_or(0, |corpus| corpus.renamed_in(manifest.index));
        noted.skip("repeated ids, kept apart with #2, #3 and so on", renamed);
        let crowded = manifest.search.as_ref().is_some_and(|report| report.crowded);
        noted.skip("epochs with crowded buckets, whose members were not all compared", crowded.into());
        let in_crowds = manifest.search.as_ref().and_then(|report| report.in_crowds);
        noted.skip(&self.crowd_cause, in_crowds.unwrap_or(0));
        manifest.tally.add(&noted);
        let arrivals = corpus.map(|corpus| corpus.arrivals_by_rank(&snapshot)).unwrap_or_default();
        let (pairs, labels) = (PairChanges::merge(pairs), self.relabel(labels, &version.ranks));
        let epoch = FinishedEpoch { manifest, snapshot, step: version.step, arrivals, pairs, labels };
        if is_published {
            self.publisher.pass_over(epoch);
            return Ok(Outcome::default());
        }
        let published = match pending {
            Some(_) => self.publisher.write_pending(epoch)?,
            None => self.publisher.write(epoch, checkpoint)?,
        };
        Ok(Outcome { published, is_postponed: false, noted })
    }
}

/// The notice for an epoch that has fewer directions than were asked for. It is given for the first and for the last.
fn too_little_text(closing: &Closing, env: &Environment, has_told: bool) -> Option<String> {
    let (wanted, Manifest { label, basis, .. }) = (env.run.settings.dimensions?, &closing.manifest);
    let fitted = basis.map_or(0, |basis| basis.directions);
    let corpus = if env.run.settings.epoch == EpochRule::All {
        "the corpus".into()
    } else {
        format!("the corpus up to epoch {label}")
    };
    (fitted < wanted && !closing.is_published && (closing.last || !has_told)).then(|| {
        format!(
            "{corpus} is too small for {wanted} dimensions, so the vectors use {fitted} of them; \
             they use more as it grows"
        )
    })
}

/// Everything goes to worker 0, which has the `publisher`.
pub fn commit<'scope>(
    barriers: ByEpoch<'scope, Barrier>,
    snapshots: ByEpoch<'scope, SnapshotVersion>,
    pairs: ByEpoch<'scope, PairChanges>,
    labels: ByEpoch<'scope, LabelChange>,
    publisher: Option<Publisher>,
    env: &Environment,
) -> ByEpoch<'scope, Outcome> {
    let mut operator = AsyncOperator::new("Commit", barriers.scope(), &env.abort);
    let (barriers, snapshots) = (operator.input(barriers, Pipeline), operator.input(snapshots, Pipeline));
    let (pairs, labels) = (operator.input(pairs, Exchange::new(|_| 0)), operator.input(labels, Exchange::new(|_| 0)));
    let (mut output, outcomes) = operator.output();
    let writer = publisher.map(|publisher| Writer {
        publisher,
        labels: env.run.settings.has_cluster_labels().then(HashMap::new),
        crowd_cause: crowd_cause(env.run.settings.top),
    });
    let (metrics, env, mut has_told) = (env.metrics.clone(), env.clone(), false);
    operator.run(async move |mut clock| {
        let (mut writer, mut waiting) =
            (writer.map(|writer| Background::start("writer", writer)).transpose()?, Vec::new());
        while let Some(turn) = clock.next().await {
            waiting.extend(barriers.take_items(&turn.time));
            // A checkpoint within an epoch needs only the earlier ones to be through.
            for barrier in waiting.extract_if(.., |barrier| turn.closed || barrier.closing.is_none()) {
                let (began, saves) = (Instant::now(), barrier.save.is_some());
                let mut commit = Commit { barrier, version: None, pairs: Vec::new(), labels: Vec::new() };
                if commit.barrier.closing.is_some() {
                    commit.version = snapshots.take_items(&turn.time).next();
                    commit.pairs.extend(pairs.take_items(&turn.time));
                    commit.labels.extend(labels.take_items(&turn.time));
                }
                if let Some(writer) = &mut writer {
                    if let Some(text) =
                        commit.barrier.closing.as_ref().and_then(|closing| too_little_text(closing, &env, has_told))
                    {
                        (env.notice)(text);
                        has_told = true;
                    }
                    output.send(vec![writer.run(|writer| writer.write(commit)).await?]);
                    metrics.write_time.add_time(began);
                }
                if saves {
                    metrics.checkpoints.add(1);
                    metrics.checkpoint_time.add_time(began);
                }
            }
        }
        Ok(())
    });
    outcomes
}
