//! Object storage, for `s3://` inputs and for `--publish`.

mod copier;
mod ranges;
#[cfg(feature = "s3")]
mod s3;

use std::collections::HashMap;
use std::ops::Range;
use std::path::Path;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex};

use bytes::Bytes;
pub use copier::{Copier, Turn};
pub use ranges::Ranges;

use crate::error::Error;
use crate::sync::lock;

const SCHEME: &str = "s3://";

pub fn is_object(path: &Path) -> bool {
    path.as_os_str().as_encoded_bytes().starts_with(SCHEME.as_bytes())
}

#[derive(Clone, Debug)]
pub struct Object {
    pub key: String,
    pub bytes: u64,
    /// In Unix seconds.
    pub modified: i64,
    /// A hash of the entity tag, which changes when the object is replaced.
    pub tag: u64,
}

/// Waits for a request that is under way.
pub type Pending = Box<dyn FnOnce() -> Result<Bytes, Error> + Send>;

/// Every request is tried again for a while. One that then fails for want of an answer gives a transient error.
pub trait Bucket: Send + Sync {
    /// All objects below a folder, by their keys. The folder is written without a slash at its end.
    fn list(&self, folder: &str) -> Result<Vec<Object>, Error>;

    fn find(&self, key: &str) -> Result<Option<Object>, Error>;

    /// Starts to fetch some bytes. It fails if the object no longer has this tag.
    fn fetch(&self, key: &str, tag: u64, range: Range<u64>) -> Pending;

    fn upload(&self, key: &str, file: &Path) -> Result<(), Error>;
}

/// A key or a folder in a bucket.
#[derive(Clone)]
pub struct Address {
    pub bucket: Arc<dyn Bucket>,
    bucket_name: String,
    pub key: String,
}

impl Address {
    /// The key of something below this folder.
    pub fn below(&self, name: &str) -> String {
        if self.key.is_empty() { name.into() } else { format!("{}/{name}", self.key) }
    }

    /// The URL of a key in the same bucket.
    pub fn url(&self, key: &str) -> String {
        format!("{SCHEME}{}/{key}", self.bucket_name)
    }
}

/// A client for each bucket that has been named.
#[derive(Default)]
pub struct Buckets {
    /// Ends any wait for the server.
    stop: Arc<AtomicBool>,
    clients: Mutex<HashMap<String, Arc<dyn Bucket>>>,
}

impl Buckets {
    pub fn new(stop: Arc<AtomicBool>) -> Self {
        Self { stop, clients: Mutex::default() }
    }

    #[cfg(feature = "s3")]
    fn connect(&self, name: &str) -> Result<Arc<dyn Bucket>, Error> {
        Ok(Arc::new(s3::Client::new(name, self.stop.clone())?))
    }

    #[cfg(not(feature = "s3"))]
    fn connect(&self, _: &str) -> Result<Arc<dyn Bucket>, Error> {
        Err(Error::usage(
            "this build cannot reach s3://; install one that can with `cargo install --path . --features s3`",
        ))
    }

    /// Makes no request.
    pub fn address(&self, url: &Path) -> Result<Address, Error> {
        let rest = url.to_str().and_then(|url| url.strip_prefix(SCHEME)).unwrap_or_default();
        let (name, key) = rest.split_once('/').unwrap_or((rest, ""));
        if name.is_empty() || !name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_".contains(&byte)) {
            return Err(Error::usage(
                "an S3 address has the form s3://BUCKET/PREFIX; the server goes in AWS_ENDPOINT_URL",
            ));
        }
        let mut clients = lock(&self.clients);
        let bucket = clients.get(name).cloned().map_or_else(|| self.connect(name), Ok)?;
        clients.insert(name.into(), bucket.clone());
        Ok(Address { bucket, bucket_name: name.into(), key: key.trim_end_matches('/').into() })
    }
}
