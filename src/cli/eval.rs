//! `streamsig eval`.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::output::{Cell, OutputArgs, printable};
use super::reading::EpochArgs;
use super::{Failure, log};
use crate::error::ErrorKind;
use crate::eval::{
    Audience, Choices, EvalError, Experiment, Judgements, Plan, Section, Value, estimator_errors, evaluate,
    nearest_words,
};
use crate::query::QueryError;
use crate::report::Page;
use crate::runtime::{Happening, Observer, Prepared, Request};
use crate::settings::{JobFile, RunFlags, Search, SettingFlags};
use crate::store::{AtPath, EpochView};

const EXAMPLES: &str = "\
Examples:
  streamsig eval corpus.txt.gz --out eval.html                    every experiment, as tables and as a page
  streamsig eval corpus.txt.gz --only lengths,estimators          two of them
  streamsig eval corpus.txt.gz --only neighbours --words Paris,red
  streamsig eval news.jsonl --key doc --out documents.html        those on documents
  streamsig eval --run runs/meaning --similarity ratings.tsv      score a finished run
  streamsig eval --run runs/meaning --analogies questions.txt";

/// Measure the accuracy of the methods on a corpus, beside the figures of the papers
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES, mut_args = hide_unused)]
#[command(group = clap::ArgGroup::new("judgements").args(["similarity", "analogies"]).multiple(true))]
pub struct Args {
    /// Files or folders
    #[arg(value_name = "INPUT")]
    inputs: Vec<PathBuf>,
    /// Take the inputs and settings from a job file. Flags win over it
    #[arg(long, value_name = "FILE")]
    job: Option<PathBuf>,
    /// Write the tables with their plots as one HTML page
    #[arg(short, long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// Score the newest epoch of this run against --similarity or --analogies, and read no corpus
    #[arg(long, value_name = "DIR", requires = "judgements", conflicts_with_all = ["inputs", "job", "only", "SettingFlags"])]
    run: Option<PathBuf>,
    #[command(flatten)]
    choices: Choices,
    #[command(flatten)]
    settings: SettingFlags,
}

/// Keeps the settings that play no part in the experiments out of the help.
fn hide_unused(arg: clap::Arg) -> clap::Arg {
    let is_setting = arg.get_help_heading().is_some_and(|heading| heading != Choices::HEADING);
    let is_unused = is_setting && !arg.get_long().is_some_and(Plan::uses);
    arg.hide(is_unused)
}

impl From<EvalError> for Failure {
    fn from(error: EvalError) -> Self {
        match error {
            EvalError::Unfit(reason) => Self::of(ErrorKind::Input, reason),
            EvalError::Run(error) => error.into(),
        }
    }
}

/// Prints each section's tables, and keeps all for the page.
#[derive(Default)]
struct Results {
    sections: Vec<Section>,
    notices: Vec<String>,
}

impl Audience for Results {
    type Error = Failure;

    fn notice(&mut self, message: &str) {
        // Each pass over the input has the same to say of it.
        if !self.notices.iter().any(|told| told == message) {
            log::notice(message);
            self.notices.push(message.into());
        }
    }

    fn section(&mut self, section: Section) -> Result<(), Failure> {
        for table in section.tables() {
            writeln!(std::io::stdout(), "# {}", printable(&table.caption))?;
            let mut rows = OutputArgs::default().rows(&table.columns.iter().map(String::as_str).collect::<Vec<_>>())?;
            for row in &table.rows {
                let cells = row.iter().map(|value| match value {
                    Value::Text(text) => text.as_str().into(),
                    Value::Count(value) => Cell::Integer(*value as i64),
                    Value::Real(value) => Cell::Real(*value),
                });
                rows.row(&cells.collect::<Vec<_>>())?;
            }
            rows.finish()?;
            writeln!(std::io::stdout())?;
        }
        self.sections.push(section);
        Ok(())
    }
}

impl Results {
    fn page(&self, subject: &str) -> String {
        let mut page = Page::new("Evaluation of streamsig");
        page.paragraph(&format!("Measured on {subject}."));
        page.paragraph(
            "The papers are Online Generation of Locality Sensitive Hash Signatures (Van Durme and Lall, 2010), their \
             paper on reservoir counting (2011), and Stein's on hash-based retrieval (2007). Their figures come from \
             other corpora.",
        );
        self.sections.iter().for_each(|section| section.write(&mut page));
        if !self.notices.is_empty() {
            page.heading("Notes");
            self.notices.iter().for_each(|notice| page.paragraph(notice));
        }
        page.html()
    }
}

impl Results {
    /// Runs the job into a temporary folder, with no pairs, and gives its last epoch to `measure`.
    fn trial(
        &mut self,
        inputs: &[PathBuf],
        settings: &SettingFlags,
        measure: impl FnOnce(&EpochView) -> Result<Vec<Section>, QueryError>,
    ) -> Result<(), Failure> {
        Plan::check_inputs(inputs)?;
        let folder = tempfile::tempdir().at("write to", &std::env::temp_dir())?;
        let (clusters, permutations, bands, band_length) = Default::default();
        let settings =
            SettingFlags { search: Some(Search::None), clusters, permutations, bands, band_length, ..settings.clone() };
        let flags = RunFlags { out: Some(folder.path().into()), ..RunFlags::default() };
        let hear = |happening: Happening<'_>| {
            if let Happening::Notice(text) = happening {
                log::notice(&text);
            }
        };
        let observer = Observer { metrics: Arc::default(), hear: Arc::new(hear), stop: Arc::default() };
        Prepared::new(Request { inputs: inputs.into(), settings, flags, ..Request::default() })?.execute(&observer)?;
        let view = EpochArgs { dir: folder.path().into(), epoch: None }.view()?;
        measure(&view)?.into_iter().try_for_each(|section| self.section(section))
    }

    /// The papers' experiments are on random projections, so few of them mean anything for a fitted basis.
    fn of_reduced(&mut self, inputs: &[PathBuf], settings: &SettingFlags, choices: &Choices) -> Result<(), Failure> {
        let possible = [Experiment::Neighbours, Experiment::Estimators, Experiment::Similarity];
        if choices.only.iter().any(|experiment| !possible.contains(experiment)) {
            return Err(Failure::Usage(
                "with --dimensions, the experiments are neighbours, estimators and similarity".into(),
            ));
        } else if choices.only.contains(&Experiment::Similarity) && choices.similarity.is_empty() {
            return Err(Failure::Usage("the experiment 'similarity' needs --similarity FILE".into()));
        }
        let (judgements, wants) =
            (Judgements::read(choices)?, |one| choices.only.is_empty() || choices.only.contains(&one));
        self.trial(inputs, settings, |view| {
            let words = wants(Experiment::Neighbours).then(|| nearest_words(view, &choices.words));
            let errors = wants(Experiment::Estimators).then(|| estimator_errors(view));
            words.into_iter().chain(errors).chain(judgements.score(view)?.into_iter().map(Ok)).collect()
        })
    }

    /// Returns what was measured on.
    fn of_corpus(&mut self, inputs: &[PathBuf], settings: SettingFlags, choices: Choices) -> Result<String, Failure> {
        if settings.dimensions.or(settings.contexts).is_some() {
            self.of_reduced(inputs, &settings, &choices)?;
            return Ok(inputs.iter().map(|path| path.to_string_lossy()).collect::<Vec<_>>().join(", "));
        }
        // The ratings are the plan's to score.
        let (analogies, has_analogies) =
            (Judgements::read(&Choices { similarity: Vec::new(), ..choices.clone() })?, !choices.analogies.is_empty());
        let plan = Plan::new(inputs, settings.clone(), choices)?;
        plan.notices.iter().for_each(|notice| self.notice(notice));
        evaluate(&plan, self)?;
        if has_analogies {
            self.trial(inputs, &settings, |view| analogies.score(view))?;
        }
        Ok(plan.subject())
    }
}

impl Args {
    pub fn run(self) -> Result<(), Failure> {
        self.out.as_deref().map(check_writable).transpose()?;
        let mut results = Results::default();
        let subject = if let Some(dir) = self.run {
            let (judgements, subject) = (Judgements::read(&self.choices)?, format!("the run in {}", dir.display()));
            let sections = judgements.score(&EpochArgs { dir, epoch: None }.view()?)?;
            sections.into_iter().try_for_each(|section| results.section(section))?;
            subject
        } else {
            let file = self.job.as_deref().map(JobFile::read).transpose()?.unwrap_or_default();
            let inputs = if self.inputs.is_empty() { file.inputs } else { self.inputs };
            results.of_corpus(&inputs, self.settings.or(file.settings), self.choices)?
        };
        if let Some(path) = &self.out {
            std::fs::write(path, results.page(&subject)).at("write", path)?;
            log::event("page", &format!("The page is in {}", path.display()), serde_json::Value::Null);
        }
        Ok(())
    }
}

/// Finds a folder that cannot be written before the work rather than after it.
fn check_writable(page: &Path) -> Result<(), Failure> {
    if page.is_dir() {
        return Err(Failure::Usage(format!("{} is a folder; --out takes a file, such as eval.html", page.display())));
    }
    if !page.exists() {
        let folder = page.parent().filter(|folder| !folder.as_os_str().is_empty());
        tempfile::tempfile_in(folder.unwrap_or(Path::new("."))).at("write", page)?;
    }
    Ok(())
}
