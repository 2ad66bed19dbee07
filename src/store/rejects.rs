//! The malformed records that were passed over, a line of JSON each.

use std::fs::File;
use std::io::{self, Write};
use std::path::PathBuf;

use super::error::optional;
use super::{AtPath, Folder, StoreError};
use crate::input::Reject;

pub struct Rejects {
    path: PathBuf,
    file: Option<File>,
    bytes: u64,
}

impl Rejects {
    /// Cuts the file back to the length that the checkpoint has, since what came after will be read again.
    pub fn resume(folder: &Folder, bytes: u64) -> Result<Self, StoreError> {
        let path = folder.rejects_path();
        let file = optional(File::options().append(true).open(&path).at("write", &path))?;
        let bytes = file.as_ref().map_or(Ok(0), |file| {
            let bytes = file.metadata()?.len().min(bytes);
            file.set_len(bytes).map(|()| bytes)
        });
        Ok(Self { bytes: bytes.at("write", &path)?, path, file })
    }

    pub fn append(&mut self, rejects: &[Reject]) -> Result<(), StoreError> {
        if rejects.is_empty() {
            return Ok(());
        }
        let mut lines = Vec::new();
        for reject in rejects {
            serde_json::to_writer(&mut lines, reject).map_err(io::Error::other).at("write", &self.path)?;
            lines.push(b'\n');
        }
        let file = match &mut self.file {
            Some(file) => file,
            none => none.insert(File::options().create(true).append(true).open(&self.path).at("write", &self.path)?),
        };
        self.bytes += lines.len() as u64;
        file.write_all(&lines).at("write", &self.path)
    }

    /// Puts the file on the disk and returns its length.
    pub fn sync(&self) -> Result<u64, StoreError> {
        self.file.as_ref().map_or(Ok(()), File::sync_data).at("write", &self.path).map(|()| self.bytes)
    }
}
