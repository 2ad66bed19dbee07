//! Every setting that a run stores: its flag, its key in a job file, its help and its default, in one table.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::{
    EpochRule, Family, Features, Format, KeyKind, Names, OnBadRecord, Rank, Search, Store, TextRecord, Tokenizer,
    Weights,
};
use crate::search::SearchOptions;
use crate::sketch::{Bits, Counters, Projection, Seed};

/// Each entry is `name: flag's type => stored type = default, may it change on resume`. A default can use the
/// entries above it. A setting that earlier releases did not store ends in `, default`, or in `, default = "function"`
/// if they did not behave as its type's default says.
macro_rules! settings {
    ($($heading:literal { $($(#[$meta:meta])* $name:ident: $flag:ident $(<$item:ident>)? => $stored:ty = $default:expr, $kind:ident $(, $missing:meta)?;)* })*) => {
        /// The settings as far as they were given.
        #[derive(Clone, Debug, Default, clap::Args, Serialize, Deserialize)]
        #[serde(rename_all = "kebab-case")]
        pub struct SettingFlags {
            $($($(#[$meta])* #[arg(long, help_heading = $heading)] pub $name: Option<$flag $(<$item>)?>,)*)*
        }

        /// What a run computes. The run folder stores it.
        #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
        #[serde(rename_all = "kebab-case")]
        pub struct Settings {
            $($($(#[serde($missing)])? pub $name: $stored,)*)*
        }

        impl SettingFlags {
            /// These, and for the rest `others`.
            pub(super) fn or_each(self, others: Self) -> Self {
                Self { $($($name: self.$name.or(others.$name),)*)* }
            }

            /// These, and for the rest the defaults. Not yet validated.
            pub(super) fn or_defaults(self) -> Settings {
                $($(let $name: $stored = self.$name.map_or_else(|| $default, Into::into);)*)*
                Settings { $($($name,)*)* }
            }

            /// These, and for the rest what a run has stored. Not yet validated.
            pub(super) fn or_stored(self, stored: Settings) -> Settings {
                Settings { $($($name: self.$name.map_or(stored.$name, Into::into),)*)* }
            }
        }

        impl Settings {
            /// The names of the settings that must stay the same for a run to go on, or for two to be added up.
            pub(super) fn fixed() -> Vec<String> {
                let all = [$($((stringify!($name), stringify!($kind)),)*)*];
                all.iter().filter(|entry| entry.1 == "fixed").map(|entry| entry.0.replace('_', "-")).collect()
            }
        }
    };
}

fn bits(text: &str) -> Result<Bits, String> {
    Bits::new(text.parse().map_err(|_| "expected a multiple of 8 from 16 to 8192")?)
}

fn yes() -> bool {
    true
}

settings! {
    "Reading" {
        /// How records are read [default: auto]
        format: Format => Format = Format::Auto, fixed;
        /// The encoding of all inputs, such as windows-1252 [default: detected for each file]
        #[arg(value_name = "NAME")]
        encoding: String => Option<String> = None, free;
        /// Of a folder or an archive, read only the files that match, such as '*.jsonl.gz'. May be repeated
        #[arg(value_name = "GLOB")]
        include: Vec<String> => Vec<String> = Vec::new(), free, default;
        /// Of a folder or an archive, leave out the files and folders that match. May be repeated
        #[arg(value_name = "GLOB")]
        exclude: Vec<String> => Vec<String> = Vec::new(), free, default;
        /// The column or dotted path that holds the text; a,b joins two, a|b takes the first that is there, and a.*.b
        /// reads a whole list [default: text]
        #[arg(value_name = "NAME")]
        text_field: String => String = "text".into(), fixed;
        /// The column or dotted path that names a document [default: id]
        #[arg(value_name = "NAME")]
        id_field: String => String = "id".into(), fixed;
        /// The column or dotted path that holds the date
        #[arg(value_name = "NAME")]
        time_field: String => Option<String> = None, fixed;
        /// The pattern of dates, such as %d/%m/%Y, or the unit of Unix time, such as milliseconds [default: recognized]
        #[arg(value_name = "PATTERN")]
        time_format: String => Option<String> = None, free;
        /// The Gigaword document types to keep, or all [default: story]
        #[arg(value_name = "TYPE,...")]
        doc_types: Names => Names = Names(vec!["story".into()]), fixed;
        /// What a record of plain text is [default: auto, a file for documents in a folder and otherwise a line]
        #[arg(value_name = "UNIT")]
        text_record: TextRecord => TextRecord = TextRecord::Auto, fixed;
        /// The decimal places kept of the weights of triples [default: 4]
        #[arg(value_name = "N")]
        weight_decimals: u32 => u32 = 4, fixed;
        /// Whether a malformed record stops the run or goes to rejects.jsonl [default: stop]
        #[arg(value_name = "ACTION")]
        on_bad_record: OnBadRecord => OnBadRecord = OnBadRecord::Stop, free;
        /// The size of the largest record [default: 268435456]
        #[arg(value_name = "N")]
        max_record_bytes: usize => usize = 256 << 20, free;
    }
    "Keys and features" {
        /// What gets a signature: word, doc or field:NAME [default: word]
        key: KeyKind => KeyKind = KeyKind::Word, fixed;
        /// bigram, window:N or positional:N for words; terms, shingles:N or chars:N for other keys
        /// [default: bigram, but terms for a field and shingles:3 for documents]
        features: Features => Features = match key {
            KeyKind::Word if format != Format::Triples => Features::Bigram,
            KeyKind::Doc => Features::Shingles(3),
            _ => Features::Terms,
        }, fixed;
        /// Unicode words and sentences, or text that is already tokenized [default: unicode]
        tokenizer: Tokenizer => Tokenizer = Tokenizer::Unicode, fixed;
        /// Fold case
        #[arg(num_args = 0..=1, require_equals = true, default_missing_value = "true", value_name = "BOOL", hide_possible_values = true)]
        lowercase: bool => bool = false, fixed;
        /// Fold case and accents, and leave out punctuation
        #[arg(num_args = 0..=1, require_equals = true, default_missing_value = "true", value_name = "BOOL", hide_possible_values = true)]
        normalize: bool => bool = false, fixed, default;
        /// Count a document's shingle each time it occurs, and not just once
        #[arg(num_args = 0..=1, require_equals = true, default_missing_value = "true", value_name = "BOOL", hide_possible_values = true)]
        count_repeats: bool => bool = key != KeyKind::Doc, fixed, default = "yes";
        /// Tokens to take out of the text, one a line
        #[arg(value_name = "FILE")]
        stopwords: PathBuf => Option<PathBuf> = None, free;
        /// With a window, and --weights rarity or --dimensions: take the N commonest tokens out of the text, as stop words
        #[arg(value_name = "N")]
        stop_commonest: usize => Option<usize> = None, fixed;
        /// The only keys to track, one a line
        #[arg(value_name = "FILE")]
        keys: PathBuf => Option<PathBuf> = None, free;
        /// With --key doc: index passages of N words, which overlap by half, instead of whole documents
        #[arg(value_name = "N")]
        passage: usize => Option<usize> = None, fixed;
    }
    "Signatures" {
        /// The length of a signature, a multiple of 8 from 16 to 8192 [default: 256]
        #[arg(value_name = "N", value_parser = bits)]
        bits: Bits => Bits = Bits::default(), fixed;
        /// The seed of every random choice [default: 0]
        #[arg(value_name = "N")]
        seed: u64 => Seed = Seed(0), fixed;
        /// The size of the pool of random values [default: 10000]
        #[arg(value_name = "N")]
        pool_size: usize => usize = 10_000, fixed;
        /// How sums are kept: exact, reservoir:K or walk:BITS [default: exact]
        counters: Counters => Counters = Counters::Exact, fixed;
        /// What the pool holds: gaussian, quantile, sparse:P or independent [default: gaussian]
        projection: Projection => Projection =
            if counters == Counters::Exact { Projection::Gaussian } else { Projection::Sparse(0.5) }, fixed;
        /// Feature weights [default: raw]
        weights: Weights => Weights = Weights::Raw, fixed;
        /// With --weights pmi: reduce each key's counts to a vector of N dimensions, and sign that
        #[arg(value_name = "N")]
        dimensions: usize => Option<usize> = None, fixed, default;
        /// With --dimensions: only the N commonest tokens are features [default: 16384]
        #[arg(value_name = "N")]
        contexts: usize => Option<usize> = dimensions.map(|_| 16_384), fixed, default;
        /// Take the table of feature shares, for rarity weights, contexts or fuzzy hashing, from this earlier run
        #[arg(value_name = "DIR")]
        weights_from: PathBuf => Option<PathBuf> = None, free;
        /// Take that table from this text instead of the input
        #[arg(value_name = "PATH")]
        reference: PathBuf => Option<PathBuf> = None, free;
        /// Take that table from the first N tokens [default: all of the files for rarity and contexts, otherwise 1000000]
        #[arg(value_name = "N")]
        reference_tokens: u64 => Option<u64> = None, free;
        /// Keep the feature vectors too, for true cosines
        #[arg(num_args = 0..=1, require_equals = true, default_missing_value = "true", value_name = "BOOL", hide_possible_values = true)]
        keep_vectors: bool => bool = key == KeyKind::Doc || weights == Weights::Pmi, fixed;
    }
    "Epochs" {
        /// Where an epoch ends: all, file, records:N, hour, day, week, month, quarter, year, decade or wall:10s [default: all]
        epoch: EpochRule => EpochRule = EpochRule::All, fixed;
        /// The factor applied to all sums from one epoch to the next [default: 1]
        #[arg(value_name = "FACTOR")]
        decay: f64 => f64 = 1.0, fixed;
        /// With --decay: forget a key whose count falls below this [default: 0.05]
        #[arg(value_name = "COUNT")]
        forget_below: f64 => f64 = 0.05, fixed;
        /// Keys with a lower count stay out of snapshots and pairs [default: 10 for words, otherwise 1]
        #[arg(value_name = "COUNT")]
        min_count: f64 => f64 = if key == KeyKind::Word && format != Format::Triples { 10.0 } else { 1.0 }, free;
        /// Delete all but the newest N epochs
        #[arg(value_name = "N")]
        keep_epochs: u32 => Option<u32> = None, free;
        /// Whether each epoch is written whole, or most as what they changed; every command reads both [default: whole]
        #[arg(value_name = "WAY")]
        store: Store => Store = Store::Whole, free, default;
        /// Store the sums of every epoch, not only of the newest checkpointed one
        #[arg(num_args = 0..=1, require_equals = true, default_missing_value = "true", value_name = "BOOL", hide_possible_values = true)]
        keep_sums: bool => bool = false, free;
    }
    "Pairs" {
        /// Neighbours for each key; 0 for no cap, which needs a threshold [default: 10, or 0 for documents]
        #[arg(value_name = "N")]
        top: usize => usize = if key == KeyKind::Doc { 0 } else { 10 }, free;
        /// For documents, instead of --threshold: the least share of their shingles that two have in common
        #[arg(value_name = "J")]
        jaccard: f64 => Option<f64> = None, free, default;
        /// The least cosine of a pair [default: none, or 0.8 for documents]
        #[arg(value_name = "COSINE", allow_negative_numbers = true)]
        threshold: f64 => Option<f64> = (key == KeyKind::Doc && jaccard.is_none()).then_some(0.8), free;
        /// How pairs are found; scan is exact in Hamming space, and cells is the quickest over many epochs [default: auto]
        search: Search => Search = Search::Auto, free;
        /// What chooses a key's pairs and gives their cosine. With sums, signatures propose and vectors choose [default: bits]
        #[arg(value_name = "BY")]
        rank: Rank => Rank = Rank::Bits, fixed, default;
        /// What an approximate search sets its own parameters to reach [default: 0.95]
        #[arg(value_name = "SHARE")]
        recall: f64 => f64 = 0.95, free;
        /// The permutations of pleb [default: from --recall]
        #[arg(value_name = "N")]
        permutations: usize => Option<usize> = None, free;
        /// The keys that pleb compares with each, in each permutation [default: 512]
        #[arg(value_name = "N")]
        beam: usize => usize = SearchOptions::DEFAULT_BEAM, free;
        /// The hash keys of each signature [default: from --recall]
        #[arg(value_name = "N")]
        bands: usize => Option<usize> = None, free;
        /// The components of each hash key [default: from --recall]
        #[arg(value_name = "N")]
        band_length: usize => Option<usize> = None, free;
        /// The hash family for documents: sign bits, p-stable intervals, fuzzy fingerprints or MinHash
        /// [default: minhash, but sign with --weights, --count-repeats, --bands or --band-length]
        family: Family => Family = match bands.or(band_length) {
            None if !count_repeats && weights == Weights::Raw => Family::Minhash,
            _ => Family::Sign,
        }, fixed;
        /// The width of a p-stable interval, for vectors of length 1 [default: 2]
        #[arg(value_name = "WIDTH")]
        interval_width: f64 => f64 = 2.0, free;
        /// Keep the clusters up to date and store them with each epoch [default: on for documents]
        #[arg(num_args = 0..=1, require_equals = true, default_missing_value = "true", value_name = "BOOL", hide_possible_values = true)]
        clusters: bool => bool = key == KeyKind::Doc && search != Search::None, free;
    }
}
