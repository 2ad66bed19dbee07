//! Writes epochs and checkpoints on a thread of its own, so that the workers read on while the disk works.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::mpsc::{SyncSender, sync_channel};

use super::graph::PairChanges;
use super::{Event, Observer};
use crate::cluster::Alarm;
use crate::search::name_clusters;
use crate::sketch::{Arrival, Snapshot};
use crate::store::{Checkpoint, EpochFiles, Manifest, Pair, Run, Scores, StoreError};

/// An epoch that has closed. Its manifest still lacks what the files will say.
pub struct Closed {
    pub manifest: Manifest,
    pub snapshot: Arc<Snapshot>,
    pub arrivals: Vec<Arrival>,
    pub changes: PairChanges,
}

/// An epoch, a checkpoint, both as one step, or neither to mark a place in the queue.
type Message = (Option<Closed>, Option<Checkpoint>);

pub struct Publisher(SyncSender<Message>);

impl Publisher {
    pub fn start(run: Run, observer: Observer, alarm: Alarm) -> Self {
        // With no room in the channel, a send returns once all before it has been written.
        let (sender, messages) = sync_channel::<Message>(0);
        let mut writer =
            Writer { scores: Scores::of(&run.settings), run, observer, last: None, labels: HashMap::new() };
        std::thread::spawn(move || {
            for (closed, checkpoint) in messages {
                writer.write(closed, checkpoint).unwrap_or_else(|error| alarm.fail(error));
            }
        });
        Self(sender)
    }

    /// Returns at once for an epoch alone, and for anything else when it is on the disk.
    pub fn publish(&self, closed: Option<Closed>, checkpoint: Option<Checkpoint>) {
        let wait = checkpoint.is_some();
        // The thread ends only when this does.
        let _ = self.0.send((closed, checkpoint));
        if wait {
            self.drain();
        }
    }

    pub fn drain(&self) {
        let _ = self.0.send((None, None));
    }
}

/// A snapshot with its pairs in order.
type Written = (Arc<Snapshot>, Vec<Pair>);

struct Writer {
    run: Run,
    scores: Scores,
    observer: Observer,
    /// The last epoch that this process wrote.
    last: Option<Written>,
    /// The label of the cluster of each id that is in one.
    labels: HashMap<u32, u32>,
}

/// The pairs that `changes` adds or, for a `sign` of -1, withdraws, by the ranks of `snapshot` and in order.
fn ranked(changes: &PairChanges, sign: i32, snapshot: &Snapshot) -> Vec<Pair> {
    let ranks = if changes.pairs.is_empty() { Vec::new() } else { snapshot.ranks() };
    let links = changes.pairs.iter().filter(|change| change.1.signum() == sign);
    let mut pairs: Vec<Pair> = links
        .map(|&((a, b, score), _)| {
            let (a, b) = (ranks[a as usize], ranks[b as usize]);
            Pair { a: a.min(b), b: a.max(b), score }
        })
        .collect();
    pairs.sort_unstable();
    pairs
}

/// Both lists in the order of their keys, without what one withdraws and the other adds again.
fn interleave(withdrawn: &[Pair], before: &Snapshot, added: &[Pair], after: &Snapshot) -> Vec<(Pair, i8)> {
    fn names<'a>(snapshot: &'a Snapshot, pair: &Pair) -> [&'a [u8]; 2] {
        [pair.a, pair.b].map(|rank| snapshot.keys.get(rank as usize))
    }
    let (mut withdrawn, mut rows) = (withdrawn.iter().peekable(), Vec::new());
    for new in added {
        let mut stays = false;
        while let Some(old) = withdrawn.next_if(|old| names(before, old) <= names(after, new)) {
            stays = old.score == new.score && names(before, old) == names(after, new);
            rows.extend((!stays).then_some((*old, -1)));
        }
        rows.extend((!stays).then_some((*new, 1)));
    }
    rows.extend(withdrawn.map(|old| (*old, -1)));
    rows
}

impl Writer {
    /// The epoch's files come first, then the checkpoint, and last the manifest.
    fn write(&mut self, closed: Option<Closed>, checkpoint: Option<Checkpoint>) -> Result<(), StoreError> {
        let manifest = closed.map(|closed| self.write_files(closed)).transpose()?;
        let (folder, checkpoint) =
            (&self.run.folder, checkpoint.map(|rest| Checkpoint { closing: manifest.clone(), ..rest }));
        checkpoint.iter().try_for_each(|checkpoint| folder.write_checkpoint(checkpoint))?;
        if let Some(manifest) = manifest {
            folder.publish(&manifest)?;
            self.run.settings.keep_epochs.map_or(Ok(()), |keep| folder.prune(keep))?;
            (self.observer.events)(Event::Published(Box::new(manifest)));
        }
        checkpoint.map_or(Ok(()), |checkpoint| folder.drop_old_sums(&checkpoint))
    }

    /// The epoch before, the pairs of it that stay, and those that are withdrawn. After a resume the dataflow knows
    /// nothing of that epoch and adds every pair anew, so all the stored ones count as withdrawn.
    fn before(&mut self, closed: &Closed) -> Result<(Written, Vec<Pair>), StoreError> {
        if let Some((before, mut pairs)) = self.last.take() {
            let withdrawn = ranked(&closed.changes, -1, &before);
            let mut rest = withdrawn.iter().peekable();
            pairs.retain(|pair| rest.next_if_eq(&pair).is_none());
            return Ok(((before, pairs), withdrawn));
        }
        let manifest = closed.manifest.index.previous().map(|epoch| self.run.folder.manifest(epoch)).transpose()?;
        let view =
            manifest.filter(|manifest| manifest.pairs > 0).map(|manifest| self.run.view(manifest)).transpose()?;
        let withdrawn = view.as_ref().map_or(Ok(Vec::new()), |view| view.pairs())?;
        Ok(((Arc::new(view.map(|view| view.snapshot).unwrap_or_default()), Vec::new()), withdrawn))
    }

    fn write_files(&mut self, closed: Closed) -> Result<Manifest, StoreError> {
        let ((before, mut pairs), withdrawn) = self.before(&closed)?;
        let Closed { mut manifest, snapshot, arrivals, mut changes } = closed;
        let mut files = EpochFiles::create(&self.run.folder, manifest.index)?;
        files.write_snapshot(&self.run.settings, &snapshot, &arrivals)?;

        let mut added = ranked(&changes, 1, &snapshot);
        changes.pairs = Vec::new();
        let ranks = if manifest.search.is_some() { snapshot.ranks() } else { Vec::new() };
        manifest.pairs_added = added.len() as u64;
        if !pairs.is_empty() || !withdrawn.is_empty() {
            let rows = interleave(&withdrawn, &before, &added, &snapshot);
            let row = |at: usize| (if rows[at].1 < 0 { &*before } else { &*snapshot }, rows[at].0, rows[at].1);
            files.write_pairs(true, &self.scores, rows.len(), row)?;
            manifest.pairs_added = rows.iter().filter(|row| row.1 > 0).count() as u64;
            manifest.pairs_withdrawn = rows.len() as u64 - manifest.pairs_added;
            for rank in pairs.iter_mut().flat_map(|pair| [&mut pair.a, &mut pair.b]) {
                *rank = ranks[before.ids[*rank as usize] as usize];
            }
            added.append(&mut pairs);
            added.sort();
        }
        let pairs = added;
        if manifest.search.is_some() {
            files.write_pairs(false, &self.scores, pairs.len(), |at| (&*snapshot, pairs[at], 1))?;
        }
        if let Some(mut labels) = changes.labels {
            differential_dataflow::consolidation::consolidate(&mut labels);
            labels.iter().filter(|change| change.1 < 0).for_each(|((id, _), _)| _ = self.labels.remove(id));
            self.labels.extend(labels.iter().filter(|change| change.1 > 0).map(|change| change.0));
            let labelled = self.labels.iter().map(|(&id, &label)| (label, ranks[id as usize])).collect();
            files.write_clusters(&snapshot, &name_clusters(labelled, &arrivals))?;
        }
        (manifest.keys, manifest.pairs, manifest.files) = (snapshot.len() as u64, pairs.len() as u64, files.sums);
        self.last = Some((snapshot, pairs));
        Ok(manifest)
    }
}
