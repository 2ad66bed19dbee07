//! Standard input and named pipes. What they give cannot be had again.

use std::fs::File;
use std::io::{self, Read};
use std::os::fd::AsFd;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::task::Waker;
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec, poll};

use super::stream::{Cutoff, Named, StreamReader};
use super::{Discovered, Source, SplitReader};
use crate::error::{Error, ErrorKind};
use crate::input::ReadOptions;
use crate::store::{Checkpoint, InputState};

const LOOK_EVERY: Timespec = Timespec { tv_sec: 0, tv_nsec: 50_000_000 };

/// How long a stop waits for the end of a line whose start has been taken.
const LINE_WAIT: Duration = Duration::from_secs(1);

/// Whether an input can be read only once.
pub fn is_pipe(path: &Path) -> bool {
    path == Path::new("-") || path.metadata().is_ok_and(|file| !file.is_file() && !file.is_dir())
}

/// A pipe that is read only when it has something, so that a quiet one cannot keep its thread from ending.
/// After a stop, what is still in the pipe is left to whoever reads it next.
struct Pipe {
    file: File,
    cutoff: Cutoff,
    is_within_line: bool,
    stopped_at: Option<Instant>,
}

impl Pipe {
    fn open(path: &Path, cutoff: Cutoff) -> Result<Named, Error> {
        let (name, file) = if path == Path::new("-") {
            ("stdin".into(), io::stdin().as_fd().try_clone_to_owned().map(File::from))
        } else {
            // A plain `open` of a named pipe would wait for its writer.
            (path.to_string_lossy().into_owned(), File::options().read(true).custom_flags(libc::O_NONBLOCK).open(path))
        };
        let file = file.map_err(|error| Error::new(ErrorKind::Input, format!("cannot read {name}: {error}")))?;
        Ok((name, Box::new(Self { file, cutoff, is_within_line: false, stopped_at: None })))
    }
}

impl Read for Pipe {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            // The rest of the line is taken a byte at a time, so that the next reader starts with a whole one.
            let is_finishing = self.cutoff.is_stopping()
                && self.is_within_line
                && self.stopped_at.get_or_insert_with(Instant::now).elapsed() < LINE_WAIT;
            let most = if is_finishing { buffer.len().min(1) } else { self.cutoff.check().map(|()| buffer.len())? };
            let outcome = match poll(&mut [PollFd::new(&self.file, PollFlags::IN)], Some(&LOOK_EVERY)) {
                Ok(0) => continue,
                Ok(_) => self.file.read(&mut buffer[..most]),
                Err(error) => Err(error.into()),
            };
            match outcome {
                Err(error) if matches!(error.kind(), io::ErrorKind::WouldBlock | io::ErrorKind::Interrupted) => {}
                outcome => {
                    let last = outcome.as_ref().ok().and_then(|&count| buffer[..count].last());
                    self.is_within_line = last.is_some_and(|&byte| byte != b'\n');
                    return outcome;
                }
            }
        }
    }
}

/// A split for each process, which is that process's pipes one after the other.
pub struct PipeSource {
    paths: Vec<PathBuf>,
    processes: usize,
    options: ReadOptions,
    stop: Arc<AtomicBool>,
}

impl PipeSource {
    pub fn new(
        paths: &[PathBuf],
        process: usize,
        processes: usize,
        options: ReadOptions,
        stop: Arc<AtomicBool>,
    ) -> Self {
        // Every process has a standard input of its own, but a named pipe would be one for all.
        let paths = paths.iter().filter(|path| process == 0 || path.as_os_str() == "-").cloned().collect();
        Self { paths, processes, options, stop }
    }
}

impl Source for PipeSource {
    fn discover(&self, _: &Checkpoint, _: &dyn Fn(String)) -> Result<Discovered, Error> {
        Ok(vec![InputState::stream("stdin"); self.processes])
    }

    fn open(&self, _: &InputState, waker: &Waker) -> Result<Box<dyn SplitReader>, Error> {
        let cutoff = Cutoff::new(self.stop.clone());
        let shared = cutoff.clone();
        let pipes = self.paths.clone().into_iter().map(move |path| Pipe::open(&path, shared.clone()));
        StreamReader::start(pipes, self.options.clone(), cutoff, waker)
    }
}
