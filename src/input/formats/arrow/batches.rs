//! The record batches of an Arrow IPC file or stream.
//!
//! The library decodes them. The messages are cut here, so that no length that a file states is believed before the
//! bytes are there, or is allocated without a limit.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::Path;

use arrow_array::RecordBatch;
use arrow_buffer::{Buffer, MutableBuffer};
use arrow_ipc::convert::try_fb_to_schema;
use arrow_ipc::reader::{FileDecoder, read_footer_length};
use arrow_ipc::{Block, CompressionType, MessageHeader, MetadataVersion, root_as_footer, root_as_message};
use arrow_schema::{ArrowError, SchemaRef};

use crate::input::error::Halt;
use crate::input::formats::guarded;
use crate::input::formats::raw::RawWindow;
use crate::input::supply::Supply;

const MAGIC: &[u8] = b"ARROW1";
const CONTINUATION: [u8; 4] = [0xff; 4];
/// The most bytes of a batch, which is held whole, before and after decompression.
const MAX_BATCH_BYTES: usize = 2 << 30;
const MAX_HEADER_BYTES: usize = 64 << 20;

pub fn damaged(cause: impl std::fmt::Display) -> Halt {
    Halt::Damaged(format!("this is not a whole, valid Arrow file ({cause})\nCheck --format, or copy the file again."))
}

fn too_large() -> Halt {
    Halt::Unfit("a record batch takes more than 2 GiB\nWrite the file again, in smaller batches.".into())
}

enum Origin {
    /// The messages are where the footer says. Dictionaries come first here, wherever they are in the file.
    File {
        file: File,
        size: u64,
        blocks: std::vec::IntoIter<Block>,
    },
    Stream(RawWindow),
}

pub struct Batches {
    origin: Origin,
    pub schema: SchemaRef,
    decoder: FileDecoder,
    version: MetadataVersion,
    /// That of the last batch.
    pub compression: Option<CompressionType>,
    /// The bytes of the messages so far, as they are stored.
    pub bytes_read: u64,
}

/// The length of the marker and the size before a message's header, and that size.
fn prefix(bytes: &[u8]) -> Result<(usize, usize), Halt> {
    let start = if bytes.starts_with(&CONTINUATION) { 4 } else { 0 };
    let size = bytes.get(start..).and_then(<[u8]>::first_chunk).ok_or_else(|| damaged("it is truncated"))?;
    let size = usize::try_from(i32::from_le_bytes(*size)).ok().filter(|size| *size <= MAX_HEADER_BYTES);
    Ok((start + 4, size.ok_or_else(|| damaged("a header has an impossible size"))?))
}

/// The next message of a stream. Another stream may follow the mark that ends one.
fn stream_message(raw: &mut RawWindow, supply: &mut Supply) -> Result<Option<Buffer>, Halt> {
    loop {
        let bytes = raw.peek(supply, 8, None)?;
        if bytes.is_empty() {
            return Ok(None);
        }
        let (start, size) = prefix(bytes)?;
        if size == 0 {
            raw.consume(start);
            continue;
        }
        let header =
            raw.peek(supply, start + size, None)?.get(start..start + size).ok_or_else(|| damaged("it is truncated"))?;
        let body = usize::try_from(root_as_message(header).map_err(damaged)?.bodyLength()).map_err(damaged)?;
        let length = start + size + Some(body).filter(|body| *body <= MAX_BATCH_BYTES).ok_or_else(too_large)?;
        let mut message = MutableBuffer::new(0);
        while message.len() < length {
            let bytes = raw.peek(supply, 1, None)?;
            let count = Some(bytes.len().min(length - message.len()))
                .filter(|count| *count > 0)
                .ok_or_else(|| damaged("it is truncated"))?;
            message.extend_from_slice(&bytes[..count]);
            raw.consume(count);
            supply.expansion.note_unpacked(count).map_err(|error| Halt::Damaged(error.to_string()))?;
        }
        return Ok(Some(message.into()));
    }
}

fn read_at(file: &File, size: u64, start: Option<u64>, length: usize) -> Result<Buffer, Halt> {
    let start =
        start.filter(|start| start.saturating_add(length as u64) <= size).ok_or_else(|| damaged("it is truncated"))?;
    let mut bytes = MutableBuffer::from_len_zeroed(length);
    file.read_exact_at(&mut bytes, start).map_err(damaged)?;
    Ok(bytes.into())
}

impl Batches {
    pub fn open(supply: &mut Supply, path: Option<&Path>) -> Result<Self, Halt> {
        let schema_of = |schema: Option<arrow_ipc::Schema>| match schema {
            Some(schema) if schema.endianness().equals_to_target_endianness() => {
                guarded(|| try_fb_to_schema(schema)).map_err(damaged)
            }
            _ => Err(damaged("it has no schema, or is big-endian")),
        };
        let (origin, schema, version) = if supply.sample(MAGIC.len()).starts_with(MAGIC) {
            let file = supply.seekable(path, MAGIC)?;
            let size = file.metadata().map_err(damaged)?.len();
            let end = read_at(&file, size, size.checked_sub(10), 10)?;
            let length =
                read_footer_length(end[..].try_into().map_err(damaged)?).map_err(|_| damaged("it is truncated"))?;
            let bytes = read_at(&file, size, size.checked_sub(10 + length as u64), length)?;
            let footer = root_as_footer(&bytes).map_err(damaged)?;
            let blocks: Vec<Block> =
                [footer.dictionaries(), footer.recordBatches()].into_iter().flatten().flatten().copied().collect();
            (Origin::File { file, size, blocks: blocks.into_iter() }, schema_of(footer.schema())?, footer.version())
        } else {
            let mut raw = RawWindow::default();
            let bytes = stream_message(&mut raw, supply)?.ok_or_else(|| damaged("it is empty"))?;
            let message = root_as_message(&bytes[prefix(&bytes)?.0..]).map_err(damaged)?;
            (Origin::Stream(raw), schema_of(message.header_as_schema())?, message.version())
        };
        let schema = SchemaRef::new(schema);
        let decoder = FileDecoder::new(schema.clone(), version);
        Ok(Self { origin, schema, decoder, version, compression: None, bytes_read: 0 })
    }

    pub fn is_file(&self) -> bool {
        matches!(self.origin, Origin::File { .. })
    }

    /// From now on a batch has only these columns, which are in rising order.
    pub fn project(&mut self, columns: Vec<usize>) {
        self.decoder = FileDecoder::new(self.schema.clone(), self.version).with_projection(columns);
    }

    fn next_message(&mut self, supply: &mut Supply) -> Result<Option<(Block, Buffer)>, Halt> {
        match &mut self.origin {
            Origin::Stream(raw) => {
                let Some(bytes) = stream_message(raw, supply)? else { return Ok(None) };
                let (start, size) = prefix(&bytes)?;
                Ok(Some((Block::new(0, (start + size) as i32, (bytes.len() - start - size) as i64), bytes)))
            }
            Origin::File { file, size, blocks } => {
                let Some(block) = blocks.next() else { return Ok(None) };
                let length = usize::try_from(block.bodyLength().saturating_add(block.metaDataLength().into()))
                    .map_err(damaged)?;
                if length > MAX_BATCH_BYTES {
                    return Err(too_large());
                } else if self.bytes_read > *size {
                    return Err(damaged("its batches overlap"));
                }
                Ok(Some((block, read_at(file, *size, block.offset().try_into().ok(), length)?)))
            }
        }
    }

    /// Refuses a batch that would unpack to too much, or has more rows than its bytes can hold.
    fn check(&mut self, batch: arrow_ipc::RecordBatch, body: &[u8], supply: &Supply) -> Result<(), Halt> {
        self.compression = batch.compression().map(|compression| compression.codec());
        let stated = |buffer: &arrow_ipc::Buffer| {
            let size =
                body.get(usize::try_from(buffer.offset()).ok()?..)?.first_chunk().filter(|_| buffer.length() >= 8)?;
            usize::try_from(i64::from_le_bytes(*size)).ok()
        };
        let buffers = batch.buffers().into_iter().flatten().filter(|_| self.compression.is_some());
        let unpacked = buffers.filter_map(stated).fold(0, usize::saturating_add);
        if unpacked > MAX_BATCH_BYTES {
            return Err(too_large());
        }
        // A file is read by itself, so its bytes are counted here.
        supply.expansion.note_raw(if self.is_file() { body.len() } else { 0 });
        supply.expansion.note_unpacked(unpacked).map_err(|error| Halt::Damaged(error.to_string()))?;
        let most = (body.len() + unpacked + (1 << 16)) as u64 * 8;
        let lengths = batch.nodes().into_iter().flatten().map(|node| node.length()).chain([batch.length()]);
        if lengths.map(i64::cast_unsigned).any(|length| length > most) {
            Err(damaged("a batch claims more values than it holds"))
        } else {
            Ok(())
        }
    }

    pub fn next(&mut self, supply: &mut Supply) -> Result<Option<RecordBatch>, Halt> {
        while let Some((block, bytes)) = self.next_message(supply)? {
            self.bytes_read += bytes.len() as u64;
            let message = root_as_message(&bytes[prefix(&bytes)?.0..]).map_err(damaged)?;
            let batch = message.header_as_record_batch().or_else(|| message.header_as_dictionary_batch()?.data());
            if let Some(batch) = batch {
                let body = usize::try_from(block.metaDataLength()).ok().and_then(|start| bytes.get(start..));
                self.check(batch, body.unwrap_or_default(), supply)?;
            }
            let decoded = guarded(|| match (message.header_type(), message.header_as_schema()) {
                (MessageHeader::RecordBatch, _) => self.decoder.read_record_batch(&block, &bytes),
                (MessageHeader::DictionaryBatch, _) => self.decoder.read_dictionary(&block, &bytes).map(|()| None),
                (_, Some(schema)) if try_fb_to_schema(schema)?.fields() == self.schema.fields() => Ok(None),
                _ => Err(ArrowError::IpcError("a message is no batch of the same table".into())),
            });
            if let Some(batch) = decoded.map_err(damaged)? {
                return Ok(Some(batch));
            }
        }
        Ok(None)
    }
}
