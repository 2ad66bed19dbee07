//! Where a run stands: its sums, and exactly the records that are in them.

use std::path::Path;

use serde::{Deserialize, Serialize, Serializer};

use super::{
    EpochFiles, Folder, InputState, Manifest, Run, StoreError, StoredBasis, StoredCells, StoredSums, Tally, Volume,
};
use crate::input::InputFile;
use crate::sketch::{Epoch, Snapshot};

/// An epoch that has records and is not closed yet.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct OpenEpoch {
    /// The period of the calendar or the clock, or the number of the file.
    pub period: i64,
    pub label: String,
}

/// An epoch that had closed when a stop cut its search short. The sums have gone on since, so its snapshot is stored.
/// Documents need none: each is still stored as it was.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PendingEpoch {
    /// A draft. Its `files` are in the folder that [`Folder::pending_name`] gives.
    pub manifest: Manifest,
}

impl PendingEpoch {
    pub fn snapshot(&self, run: &Run) -> Result<Snapshot, StoreError> {
        let folder = run.folder.path().join(Folder::pending_name(self.manifest.index));
        let files = EpochFiles::at(folder, self.manifest.files.clone());
        let mut snapshot = files.snapshot(&run.settings)?.0;
        files.read_vectors(&run.settings, &mut snapshot)?;
        Ok(snapshot)
    }
}

/// Every worker holds a copy, and they all change it alike.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Checkpoint {
    /// The open epoch, or else the next to open.
    pub epoch: Epoch,
    pub open: Option<OpenEpoch>,
    /// Since the last epoch closed.
    pub tally: Tally,
    /// The period of the last epoch that closed.
    pub closed_period: Option<i64>,
    /// The period of the first.
    #[serde(default)]
    pub first_period: Option<i64>,
    /// Of all epochs that closed.
    pub closed: Tally,
    /// The sum of the hashes of all records.
    pub digest: u64,
    /// The length of the rejects file.
    pub rejects_bytes: u64,
    /// `None` until there is a record, and for documents since format 2.
    pub sums: Option<StoredSums>,
    /// The vectors of the documents, the oldest first.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub documents: Vec<Volume>,
    /// The sums at the end of the newest epoch that was checkpointed there.
    pub epoch_sums: Option<(Epoch, StoredSums)>,
    /// The manifest of an epoch that closed with this checkpoint. If a crash came between the two, it is published
    /// from here.
    pub closing: Option<Manifest>,
    /// The same for the epochs before it that have waited for a checkpoint, in order.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub held: Vec<Manifest>,
    /// The state of `--search cells` after the last epoch that was searched.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cells: Option<StoredCells>,
    /// With `--dimensions`, the basis that signs the sums.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub basis: Option<StoredBasis>,
    /// The epochs just before `epoch` that are not published yet, in order.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub pending: Vec<PendingEpoch>,
    /// The files and folders of the last call that named any.
    pub roots: Vec<InputFile>,
    /// In the order of their numbers.
    #[serde(serialize_with = "a_line_each")]
    pub inputs: Vec<InputState>,
    /// The number of the next input that the run learns of.
    #[serde(default)]
    pub next_input: u32,
    /// The most inputs that have been there at one time.
    #[serde(default)]
    pub most_present: usize,
}

/// There may be very many, and indenting their fields would double the file.
fn a_line_each<S: Serializer>(inputs: &[InputState], serializer: S) -> Result<S::Ok, S::Error> {
    let lines: Result<Vec<_>, _> = inputs.iter().map(serde_json::value::to_raw_value).collect();
    serializer.collect_seq(lines.map_err(serde::ser::Error::custom)?)
}

/// A run remembers at least this many inputs, in case one that has gone comes back.
const LEAST_REMEMBERED: usize = 1000;

impl Checkpoint {
    /// The folders, below the run's, that a resume from here needs.
    pub fn folders(&self) -> Vec<String> {
        let sums = self.sums.iter().chain(self.epoch_sums.iter().map(|(_, sums)| sums));
        let pending = self.pending.iter().map(|pending| Folder::pending_name(pending.manifest.index));
        let cells = self.cells.iter().flat_map(|cells| &cells.layers).map(|layer| layer.folder.clone());
        let basis = self.basis.iter().map(|basis| basis.file.folder.clone());
        sums.flat_map(StoredSums::layers)
            .map(|layer| layer.folder.clone())
            .chain(self.documents.iter().map(|volume| volume.folder.clone()))
            .chain(cells)
            .chain(basis)
            .chain(pending)
            .collect()
    }

    /// Whether it holds any record.
    pub fn has_records(&self) -> bool {
        self.sums.is_some() || !self.documents.is_empty()
    }

    /// The period of the open epoch, or else of the last that closed.
    pub fn reached_period(&self) -> Option<i64> {
        self.open.as_ref().map(|open| open.period).or(self.closed_period)
    }

    /// Closes the open epoch, and returns its label and tally. One without a label is named by its records' numbers.
    pub fn close_epoch(&mut self) -> Option<(String, Tally)> {
        let (open, tally) = (self.open.take()?, std::mem::take(&mut self.tally));
        let first = self.closed.records + 1;
        self.closed.add(&tally);
        self.first_period.get_or_insert(open.period);
        (self.epoch, self.closed_period) = (self.epoch.next(), Some(open.period));
        Some((if open.label.is_empty() { format!("{first}-{}", self.closed.records) } else { open.label }, tally))
    }

    /// The inputs with something left to read, and their numbers.
    pub fn unfinished(&self) -> impl Iterator<Item = (u32, &InputState)> {
        self.inputs.iter().filter(|input| !input.finished).map(|input| (input.number, input))
    }

    /// Of the files that are unfinished. How much of each has been read is not known in bytes.
    pub fn unread_bytes(&self) -> u64 {
        self.unfinished().filter(|(_, input)| input.is_file()).map(|(_, input)| input.stamp.bytes).sum()
    }

    /// The offsets of topics that lie beyond what has been read.
    pub fn unread_messages(&self) -> u64 {
        let partitions = self.unfinished().filter(|(_, input)| input.is_partition);
        partitions.map(|(_, input)| input.stamp.bytes.saturating_sub(input.read.items)).sum()
    }

    fn place_of(&self, number: u32) -> Option<usize> {
        self.inputs.binary_search_by_key(&number, |input| input.number).ok()
    }

    pub fn input(&self, number: u32) -> Option<&InputState> {
        self.place_of(number).map(|at| &self.inputs[at])
    }

    pub fn input_mut(&mut self, number: u32) -> Option<&mut InputState> {
        self.place_of(number).map(|at| &mut self.inputs[at])
    }

    /// Replaces the input that has the same number, or else gives it the next.
    pub fn admit(&mut self, input: InputState) {
        match self.input_mut(input.number) {
            Some(known) => *known = input,
            None => {
                self.inputs.push(InputState { number: self.next_input, ..input });
                self.next_input += 1;
            }
        }
    }

    /// Marks the input at this path, or all in a folder or a topic, and tells whether there were any. Where several
    /// inputs have had a path, the one that has it now is meant.
    pub fn retire(&mut self, path: &Path) -> bool {
        let is_there = |input: &InputState| !input.is_gone && input.source.path == path;
        let is_below = |input: &InputState| {
            input.source.path.starts_with(path) || input.is_partition && Path::new(&input.source.name).starts_with(path)
        };
        let (has_one, roots) = (self.inputs.iter().any(is_there), self.roots.len());
        let named = self.inputs.iter_mut().filter(|input| if has_one { is_there(input) } else { is_below(input) });
        let count = named.map(|input| input.is_retired = true).count();
        self.roots.retain(|root| root.path != path || !root.path.is_absolute() || root.path.exists());
        count > 0 || self.roots.len() < roots
    }

    /// Forgets the oldest of the inputs that have gone, so that there are never more than twice as many in all as have
    /// been there at one time. A folder that is empty for a while, as one that is not mounted is, thus loses none.
    /// A run that `has_documents` forgets none that it has read, since each document's place names its input.
    pub fn forget_old_inputs(&mut self, has_documents: bool) {
        self.inputs.retain(|input| !input.is_gone || input.is_started());
        let is_past = |input: &InputState| (input.is_gone || input.is_stream) && !(has_documents && input.is_started());
        self.most_present = self.most_present.max(self.inputs.iter().filter(|input| !is_past(input)).count());
        let mut surplus = self.inputs.len().saturating_sub(LEAST_REMEMBERED.max(2 * self.most_present));
        self.inputs.retain(|input| {
            let goes = surplus > 0 && is_past(input);
            surplus -= usize::from(goes);
            !goes
        });
    }

    /// In format 1 an input's number is its place in the list.
    pub(super) fn numbered(mut self) -> Self {
        if self.next_input == 0 {
            for input in std::mem::take(&mut self.inputs) {
                self.admit(InputState { format_1_items: input.seen().items, ..input });
            }
        }
        self
    }
}
