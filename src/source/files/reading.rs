//! Reads a file from where the run stands in it, and keeps the reader of a followed file for when that has grown.

use std::collections::VecDeque;
use std::io::{self, Read};
use std::sync::{Arc, Mutex};

use super::content::Content;
use crate::error::Error;
use crate::input::{Bytes, Position, ReadOptions, Reader};
use crate::source::{Next, SplitReader, changed, read_batch};
use crate::store::InputState;
use crate::sync::lock;

/// The readers that are kept. Each takes a few kilobytes and no open file.
const MOST_RESTING: usize = 4096;

/// The bytes below a reader, which can be exchanged for those that come next.
#[derive(Clone)]
struct Tap(Arc<Mutex<Bytes>>);

impl Read for Tap {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        lock(&self.0).read(buffer)
    }
}

/// A reader, and the input as it was when the reader was given its bytes.
struct Open {
    reader: Reader,
    tap: Tap,
    input: InputState,
}

/// Readers that have come to the end of a file that may grow, the longest resting first. A parser's state cannot be had
/// from an offset, so without them every new line would cost a pass over the whole file.
#[derive(Clone, Default)]
pub struct Resting(Arc<Mutex<VecDeque<Open>>>);

impl Resting {
    fn put(&self, mut open: Open) {
        *lock(&open.tap.0) = Box::new(io::empty());
        open.reader.shrink();
        let mut resting = lock(&self.0);
        resting.push_back(open);
        if resting.len() > MOST_RESTING {
            resting.pop_front();
        }
    }

    /// The input's reader, at the right place, if it has one and the file has only grown.
    fn take(&self, input: &InputState, content: &Content) -> Option<Open> {
        let Open { mut reader, tap, input: before } = {
            let mut resting = lock(&self.0);
            let at = resting.iter().rposition(|open| open.input.number == input.number)?;
            resting.remove(at)?
        };
        let has_grown =
            before.stamp.bytes <= input.stamp.bytes && content.has_edges(before.stamp.bytes, before.print?.edges);
        if !has_grown || before.breaks != input.breaks {
            return None;
        }
        *lock(&tap.0) = content.bytes(before.stamp.bytes..input.stamp.bytes);
        reader.set_open_ended(input.is_open_ended);
        (reader.skip_to(input.read) == Ok(true)).then(|| Open { reader, tap, input: input.clone() })
    }
}

pub struct FileReader {
    /// `None` once it has ended.
    open: Option<Open>,
    content: Content,
    options: ReadOptions,
    position: Position,
    /// What the reader had read when it was taken up.
    bytes_before: u64,
    bytes: u64,
    resting: Option<Resting>,
}

impl FileReader {
    /// Makes sure that the part that has been read is as it was.
    pub fn open(
        input: &InputState,
        content: Content,
        options: &ReadOptions,
        resting: Option<Resting>,
    ) -> Result<Self, Error> {
        let kept = resting.as_ref().and_then(|resting| resting.take(input, &content));
        let bytes_before = kept.as_ref().map_or(0, |open| open.reader.bytes_read());
        let open = if let Some(open) = kept {
            open
        } else {
            let tap = Tap(Arc::new(Mutex::new(content.all())));
            let mut reader = content.reader(Box::new(tap.clone()), input, options)?;
            let outcome = reader.skip_to(input.read);
            if outcome != Ok(true) {
                content.check()?;
                return Err(outcome.map_or_else(Error::from, |_| changed(&input.source.path)));
            }
            Open { reader, tap, input: input.clone() }
        };
        let position = open.reader.position();
        Ok(Self { open: Some(open), content, options: options.clone(), position, bytes_before, bytes: 0, resting })
    }
}

impl SplitReader for FileReader {
    fn read(&mut self, most_items: u64) -> Result<Next, Error> {
        let Some(Open { reader, input, .. }) = &mut self.open else { return Ok(Next::Ended) };
        let batch = read_batch(reader, most_items, &input.source.name, &self.options);
        self.content.check()?;
        (self.position, self.bytes) = (reader.position(), reader.bytes_read().saturating_sub(self.bytes_before));
        if let Some(batch) = batch? {
            return Ok(Next::Batch(batch));
        }
        // Before its first item, a file may still turn out to be of another format.
        let open = self.open.take().filter(|open| open.reader.is_open_ended() && self.position.items > 0);
        if let Some((resting, open)) = self.resting.as_ref().zip(open) {
            resting.put(open);
        }
        Ok(Next::Ended)
    }

    fn position(&self) -> Position {
        self.position
    }

    fn bytes_read(&self) -> u64 {
        self.bytes
    }
}
