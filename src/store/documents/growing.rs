//! A file that is only appended to. It has no end of its own: the checkpoint says how much of it counts.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::PathBuf;
use std::thread::JoinHandle;

use crate::store::sealed::{FileSum, Summing, sync_parent};
use crate::store::{AtPath, StoreError};

/// The disk is set to work whenever this much has come, so that a checkpoint has little left to wait for.
const WRITE_BEHIND: u64 = 16 << 20;

pub struct GrowingFile {
    path: PathBuf,
    /// `None` until there is something to write.
    out: Option<BufWriter<Summing<File>>>,
    bytes: u64,
    synced: u64,
    /// The thread that was last set to sync the file, and the length at that time.
    behind: (Option<JoinHandle<io::Result<()>>>, u64),
}

impl GrowingFile {
    pub fn new(path: PathBuf) -> Self {
        Self { path, out: None, bytes: 0, synced: 0, behind: (None, 0) }
    }

    pub fn len(&self) -> u64 {
        self.bytes
    }

    pub fn append(&mut self, bytes: &[u8]) -> Result<(), StoreError> {
        let create = || File::create_new(&self.path).map(|file| BufWriter::with_capacity(1 << 18, Summing::new(file)));
        let out = match &mut self.out {
            Some(out) => out,
            None => self.out.insert(create().at("write", &self.path)?),
        };
        self.bytes += bytes.len() as u64;
        out.write_all(bytes).at("write", &self.path)?;
        if self.bytes >= self.behind.1 + WRITE_BEHIND && self.behind.0.as_ref().is_none_or(JoinHandle::is_finished) {
            let file = out.get_ref().inner.try_clone().at("write", &self.path)?;
            self.join().at("write", &self.path)?;
            // Without a thread, the checkpoint does it all.
            self.behind =
                (std::thread::Builder::new().name("sync".into()).spawn(move || file.sync_data()).ok(), self.bytes);
        }
        Ok(())
    }

    /// The system reports a failed write only once, and the thread may have been the one to hear of it.
    fn join(&mut self) -> io::Result<()> {
        self.behind.0.take().map_or(Ok(()), |thread| thread.join().unwrap_or_else(|_| Err(io::ErrorKind::Other.into())))
    }

    pub fn flush(&mut self) -> Result<(), StoreError> {
        self.out.as_mut().map_or(Ok(()), Write::flush).at("write", &self.path)
    }

    pub fn sync(&mut self) -> Result<FileSum, StoreError> {
        self.flush()?;
        self.join().at("write", &self.path)?;
        let Some(out) = self.out.as_ref().map(BufWriter::get_ref) else { return Ok(Summing::new(io::sink()).sum()) };
        if self.synced < self.bytes {
            out.inner.sync_data().at("write", &self.path)?;
        }
        if std::mem::replace(&mut self.synced, self.bytes) == 0 {
            sync_parent(&self.path)?;
        }
        Ok(out.sum())
    }
}

impl Drop for GrowingFile {
    fn drop(&mut self) {
        let _ = self.join();
    }
}
