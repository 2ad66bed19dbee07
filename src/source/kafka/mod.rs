//! Kafka topics. Each partition is a split, and its offsets are its items.
//!
//! A partition is read as a file that grows is: discovery notes where it ends now, and it is read up to there. With
//! `read_committed`, that end lies before any open transaction. The offsets are in the run's checkpoint, with the sums that
//! they belong to, and none is committed to Kafka.

mod client;
mod partition;

use std::collections::{HashMap, HashSet};
use std::path::Path;
use std::task::Waker;
use std::time::Duration;

use rdkafka::consumer::Consumer;
use rdkafka::error::RDKafkaErrorCode;
use rdkafka::{Offset, TopicPartitionList};

use self::client::Client;
pub use self::client::Topic;
use self::partition::{Idle, PATIENCE, PartitionReader};
use super::{Discovered, Source, SplitReader, Terms, is_topic};
use crate::error::{Error, ErrorKind};
use crate::input::{InputFile, MessageReader};
use crate::store::{Checkpoint, FileVersion, InputState};
use crate::sync::lock;

/// A partition as the brokers have it now.
struct Partition {
    /// Its path has the cluster's id in place of the brokers, so that it is the same by any of their addresses.
    source: InputFile,
    first: u64,
    end: u64,
}

impl Partition {
    fn as_new(&self) -> InputState {
        let mut input = InputState::new(self.source.clone(), FileVersion { bytes: self.end, ..FileVersion::default() });
        (input.is_partition, input.read.items, input.finished) = (true, self.first, self.first >= self.end);
        input
    }

    /// Why it cannot be read on from where the run stands, if it cannot.
    fn gap(&self, input: &InputState) -> Option<Error> {
        let (name, next, seen) = (&self.source.name, input.read.items, input.seen().items);
        let cause = if next < self.first {
            format!("the offsets {next} to {} of {name} have expired before they were read", self.first - 1)
        } else if seen > self.end {
            format!(
                "{name} ends at offset {}, and this run has read it up to {seen}; it has been cut or made anew",
                self.end
            )
        } else {
            return None;
        };
        let advice =
            format!("Add --retire {name} to keep what was counted, and go on with the messages that are there.");
        Some(Error::new(ErrorKind::InputChanged, format!("{cause}\n{advice}")))
    }
}

pub struct TopicSource {
    terms: Terms,
    idle: Idle,
}

impl TopicSource {
    pub fn new(terms: Terms) -> Self {
        Self { terms, idle: Idle::default() }
    }

    fn client(&self, brokers: &str) -> Result<Client, Error> {
        let kept = {
            let mut idle = lock(&self.idle);
            idle.iter().rposition(|client| client.brokers == brokers).map(|at| idle.remove(at))
        };
        kept.map_or_else(|| Client::new(brokers, self.terms.kafka_config.as_deref()), Ok)
    }

    fn partitions(client: &Client, topic: &Topic) -> Result<Vec<Partition>, Error> {
        let (url, consumer) = (topic.url(), &client.consumer);
        let failed = |cause: &dyn std::fmt::Display| {
            // Polling brings the reason.
            for _ in 0..100 {
                consumer.poll(Duration::from_millis(1));
            }
            client.failure(&url, cause)
        };
        let metadata =
            consumer.fetch_metadata(Some(&topic.name), PATIENCE).map_err(|_| failed(&"no broker answers"))?;
        let found = metadata.topics().first().ok_or_else(|| failed(&"the broker does not describe it"))?;
        let refused = |cause: &str| Error::new(ErrorKind::Input, format!("cannot read {url}: {cause}"));
        match found.error().map(RDKafkaErrorCode::from) {
            Some(RDKafkaErrorCode::UnknownTopicOrPartition) => return Err(refused("there is no such topic")),
            Some(RDKafkaErrorCode::TopicAuthorizationFailed) => {
                return Err(refused("the broker refuses; check --kafka-config"));
            }
            Some(code) => return Err(failed(&code)),
            None => {}
        }
        let cluster =
            consumer.client().fetch_cluster_id(PATIENCE).ok_or_else(|| failed(&"the broker gives no cluster id"))?;
        let mut ids: Vec<i32> = found.partitions().iter().map(|partition| partition.id()).collect();
        ids.sort_unstable();
        // One request to each broker, however many partitions it has.
        let offsets = |which: Offset| -> Result<Vec<u64>, Error> {
            let mut list = TopicPartitionList::new();
            ids.iter()
                .try_for_each(|&id| list.add_partition_offset(&topic.name, id, which))
                .map_err(|error| failed(&error))?;
            let list = consumer.offsets_for_times(list, PATIENCE).map_err(|error| failed(&error))?;
            let offset =
                |&id: &i32| match list.find_partition(&topic.name, id).map(|entry| (entry.error(), entry.offset())) {
                    Some((Ok(()), Offset::Offset(offset))) => Ok(offset as u64),
                    _ => Err(failed(&format!("partition {id} has no leader"))),
                };
            ids.iter().map(offset).collect()
        };
        let (firsts, ends) = (offsets(Offset::Beginning)?, offsets(Offset::End)?);
        let partition = |((id, first), end)| {
            let (path, name) = (format!("kafka://{cluster}/{}/{id}", topic.name).into(), format!("{url}/{id}"));
            Partition { source: InputFile { path, name, in_folder: false }, first, end }
        };
        Ok(ids.iter().zip(firsts).zip(ends).map(partition).collect())
    }

    fn look(&self, root: &Path) -> Result<Vec<Partition>, Error> {
        let topic = Topic::parse(root)?;
        let client = self.client(&topic.brokers)?;
        let partitions = Self::partitions(&client, &topic)?;
        lock(&self.idle).push(client);
        Ok(partitions)
    }
}

impl Source for TopicSource {
    fn discover(&self, run: &Checkpoint, notice: &dyn Fn(String)) -> Result<Discovered, Error> {
        let present = run.inputs.iter().filter(|input| input.is_partition && !input.is_gone);
        let mut known: HashMap<&Path, &InputState> = present.map(|input| (&*input.source.path, input)).collect();
        let (mut discovered, mut seen) = (Discovered::new(), HashSet::new());
        let retired = |input: &InputState| {
            let mut input = input.clone();
            input.close();
            input
        };
        for root in run.roots.iter().filter(|root| is_topic(&root.path)) {
            for partition in
                self.look(&root.path)?.into_iter().filter(|partition| seen.insert(partition.source.path.clone()))
            {
                let Some(input) = known.remove(&*partition.source.path) else {
                    if !run.inputs.is_empty() {
                        notice(format!("{} is new, and is read from its start", partition.source.name));
                    }
                    discovered.push(partition.as_new());
                    continue;
                };
                match partition.gap(input) {
                    Some(_) if input.is_retired => {
                        let mut new = partition.as_new();
                        // A replay by date may have counted some of what is still there.
                        if input.replayed != 0 && input.seen().items <= partition.end {
                            new.read.items = new.read.items.max(input.seen().items);
                        }
                        discovered.extend([InputState { is_gone: true, ..retired(input) }, new]);
                    }
                    Some(gap) => return Err(gap),
                    None if partition.end == input.stamp.bytes
                        && partition.source == input.source
                        && !input.is_retired => {}
                    None => {
                        // `--retire` of a whole topic gives up its gaps, and no more.
                        let (stamp, source) = (partition.as_new().stamp, partition.source);
                        discovered.push(InputState {
                            source,
                            stamp,
                            finished: false,
                            is_retired: false,
                            ..input.clone()
                        });
                    }
                }
            }
        }
        // The rest belong to topics that this call does not name.
        discovered.extend(known.into_values().filter(|input| input.is_retired && !input.finished).map(retired));
        Ok(discovered)
    }

    fn open(&self, split: &InputState, _: &Waker) -> Result<Box<dyn SplitReader>, Error> {
        let url = split.source.name.clone();
        let (topic, partition) = url.rsplit_once('/').unwrap_or_default();
        let (topic, partition) = (Topic::parse(Path::new(topic))?, partition.parse().unwrap_or_default());
        let reader = PartitionReader {
            client: Some(self.client(&topic.brokers)?),
            idle: self.idle.clone(),
            messages: MessageReader::new(&url, split.read, &self.terms.options)?,
            url,
            topic: topic.name,
            partition,
            end: split.stamp.bytes,
            stop: self.terms.stop.clone(),
            failure: None,
        };
        reader.assign()?;
        Ok(Box::new(reader))
    }
}
