//! From a call to a run: settles the settings, takes the folder, joins the peers and starts the workers.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, RwLock};

use super::RunError;
use super::driver::{self, Shared};
use super::feed::Feed;
use super::merge::Addend;
use crate::cluster::{self, Alarm, CHILD_VARIABLE, Children, Hello, Membership, Mesh, Secret};
use crate::features::WordLists;
use crate::input::{self, InputFile, ReadOptions};
use crate::metrics::Metrics;
use crate::settings::{EpochRule, Format, RunFlags, SettingFlags, Settings, SettingsError};
use crate::sketch::Counters;
use crate::store::{Checkpoint, Folder, FolderLock, Manifest, Tally};

pub enum Event {
    Notice(String),
    Published(Box<Manifest>),
    Finished(Summary),
}

/// What one call did.
#[derive(Clone, Debug, Default)]
pub struct Summary {
    pub read: Tally,
    pub epochs: u64,
    /// Records that are in the checkpoint and in no epoch yet.
    pub open_records: u64,
    pub interrupted: bool,
}

/// How a run talks to whoever started it. Only process 0 has events.
#[derive(Clone)]
pub struct Observer {
    pub metrics: Arc<Metrics>,
    pub events: Arc<dyn Fn(Event) + Send + Sync>,
    /// Set it to have the run checkpoint and end.
    pub stop: Arc<AtomicBool>,
}

impl Observer {
    pub(super) fn notice(&self, text: String) {
        (self.events)(Event::Notice(text));
    }
}

pub struct Job {
    pub settings: Settings,
    pub folder: Folder,
    pub flags: RunFlags,
    /// This process's number.
    pub process: usize,
    /// The files and folders of the call.
    pub(super) roots: Vec<InputFile>,
    /// `-` and named pipes, which are read once, after the files.
    pub(super) streams: Vec<PathBuf>,
    pub(super) addends: Vec<Addend>,
    /// What a new run starts from; `None` if the folder's run goes on.
    pub(super) fresh: Option<(WordLists, Checkpoint)>,
    pub(super) lock: Option<FolderLock>,
    /// What preparing found, to be told when the run starts.
    pub(super) notices: Vec<String>,
}

fn usage<T>(message: impl Into<String>) -> Result<T, RunError> {
    Err(SettingsError(message.into()).into())
}

/// `stored`, with the lists that the flags name in place of its own.
pub fn read_lists(flags: &SettingFlags, stored: WordLists, notices: &mut Vec<String>) -> Result<WordLists, RunError> {
    let mut read = |path: &Path| -> Result<BTreeSet<String>, RunError> {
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

/// Whether an input can be read only once.
pub fn is_stream(path: &Path) -> bool {
    path == Path::new("-") || path.metadata().is_ok_and(|file| !file.is_file() && !file.is_dir())
}

impl Job {
    /// Checks everything that can be checked without the peers. It writes nothing but the lock.
    pub fn prepare(inputs: &[PathBuf], mut given: SettingFlags, flags: RunFlags) -> Result<Self, RunError> {
        let flags = flags.validated()?;
        let Some(folder) = flags.out.as_deref().map(Folder::new) else {
            return usage("give --out DIR, the folder for the run");
        };
        let (resume, child) =
            (flags.resume == Some(true), std::env::var(CHILD_VARIABLE).ok().and_then(|n| n.parse().ok()));
        let process = child.or(flags.process).unwrap_or(0);
        let (streams, paths): (Vec<PathBuf>, Vec<PathBuf>) = inputs.iter().cloned().partition(|path| is_stream(path));
        let stored = match folder.settings() {
            Ok(stored) => Some(stored),
            Err(crate::store::StoreError::NoRun(_)) => None,
            Err(error) => return Err(error.into()),
        };
        if inputs.is_empty() && !(resume && stored.is_some()) {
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
        let sources = input::discover(&paths, Some(folder.path()))?.sources;
        let is_triples =
            |first| input::detect_format(first, &ReadOptions::default()).is_ok_and(|format| format == Format::Triples);
        if given.format.is_none_or(|format| format == Format::Auto) && sources.first().is_some_and(is_triples) {
            given.format = Some(Format::Triples);
        }
        let lock = (process == 0).then(|| folder.lock()).transpose()?;
        let has_work = stored.is_some() && folder.holds_work()?;
        let resumed = match stored {
            Some(_) if has_work && !resume => return Err(RunError::Exists(folder.path().display().to_string())),
            Some(stored) if resume => match given.clone().resume(&stored) {
                Err(_) if !has_work && !inputs.is_empty() => None,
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
        let (mut fresh, mut notices) = (None, Vec::new());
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
        let settings = resumed.map_or_else(|| given.resolve(), Ok)?;
        let job = Self { settings, folder, flags, process, roots, streams, addends: Vec::new(), fresh, lock, notices };
        job.check().map(|()| job)
    }

    fn check(&self) -> Result<(), RunError> {
        input::check_options(&ReadOptions::of(&self.settings)).or_else(usage)?;
        let several_streams = self.flags.hosts.is_some() && self.streams.iter().any(|path| path == Path::new("-"));
        let needs_order =
            self.settings.counters != Counters::Exact || matches!(self.settings.epoch, EpochRule::Records(_));
        if self.follows() && !self.streams.is_empty() {
            usage("--follow watches folders; a pipe is followed without it")
        } else if self.follows() && self.settings.epoch == EpochRule::All {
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

    pub(super) fn follows(&self) -> bool {
        self.flags.follow == Some(true)
    }

    /// Whether the epochs depend on when things happen, so that they could not be made again.
    pub fn is_live(&self) -> bool {
        self.follows() || !self.streams.is_empty() || matches!(self.settings.epoch, EpochRule::Wall(_))
    }

    fn hello(&self) -> Hello {
        let mut terms: std::collections::BTreeMap<_, _> =
            self.settings.entries().into_iter().map(|(name, value)| (format!("--{name}"), value)).collect();
        // Process 0 divides the inputs, so another list elsewhere would be passed over in silence.
        let inputs = self.roots.iter().map(|root| &root.path).chain(&self.streams).map(|path| path.to_string_lossy());
        let mut inputs = inputs.collect::<Vec<_>>().join(" ");
        if inputs.len() > 200 {
            let hash = xxhash_rust::xxh3::xxh3_64(inputs.as_bytes());
            inputs = format!("{}... (hash {hash:x})", inputs.chars().take(100).collect::<String>());
        }
        terms.insert("the inputs".into(), format!("[{inputs}]"));
        terms.insert("--follow".into(), self.follows().to_string());
        terms.insert("--peer-timeout".into(), crate::settings::Interval(self.flags.silence_limit()).to_string());
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let workers = self.flags.workers.unwrap_or((cores / self.flags.processes.unwrap_or(1)).max(1));
        Hello { terms, workers, insists: self.flags.workers.is_some() }
    }

    fn secret(&self) -> Result<Secret, RunError> {
        let Some(path) = &self.flags.secret_file else {
            return Ok(Secret(std::env::var(Secret::VARIABLE).unwrap_or_default().trim().into()));
        };
        match std::fs::read(path) {
            Ok(bytes) if bytes.trim_ascii().is_empty() => usage(format!("the secret file {} is empty", path.display())),
            Ok(bytes) => Ok(Secret(bytes.trim_ascii().into())),
            Err(error) => usage(format!("cannot read the secret file {}: {error}", path.display())),
        }
    }

    fn join(&self, stop: &AtomicBool) -> Result<(Mesh, Children), RunError> {
        let (membership, children) = match (&self.flags.hosts, self.flags.processes.unwrap_or(1)) {
            (Some(hosts), _) => {
                (Membership::listen(cluster::read_hosts(hosts)?, self.process, self.secret()?)?, Children::default())
            }
            (None, 1) => return Ok((Mesh::alone(self.hello().workers), Children::default())),
            (None, processes) if self.process == 0 => cluster::start_children(processes)?,
            (None, _) => (cluster::join_parent(self.process)?, Children::default()),
        };
        Ok((membership.connect(self.hello(), self.flags.connect_limit(), stop)?, children))
    }

    /// Runs to the end. After an error the process must exit, since workers may be left standing.
    pub fn run(self, observer: Observer) -> Result<(), RunError> {
        self.notices.iter().for_each(|notice| observer.notice(notice.clone()));
        let (mesh, _children) = self.join(&observer.stop)?;
        let (alarm, silence) = (Alarm::default(), self.flags.silence_limit());
        let shared = Arc::new(Shared {
            feed: Feed::new(&self, mesh.processes(), &observer),
            board: Arc::new(RwLock::new(super::operators::Board::new(&self.settings))),
            workers: mesh.workers,
            processes: mesh.processes(),
            alarm: alarm.clone(),
            observer,
            job: self,
        });
        let held = shared.clone();
        let outcome = cluster::run_workers(mesh, silence, &alarm, move |worker| driver::drive(worker, &shared));
        if held.job.lock.is_some() {
            let _ = held.job.folder.drop_spool();
        }
        outcome.map_err(RunError::Told)
    }
}
