//! Files are written in a hidden folder, and get their names only when all of them are on the disk.

use std::fs::{self, File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};

use crate::error::{Error, ErrorKind};
use crate::store::InputState;

/// Below the output folder. It is hidden, so a run passes it over.
const FOLDER: &str = ".streamsig-clean";

pub struct Staging {
    out: PathBuf,
    folder: PathBuf,
    /// The hidden folder, locked.
    lock: File,
    /// Whether the output folder was made for this, and so goes again after a failure.
    is_new: bool,
}

pub fn cannot_write(path: &Path, cause: io::Error) -> Error {
    Error::new(ErrorKind::Io, format!("cannot write {}: {cause}", path.display()))
}

fn refuse_existing(path: &Path, inputs: &[&InputState]) -> Result<(), Error> {
    if path.symlink_metadata().is_err() {
        return Ok(());
    }
    let is_input = path.canonicalize().is_ok_and(|real| inputs.iter().any(|input| input.source.path == real));
    let fault = if is_input { "is an input, which is never overwritten;" } else { "exists already; remove it, or" };
    Err(Error::new(ErrorKind::Exists, format!("{} {fault} choose another --out", path.display())))
}

impl Staging {
    /// Refuses a folder that has any of the `names` already, and clears away what a killed call has left.
    pub fn new(out: &Path, names: &[PathBuf], inputs: &[&InputState]) -> Result<Self, Error> {
        names.iter().try_for_each(|name| refuse_existing(&out.join(name), inputs))?;
        let (folder, is_new, failed) = (out.join(FOLDER), !out.exists(), |cause| cannot_write(out, cause));
        let lock = fs::create_dir_all(&folder).and_then(|()| File::open(&folder)).map_err(failed)?;
        // A file system that cannot lock a folder is no reason to stop.
        if let Err(TryLockError::WouldBlock) = lock.try_lock() {
            return Err(Error::new(ErrorKind::Locked, format!("another clean is writing to {}", out.display())));
        }
        fs::read_dir(&folder)
            .and_then(|mut left| left.try_for_each(|file| fs::remove_file(file?.path())))
            .map_err(failed)?;
        Ok(Self { out: out.into(), folder, lock, is_new })
    }

    pub fn is_within(&self, folder: &Path) -> bool {
        self.out.canonicalize().is_ok_and(|out| out.starts_with(folder))
    }

    /// Where file number `number` is written.
    pub fn path(&self, number: usize) -> PathBuf {
        self.folder.join(number.to_string())
    }

    /// One call for the whole file system is far quicker than one for each of very many files.
    fn sync(&self, paths: impl ExactSizeIterator<Item = PathBuf>) -> io::Result<()> {
        #[cfg(target_os = "linux")]
        if paths.len() > 256 {
            return Ok(rustix::fs::syncfs(&self.lock)?);
        }
        paths.into_iter().try_for_each(|path| File::open(path)?.sync_all()).and_then(|()| self.lock.sync_all())
    }

    /// Gives each of these files its name.
    pub fn commit(&mut self, files: &[(usize, &Path)]) -> Result<(), Error> {
        self.sync(files.iter().map(|&(number, _)| self.path(number)))
            .map_err(|cause| cannot_write(&self.out, cause))?;
        files.iter().try_for_each(|(_, name)| refuse_existing(&self.out.join(name), &[]))?;
        let mut folders = std::collections::BTreeSet::from([self.out.clone()]);
        self.is_new = false;
        for &(number, name) in files {
            let path = self.out.join(name);
            let folder = path.parent().filter(|&folder| folders.insert(folder.into()));
            let moved = folder.map_or(Ok(()), fs::create_dir_all).and_then(|()| fs::rename(self.path(number), &path));
            moved.map_err(|cause| cannot_write(&path, cause))?;
        }
        self.sync(folders.into_iter()).map_err(|cause| cannot_write(&self.out, cause))
    }
}

impl Drop for Staging {
    fn drop(&mut self) {
        let _ = fs::remove_dir_all(&self.folder);
        if self.is_new {
            let _ = fs::remove_dir(&self.out);
        }
    }
}
