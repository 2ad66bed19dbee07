//! Choices that are a plain name, spelled the same in flags, job files and manifests.

use clap::ValueEnum;
use serde::{Deserialize, Serialize};

macro_rules! choice {
    ($(#[$doc:meta])* $name:ident { $($(#[$meta:meta])* $variant:ident),+ $(,)? }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
        #[serde(rename_all = "kebab-case")]
        pub enum $name { $($(#[$meta])* $variant),+ }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                self.to_possible_value().map_or(Ok(()), |value| f.write_str(value.get_name()))
            }
        }
    };
}

choice! {
    /// How the bytes of an input become records.
    Format { #[default] Auto, Text, Sgml, Jsonl, Csv, Parquet, Conllu, Ngrams, Triples, Arrow, Warc, Html, Mediawiki }
}

choice! {
    /// How text is split into tokens.
    Tokenizer { #[default] Unicode, Whitespace }
}

choice! {
    /// What a record of plain text is. `Auto` is a file for documents found in a folder, and otherwise a line.
    TextRecord { #[default] Auto, Line, File }
}

choice! {
    /// What a malformed record does to a run.
    OnBadRecord { #[default] Stop, Skip }
}

choice! {
    /// How much a feature counts.
    Weights { #[default] Raw, Rarity, Pmi }
}

choice! {
    /// How pairs are found.
    Search { #[default] Auto, Scan, Pleb, Bands, Cells, None }
}

choice! {
    /// What chooses a key's pairs and gives their cosine.
    Rank { #[default] Bits, Sums }
}

choice! {
    /// What the files of an epoch hold.
    Store { #[default] Whole, Changes }
}

choice! {
    /// The hash family that proposes pairs of documents.
    Family { #[default] Sign, Pstable, Fuzzy, Minhash }
}

choice! {
    /// How notices are written to standard error.
    LogFormat { #[default] Text, Json }
}

choice! {
    /// The length of an epoch that goes by the records' own dates.
    CalendarUnit { Hour, #[default] Day, Week, Month, Quarter, Year, Decade }
}
