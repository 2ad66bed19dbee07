//! `streamsig eval`.

use std::io::Write;
use std::path::{Path, PathBuf};

use super::output::{Cell, OutputArgs, printable};
use super::reading::EpochArgs;
use super::{Failure, log};
use crate::eval::{Audience, Choices, EvalError, Plan, Ratings, Section, Value, evaluate, score_run};
use crate::report::Page;
use crate::settings::{JobFile, SettingFlags};
use crate::store::AtPath;

const EXAMPLES: &str = "\
Examples:
  streamsig eval corpus.txt.gz --out eval.html                    every experiment, as tables and as a page
  streamsig eval corpus.txt.gz --only lengths,estimators          two of them
  streamsig eval corpus.txt.gz --only neighbours --words Paris,red
  streamsig eval news.jsonl --key doc --out documents.html        those on documents
  streamsig eval --run runs/synonyms --similarity ratings.tsv     score a finished run";

/// Measure the accuracy of the methods on a corpus, beside the figures of the papers
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES, mut_args = hide_unused)]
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
    /// Score the newest epoch of this run against --similarity, and read no corpus
    #[arg(long, value_name = "DIR", requires = "similarity", conflicts_with_all = ["inputs", "job", "only", "SettingFlags"])]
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
            EvalError::Unfit(reason) => Self::Other(reason),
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

impl Args {
    pub fn run(self) -> Result<(), Failure> {
        self.out.as_deref().map(check_writable).transpose()?;
        let mut results = Results::default();
        let subject = if let Some(dir) = self.run {
            let files: Vec<_> =
                self.choices.similarity.iter().map(|path| Ratings::read(path)).collect::<Result<_, _>>()?;
            let subject = format!("the run in {}", dir.display());
            results.section(score_run(&EpochArgs { dir, epoch: None }.view()?, &files)?)?;
            subject
        } else {
            let file = self.job.as_deref().map(JobFile::read).transpose()?.unwrap_or_default();
            let inputs = if self.inputs.is_empty() { file.inputs } else { self.inputs };
            let plan = Plan::new(&inputs, self.settings.or(file.settings), self.choices)?;
            plan.notices.iter().for_each(|notice| results.notice(notice));
            evaluate(&plan, &mut results)?;
            plan.subject()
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
