//! What every worker does before its first record: agrees on the folder and the state, and loads its sums.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering;

use serde::{Deserialize, Serialize};
use timely::worker::Worker;

use super::context::Context;
use super::peers::Peers;
use super::weight_table;
use crate::cluster::Damaged;
use crate::error::{Error, ErrorKind};
use crate::features::Rules;
use crate::flow::{DocumentStore, Embedder, Environment, ExtractState, KeySums, Searcher, State, SumState};
use crate::metrics::unix_millis;
use crate::search::documents::Signer;
use crate::settings::Search;
use crate::sketch::{Epoch, KeyTable};
use crate::source::is_url;
use crate::store::{Checkpoint, Entry, Publisher, SumsReader};

/// What worker 0 tells the others once the folder is ready.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Opening {
    pub session: u64,
    /// The checkpoint, as JSON.
    state: String,
    /// The newest epoch, and its digest.
    pub published: Option<(Epoch, u64)>,
    pub now: i64,
    /// Whether the weight table has taken records from a stream. Not even a stop may then end the run before it has
    /// counted those, and so the files before them, which hold fewer tokens than the table was made of.
    pub has_previewed: bool,
}

/// A path as the checkpoint has it, though its last parts may be gone.
fn resolved(path: &Path) -> PathBuf {
    let whole =
        if is_url(path) { return path.into() } else { std::path::absolute(path).unwrap_or_else(|_| path.into()) };
    let resolve =
        |start: &Path| Some(start.canonicalize().ok()?.join(whole.strip_prefix(start).ok()?).components().collect());
    whole.ancestors().find_map(resolve).unwrap_or(whole.clone())
}

/// Makes the folder ready. `None` if a signal came first.
fn open(context: &Context) -> Result<Option<Opening>, Error> {
    let (job, folder) = (&context.job, &context.job.run.folder);
    let mut state = match &job.fresh {
        Some((lists, state)) => {
            let pool = job
                .addends
                .first()
                .map_or_else(|| Ok(job.run.settings.pool()), |first| first.run.folder.pool(&job.run.settings))?;
            // A merge starts with records that its own folder does not hold until its one epoch is written.
            folder.create(
                &job.run.settings,
                &pool,
                lists,
                &Checkpoint { roots: state.roots.clone(), ..Checkpoint::default() },
            )?;
            state.clone()
        }
        None => {
            folder.recover()?;
            // First, since this is how a user makes room on a full disk.
            if let Some(keep) = job.run.settings.keep_epochs {
                folder.prune(
                    keep,
                    Epoch(context.first_uncopied.load(Ordering::Acquire)),
                    &folder.checkpoint()?.folders(),
                )?;
            }
            let has_epochs = !folder.epochs()?.is_empty();
            for (name, was, now) in folder.settings()?.differences(&job.run.settings) {
                if has_epochs && ["min-count", "top", "threshold", "jaccard", "search", "recall"].contains(&&*name) {
                    context.observer.notice(format!(
                        "--{name} goes from {was} to {now} with the next epoch; `streamsig merge` on this run alone searches its sums anew"
                    ));
                }
            }
            folder.write_settings(&job.run.settings)?;
            folder.checkpoint()?
        }
    };
    if !job.roots.is_empty() || context.stream.is_some() {
        state.roots = job.roots.clone();
    }
    for path in job.flags.retire.iter().flatten() {
        if !state.retire(&resolved(path)) {
            return Err(Error::usage(format!("--retire {} names no input of this run", path.display())));
        }
    }
    if !weight_table::ensure_table(context, &state.roots)? {
        return Ok(None);
    }
    let newest = folder.epochs()?.pop().map(|epoch| folder.manifest(epoch)).transpose()?;
    let session =
        getrandom::u64().map_err(|error| Error::new(ErrorKind::Io, format!("cannot get a random number: {error}")))?;
    if context.processes > 1 {
        folder.write_session(session)?;
    }
    Ok(Some(Opening {
        session,
        state: serde_json::to_string(&state).map_err(|error| Error::new(ErrorKind::Internal, error))?,
        published: newest.map(|manifest| (manifest.index, manifest.digest)),
        now: unix_millis(),
        has_previewed: context.feed.stream.is_open(),
    }))
}

pub struct Start {
    pub opening: Opening,
    pub state: Checkpoint,
    pub operators: State,
    pub env: Environment,
}

/// Fills the table of worker number `index` of `size` with its keys of the checkpoint, or of the runs to add up.
fn load_sums(
    table: &mut KeyTable,
    context: &Context,
    state: &Checkpoint,
    index: usize,
    size: usize,
) -> Result<(), Error> {
    let run = &context.job.run;
    if let Some(sums) = &state.sums {
        let absorb = |entry: Entry<'_>| {
            let (key, layer) = (entry.key, entry.layer);
            Ok::<_, Error>(table.restore(key, &entry.state(), layer)?)
        };
        SumsReader::open_briefly(run, sums)?.for_each_owned(index, size, absorb)?;
    }
    context.job.addends.iter().try_for_each(|addend| addend.add_keys(table, index, size))
}

/// `share` is this worker's number, and the number of all workers.
fn restore(context: &Context, state: &Checkpoint, session: u64, share: (usize, usize)) -> Result<State, Error> {
    let (run, settings, (index, size)) = (&context.job.run, &context.job.run.settings, share);
    let rarity = run.rarity()?;
    let (model, contexts) = (run.model(rarity.clone())?, run.contexts()?.map(Arc::new));
    let rules = Rules::new(settings, &run.folder.lists()?, rarity).with_contexts(contexts.clone());
    let extraction = ExtractState::new(settings, Arc::new(rules), model.pool(), share);
    let (sums, searcher) = if settings.is_documents() {
        let options = settings.match_options(&run.folder.table(settings)?);
        let mut store = DocumentStore::open(run, Signer::new(model, options.clone()), state, session, share)?;
        context.job.addends.iter().try_for_each(|addend| addend.add_documents(&mut store, share))?;
        let searcher = Searcher::documents(options, store.shelves(&run.folder, size, context.workers));
        (SumState::Documents(Box::new(store)), searcher)
    } else {
        let mut sums = KeySums::new(settings, model, Embedder::open(run, contexts, state)?, state);
        sums.fill(|table| load_sums(table, context, state, index, size))?;
        let searcher = if settings.search == Search::Cells {
            let stored = state.cells.clone().filter(|stored| stored.top == settings.top);
            let saved = stored.as_ref().map_or(Ok(Vec::new()), |stored| stored.read_share(&run.folder, index, size))?;
            Searcher::cells(settings, stored, saved)
        } else {
            Searcher::signatures(settings)
        };
        (SumState::Keys(Box::new(sums)), searcher)
    };
    Ok(State {
        extraction,
        sums,
        searcher: (settings.search != Search::None).then_some(searcher),
        publisher: (index == 0).then(|| Publisher::new(run.clone(), state, context.first_uncopied.clone())),
    })
}

/// `None` if a stop came before the run could begin.
pub fn start(worker: &mut Worker, context: &Context) -> Result<Option<Start>, Error> {
    let mut peers = Peers::new(worker, context.workers, &context.abort);
    let (job, index) = (&context.job, peers.index());
    let opening = if index == 0 { open(context)? } else { None };
    let Some(opening) = peers.broadcast(|| opening)? else { return Ok(None) };
    if job.process > 0 && !job.run.folder.has_session(opening.session) {
        let (folder, rule) = (job.run.folder.path().display(), "--out must be one folder that all processes share");
        return Err(Error::new(
            ErrorKind::Cluster,
            format!("{folder} is not the folder that process 0 writes to; {rule}"),
        ));
    }
    let state: Checkpoint = serde_json::from_str(&opening.state).or(Err(Damaged))?;
    let operators = restore(context, &state, opening.session, (index, peers.size()))?;
    // The first checkpoint may delete files that a slower worker is still loading.
    peers.barrier()?;
    let env = Environment {
        run: job.run.clone(),
        workers: context.workers,
        abort: context.abort.clone(),
        stop: context.observer.stop.clone(),
        notice: {
            let observer = context.observer.clone();
            Arc::new(move |text| observer.notice(text))
        },
        metrics: if index.is_multiple_of(context.workers) { context.observer.metrics.clone() } else { Arc::default() },
        readings: Default::default(),
    };
    Ok(Some(Start { opening, state, operators, env }))
}
