//! What every worker does before its first record: agrees on the folder and the state, and loads its sums.

use std::sync::Arc;
use std::time::Instant;

use serde::{Deserialize, Serialize};

use super::admit::{Admitter, root_paths};
use super::closing::Searching;
use super::driver::{Driver, Shared};
use super::graph::Sketching;
use super::operators::{Owner, Reading};
use super::peers::Peers;
use super::publisher::Publisher;
use super::schedule::Schedule;
use super::{RunError, Summary, reference};
use crate::cluster::Damaged;
use crate::features::Rules;
use crate::metrics::unix_millis;
use crate::search::Team;
use crate::sketch::Epoch;
use crate::store::{Checkpoint, Rejects, Run, SumsReader};

/// What worker 0 tells the others once the folder is ready.
#[derive(Clone, Default, Serialize, Deserialize)]
struct Opening {
    session: u64,
    /// The checkpoint, as JSON.
    state: String,
    published: Option<(Epoch, u64)>,
    now: i64,
}

/// Makes the folder ready. `None` if a signal came first.
fn open(shared: &Shared) -> Result<Option<Opening>, RunError> {
    let (job, folder) = (&shared.job, &shared.job.folder);
    let mut state = match &job.fresh {
        Some((lists, state)) => {
            let pool = job
                .addends
                .first()
                .map_or_else(|| Ok(job.settings.pool()), |first| first.folder.pool(&job.settings))?;
            // A merge starts with records that its own folder does not hold until its one epoch is written.
            folder.create(
                &job.settings,
                &pool,
                lists,
                &Checkpoint { roots: state.roots.clone(), ..Checkpoint::default() },
            )?;
            state.clone()
        }
        None => {
            folder.recover()?;
            let has_epochs = !folder.epochs()?.is_empty();
            for (name, was, now) in folder.settings()?.differences(&job.settings) {
                if has_epochs && ["min-count", "top", "threshold", "search", "recall"].contains(&&*name) {
                    shared.observer.notice(format!(
                        "--{name} goes from {was} to {now} with the next epoch; `streamsig merge` on this run alone searches its sums anew"
                    ));
                }
            }
            folder.write_settings(&job.settings)?;
            folder.checkpoint()?
        }
    };
    if !job.roots.is_empty() || !job.streams.is_empty() {
        state.roots = job.roots.clone();
    }
    if !reference::ensure_table(shared, root_paths(&state))? {
        return Ok(None);
    }
    let newest = folder.epochs()?.pop().map(|epoch| folder.manifest(epoch)).transpose()?;
    let session = getrandom::u64().map_err(|error| RunError::Told(format!("cannot get a random number: {error}")))?;
    if shared.processes > 1 {
        folder.write_session(session)?;
    }
    Ok(Some(Opening {
        session,
        state: serde_json::to_string(&state).map_err(|error| RunError::Told(error.to_string()))?,
        published: newest.map(|manifest| (manifest.index, manifest.digest)),
        now: unix_millis(),
    }))
}

impl<'a> Driver<'a> {
    /// `None` if a signal came before the run could begin.
    pub(super) fn start(mut peers: Peers<'a>, shared: &'a Shared) -> Result<Option<Self>, RunError> {
        let (job, index, size) = (&shared.job, peers.index(), peers.size());
        let Some(opening) = peers.announce(if index == 0 { open(shared)? } else { None }) else { return Ok(None) };
        if job.process > 0 && !job.folder.has_session(opening.session) {
            return Err(RunError::NotShared(job.folder.path().display().to_string()));
        }
        let state: Checkpoint = serde_json::from_str(&opening.state).or(Err(Damaged))?;
        let (run, settings) = (Run { folder: job.folder.clone(), settings: job.settings.clone() }, &job.settings);
        let rarity = run.rarity()?;
        let model = run.model(rarity.clone())?;
        let documents = settings
            .is_documents()
            .then(|| job.folder.table(settings))
            .transpose()?
            .map(|table| settings.match_options(&table));
        let reading =
            Reading::new(settings, Arc::new(Rules::new(settings, &job.folder.lists()?, rarity)), model.pool(), size);
        let mut owner = Owner::new(settings, model, documents.as_ref().and_then(|options| options.family.clone()));
        if let Some(sums) = &state.sums {
            let absorb =
                |entry: crate::store::Entry<'_>| Ok::<_, RunError>(owner.table.absorb(entry.key, &entry.state())?);
            SumsReader::open(&job.folder, sums)?.for_each_owned(index, size, absorb)?;
        }
        job.addends
            .iter()
            .try_for_each(|addend| addend.add_to(&mut owner.table, settings.is_documents(), index, size))?;
        shared.observer.metrics.epoch.set(state.epoch.0.into());
        let mut schedule = Schedule::new(shared, opening.now);
        schedule.divide(&state);
        Ok(Some(Self {
            graph: Sketching::build(peers.worker, shared, reading, owner),
            searching: Searching::build(&mut peers, shared, documents),
            publisher: (index == 0).then(|| Publisher::start(run, shared.observer.clone(), shared.alarm.clone())),
            rejects: (index == 0).then(|| Rejects::resume(&job.folder, state.rejects_bytes)).transpose()?,
            admitter: Admitter::default(),
            admitted: false,
            indexed: false,
            published: opening.published,
            session: opening.session,
            serial: 0,
            unsaved: false,
            saved_at: Instant::now(),
            summary: Summary::default(),
            metrics: if index.is_multiple_of(shared.workers) {
                shared.observer.metrics.clone()
            } else {
                Arc::default()
            },
            schedule,
            state,
            peers,
            shared,
        }))
    }
}
