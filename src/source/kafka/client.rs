//! Addresses of topics, and consumers set up for them.

use std::path::Path;
use std::sync::Mutex;

use rdkafka::consumer::{BaseConsumer, Consumer, ConsumerContext};
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::{ClientConfig, ClientContext};

use crate::error::{Error, ErrorKind};
use crate::input::read_list;
use crate::sync::lock;

/// What the properties file may change.
const DEFAULTS: [(&str, &str); 7] = [
    // librdkafka assigns partitions only to a consumer with a group. It never joins it, and commits nothing.
    ("group.id", "streamsig"),
    ("client.id", "streamsig"),
    // A read ends at an offset that is there already, so a fetch has nothing to wait for.
    ("fetch.wait.max.ms", "10"),
    ("fetch.queue.backoff.ms", "10"),
    ("queued.max.messages.kbytes", "16384"),
    ("reconnect.backoff.max.ms", "1000"),
    ("check.crcs", "true"),
];
/// What counting each record once depends on.
const FIXED: [(&str, &str); 6] = [
    ("enable.auto.commit", "false"),
    ("enable.auto.offset.store", "false"),
    ("auto.offset.reset", "error"),
    ("isolation.level", "read_committed"),
    ("enable.partition.eof", "true"),
    ("allow.auto.create.topics", "false"),
];

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Topic {
    /// One `HOST:PORT`, or several parted by commas.
    pub brokers: String,
    pub name: String,
}

impl Topic {
    pub fn parse(url: &Path) -> Result<Self, Error> {
        let parts = url.to_str().and_then(|url| url.strip_prefix("kafka://")?.trim_end_matches('/').split_once('/'));
        let is_name = |name: &str| {
            !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._-".contains(&byte))
        };
        // The address is not repeated, since a wrong one may hold a password.
        let (brokers, name) = parts
            .filter(|(brokers, name)| !brokers.is_empty() && !brokers.contains('@') && is_name(name))
            .ok_or_else(|| {
                Error::usage(
                    "a Kafka address has the form kafka://HOST:PORT/TOPIC; names and passwords go in --kafka-config",
                )
            })?;
        Ok(Self { brokers: brokers.into(), name: name.into() })
    }

    pub fn url(&self) -> String {
        format!("kafka://{}/{}", self.brokers, self.name)
    }
}

/// Keeps the reason for the last failed connection, which librdkafka gives only here. Its log goes nowhere.
#[derive(Default)]
pub struct Troubles(Mutex<Option<(Option<RDKafkaErrorCode>, String)>>);

impl ClientContext for Troubles {
    fn error(&self, error: KafkaError, reason: &str) {
        let code = error.rdkafka_error_code();
        if !matches!(error, KafkaError::PartitionEOF(_))
            && !matches!(code, Some(RDKafkaErrorCode::AllBrokersDown | RDKafkaErrorCode::PartitionEOF))
        {
            *lock(&self.0) = Some((code, reason.into()));
        }
    }
}

impl ConsumerContext for Troubles {}

pub struct Client {
    pub consumer: BaseConsumer<Troubles>,
    pub brokers: String,
    /// The values of the properties that must never be shown.
    secrets: Vec<String>,
}

/// The `name=value` lines of a file. No error shows a value, or a line that might be one.
fn properties(path: &Path) -> Result<Vec<(String, String)>, Error> {
    let (file, mut properties) = (path.display(), Vec::new());
    let list = read_list(path, None).map_err(|error| Error::usage(format!("--kafka-config: {error}")))?;
    for (number, line) in list.lines.iter().filter(|(_, line)| !line.starts_with(['#', '!'])) {
        let refuse = |cause: &str| Error::usage(format!("{file}, line {number}: {cause}"));
        let (name, value) = line.split_once('=').ok_or_else(|| refuse("expected NAME=VALUE"))?;
        let (name, value) = (name.trim(), value.trim());
        if let Some((_, fixed)) = FIXED.iter().find(|(fixed, own)| *fixed == name && *own != value) {
            return Err(refuse(&format!(
                "streamsig needs {name}={fixed} to count each record once; leave the line out"
            )));
        } else if ClientConfig::new().set(name, value).create_native_config().is_err() {
            return Err(refuse(
                "librdkafka has no such property, or does not take this value; see its CONFIGURATION.md",
            ));
        }
        properties.push((name.into(), value.into()));
    }
    Ok(properties)
}

fn without(secrets: &[String], text: String) -> String {
    secrets.iter().fold(text, |text, secret| text.replace(secret, "[hidden]"))
}

impl Client {
    pub fn new(brokers: &str, file: Option<&Path>) -> Result<Self, Error> {
        let (given, mut config) = (file.map_or(Ok(Vec::new()), properties)?, ClientConfig::new());
        let properties = DEFAULTS.into_iter().chain(given.iter().map(|(name, value)| (&**name, &**value))).chain(FIXED);
        for (name, value) in properties.filter(|(name, _)| *name != "metadata.broker.list") {
            config.set(name, value);
        }
        let is_secret = |name: &str| {
            ["password", "secret", "pem", "jaas", "oauthbearer.config", "username"]
                .iter()
                .any(|word| name.contains(word))
        };
        let secrets: Vec<String> = given
            .into_iter()
            .filter(|(name, value)| is_secret(name) && !value.is_empty())
            .map(|entry| entry.1)
            .collect();
        match config.set("bootstrap.servers", brokers).create_with_context(Troubles::default()) {
            Ok(consumer) => Ok(Self { consumer, brokers: brokers.into(), secrets }),
            Err(error) => Err(Error::usage(without(&secrets, format!("cannot set up a Kafka client: {error}")))),
        }
    }

    /// The error for a request that has failed. It is transient unless the broker has refused us.
    pub fn failure(&self, url: &str, cause: impl std::fmt::Display) -> Error {
        let trouble = lock(&self.consumer.context().0).take();
        let (code, reason) = trouble.map_or((None, String::new()), |(code, reason)| (code, format!(" ({reason})")));
        let error = Error::new(ErrorKind::Io, without(&self.secrets, format!("cannot read {url}: {cause}{reason}")));
        let refusals = [RDKafkaErrorCode::Authentication, RDKafkaErrorCode::TopicAuthorizationFailed];
        if code.is_some_and(|code| refusals.contains(&code)) { error } else { error.transient() }
    }
}
