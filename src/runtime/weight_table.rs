//! The frozen table of feature shares, which is made before the first record is counted.

use std::path::PathBuf;
use std::sync::Arc;
use std::task::Waker;
use std::time::Instant;

use super::context::{Context, terms};
use super::feed::{SplitFeed, SplitOrder, Take, Takers};
use super::ledger::empty_input;
use crate::error::Error;
use crate::features::{Extractor, Origin, Rules};
use crate::input::{self, Batch, InputFile, ReadOptions};
use crate::settings::{Settings, SettingsError, Weights};
use crate::sketch::{Contexts, FeatureCounts};
use crate::source::{Replayable, Source, Terms, is_url};
use crate::store::{Checkpoint, Run};

/// Enough tokens for the shares that matter, and few enough to hold while a stream waits.
const FIRST_TOKENS: u64 = 1_000_000;

fn borrowed(settings: &Settings, from: &std::path::Path) -> Result<FeatureCounts, Error> {
    let run = Run::open(from)?;
    let names = ["key", "features", "tokenizer", "lowercase"];
    let unlike = run.settings.differences(settings).find(|difference| names.contains(&&*difference.0));
    match unlike {
        _ if !run.settings.needs_table() => {
            Err(SettingsError(format!("the run in {} has no weight table to take", from.display())).into())
        }
        Some((name, theirs, ours)) => Err(SettingsError(format!(
            "the table of {} is for --{name} {theirs}, and this run has {ours}",
            from.display()
        ))
        .into()),
        None => Ok(run.folder.table(&run.settings)?),
    }
}

struct Counter {
    extractor: Extractor,
    counts: FeatureCounts,
    limit: u64,
}

impl Counter {
    /// Counts record by record, so that the end does not depend on the batches. Returns whether it wants more.
    fn count(&mut self, batch: &Batch) -> Result<bool, Error> {
        for record in &batch.records {
            if self.extractor.tokens() >= self.limit {
                break;
            }
            self.extractor.extract_one(batch, record, Origin::default(), &mut self.counts)?;
        }
        Ok(self.extractor.tokens() < self.limit)
    }
}

/// `None` if a signal cut the pass short.
fn counted(context: &Context, roots: &[InputFile]) -> Result<Option<FeatureCounts>, Error> {
    let (job, observer) = (&context.job, &context.observer);
    let settings = &job.run.settings;
    let streams = context.stream.is_some() && settings.reference.is_none();
    let whole =
        (settings.weights == Weights::Rarity || settings.is_reduced()) && !streams || settings.reference.is_some();
    let limit = settings.reference_tokens.unwrap_or(if whole { u64::MAX } else { FIRST_TOKENS });
    let threads = if limit == u64::MAX { context.workers } else { 1 };
    // A reference text needs no dates, ids or fields.
    let options = if settings.reference.is_some() {
        ReadOptions { label: input::Label::None, needs_time: false, ..ReadOptions::of(settings) }
    } else {
        ReadOptions::of(settings)
    };
    let reference =
        |text: &PathBuf| InputFile { path: text.clone(), name: text.to_string_lossy().into(), in_folder: false };
    let roots = settings.reference.as_ref().map_or_else(|| roots.to_vec(), |text| vec![reference(text)]);
    if let Some(text) = settings.reference.as_ref().filter(|text| !is_url(text)) {
        input::discover(std::slice::from_ref(text), None, &input::Selection::default())?;
    }
    let source = Replayable::new(Terms { options, follows: false, ..terms(job, observer) });
    let (mut state, takers) = (Checkpoint { roots, ..Checkpoint::default() }, Arc::<Takers>::default());
    source.discover(&state, &drop)?.into_iter().for_each(|input| state.admit(input));
    let files = SplitFeed::new(Arc::new(source), Waker::from(takers.clone()), 0, 1);
    let inputs = state.unfinished().map(|(number, _)| (number, Some(0))).collect();
    files.begin(&SplitOrder { inputs, batches: usize::MAX, records: u64::MAX }, &state);
    observer.metrics.start_pass(state.unread_bytes(), true);

    let rules = Arc::new(Rules::for_counting(settings, &job.run.folder.lists()?));
    let count = || -> Result<FeatureCounts, Error> {
        let (mut counter, mut more) =
            (Counter { extractor: Extractor::new(rules.clone()), counts: FeatureCounts::default(), limit }, true);
        takers.add_this_thread();
        while more && !context.is_ending() {
            match files.take()? {
                Take::Batch(taken) => more = counter.count(&taken.batch)?,
                Take::Wait(until) => std::thread::park_timeout(until.saturating_duration_since(Instant::now())),
                Take::Over => break,
            }
            observer.metrics.read_bytes.add(files.end().bytes);
        }
        if more && streams {
            observer.notice(format!(
                "the weights are taken from the first {limit} tokens, and nothing is counted until the stream has given \
                 those or has ended; to start at once, give --reference or --weights-from, or a lower --reference-tokens"
            ));
            context.feed.stream.preview(|| context.abort.is_raised(), |batch| counter.count(batch))?;
        }
        Ok(counter.counts)
    };
    let mut table = FeatureCounts::default();
    std::thread::scope(|scope| {
        let counters: Vec<_> = (0..threads).map(|_| scope.spawn(count)).collect();
        counters
            .into_iter()
            .map(|counter| counter.join().unwrap_or_else(|panic| Err(Error::of_panic(panic))))
            .try_for_each(|counts| counts.map(|counts| table.merge(&counts)))
    })?;
    context.abort.check()?;
    if settings.is_reduced() {
        // Enough for any --contexts, should another run borrow the table.
        table.keep_commonest(2 * Contexts::MOST);
    } else {
        table.prune();
    }
    // What a stream has given cannot be had again, so a table of it is kept even then.
    Ok((!context.is_ending() || streams && table.total() > 0).then_some(table))
}

/// Writes the run's table if it needs one and has none. Returns false if a signal came first.
pub fn ensure_table(context: &Context, roots: &[InputFile]) -> Result<bool, Error> {
    let (job, folder) = (&context.job, &context.job.run.folder);
    let settings = &job.run.settings;
    if !settings.needs_table() {
        return Ok(true);
    } else if folder.has_table() || folder.holds_work()? {
        let other = settings
            .weights_from
            .as_deref()
            .filter(|from| from.exists())
            .map(|from| borrowed(settings, from))
            .transpose()?;
        let own = folder.table(settings)?;
        return match other {
            Some(other) if other != own => {
                Err(SettingsError("this run has another weight table; leave out --weights-from".into()).into())
            }
            _ => Ok(true),
        };
    }
    let table = match (job.addends.first(), &settings.weights_from) {
        (Some(addend), _) => Some(addend.run.folder.table(settings)?),
        (None, Some(from)) => Some(borrowed(settings, from)?),
        (None, None) => counted(context, roots)?,
    };
    match table {
        Some(table) if table.total() == 0 => {
            Err(empty_input(" to take feature shares from; give --reference or --weights-from"))
        }
        Some(table) => {
            let found = settings.context_columns(&table).map(|contexts| contexts.columns());
            if let Some((found, wanted)) = found.zip(settings.contexts).filter(|(found, wanted)| found < wanted) {
                context.observer.notice(format!(
                    "the text is too small for {wanted} contexts, so the run counts the {found} that it has. They are \
                     fixed now; if much more text is to come, take them from a larger one with --reference"
                ));
            }
            Ok(folder.write_table(&table).map(|()| true)?)
        }
        None => Ok(false),
    }
}
