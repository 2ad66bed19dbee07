//! Files that are whole or absent, and that carry a version and a checksum.

use std::fs::{self, File};
use std::io::{self, BufWriter, Read, Write};
use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::{Xxh3, xxh3_64};

use super::{AtPath, StoreError};

pub const FORMAT_VERSION: u64 = 2;
const MAGIC: &[u8; 8] = b"STRMSIG\0";
pub const HEADER_BYTES: usize = 16;

/// The length and the XXH3 of a file, as the manifest or checkpoint that names it has them.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct FileSum {
    pub bytes: u64,
    pub xxh3: String,
}

impl FileSum {
    fn new(bytes: u64, hash: u64) -> Self {
        Self { bytes, xxh3: format!("{hash:016x}") }
    }

    pub fn check_length(&self, path: &Path, found: u64) -> Result<(), StoreError> {
        if found == self.bytes {
            return Ok(());
        }
        Err(StoreError::damaged(path, format!("it has {found} bytes instead of {}", self.bytes)))
    }

    fn check(&self, path: &Path, found: &Self) -> Result<(), StoreError> {
        self.check_length(path, found.bytes)?;
        if found == self { Ok(()) } else { Err(StoreError::damaged(path, "its checksum does not match")) }
    }

    pub fn read(&self, path: &Path) -> Result<Vec<u8>, StoreError> {
        let bytes = fs::read(path).at("read", path)?;
        self.check(path, &Self::new(bytes.len() as u64, xxh3_64(&bytes))).map(|()| bytes)
    }

    /// Reads the part that counts of a file that may have grown since.
    pub fn read_start(&self, path: &Path) -> Result<Vec<u8>, StoreError> {
        let mut bytes = Vec::new();
        File::open(path).and_then(|file| file.take(self.bytes).read_to_end(&mut bytes)).at("read", path)?;
        self.check(path, &Self::new(bytes.len() as u64, xxh3_64(&bytes))).map(|()| bytes)
    }

    /// Checks a file of any size.
    pub fn verify(&self, path: &Path) -> Result<(), StoreError> {
        self.verify_up_to(path, u64::MAX)
    }

    /// Checks the part that counts of a file that may have grown since.
    pub fn verify_start(&self, path: &Path) -> Result<(), StoreError> {
        self.verify_up_to(path, self.bytes)
    }

    fn verify_up_to(&self, path: &Path, most: u64) -> Result<(), StoreError> {
        let (mut summing, file) = (Summing::new(io::sink()), File::open(path).at("read", path)?);
        io::copy(&mut io::BufReader::with_capacity(1 << 20, file.take(most)), &mut summing).at("read", path)?;
        self.check(path, &summing.sum())
    }
}

pub struct Summing<W> {
    pub inner: W,
    hasher: Box<Xxh3>,
    bytes: u64,
}

impl<W> Summing<W> {
    pub fn new(inner: W) -> Self {
        Self { inner, hasher: Box::default(), bytes: 0 }
    }

    pub fn sum(&self) -> FileSum {
        FileSum::new(self.bytes, self.hasher.digest())
    }
}

impl<W: Write> Write for Summing<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let written = self.inner.write(bytes)?;
        self.hasher.update(&bytes[..written]);
        self.bytes += written as u64;
        Ok(written)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.inner.flush()
    }
}

/// A file under a temporary name, which gets its own once it is on the disk, and is removed if it is dropped before.
pub struct NewFile {
    path: PathBuf,
    temporary: PathBuf,
    out: Summing<BufWriter<File>>,
}

pub const TEMPORARY: &str = "partial";

impl NewFile {
    pub fn create(path: &Path) -> Result<Self, StoreError> {
        let temporary = path.with_added_extension(format!("{}.{TEMPORARY}", std::process::id()));
        let file = File::create(&temporary).at("write", path)?;
        Ok(Self { path: path.into(), temporary, out: Summing::new(BufWriter::with_capacity(1 << 18, file)) })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn len(&self) -> u64 {
        self.out.bytes
    }

    pub fn commit(mut self) -> Result<FileSum, StoreError> {
        self.flush().and_then(|()| self.out.inner.get_ref().sync_data()).at("write", &self.path)?;
        fs::rename(&self.temporary, &self.path).at("write", &self.path)?;
        sync_parent(&self.path).map(|()| self.out.sum())
    }
}

impl Write for NewFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.out.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}

impl Drop for NewFile {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.temporary);
    }
}

pub fn sync_parent(path: &Path) -> Result<(), StoreError> {
    let parent = path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
    File::open(parent).and_then(|folder| folder.sync_all()).at("sync", parent)
}

pub fn create_folder(path: &Path) -> Result<(), StoreError> {
    if let Some(parent) = path.parent().filter(|parent| !parent.as_os_str().is_empty() && !parent.exists()) {
        create_folder(parent)?;
    }
    fs::create_dir_all(path).at("create", path)?;
    sync_parent(path)
}

pub fn write_bytes(path: &Path, bytes: &[u8]) -> Result<FileSum, StoreError> {
    let mut file = NewFile::create(path)?;
    file.write_all(bytes).at("write", path)?;
    file.commit()
}

fn check_version(path: &Path, found: u64) -> Result<(), StoreError> {
    match found {
        0 => Err(StoreError::damaged(path, "it has no format version")),
        1..=FORMAT_VERSION => Ok(()),
        _ => Err(StoreError::Newer { path: path.into(), found }),
    }
}

/// The end of a JSON file: a last field with the checksum of all bytes before it.
fn seal(body: &[u8]) -> String {
    format!(",\n  \"checksum\": \"{:016x}\"\n}}\n", xxh3_64(body))
}

pub fn write_json<T: Serialize>(path: &Path, value: &T) -> Result<(), StoreError> {
    #[derive(Serialize)]
    struct Versioned<'a, T> {
        format_version: u64,
        #[serde(flatten)]
        value: &'a T,
    }
    let versioned = Versioned { format_version: FORMAT_VERSION, value };
    let mut body = serde_json::to_vec_pretty(&versioned).map_err(io::Error::other).at("write", path)?;
    body.truncate(body.len() - "\n}".len());
    body.extend(seal(&body).into_bytes());
    write_bytes(path, &body).map(drop)
}

#[derive(Deserialize)]
pub struct Version {
    pub format_version: u64,
}

pub fn read_json<T: DeserializeOwned>(path: &Path) -> Result<T, StoreError> {
    let bytes = fs::read(path).at("read", path)?;
    let damaged = |error| StoreError::damaged(path, error);
    check_version(path, serde_json::from_slice::<Version>(&bytes).map_err(damaged)?.format_version)?;
    let (body, end) = bytes.split_at(bytes.len().saturating_sub(seal(&[]).len()));
    if end != seal(body).as_bytes() {
        return Err(StoreError::damaged(path, "its checksum does not match"));
    }
    serde_json::from_slice(&bytes).map_err(damaged)
}

/// The start of every binary file: the magic number and the version.
pub fn header() -> Vec<u8> {
    [&MAGIC[..], &FORMAT_VERSION.to_le_bytes()].concat()
}

pub fn check_header(path: &Path, bytes: &[u8]) -> Result<(), StoreError> {
    let version = bytes.strip_prefix(MAGIC).and_then(|rest| rest.first_chunk());
    check_version(
        path,
        u64::from_le_bytes(*version.ok_or_else(|| StoreError::damaged(path, "its magic number is wrong"))?),
    )
}

pub fn write_binary<T: Serialize>(path: &Path, value: &T) -> Result<(), StoreError> {
    let mut bytes = header();
    bincode::serialize_into(&mut bytes, value).map_err(io::Error::other).at("write", path)?;
    bytes.extend(xxh3_64(&bytes).to_le_bytes());
    write_bytes(path, &bytes).map(drop)
}

/// Writes a large value, whose checksum the file that names it will hold.
pub fn write_listed<T: Serialize>(path: &Path, value: &T) -> Result<FileSum, StoreError> {
    let mut file = NewFile::create(path)?;
    // bincode writes a number at a time, which is too little for the checksum to be quick.
    let mut out = BufWriter::with_capacity(1 << 16, &mut file);
    let as_io = |error: bincode::Error| {
        if let bincode::ErrorKind::Io(error) = *error { error } else { io::Error::other(error) }
    };
    let written = out.write_all(&header()).and_then(|()| bincode::serialize_into(&mut out, value).map_err(as_io));
    written.and_then(|()| out.flush()).at("write", path)?;
    drop(out);
    file.commit()
}

pub fn read_listed<T: DeserializeOwned>(path: &Path, sum: &FileSum) -> Result<T, StoreError> {
    let bytes = sum.read(path)?;
    check_header(path, &bytes)?;
    bincode::deserialize(&bytes[HEADER_BYTES..]).map_err(|error| StoreError::damaged(path, error))
}

pub fn read_binary<T: DeserializeOwned>(path: &Path) -> Result<T, StoreError> {
    let bytes = fs::read(path).at("read", path)?;
    check_header(path, &bytes)?;
    let body = bytes.split_last_chunk().filter(|(body, sum)| xxh3_64(body).to_le_bytes() == **sum);
    let body = body.and_then(|(body, _)| body.get(HEADER_BYTES..));
    let body = body.ok_or_else(|| StoreError::damaged(path, "its checksum does not match"))?;
    bincode::deserialize(body).map_err(|error| StoreError::damaged(path, error))
}
