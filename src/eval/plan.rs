//! What is to be measured, and on what.

use std::path::PathBuf;

use clap::ValueEnum;

use super::{Ratings, Result};
use crate::features::WordLists;
use crate::input::{self, InputFile};
use crate::runtime::read_lists;
use crate::settings::{Features, Format, KeyKind, SettingFlags, Settings, SettingsError, Weights};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, ValueEnum)]
pub enum Experiment {
    /// Words: error by signature length, online and offline
    Lengths,
    /// Words: error by the size of the pool
    Pools,
    /// Words: the five nearest to --words, by true cosine and by each length
    Neighbours,
    /// Words: error by the share of zeros in a sparse projection
    Zeros,
    /// Words: a reservoir's expected updates against simulated ones
    Updates,
    /// Words: error against memory for each kind of counter
    Memory,
    /// Words: what the order of the input does to lossy counters
    Order,
    /// Words: recall against time for pleb and bands
    Search,
    /// Words: error, and recall of the true ten nearest, for each estimator
    Estimators,
    /// Words: agreement with the ratings in --similarity
    Similarity,
    /// Documents: precision, recall and time for each hash family
    Retrieval,
    /// Documents: the distribution of similarities
    Distribution,
    /// Documents: precision stress and recall stress of three embeddings
    Stress,
    /// Documents: the threshold-optimum embedding
    Optimum,
}

impl Experiment {
    pub(super) fn is_about_documents(self) -> bool {
        self >= Self::Retrieval
    }

    pub(super) fn name(self) -> String {
        self.to_possible_value().map(|value| format!("'{}'", value.get_name())).unwrap_or_default()
    }
}

/// The sizes and examples that the experiments use.
#[derive(Clone, Debug, clap::Args)]
#[command(next_help_heading = Choices::HEADING)]
pub struct Choices {
    /// The experiments to run [default: all, or with --key those for that kind of key]
    #[arg(long, value_name = "NAME,...", value_delimiter = ',')]
    pub only: Vec<Experiment>,
    /// How many seeds, from --seed on, an error is averaged over
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = clap::value_parser!(u64).range(1..=1000))]
    pub seeds: u64,
    /// The random pairs of words on which an error is measured
    #[arg(long, value_name = "N", default_value_t = 50_000, value_parser = clap::value_parser!(u32).range(10..=10_000_000))]
    pub pairs: u32,
    /// The words whose neighbours are listed [default: London, in and sold, or others if the corpus lacks those]
    #[arg(long, value_name = "WORD,...", value_delimiter = ',')]
    pub words: Vec<String>,
    /// Lines of two words and a rating of their similarity. Can be given more than once
    #[arg(long, value_name = "FILE")]
    pub similarity: Vec<PathBuf>,
    /// Lines of four words, as in word2vec's questions-words.txt. Can be given more than once
    #[arg(long, value_name = "FILE")]
    pub analogies: Vec<PathBuf>,
    /// How many documents are read, from the start of the input
    #[arg(long, value_name = "N", default_value_t = 25_000, value_parser = clap::value_parser!(u32).range(100..))]
    pub documents: u32,
    /// How many of those are embedded. The time grows with the cube of this
    #[arg(long, value_name = "N", default_value_t = 2000, value_parser = clap::value_parser!(u32).range(60..=10_000))]
    pub sample: u32,
}

impl Choices {
    pub const HEADING: &str = "Experiments";
}

/// A call of `eval` that has been checked as far as it can be without reading the corpus.
pub struct Plan {
    pub(super) choices: Choices,
    pub(super) sources: Vec<InputFile>,
    pub(super) lists: WordLists,
    pub(super) ratings: Vec<Ratings>,
    /// `None` if no experiment needs them.
    pub(super) words: Option<Settings>,
    pub(super) documents: Option<DocumentSettings>,
    pub notices: Vec<String>,
}

/// Both are the same if `--features` is given.
pub(super) struct DocumentSettings {
    /// Those of a run.
    pub search: Settings,
    /// With terms as the features, as the embeddings of the paper have.
    pub embeddings: Settings,
}

fn usage<T>(message: &str) -> Result<T> {
    Err(SettingsError(message.into()).into())
}

impl Plan {
    /// The settings of a run that bear on the experiments. The others are varied by them, or play no part.
    const SETTINGS: &str = "format encoding text-field id-field doc-types text-record weight-decimals \
        on-bad-record max-record-bytes key features tokenizer lowercase normalize count-repeats \
        stopwords stop-commonest keys bits seed pool-size projection \
        include exclude weights dimensions contexts reference-tokens min-count top threshold recall beam interval-width";

    /// Whether the setting with this name bears on the experiments.
    pub fn uses(name: &str) -> bool {
        Self::SETTINGS.split(' ').any(|used| used == name)
    }

    pub fn check_inputs(inputs: &[PathBuf]) -> Result<()> {
        if inputs.is_empty() {
            usage("give a corpus to measure on, or --run DIR and --similarity FILE to score a run")
        } else if inputs.iter().any(|path| crate::source::is_pipe(path)) {
            usage("eval reads its input more than once, so it needs files; save the stream to one first")
        } else {
            Ok(())
        }
    }

    pub fn new(inputs: &[PathBuf], flags: SettingFlags, mut choices: Choices) -> Result<Self> {
        Self::check_inputs(inputs)?;
        let (flags, unused) = used(flags)?;
        let for_documents = flags.key.as_ref().map(|key| *key == KeyKind::Doc);
        let has_texts = !matches!(flags.format, Some(Format::Ngrams | Format::Triples));
        let fits = |experiment: &Experiment| {
            for_documents.is_none_or(|documents| documents == experiment.is_about_documents())
                && (has_texts || !experiment.is_about_documents())
        };
        if let Some(unfit) = choices.only.iter().find(|experiment| !fits(experiment)) {
            return usage(&format!("the experiment {} does not go with this --key or --format", unfit.name()));
        }
        if choices.only.contains(&Experiment::Similarity) && choices.similarity.is_empty() {
            return usage("the experiment 'similarity' needs --similarity FILE");
        }
        if choices.only.is_empty() {
            choices.only.extend(Experiment::value_variants().iter().copied().filter(fits));
            choices.only.retain(|&experiment| experiment != Experiment::Similarity || !choices.similarity.is_empty());
        }
        choices.only.sort_unstable();
        choices.only.dedup();

        let wants = |documents: bool| choices.only.iter().any(|e| e.is_about_documents() == documents);
        let words = wants(false).then(|| word_settings(flags.clone())).transpose()?;
        let documents = wants(true).then(|| document_settings(flags.clone())).transpose()?;
        let globs = |given: &Option<Vec<String>>| given.clone().unwrap_or_default();
        let selection = input::Selection::new(&globs(&flags.include), &globs(&flags.exclude));
        let mut listing = input::discover(inputs, None, &selection.map_err(input::InputError::Options)?)?;
        Ok(Self {
            sources: listing.sources,
            lists: read_lists(&flags, WordLists::default(), &mut listing.notices)?,
            ratings: choices.similarity.iter().map(|path| Ratings::read(path)).collect::<Result<_>>()?,
            notices: listing.notices.into_iter().chain(unused).collect(),
            choices,
            words,
            documents,
        })
    }

    /// The input in a few words.
    pub fn subject(&self) -> String {
        let names: Vec<&str> = self.sources.iter().map(|source| source.name.as_str()).collect();
        match names[..] {
            [first, _, _, .., last] => format!("{} files, from {first} to {last}", names.len()),
            _ => names.join(", "),
        }
    }

    pub(super) fn experiments(&self, documents: bool) -> impl Iterator<Item = Experiment> {
        self.choices.only.iter().copied().filter(move |experiment| experiment.is_about_documents() == documents)
    }
}

/// The flags that the experiments use, and a notice if there were others.
fn used(flags: SettingFlags) -> Result<(SettingFlags, Option<String>), SettingsError> {
    let failed = |error: serde_json::Error| SettingsError(error.to_string());
    let (mut value, mut unused) = (serde_json::to_value(flags).map_err(failed)?, Vec::new());
    for (name, given) in value.as_object_mut().into_iter().flatten() {
        if !Plan::uses(name) && !given.take().is_null() {
            unused.push(format!("--{name}"));
        }
    }
    let notice = (!unused.is_empty()).then(|| format!("the experiments take no account of {}", unused.join(", ")));
    Ok((serde_json::from_value(value).map_err(failed)?, notice))
}

/// Without `--key`, the features that are given go to the kind of key that can have them.
fn word_settings(mut flags: SettingFlags) -> Result<Settings, SettingsError> {
    if flags.key.is_none() {
        flags.features = flags.features.filter(|features| features.reach().is_some());
    }
    SettingFlags { keep_vectors: Some(true), ..flags }.resolve()
}

fn document_settings(mut flags: SettingFlags) -> Result<DocumentSettings, SettingsError> {
    if flags.key.replace(KeyKind::Doc).is_none() {
        flags.features = flags.features.filter(|features| features.reach().is_none());
        flags.weights = flags.weights.filter(|&weights| weights != Weights::Pmi);
        (flags.min_count, flags.top, flags.keys, flags.stop_commonest) = (None, None, None, None);
    }
    // The paper's embeddings weigh a term by how often it occurs.
    let count_repeats = flags.count_repeats.or(Some(true));
    let embeddings =
        SettingFlags { count_repeats, features: flags.features.or(Some(Features::Terms)), ..flags.clone() };
    Ok(DocumentSettings { search: flags.resolve()?, embeddings: embeddings.resolve()? })
}
