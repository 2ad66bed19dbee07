//! Writes one input again.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::encoder::Encoder;
use super::staging::cannot_write;
use super::verdicts::Verdicts;
use crate::error::{Error, ErrorKind};
use crate::input::{Bytes, Codec, InputError, ReadOptions, RewriteError, decompress, rewrite_arrow, rewrite_parquet};
use crate::metrics::Metrics;
use crate::remote::Buckets;
use crate::settings::Format;
use crate::source::Original;
use crate::store::InputState;

const STOPPED: &str = "the cleaning was stopped";

pub struct Copier<'a> {
    pub options: ReadOptions,
    pub buckets: Buckets,
    pub verdicts: &'a Verdicts<'a>,
    pub annotates: bool,
    pub metrics: &'a Arc<Metrics>,
    pub stop: &'a Arc<AtomicBool>,
}

/// Adds what is read to the progress, and fails after a stop.
struct Metered {
    bytes: Bytes,
    metrics: Arc<Metrics>,
    stop: Arc<AtomicBool>,
}

impl Read for Metered {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.stop.load(Ordering::Relaxed) {
            return Err(io::Error::other(STOPPED));
        }
        self.bytes.read(buffer).inspect(|&count| self.metrics.read_bytes.add(count as u64))
    }
}

/// Like `io::copy`, but it tells which side has failed.
fn pour(bytes: Bytes, name: &str, out: &mut impl Write) -> Result<(), RewriteError> {
    let mut bytes = BufReader::with_capacity(1 << 18, bytes);
    while let block @ [_, ..] = bytes.fill_buf().map_err(|cause| InputError::open(name, &cause))? {
        let count = block.len();
        out.write_all(block)?;
        bytes.consume(count);
    }
    Ok(())
}

impl Copier<'_> {
    /// Parquet is read from its end, so an object or an archive is first copied beside the output.
    fn seekable(
        original: &Original<'_>,
        input: &InputState,
        codec: Option<Codec>,
        beside: &Path,
    ) -> Result<File, RewriteError> {
        let failed = |cause| InputError::open(&input.source.name, &cause);
        if original.is_local() && codec.is_none() {
            return Ok(File::open(&input.source.path).map_err(failed)?);
        }
        let mut file = tempfile::tempfile_in(beside.parent().unwrap_or(beside))?;
        pour(decompress(original.bytes()).map_err(failed)?.bytes, &input.source.name, &mut file).map(|()| file)
    }

    /// Writes to `path` what will be called `target`. Returns false for a file that is one document, and is dropped.
    pub fn copy(&self, input: &InputState, path: &Path, target: &Path) -> Result<bool, Error> {
        if self.stop.load(Ordering::Relaxed) {
            return Err(Error::new(ErrorKind::Io, STOPPED));
        }
        let (original, name) = (Original::open(input, &self.buckets)?, &*input.source.name);
        let located = |error: RewriteError| match error {
            // What the run has read well cannot be malformed now, unless it has changed.
            RewriteError::Input(error) => {
                original.check_records(&self.options).err().filter(|_| !original.is_untouched()).unwrap_or(error.into())
            }
            RewriteError::Output(cause) => cannot_write(target, cause),
            RewriteError::Unsupported(reason) => Error::new(
                ErrorKind::Input,
                format!(
                    "cannot write {name} again: {reason}\nUnpack or convert it and run on that, or filter it by \
                     `streamsig clusters --drop --places`"
                ),
            ),
            RewriteError::Unfit(reason) => Error::new(
                ErrorKind::Input,
                format!(
                    "cannot annotate {name}: {reason}\n`streamsig clusters --drop --places` lists the verdicts by file and record"
                ),
            ),
        };
        let unwritable = |cause| cannot_write(target, cause);
        let check_records = || if original.is_untouched() { Ok(()) } else { original.check_records(&self.options) };
        let metered = || -> Bytes {
            Box::new(Metered { bytes: original.bytes(), metrics: self.metrics.clone(), stop: self.stop.clone() })
        };
        let mut file = File::create_new(path).map_err(unwritable)?;
        if !self.verdicts.drops_any_of(input.number) && (!self.annotates || !input.is_started()) {
            check_records()?;
            pour(metered(), name, &mut file).map_err(located)?;
            return original.check_still().map(|()| true);
        }

        let unsupported = |reason: &str| located(RewriteError::Unsupported(reason.into()));
        let mut look = original.reader(original.bytes(), &self.options)?;
        let codecs = decompress(original.bytes()).map_err(|cause| InputError::open(name, &cause))?.codecs;
        if look.is_archive() {
            return Err(unsupported("it is an archive, whose members cannot be changed in place"));
        } else if codecs.len() > 1 {
            return Err(unsupported("it is compressed more than once"));
        }
        let (codec, format, edits) =
            (codecs.first().copied(), look.format()?, self.verdicts.edits(input.number, self.annotates));
        if matches!(format, Format::Text | Format::Html) && !self.annotates && !look.is_appendable() {
            check_records()?;
            self.metrics.read_bytes.add(input.stamp.bytes);
            return Ok(false);
        }
        let mut out = Encoder::buffered(codec, format == Format::Warc, file)
            .map_err(unwritable)?
            .ok_or_else(|| unsupported("Unix compress is only read"))?;
        if format == Format::Parquet {
            check_records()?;
            let shown = std::cell::Cell::new(0);
            let progress = |share: f64| {
                let done = (share * input.stamp.bytes as f64) as u64;
                self.metrics.read_bytes.add(done - shown.replace(done));
            };
            let file = Self::seekable(&original, input, codec, path).map_err(located)?;
            rewrite_parquet((file, name), &mut out, self.annotates, edits, progress).map_err(located)?;
        } else if format == Format::Arrow {
            check_records()?;
            let path = original.is_local().then_some(&*input.source.path);
            rewrite_arrow((metered(), name, path), &mut out, self.annotates, edits).map_err(located)?;
        } else {
            original.check_end(
                original.reader(metered(), &self.options)?.rewrite(&mut out, self.annotates, edits).map_err(located)?,
            )?;
        }
        Encoder::finish(out).map_err(unwritable)?;
        original.check_still().map(|()| true)
    }
}
