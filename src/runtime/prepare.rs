//! From a call to a job that is ready to run: settles the settings and takes the folder.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use super::addend::Addend;
use crate::cluster::{Secret, Step};
use crate::error::{Error, ErrorKind};
use crate::features::WordLists;
use crate::input::{self, InputFile, ReadOptions};
use crate::settings::{EpochRule, Format, RunFlags, SettingFlags};
use crate::sketch::Counters;
use crate::source::{RecordSink, Replayable, is_pipe, is_topic, is_url};
use crate::store::{Checkpoint, Folder, FolderLock, Run};

/// What a caller asks for.
#[derive(Default)]
pub struct Request {
    pub inputs: Vec<PathBuf>,
    /// Whether the inputs are only where a built-in job looks by default.
    pub has_default_inputs: bool,
    /// Set if the caller hands in records itself.
    pub records: Option<RecordSink>,
    pub settings: SettingFlags,
    pub flags: RunFlags,
    /// This process's number, if `--processes` has started it.
    pub child: Option<usize>,
}

pub struct Prepared {
    pub run: Run,
    pub flags: RunFlags,
    /// This process's number.
    pub process: usize,
    /// The other processes, if `srun` has started them.
    pub(super) step: Option<Step>,
    /// The files and folders of the call.
    pub(super) roots: Vec<InputFile>,
    /// `-` and named pipes, which are read once, after the files.
    pub(super) pipes: Vec<PathBuf>,
    pub(super) records: Option<RecordSink>,
    pub(super) addends: Vec<Addend>,
    /// What a new run starts from; `None` if the folder's run goes on.
    pub(super) fresh: Option<(WordLists, Checkpoint)>,
    pub(super) lock: Option<FolderLock>,
    /// What preparing found, to be told when the run starts.
    pub(super) notices: Vec<String>,
}

fn usage<T>(message: impl Into<String>) -> Result<T, Error> {
    Err(Error::usage(message.into()))
}

/// `stored`, with the lists that the flags name in place of its own.
pub fn read_lists(flags: &SettingFlags, stored: WordLists, notices: &mut Vec<String>) -> Result<WordLists, Error> {
    let mut read = |path: &Path| -> Result<BTreeSet<String>, Error> {
        let list = input::read_list(path, flags.encoding.as_deref()).or_else(|error| usage(error.to_string()))?;
        notices.extend(list.notices);
        notices.extend(list.lines.is_empty().then(|| format!("{} is empty: it lists nothing", path.display())));
        Ok(list.lines.into_iter().map(|(_, entry)| entry).collect())
    };
    Ok(WordLists {
        stopwords: flags.stopwords.as_deref().map_or(Ok(stored.stopwords), &mut read)?,
        keys: flags.keys.as_deref().map(read).transpose()?.or(stored.keys),
    })
}

/// The tasks of a step join only if they have a secret. Without one they are separate runs, as a script may mean them to be.
fn slurm_step(flags: &RunFlags, notices: &mut Vec<String>) -> Result<Option<Step>, Error> {
    if flags.hosts.is_some() || flags.processes.is_some() {
        return Ok(None);
    }
    let step = Step::of(|name| std::env::var(name).ok());
    if flags.secret_file.is_some() || std::env::var(Secret::VARIABLE).is_ok_and(|secret| !secret.trim().is_empty()) {
        return Ok(step?);
    } else if !matches!(step, Ok(None)) {
        notices.push(format!(
            "each task of srun runs by itself; to have them work together, give --secret-file or set {}",
            Secret::VARIABLE
        ));
    }
    Ok(None)
}

impl Prepared {
    /// Whether it is one of several processes that somebody else has started, each with its own signals and streams.
    pub fn is_started_apart(&self) -> bool {
        self.flags.hosts.is_some() || self.step.is_some()
    }

    /// Checks everything that can be checked without the peers. It writes nothing but the lock.
    pub fn new(request: Request) -> Result<Self, Error> {
        let Request { mut inputs, has_default_inputs, records, settings: mut given, flags, child } = request;
        let flags = flags.validated()?;
        let Some(folder) = flags.out.as_deref().map(Folder::new) else {
            return usage("give --out DIR, the folder for the run");
        };
        let stored = match folder.settings() {
            Ok(stored) => Some(stored),
            Err(crate::store::StoreError::NoRun(_)) => None,
            Err(error) => return Err(error.into()),
        };
        if has_default_inputs && flags.resume == Some(true) && stored.is_some() && folder.holds_work()? {
            // The run knows its own files, and the job's default may well be some other corpus.
            inputs.retain(|path| is_pipe(path));
        }
        let (resume, has_input) = (flags.resume == Some(true), !inputs.is_empty() || records.is_some());
        let mut notices = Vec::new();
        let step = slurm_step(&flags, &mut notices)?;
        let process = child.or(flags.process).or(step.as_ref().map(|step| step.process)).unwrap_or(0);
        let (pipes, paths): (Vec<PathBuf>, Vec<PathBuf>) = inputs.iter().cloned().partition(|path| is_pipe(path));
        if !(has_input || resume && stored.is_some()) {
            return usage("give at least one input: a file, a folder, or - for standard input");
        }
        if !resume || stored.is_none() {
            // A wrong call is named before any file is looked at. The format may still turn out to be triples.
            given.clone().resolve().or_else(|error| {
                SettingFlags { format: given.format.or(Some(Format::Triples)), ..given.clone() }
                    .resolve()
                    .or(Err(error))
            })?;
        }
        let (urls, local): (Vec<PathBuf>, Vec<PathBuf>) = paths.iter().cloned().partition(|path| is_url(path));
        urls.iter()
            .map(AsRef::as_ref)
            .chain(flags.publish.as_ref().map(Path::new))
            .try_for_each(Replayable::check_address)?;
        let globs = |given: &Option<Vec<String>>, stored: Option<&Vec<String>>| {
            given.as_ref().or(stored.filter(|_| resume)).cloned().unwrap_or_default()
        };
        let include = globs(&given.include, stored.as_ref().map(|stored| &stored.include));
        let exclude = globs(&given.exclude, stored.as_ref().map(|stored| &stored.exclude));
        let selection = input::Selection::new(&include, &exclude).or_else(usage)?;
        let sources = input::discover(&local, Some(folder.path()), &selection)?.sources;
        let is_triples =
            |first| input::detect_format(first, &ReadOptions::default()).is_ok_and(|format| format == Format::Triples);
        if given.format.is_none_or(|format| format == Format::Auto) && sources.first().is_some_and(is_triples) {
            given.format = Some(Format::Triples);
        }
        // Tasks of srun that have no secret meet here, and should hear why.
        let explained =
            |error: Error| Error::new(error.kind(), [&[error.to_string()][..], &notices].concat().join("\n"));
        let lock = (process == 0).then(|| folder.lock()).transpose().map_err(|error| explained(error.into()))?;
        let has_work = stored.is_some() && folder.holds_work()?;
        let resumed = match stored {
            Some(_) if has_work && !resume => {
                let advice = "add --resume to go on with it, or choose another --out";
                return Err(Error::new(
                    ErrorKind::Exists,
                    format!("{} already holds a run; {advice}", folder.path().display()),
                ));
            }
            Some(stored) if resume => match given.clone().resume(&stored) {
                Err(_) if !has_work && has_input => None,
                other => Some(other?),
            },
            _ => None,
        };
        let root = |path: &PathBuf| InputFile {
            path: path.canonicalize().unwrap_or_else(|_| path.clone()),
            name: path.to_string_lossy().into(),
            in_folder: false,
        };
        let roots: Vec<InputFile> = paths.iter().map(root).collect();
        let mut fresh = None;
        if process == 0 && resumed.is_none() {
            fresh = Some((
                read_lists(&given, WordLists::default(), &mut notices)?,
                Checkpoint { roots: roots.clone(), ..Checkpoint::default() },
            ));
        } else if process == 0 && read_lists(&given, folder.lists()?, &mut notices)? != folder.lists()? {
            return usage(
                "this run has other --stopwords or --keys; leave the flags out, since the run has stored its lists",
            );
        }
        let settings = resumed.map_or_else(|| given.clone().resolve(), Ok)?;
        notices.extend(given.idle(&settings));
        let is_plain_file = |file: &InputFile| !file.in_folder && !input::is_archive(file);
        if given.include.or(given.exclude).is_some()
            && urls.is_empty()
            && pipes.is_empty()
            && !local.is_empty()
            && sources.len() == local.len()
            && sources.iter().all(is_plain_file)
        {
            notices.push("--include and --exclude have no effect: no input is a folder or an archive".into());
        }
        if flags.kafka_config.is_some() && has_input && !urls.iter().any(|url| is_topic(url)) {
            notices.push("--kafka-config has no effect: no input is a kafka:// topic".into());
        }
        let job = Self {
            run: Run { folder, settings },
            flags,
            process,
            step,
            roots,
            pipes,
            records,
            addends: Vec::new(),
            fresh,
            lock,
            notices,
        };
        job.check().map(|()| job)
    }

    fn check(&self) -> Result<(), Error> {
        input::check_options(&ReadOptions::of(&self.run.settings)).or_else(usage)?;
        let several_streams =
            self.is_started_apart() && (self.records.is_some() || self.pipes.iter().any(|path| path == Path::new("-")));
        let needs_order =
            self.run.settings.counters != Counters::Exact || matches!(self.run.settings.epoch, EpochRule::Records(_));
        if self.records.is_some() && !self.pipes.is_empty() {
            usage("a job takes records from an iterator or from a pipe, not both")
        } else if self.follows() && self.has_stream() {
            usage("--follow watches files, buckets and topics; a pipe is followed without it")
        } else if self.follows() && self.run.settings.epoch == EpochRule::All {
            usage(
                "with --follow the input never ends, so --epoch all would publish nothing; choose another, such as --epoch wall:10s",
            )
        } else if several_streams && needs_order {
            usage(
                "the streams of several hosts have no order among them, which --epoch records:N and lossy counters need",
            )
        } else {
            Ok(())
        }
    }

    fn has_stream(&self) -> bool {
        !self.pipes.is_empty() || self.records.is_some()
    }

    pub(super) fn follows(&self) -> bool {
        self.flags.follow == Some(true)
    }

    /// Whether the epochs depend on when things happen, so that they could not be made again.
    pub fn is_live(&self) -> bool {
        self.follows() || self.has_stream() || matches!(self.run.settings.epoch, EpochRule::Wall(_))
    }
}
