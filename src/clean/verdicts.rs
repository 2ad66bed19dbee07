//! Which documents are dropped.

use std::collections::HashSet;

use crate::error::Error;
use crate::input::{Edit, Note};
use crate::parallel;
use crate::query::{Lookup, QueryError, documents_of};
use crate::settings::Weights;
use crate::store::{EpochView, InputState, StoreError};

/// Which document of a cluster stays.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Survivor {
    /// The one that was read first
    #[default]
    First,
    /// The one with the most characters, and of several the first
    Longest,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Fate {
    Kept,
    Duplicate,
    Matches,
}

/// A document that is dropped or is in a cluster.
struct Verdict {
    /// The number of its input, and its own number there.
    place: (u32, u64),
    /// The rank of the key that names its cluster.
    cluster: Option<u32>,
    fate: Fate,
}

pub struct Verdicts<'a> {
    view: &'a EpochView,
    /// By place.
    verdicts: Vec<Verdict>,
}

/// The settings that decide what a document's vector is.
const VECTOR_SETTINGS: [&str; 6] = ["features", "tokenizer", "lowercase", "normalize", "count-repeats", "weights"];

/// Refuses two runs that would give one text different vectors.
fn check_alike(ours: &EpochView, theirs: &EpochView) -> Result<(), Error> {
    let (a, b) = (&ours.run, &theirs.run);
    let setting = a.settings.differences(&b.settings).find(|difference| VECTOR_SETTINGS.contains(&&*difference.0));
    let difference = if let Some((name, ours, theirs)) = setting {
        format!("it has --{name} {theirs}, and this run has {ours}")
    } else if a.folder.lists()?.stopwords != b.folder.lists()?.stopwords {
        "it has other --stopwords".into()
    } else if a.settings.weights == Weights::Rarity && a.folder.table(&a.settings)? != b.folder.table(&b.settings)? {
        "it has another weight table, which --weights-from would share".into()
    } else if a.folder.path().canonicalize().ok() == b.folder.path().canonicalize().ok() {
        return Err(Error::usage("--against names the run itself, which would drop every document"));
    } else {
        return Ok(());
    };
    Err(Error::usage(format!(
        "cannot compare with {}: {difference}; run it again with the same settings",
        b.folder.path().display()
    )))
}

/// The ranks of the documents that match one of `other`, by this run's threshold.
fn matching(view: &EpochView, other: &EpochView) -> Result<Vec<usize>, Error> {
    check_alike(view, other)?;
    let (mut lookup, documents, order) =
        (Lookup::new(other, view.run.settings.measure())?, documents_of(view)?, view.stream_order());
    lookup.expect(view.snapshot.len() as u64)?;
    let shares: Vec<usize> = (0..parallel::cores()).collect();
    let found = parallel::try_map(&shares, |&share| {
        let mut ranks = Vec::new();
        view.for_each_vector((&documents, &order), (share, shares.len()), |rank, vector| {
            ranks.extend(lookup.nearest(&vector)?.map(|_| rank));
            Ok::<_, QueryError>(())
        })?;
        Ok::<_, Error>(ranks)
    })?;
    Ok(found.concat())
}

impl<'a> Verdicts<'a> {
    /// A cluster's survivor is among those of its documents that are written: in `inputs`, and with no match in `against`.
    pub fn new(
        view: &'a EpochView,
        inputs: &[&InputState],
        survivor: Survivor,
        against: Option<&EpochView>,
    ) -> Result<Self, Error> {
        let written: HashSet<u32> = inputs.iter().map(|input| input.number).collect();
        let is_written = |rank: u32| written.contains(&view.arrivals[rank as usize].input);
        let (mut fates, mut clusters) = (vec![Fate::Kept; view.snapshot.len()], vec![None; view.snapshot.len()]);
        for rank in against.map(|other| matching(view, other)).transpose()?.unwrap_or_default() {
            fates[rank] = Fate::Matches;
        }
        let documents = (survivor == Survivor::Longest).then(|| documents_of(view)).transpose()?;
        for cluster in view.clusters(None)?.chunk_by(|a, b| a.0 == b.0) {
            let mut rivals = Vec::new();
            for &(name, rank) in cluster {
                clusters[rank as usize] = Some(name);
                if is_written(rank) && fates[rank as usize] == Fate::Kept {
                    let arrival = view.arrivals[rank as usize];
                    let length =
                        documents.as_ref().map_or(Ok::<_, StoreError>(0), |documents| documents.length(arrival))?;
                    rivals.push((std::cmp::Reverse(length), arrival, rank));
                }
            }
            rivals.sort_unstable();
            rivals.iter().skip(1).for_each(|&(.., rank)| fates[rank as usize] = Fate::Duplicate);
        }
        let verdict = |rank: u32| {
            let (arrival, cluster, fate) =
                (view.arrivals[rank as usize], clusters[rank as usize], fates[rank as usize]);
            (cluster.is_some() || fate != Fate::Kept).then_some(Verdict {
                place: (arrival.input, arrival.record),
                cluster,
                fate,
            })
        };
        let mut verdicts: Vec<Verdict> =
            (0..view.snapshot.len() as u32).filter(|&rank| is_written(rank)).filter_map(verdict).collect();
        verdicts.sort_unstable_by_key(|verdict| verdict.place);
        Ok(Self { view, verdicts })
    }

    fn of_input(&self, input: u32) -> &[Verdict] {
        let from = &self.verdicts[self.verdicts.partition_point(|verdict| verdict.place.0 < input)..];
        &from[..from.partition_point(|verdict| verdict.place.0 == input)]
    }

    pub fn drops_any_of(&self, input: u32) -> bool {
        self.of_input(input).iter().any(|verdict| verdict.fate != Fate::Kept)
    }

    /// Tells what becomes of each record of an input, by its number.
    pub fn edits(&self, input: u32, annotates: bool) -> impl Fn(u64) -> Edit<'a> {
        let (verdicts, keys) = (self.of_input(input), &self.view.snapshot.keys);
        move |record| {
            let verdict =
                verdicts.binary_search_by_key(&record, |verdict| verdict.place.1).ok().map(|at| &verdicts[at]);
            let is_kept = verdict.is_none_or(|verdict| verdict.fate == Fate::Kept);
            let cluster = || str::from_utf8(keys.get(verdict?.cluster? as usize)).ok();
            match (annotates, is_kept) {
                (true, _) => Edit::Annotate(Note { cluster: cluster(), is_kept }),
                (false, true) => Edit::Keep,
                (false, false) => Edit::Drop,
            }
        }
    }

    /// How many are dropped as duplicates, and how many as matches of the other run.
    pub fn dropped(&self) -> (u64, u64) {
        let count = |fate: Fate| self.verdicts.iter().filter(|verdict| verdict.fate == fate).count() as u64;
        (count(Fate::Duplicate), count(Fate::Matches))
    }
}
