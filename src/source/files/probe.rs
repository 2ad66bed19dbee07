//! Questions that only the content of a file can answer.

use std::io::Read;

use super::content::{Content, Glance};
use super::listing::Listed;
use crate::error::Error;
use crate::input::{Bytes, Landmarks, Position, ReadOptions, Reader, decompress};
use crate::remote::{Buckets, is_object};
use crate::settings::OnBadRecord;
use crate::store::InputState;

const GLANCES_AT_ONCE: usize = 16;

/// A listed file that no known input has as it is.
pub struct Changed {
    pub listed: Listed,
    pub glance: Glance,
}

/// How much a file has in common with an input that it does not continue.
pub struct Likeness {
    /// Whether it has at least half of a sample of the input's records.
    pub shares_most: bool,
    /// Whether it starts with the same two records, and ends sooner.
    pub is_cut_short: bool,
    pub end: Position,
}

#[derive(Clone, Copy)]
pub struct Prober<'a> {
    pub options: &'a ReadOptions,
    pub buckets: &'a Buckets,
}

impl Prober<'_> {
    pub fn glance(&self, listed: Listed) -> Result<Changed, Error> {
        let glance = Content::open(&listed.file, listed.version, None, self.buckets)?.glance()?;
        Ok(Changed { listed, glance })
    }

    /// A glance at an object waits for the server, so several are taken at once.
    pub fn glance_at_all(&self, listed: &[&Listed]) -> Result<Vec<Changed>, Error> {
        let glance =
            |files: &[&Listed]| files.iter().map(|&file| self.glance(file.clone())).collect::<Result<Vec<_>, _>>();
        if listed.len() < 2 || !listed.iter().any(|file| is_object(&file.file.path)) {
            return glance(listed);
        }
        std::thread::scope(|scope| {
            let start = |files| {
                std::thread::Builder::new().spawn_scoped(scope, move || glance(files)).map_err(Error::no_thread)
            };
            let threads: Vec<_> =
                listed.chunks(listed.len().div_ceil(GLANCES_AT_ONCE)).map(start).collect::<Result<_, _>>()?;
            let parts =
                threads.into_iter().map(|thread| thread.join().unwrap_or_else(|panic| Err(Error::of_panic(panic))));
            Ok(parts.collect::<Result<Vec<_>, _>>()?.into_iter().flatten().collect())
        })
    }

    fn content(&self, file: &Changed) -> Result<Content, Error> {
        Content::open(&file.listed.file, file.listed.version, Some(file.glance.print), self.buckets)
    }

    /// What `ask` makes of the file, read to its very end and under the input's name. Bad records are passed over.
    fn read<T>(&self, file: &Changed, input: &InputState, ask: impl FnOnce(Reader) -> T) -> Result<T, Error> {
        let (content, mut input) = (self.content(file)?, InputState { is_open_ended: false, ..input.clone() });
        input.source.path.clone_from(&file.listed.file.path);
        let options = ReadOptions { on_bad_record: OnBadRecord::Skip, ..self.options.clone() };
        let answer = ask(content.reader(content.all(), &input, &options)?);
        content.check().map(|()| answer)
    }

    pub fn holds(&self, file: &Changed, input: &InputState, position: Position) -> Result<bool, Error> {
        self.read(file, input, |mut reader| reader.skip_to(position) == Ok(true))
    }

    /// If the file starts with all that the run has seen of the input, the breaks with which it does.
    pub fn continues(&self, file: &Changed, input: &InputState) -> Result<Option<Vec<u64>>, Error> {
        if self.holds(file, input, input.seen())? {
            return Ok(Some(input.breaks.clone()));
        } else if input.is_open_ended || input.print.is_some_and(|print| print.is_compressed) {
            return Ok(None);
        }
        // Its last record was taken to be whole, and may not have been.
        let broken = InputState { breaks: [&input.breaks[..], &[input.stamp.bytes]].concat(), ..input.clone() };
        Ok(self.holds(file, &broken, input.seen())?.then_some(broken.breaks))
    }

    /// Whether a followed file has grown, judged by the edges of what it was, so that the cost is not that of all of it.
    pub fn has_grown(&self, file: &Changed, input: &InputState) -> Result<bool, Error> {
        let print = input.print.filter(|_| input.is_open_ended && file.listed.version.bytes > input.stamp.bytes);
        print.map_or(Ok(false), |print| Ok(self.content(file)?.has_edges(input.stamp.bytes, print.edges)))
    }

    pub fn likeness(&self, file: &Changed, input: &InputState) -> Result<Likeness, Error> {
        let seen = input.seen();
        let mut missing: Vec<u32> = seen.landmarks.sample.into_iter().filter(|&landmark| landmark != 0).collect();
        let sampled = missing.len();
        let end = self.read(file, input, |mut reader| {
            while let Ok(Some(batch)) = reader.read(u64::MAX) {
                batch
                    .records
                    .iter()
                    .for_each(|record| missing.retain(|&landmark| landmark != Landmarks::of(record.hash)));
            }
            reader.position()
        })?;
        let is_cut_short = end.landmarks.first == seen.landmarks.first && (2..seen.items).contains(&end.items);
        // Format 1 has no landmarks, and then anything may be an edit.
        Ok(Likeness { shares_most: end.items > 0 && 2 * missing.len() <= sampled, is_cut_short, end })
    }

    pub fn is_appendable(&self, file: &Changed) -> Result<bool, Error> {
        let new = InputState::new(file.listed.file.clone(), file.listed.version);
        Ok(!file.glance.print.is_compressed && self.read(file, &new, |mut reader| reader.is_appendable())?)
    }

    /// Whether the original starts with all of the copy, as far as that can be decompressed yet.
    pub fn is_copy(&self, copy: &Changed, original: &Listed) -> Result<bool, Error> {
        // The glance has the original checked too, since a rotator may cut it at any moment.
        let contents = [self.content(copy)?, self.content(&self.glance(original.clone())?)?];
        let [Ok(mut ours), Ok(mut theirs)] =
            contents.each_ref().map(|content| decompress(content.all()).map(|unpacked| unpacked.bytes))
        else {
            return Ok(false);
        };
        let block = |bytes: &mut Bytes| {
            let mut block = Vec::new();
            let _ = bytes.take(1 << 16).read_to_end(&mut block);
            block
        };
        let is_copy = loop {
            let (ours, theirs) = (block(&mut ours), block(&mut theirs));
            if ours.len() < 1 << 16 || ours != theirs {
                break theirs.starts_with(&ours);
            }
        };
        contents.iter().try_for_each(Content::check).map(|()| is_copy)
    }
}
