//! Reads one partition from an offset to the end that it had when it was discovered.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use rdkafka::consumer::Consumer;
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::{Message, Offset, TopicPartitionList};

use super::client::Client;
use crate::error::Error;
use crate::input::{MessageReader, Position};
use crate::source::{Next, SplitReader};
use crate::sync::lock;

/// How long a broker may be silent before the run is told. It then looks at the topic again.
pub const PATIENCE: Duration = Duration::from_secs(6);
const POLL: Duration = Duration::from_millis(100);
const DAMAGE: [RDKafkaErrorCode; 3] =
    [RDKafkaErrorCode::BadMessage, RDKafkaErrorCode::BadCompression, RDKafkaErrorCode::NotImplemented];

/// The clients that no reader is using. A process needs about one for each worker, however many partitions there are.
pub type Idle = Arc<Mutex<Vec<Client>>>;

pub struct PartitionReader {
    /// `None` once it has been given back.
    pub client: Option<Client>,
    pub idle: Idle,
    pub url: String,
    pub topic: String,
    pub partition: i32,
    pub messages: MessageReader,
    pub end: u64,
    pub stop: Arc<AtomicBool>,
    /// A bad message, which is reported once all before it have been handed on.
    pub failure: Option<Error>,
}

impl PartitionReader {
    /// Has the client fetch from where the reader stands.
    pub fn assign(&self) -> Result<(), Error> {
        let Some(client) = &self.client else { return Ok(()) };
        let (mut list, offset) = (TopicPartitionList::new(), Offset::Offset(self.messages.position().items as i64));
        let assigned =
            list.add_partition_offset(&self.topic, self.partition, offset).and_then(|()| client.consumer.assign(&list));
        assigned.map_err(|error| client.failure(&self.url, error))
    }

    /// Where a batch ends depends on the messages alone, so processes that read the same partition agree on it.
    fn fill(&mut self, most_items: u64) -> Result<(), Error> {
        let (Some(client), mut silent_since) = (&self.client, None) else { return Ok(()) };
        let mut has_caught_up = false;
        while self.messages.position().items < self.end && self.messages.wants_more(most_items) {
            match client.consumer.poll(POLL) {
                Some(Ok(message)) if (message.offset() as u64) < self.end => {
                    let seconds = message.timestamp().to_millis().map(|millis| millis.div_euclid(1000));
                    let pushed =
                        self.messages.push(message.offset() as u64, message.payload().unwrap_or_default(), seconds);
                    (self.failure, silent_since) = (pushed.err().map(Error::from), None);
                    if self.failure.is_some() {
                        break;
                    }
                }
                Some(Ok(_)) => self.messages.pass_to(self.end),
                // The last offsets may be markers of transactions, aborted or compacted away. But a broker that is
                // behind also says that there is no more, so it is asked again once it is known to have them all.
                Some(Err(KafkaError::PartitionEOF(_))) if has_caught_up => self.messages.pass_to(self.end),
                Some(Err(KafkaError::PartitionEOF(_))) if self.broker_has_all(client) => {
                    has_caught_up = true;
                    self.assign()?;
                }
                // librdkafka goes on after these, so the gap would otherwise pass for compaction.
                Some(Err(KafkaError::MessageConsumption(code))) if DAMAGE.contains(&code) => {
                    self.failure = self
                        .messages
                        .note_damage(&format!("a batch of messages is damaged ({code})"))
                        .err()
                        .map(Error::from);
                    if self.failure.is_some() {
                        break;
                    } else if silent_since.get_or_insert_with(Instant::now).elapsed() > PATIENCE {
                        return Err(client.failure(&self.url, code));
                    }
                }
                Some(Err(KafkaError::MessageConsumption(RDKafkaErrorCode::AutoOffsetReset))) => {
                    return Err(client.failure(&self.url, "the offset is no longer there"));
                }
                // librdkafka connects again by itself.
                _ if silent_since.get_or_insert_with(Instant::now).elapsed() < PATIENCE
                    && !self.stop.load(Ordering::Relaxed) => {}
                _ => return Err(client.failure(&self.url, "the broker does not answer")),
            }
        }
        Ok(())
    }

    fn broker_has_all(&self, client: &Client) -> bool {
        client
            .consumer
            .fetch_watermarks(&self.topic, self.partition, PATIENCE)
            .is_ok_and(|(_, end)| end as u64 >= self.end)
    }
}

impl SplitReader for PartitionReader {
    fn read(&mut self, most_items: u64) -> Result<Next, Error> {
        if self.failure.is_none() {
            // A client that has failed may hold anything, and is not used again.
            self.fill(most_items).inspect_err(|_| self.client = None)?;
        }
        match self.messages.batch() {
            Some(batch) => Ok(Next::Batch(batch)),
            None => self.failure.clone().map_or(Ok(Next::Ended), Err),
        }
    }

    fn position(&self) -> Position {
        self.messages.position()
    }
}

impl Drop for PartitionReader {
    fn drop(&mut self) {
        if let Some(client) = self.client.take().filter(|client| client.consumer.unassign().is_ok()) {
            lock(&self.idle).push(client);
        }
    }
}
