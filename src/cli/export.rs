//! `streamsig export`.

use std::path::PathBuf;

use super::output::{Cell, OutputArgs, RowFormat};
use super::reading::EpochArgs;
use super::{Failure, vectors};

const EXAMPLES: &str = "\
Examples:
  streamsig export run > signatures.tsv
  streamsig export run --format npy --out bits.npy          also writes bits.keys.txt
  streamsig export run --format word2vec --out vectors.txt";

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
enum ExportFormat {
    Table,
    Tsv,
    Csv,
    Jsonl,
    /// The packed bits as a NumPy array, for the binary indexes of FAISS
    Npy,
    /// The vectors or sums as text, for gensim
    Word2vec,
}

/// Write an epoch's keys, counts and signatures
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    epoch: EpochArgs,
    /// How it is written [default: table on a terminal, otherwise tsv]
    #[arg(long)]
    format: Option<ExportFormat>,
    /// The file for npy or word2vec [default: standard output]
    #[arg(short, long, value_name = "FILE")]
    out: Option<PathBuf>,
}

impl Args {
    pub fn run(self) -> Result<(), Failure> {
        let format = match self.format {
            Some(ExportFormat::Npy) => return vectors::npy(&self.epoch.view()?, self.out.as_deref()),
            Some(ExportFormat::Word2vec) => return vectors::word2vec(&self.epoch.view()?, self.out.as_deref()),
            _ if self.out.is_some() => {
                return Err(Failure::Usage(
                    "--out is for --format npy and word2vec; redirect other formats with >".into(),
                ));
            }
            Some(ExportFormat::Table) => Some(RowFormat::Table),
            Some(ExportFormat::Tsv) => Some(RowFormat::Tsv),
            Some(ExportFormat::Csv) => Some(RowFormat::Csv),
            Some(ExportFormat::Jsonl) => Some(RowFormat::Jsonl),
            None => None,
        };
        let view = self.epoch.view()?;
        let (snapshot, unit) = (&view.snapshot, view.run.settings.count_unit());
        let mut rows = OutputArgs { format }.rows(&["key", "count", "signature"])?;
        for (rank, (key, &count)) in snapshot.keys.iter().zip(&snapshot.counts).enumerate() {
            let count =
                if count % unit == 0 { Cell::Integer(count / unit) } else { Cell::Count(count as f64 / unit as f64) };
            rows.row(&[Cell::Text(key), count, (&*snapshot.signatures.signature(rank).to_string()).into()])?;
        }
        Ok(rows.finish()?)
    }
}
