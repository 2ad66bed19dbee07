//! The S3 client. Its requests run on a small runtime of its own, and callers wait for them as for any other I/O.

use std::fs::File;
use std::io::Read;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

use futures_util::TryStreamExt;
use object_store::aws::{AmazonS3, AmazonS3Builder, AmazonS3ConfigKey};
use object_store::path::Path;
use object_store::{GetOptions, GetRange, ObjectMeta, ObjectStore, ObjectStoreExt, RetryConfig, WriteMultipart};
use tokio::runtime::Runtime;
use xxhash_rust::xxh3::xxh3_64;

use super::{Bucket, Object, Pending};
use crate::error::{Error, ErrorKind};
use crate::store::AtPath;

/// A larger file goes up in parts of this size.
const PART_BYTES: usize = 16 << 20;
/// A request is tried again, after ever longer waits, for about this long. The run then decides whether to go on trying.
const PATIENCE: Duration = Duration::from_secs(8);

pub struct Client {
    name: String,
    store: AmazonS3,
    /// `None` only while it is dropped.
    runtime: Option<Runtime>,
    stop: Arc<AtomicBool>,
}

fn tag(object: &ObjectMeta) -> u64 {
    xxh3_64(object.e_tag.as_deref().unwrap_or_default().trim_matches('"').as_bytes())
}

fn describe(object: &ObjectMeta) -> Object {
    Object {
        key: object.location.to_string(),
        bytes: object.size,
        modified: object.last_modified.timestamp(),
        tag: tag(object),
    }
}

/// The variables of the AWS tools. object_store reads most of them, and these are the rest.
fn builder(bucket: &str) -> Result<AmazonS3Builder, Error> {
    let retry = RetryConfig { retry_timeout: PATIENCE, max_retries: 20, ..RetryConfig::default() };
    let builder = AmazonS3Builder::from_env().with_bucket_name(bucket).with_retry(retry);
    let value = |key| builder.get_config_value(&key);
    let sources = [
        AmazonS3ConfigKey::AccessKeyId,
        AmazonS3ConfigKey::WebIdentityTokenFile,
        AmazonS3ConfigKey::ContainerCredentialsRelativeUri,
        AmazonS3ConfigKey::ContainerCredentialsFullUri,
    ];
    let is_set = |name| std::env::var(name).is_ok_and(|value| value.eq_ignore_ascii_case("true"));
    // With no other credentials, object_store would ask the machine's metadata service whatever this says.
    if is_set("AWS_EC2_METADATA_DISABLED")
        && !is_set("AWS_SKIP_SIGNATURE")
        && sources.into_iter().all(|key| value(key).is_none())
    {
        return Err(Error::usage(
            "there are no credentials for S3; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_SKIP_SIGNATURE=true for a public bucket",
        ));
    }
    let endpoint = value(AmazonS3ConfigKey::S3Endpoint).or_else(|| value(AmazonS3ConfigKey::Endpoint));
    Ok(if endpoint.is_some_and(|url| url.starts_with("http://")) { builder.with_allow_http(true) } else { builder })
}

/// The server's own words are in a body of XML, of which only the code is worth showing.
fn explain(action: &str, url: &str, error: &object_store::Error) -> Error {
    let text = error.to_string();
    let code = text.split_once("<Code>").and_then(|rest| rest.1.split_once('<')).map(|code| code.0);
    let is_refused =
        matches!(error, object_store::Error::PermissionDenied { .. } | object_store::Error::Unauthenticated { .. })
            || text.contains("status code: 403");
    let is_passing = |code| ["InternalError", "SlowDown", "ServiceUnavailable", "RequestTimeout"].contains(&code);
    let (cause, is_transient) = match (code, error) {
        (Some("NoSuchBucket"), _) => ("there is no such bucket".into(), false),
        _ if is_refused => (format!("the server refuses ({}); check the AWS_ variables", code.unwrap_or("403")), false),
        (_, object_store::Error::InvalidPath { .. }) => {
            (format!("{text}; rename that object, or give a prefix without it"), false)
        }
        (Some(code), _) => (format!("the server answers {code}"), is_passing(code) || text.contains("status code: 5")),
        (None, _) => (text.lines().next().unwrap_or_default().into(), true),
    };
    let error = Error::new(ErrorKind::Io, format!("cannot {action} {url}: {cause}"));
    if is_transient { error.transient() } else { error }
}

impl Client {
    pub fn new(name: &str, stop: Arc<AtomicBool>) -> Result<Self, Error> {
        let store = builder(name)?.build().map_err(|error| Error::usage(format!("cannot set up S3: {error}")))?;
        let runtime =
            tokio::runtime::Builder::new_multi_thread().worker_threads(2).thread_name("s3").enable_all().build();
        Ok(Self { name: name.into(), store, runtime: Some(runtime.map_err(Error::no_thread)?), stop })
    }

    /// Starts a request, and returns what waits for it.
    fn start<T, F, R>(
        &self,
        action: &'static str,
        key: &str,
        request: R,
    ) -> Box<dyn FnOnce() -> Result<T, Error> + Send>
    where
        T: Send + 'static,
        F: Future<Output = object_store::Result<T>> + Send + 'static,
        R: FnOnce(AmazonS3, Path) -> F,
    {
        let ((sender, answer), url, stop) = (channel(), format!("s3://{}/{key}", self.name), self.stop.clone());
        match (Path::parse(key), &self.runtime) {
            (Ok(path), Some(runtime)) => {
                let request = request(self.store.clone(), path);
                runtime.spawn(async move { sender.send(request.await).is_ok() });
            }
            (Err(error), _) => _ = sender.send(Err(error.into())),
            (_, None) => {}
        }
        Box::new(move || {
            loop {
                match answer.recv_timeout(Duration::from_millis(250)) {
                    Ok(outcome) => return outcome.map_err(|error| explain(action, &url, &error)),
                    Err(RecvTimeoutError::Timeout) if !stop.load(Ordering::Relaxed) => {}
                    Err(_) => return Err(Error::new(ErrorKind::Io, format!("stopped waiting for {url}")).transient()),
                }
            }
        })
    }
}

impl Bucket for Client {
    fn list(&self, folder: &str) -> Result<Vec<Object>, Error> {
        // The stream asks for one page after another.
        let list =
            |store: AmazonS3, path: Path| store.list(Some(&path)).map_ok(|object| describe(&object)).try_collect();
        let mut objects: Vec<Object> = self.start("list", folder, list)()?;
        objects.sort_by(|a, b| a.key.split('/').cmp(b.key.split('/')));
        Ok(objects)
    }

    fn find(&self, key: &str) -> Result<Option<Object>, Error> {
        self.start("read", key, |store, path| async move {
            match store.head(&path).await {
                Err(object_store::Error::NotFound { .. }) => Ok(None),
                found => found.map(|object| Some(describe(&object))),
            }
        })()
    }

    fn fetch(&self, key: &str, wanted: u64, range: Range<u64>) -> Pending {
        let options = GetOptions { range: Some(GetRange::Bounded(range)), ..GetOptions::default() };
        let wait = self.start("read", key, move |store, path| async move {
            match store.get_opts(&path, options).await {
                Ok(answer) if tag(&answer.meta) == wanted => answer.bytes().await.map(Some),
                Err(error) if !["InvalidRange", "NoSuchKey"].iter().any(|code| error.to_string().contains(code)) => {
                    Err(error)
                }
                _ => Ok(None),
            }
        });
        let replaced = format!("s3://{}/{key} was replaced or deleted while it was read", self.name);
        Box::new(move || wait()?.ok_or_else(|| Error::new(ErrorKind::InputChanged, replaced).transient()))
    }

    fn upload(&self, key: &str, path: &std::path::Path) -> Result<(), Error> {
        let file = File::open(path).at("read", path)?;
        let next_part = move || {
            let mut part = Vec::new();
            let read = (&file).take(PART_BYTES as u64).read_to_end(&mut part);
            read.map(|_| part).map_err(|error| object_store::Error::Generic { store: "file", source: error.into() })
        };
        self.start("write", key, |store, path| async move {
            let mut part = next_part()?;
            if part.len() < PART_BYTES {
                return store.put(&path, part.into()).await.map(drop);
            }
            let mut upload = WriteMultipart::new_with_chunk_size(store.put_multipart(&path).await?, PART_BYTES);
            while !part.is_empty() {
                upload.wait_for_capacity(2).await?;
                upload.put(part.into());
                part = next_part()?;
            }
            upload.finish().await.map(drop)
        })()
    }
}

impl Drop for Client {
    /// tokio refuses to end a runtime on a thread of another one, which the caller's may be.
    fn drop(&mut self) {
        let runtime = self.runtime.take();
        let _ = std::thread::Builder::new().spawn(move || drop(runtime)).map(std::thread::JoinHandle::join);
    }
}
