//! `streamsig generate`.

use std::ops::RangeInclusive;
use std::path::PathBuf;

use serde_json::Value;

use super::log::{counted, grouped, quoted};
use super::{Failure, log};
use crate::error::ErrorKind;
use crate::generate::{Corpus, Language, Layout, Recipe, Size, write_corpus, write_truth};
use crate::store::StoreError;

const EXAMPLES: &str = "\
Examples:
  streamsig generate --tokens 20M --out newswire                       a gzip file for each month
  streamsig generate --tokens 773M --format text --out corpus.txt      the size of the New York Times in Gigaword
  streamsig generate --tokens 5M --changes 3 --truth truth.json --out newswire
  streamsig generate --documents 100k --duplicates 0.1 --format jsonl --out feed.jsonl";

/// Write a synthetic newswire of any size, with planted classes of similar words
///
/// The words are made up and their frequencies follow Zipf's law. The same flags give the same text everywhere.
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The folder for gigaword, otherwise the file, which is gzipped if it ends in .gz
    #[arg(short, long, value_name = "PATH")]
    out: PathBuf,
    /// How it is laid out [default: text for a PATH in .txt, jsonl for one in .jsonl, otherwise gigaword]
    #[arg(long)]
    format: Option<Layout>,
    /// The size in tokens, such as 40000, 2.5M or 1G
    #[arg(long, value_name = "N", default_value = "1M", value_parser = size)]
    tokens: u64,
    /// The size in documents, of 200 tokens on average
    #[arg(long, value_name = "N", value_parser = size, conflicts_with = "tokens")]
    documents: Option<u64>,
    /// The words of the language. A small corpus does not use the rarest
    #[arg(long, value_name = "N", default_value_t = Language::DEFAULT_VOCABULARY, value_parser = vocabulary)]
    vocabulary: u32,
    /// The months that the documents are spread over, from January 2001
    #[arg(long, value_name = "N", default_value_t = 12, value_parser = clap::value_parser!(u16).range(1..=1200))]
    months: u16,
    /// The seed of every random choice
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// Move this many common words to another class halfway through
    #[arg(long, value_name = "N", default_value_t = 0, help_heading = "Planting")]
    changes: u32,
    /// Make this share of the documents copies of earlier ones, with up to 4% of their tokens replaced
    #[arg(long, value_name = "SHARE", default_value_t = 0.0, value_parser = share, help_heading = "Planting")]
    duplicates: f64,
    /// Write the classes, changes and copies to this file, as JSON
    #[arg(long, value_name = "FILE", help_heading = "Planting")]
    truth: Option<PathBuf>,
}

/// A whole number, which may end in k, M or G.
fn amount(text: &str, range: RangeInclusive<u64>) -> Result<u64, String> {
    let units = [(['k', 'K'], "e3"), (['m', 'M'], "e6"), (['g', 'G'], "e9"), (['b', 'B'], "e9")];
    let scaled = units.iter().find_map(|(letters, power)| Some(format!("{}{power}", text.strip_suffix(*letters)?)));
    let number = scaled.as_deref().unwrap_or(text).replace('_', "").parse::<f64>().ok();
    let whole = number.filter(|number| number.fract() == 0.0).map(|number| number as u64);
    whole.filter(|number| range.contains(number)).ok_or_else(|| {
        format!("expected a whole number from {} to {}, such as 40000 or 2.5M", range.start(), grouped(*range.end()))
    })
}

fn size(text: &str) -> Result<u64, String> {
    amount(text, 1..=1_000_000_000_000)
}

fn vocabulary(text: &str) -> Result<u32, String> {
    amount(text, Language::VOCABULARY).map(|words| words as u32)
}

fn share(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|share| (0.0..=0.99).contains(share)).ok_or("expected a share from 0 to 0.99")
}

/// A failed write, without the advice that is meant for a run folder.
fn unwritten(error: StoreError) -> Failure {
    match error {
        StoreError::Io { source, .. } if source.kind() == std::io::ErrorKind::BrokenPipe => Failure::ClosedPipe,
        StoreError::Io { action, path, source } => {
            Failure::of(ErrorKind::Io, format!("cannot {action} {}: {source}", path.display()))
        }
        other => other.into(),
    }
}

impl Args {
    pub fn run(self) -> Result<(), Failure> {
        let Self { vocabulary, months, changes, duplicates, .. } = self;
        let path = self.out.to_string_lossy();
        if path == "-" {
            return Err(Failure::Usage("--out takes a file or folder; for a pipe give /dev/stdout".into()));
        }
        let layout = self.format.unwrap_or(match path.trim_end_matches(".gz").rsplit_once('.') {
            Some((_, "txt")) => Layout::Text,
            Some((_, "jsonl")) => Layout::Jsonl,
            _ => Layout::Gigaword,
        });
        let size = self.documents.map_or(Size::Tokens(self.tokens), Size::Documents);
        let corpus = Corpus::new(Recipe { seed: self.seed.into(), size, vocabulary, months, changes, duplicates })
            .map_err(|most| Failure::Usage(format!("--changes takes at most {most} with this --vocabulary")))?;
        self.truth.as_deref().map(|truth| write_truth(&corpus, truth)).transpose().map_err(unwritten)?;
        write_corpus(&corpus, layout, &self.out).map_err(unwritten)?;
        let (documents, tokens) = (counted(corpus.documents, "synthetic document"), counted(corpus.tokens, "token"));
        log::event("generated", &format!("Wrote {documents} of {tokens} to {}.", quoted(&path)), Value::Null);
        Ok(())
    }
}
