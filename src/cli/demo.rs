//! `streamsig demo`.

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use super::log::{counted, grouped, quoted};
use super::periods::PeriodArgs;
use super::{Failure, log, run};
use crate::generate::{CHANGING_WORD, stories};
use crate::query::Query;
use crate::settings::{CalendarUnit, Call, EpochRule, KeyKind, RunFlags, SettingFlags};
use crate::store::{AtPath, Run, StoreError};

const FOLDER: &str = "streamsig-demo";
const CORPUS: &str = "synthetic-news.jsonl";
/// The runs of the words, and of the stories as documents.
const RUNS: [&str; 2] = ["run", "run-of-stories"];
const SHOWN: [&str; 6] = ["London", "Monday", "said", "rose", "wheat", "farmers"];
const NEIGHBOURS: usize = 5;

/// Make up a year of news, run a job on it and show what it found
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:\n  streamsig demo\n  streamsig demo --out trial")]
pub struct Args {
    /// The folder for the corpus and the run. An earlier demo there is replaced [default: streamsig-demo]
    #[arg(short, long, value_name = "DIR")]
    out: Option<PathBuf>,
}

/// Writes the corpus, and removes the runs of an earlier demo. A run that is not a demo's is left alone.
fn prepare(folder: &Path) -> Result<(), StoreError> {
    let corpus = folder.join(CORPUS);
    for run in RUNS.map(|name| folder.join(name)).into_iter().filter(|run| run.exists()) {
        if !corpus.exists() {
            return Err(StoreError::InTheWay(run));
        }
        fs::remove_dir_all(&run).at("remove", &run)?;
    }
    fs::create_dir_all(folder).at("create", folder)?;
    fs::write(&corpus, stories()).at("write", &corpus)
}

/// The default folder, or a temporary one where the current directory cannot be written.
fn prepare_default() -> Result<PathBuf, StoreError> {
    match prepare(FOLDER.as_ref()) {
        Err(error @ StoreError::Io { .. }) => {
            log::notice(&format!("{error}; using a temporary folder"));
            let folder =
                tempfile::Builder::new().prefix(FOLDER).tempdir().at("write to", &std::env::temp_dir())?.keep();
            prepare(&folder).map(|()| folder)
        }
        other => other.map(|()| FOLDER.into()),
    }
}

fn show_neighbours(run: &Run, out: &mut impl Write) -> Result<(), Failure> {
    let view = run.view(run.manifest(None)?)?;
    let query = Query::new(&view, None)?;
    writeln!(out, "\nThe nearest neighbours, with their cosines, from the words on either side alone:")?;
    for word in SHOWN {
        let found = query.similar(query.rank(word)?, NEIGHBOURS)?.into_iter();
        let name = |rank| String::from_utf8_lossy(view.snapshot.keys.get(rank));
        let found: Vec<_> = found.map(|near| format!("{} {:.2}", name(near.rank), near.cosine)).collect();
        writeln!(out, "  {word:9}{}", found.join(", "))?;
    }
    Ok(())
}

fn show_drift(run: &Run, out: &mut impl Write) -> Result<(), Failure> {
    let drift = PeriodArgs { separate: true, ..PeriodArgs::default() }.drift(run)?;
    let Some(shift) = drift.shifts.first() else { return Ok(()) };
    let [key, gained, lost] = {
        let [gained, lost] = drift.gained_and_lost(shift, NEIGHBOURS);
        [vec![drift.key(shift)], gained, lost].map(|keys| String::from_utf8_lossy(&keys.join(&b", "[..])).into_owned())
    };
    writeln!(out, "\nThe word whose use changed most from the first half of the year to the second:")?;
    Ok(writeln!(out, "  {key:9}was near {lost}\n  {:9}is now near {gained}", "")?)
}

/// Runs the stories as documents, and shows the start of one pair.
fn show_duplicates(corpus: &Path, dir: PathBuf, out: &mut impl Write) -> Result<(), Failure> {
    let settings = SettingFlags { key: Some(KeyKind::Doc), ..SettingFlags::default() };
    let flags = RunFlags { out: Some(dir.clone()), ..RunFlags::default() };
    run::run(Call { inputs: vec![corpus.into()], flags, settings, ..Call::default() })?;
    let run = Run::open(&dir)?;
    let view = run.view(run.manifest(None)?)?;
    let (pairs, stories) = (view.pairs()?, fs::read_to_string(corpus).at("read", corpus)?);
    let (found, all) = (counted(pairs.len() as u64, "pair"), grouped(view.manifest.keys));
    writeln!(out, "\nWith --key doc, it finds {found} of near-duplicates among the {all} stories, such as:")?;
    for rank in pairs.first().into_iter().flat_map(|pair| [pair.a, pair.b]) {
        let line = stories.lines().nth(view.arrivals[rank as usize].record as usize).unwrap_or_default();
        let story: serde_json::Value = serde_json::from_str(line).unwrap_or_default();
        writeln!(out, "  {:.72}...", story["text"].as_str().unwrap_or_default())?;
    }
    Ok(())
}

impl Args {
    pub fn run(self) -> Result<(), Failure> {
        let folder = self.out.map_or_else(prepare_default, |folder| prepare(&folder).map(|()| folder))?;
        let (corpus, [dir, stories_dir], mut out) =
            (folder.join(CORPUS), RUNS.map(|name| folder.join(name)), io::stdout());
        let [corpus_name, dir_name] = [&corpus, &dir].map(|path| quoted(&path.to_string_lossy()));
        writeln!(out, "This demo's news is synthetic: a year of stories made up from sentence patterns. It runs")?;
        writeln!(out, "  streamsig run {corpus_name} --time-field date --epoch month --keep-sums --out {dir_name}")?;

        let settings = SettingFlags {
            time_field: Some("date".into()),
            epoch: Some(EpochRule::Calendar(CalendarUnit::Month)),
            keep_sums: Some(true),
            ..SettingFlags::default()
        };
        log::configure(false, true);
        let flags = RunFlags { out: Some(dir.clone()), ..RunFlags::default() };
        run::run(Call { inputs: vec![corpus.clone()], flags, settings, ..Call::default() })?;

        let run = Run::open(&dir)?;
        let manifests = run.manifests()?;
        let tokens = counted(manifests.iter().map(|manifest| manifest.tally.tokens).sum(), "token");
        let (epochs, bits) = (counted(manifests.len() as u64, "epoch"), run.settings.bits.get());
        writeln!(out, "which read {tokens} in {epochs}, and gave each word a signature of {bits} bits.")?;
        show_neighbours(&run, &mut out)?;
        show_drift(&run, &mut out)?;
        show_duplicates(&corpus, stories_dir, &mut out)?;
        writeln!(out, "\nTry next (in a checkout, `cargo run --release --` stands for `streamsig`):")?;
        writeln!(out, "  streamsig similar {dir_name} {CHANGING_WORD} --epoch 2001-06")?;
        writeln!(out, "  streamsig drift {dir_name} --separate")?;
        writeln!(out, "  streamsig report {dir_name}")?;
        Ok(writeln!(out, "  streamsig run YOUR-TEXT --job meaning --out run")?)
    }
}
