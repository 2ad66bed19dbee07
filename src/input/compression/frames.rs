//! The frames of one codec, one after another, with the padding and the skippable frames between them.

use std::io::{self, BufRead, Read};
use std::ops::Range;

use flate2::bufread::GzDecoder;
use liblzma::bufread::XzDecoder;
use liblzma::stream::{CONCATENATED, Stream};
use zstd::stream::raw::{DParameter, Operation};

use super::lzw::Lzw;
use super::{Bytes, Codec, Failed, LEGACY_LZ4, SKIPPABLE, agrees};

/// A buffered reader that can look a few bytes ahead, across the end of its buffer.
struct Source {
    bytes: Bytes,
    buffer: Vec<u8>,
    unread: Range<usize>,
}

impl Source {
    /// At least `count` bytes, unless the source ends sooner.
    fn peek(&mut self, count: usize) -> io::Result<&[u8]> {
        while self.unread.len() < count {
            self.buffer.copy_within(self.unread.clone(), 0);
            self.unread = 0..self.unread.len();
            match self.bytes.read(&mut self.buffer[self.unread.end..]) {
                Ok(0) => break,
                Ok(more) => self.unread.end += more,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(&self.buffer[self.unread.clone()])
    }
}

impl BufRead for Source {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        self.peek(1)
    }

    fn consume(&mut self, count: usize) {
        self.unread.start += count;
    }
}

impl Read for Source {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.fill_buf()?.read(buffer).inspect(|count| self.consume(*count))
    }
}

/// The largest dictionary that an archive may ask for. `zstd --long=31` needs all of it.
const MAX_DICTIONARY_LOG: u32 = 31;

/// A decoder that stops at the end of a frame.
enum Decoder {
    Gzip(Box<GzDecoder<Source>>),
    Bzip2(bzip2::bufread::BzDecoder<Source>),
    Zstd {
        decoder: zstd::stream::raw::Decoder<'static>,
        source: Source,
        is_between: bool,
    },
    Lz4(Box<lz4_flex::frame::FrameDecoder<Lz4Source>>),
    Lzma(XzDecoder<Source>),
    /// It goes through all frames by itself.
    Whole(Bytes),
}

/// The library takes the end of the file for the end of a frame. A legacy frame has no mark for its end, and runs until
/// the file does or another frame starts.
struct Lz4Source {
    source: Source,
    /// In a legacy frame, the bytes until the size of the next block.
    legacy_bytes: Option<usize>,
}

impl Read for Lz4Source {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        /// No block is larger, and every magic number is.
        const LARGEST_BLOCK: usize = 16 << 20;
        if self.legacy_bytes == Some(0) {
            match self.source.peek(4)?.first_chunk().map(|size| u32::from_le_bytes(*size) as usize) {
                Some(size @ 1..=LARGEST_BLOCK) => self.legacy_bytes = Some(4 + size),
                _ => return Ok(0),
            }
        }
        let most = buffer.len().min(self.legacy_bytes.unwrap_or(usize::MAX));
        match self.source.read(&mut buffer[..most])? {
            0 if most > 0 => Err(io::Error::other(damage(Codec::Lz4, "is truncated"))),
            count => {
                self.legacy_bytes = self.legacy_bytes.map(|left| left - count);
                Ok(count)
            }
        }
    }
}

pub struct Frames {
    codec: Codec,
    decoder: Decoder,
}

fn damage(codec: Codec, problem: &str) -> String {
    format!("the {codec} data {problem}\nDownload or copy the file again.")
}

/// Words a decoder's error for the user. One that has a remedy comes from further out, and is worded already.
fn worded(codec: Codec, error: io::Error) -> io::Error {
    match error.kind() {
        _ if error.raw_os_error().is_some() || error.to_string().contains('\n') => error,
        io::ErrorKind::Interrupted => error,
        io::ErrorKind::UnexpectedEof => io::Error::other(damage(codec, "is truncated")),
        _ => io::Error::other(damage(codec, &format!("is corrupt ({error})"))),
    }
}

/// Passes over zeros and skippable frames, and tells whether anything follows.
fn find_frame(source: &mut Source) -> io::Result<bool> {
    loop {
        let zeros = source.fill_buf()?.iter().take_while(|byte| **byte == 0).count();
        source.consume(zeros);
        if zeros > 0 {
            continue;
        }
        let magic = source.peek(SKIPPABLE.len())?;
        if magic.len() < SKIPPABLE.len() || !agrees(SKIPPABLE, magic) {
            return Ok(!magic.is_empty());
        }
        let mut header = [0; 8];
        source.read_exact(&mut header)?;
        let size = u64::from_le_bytes(header) >> 32;
        if io::copy(&mut source.take(size), &mut io::sink())? < size {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
    }
}

impl Frames {
    /// The decompressed bytes and their codec, which after skippable frames may turn out to be lz4.
    pub fn open(mut codec: Codec, bytes: Bytes) -> (Codec, Bytes) {
        let mut source = Source { bytes, buffer: vec![0; 64 << 10], unread: 0..0 };
        if codec == Codec::Zstd {
            match find_frame(&mut source).and_then(|_| source.peek(1)) {
                Ok([]) => return (codec, Box::new(io::empty())),
                Ok([2 | 4, ..]) => codec = Codec::Lz4,
                Ok(_) => {}
                Err(error) => return (codec, Box::new(Failed(worded(codec, error).to_string()))),
            }
        }
        match Decoder::new(codec, source) {
            Ok(decoder) => (codec, Box::new(Self { codec, decoder })),
            Err(error) => (codec, Box::new(Failed(worded(codec, error).to_string()))),
        }
    }
}

impl Decoder {
    fn new(codec: Codec, mut source: Source) -> io::Result<Self> {
        Ok(match codec {
            Codec::Gzip => Self::Gzip(Box::new(GzDecoder::new(source))),
            Codec::Bzip2 => Self::Bzip2(bzip2::bufread::BzDecoder::new(source)),
            Codec::Zstd => {
                let mut decoder = zstd::stream::raw::Decoder::new()?;
                decoder.set_parameter(DParameter::WindowLogMax(MAX_DICTIONARY_LOG))?;
                Self::Zstd { decoder, source, is_between: false }
            }
            Codec::Lz4 => {
                let legacy_bytes = source.peek(LEGACY_LZ4.len())?.starts_with(LEGACY_LZ4).then_some(LEGACY_LZ4.len());
                Self::Lz4(Box::new(lz4_flex::frame::FrameDecoder::new(Lz4Source { source, legacy_bytes })))
            }
            Codec::Xz => {
                let stream = Stream::new_stream_decoder(1 << MAX_DICTIONARY_LOG, CONCATENATED)?;
                Self::Whole(Box::new(XzDecoder::new_stream(source, stream)))
            }
            Codec::Lzma => {
                let stream = Stream::new_lzma_decoder(1 << MAX_DICTIONARY_LOG)?;
                Self::Lzma(XzDecoder::new_stream(source, stream))
            }
            Codec::Compress => Self::Whole(Box::new(Lzw::new(source)?)),
            Codec::Snappy => Self::Whole(Box::new(snap::read::FrameDecoder::new(source))),
        })
    }

    fn read_frame(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self {
            Self::Gzip(decoder) => decoder.read(buffer),
            Self::Bzip2(decoder) => decoder.read(buffer),
            Self::Lz4(decoder) => decoder.read(buffer),
            Self::Lzma(decoder) => decoder.read(buffer),
            Self::Whole(decoder) => decoder.read(buffer),
            Self::Zstd { decoder, source, is_between } => {
                while !*is_between {
                    // What the decoder still holds comes out first, so that a live stream is not waited for.
                    let status = decoder.run_on_buffers(&source.buffer[source.unread.clone()], buffer)?;
                    source.consume(status.bytes_read);
                    *is_between = status.remaining == 0;
                    if status.bytes_written > 0 {
                        return Ok(status.bytes_written);
                    } else if !*is_between && source.fill_buf()?.is_empty() {
                        return Err(io::ErrorKind::UnexpectedEof.into());
                    }
                }
                Ok(0)
            }
        }
    }

    /// Moves from the end of a frame to the start of the next, if there is one.
    fn next_frame(&mut self) -> io::Result<bool> {
        let source = match self {
            Self::Gzip(decoder) => decoder.get_mut(),
            Self::Bzip2(decoder) => decoder.get_mut(),
            Self::Lzma(decoder) => decoder.get_mut(),
            Self::Lz4(decoder) => &mut decoder.get_mut().source,
            Self::Zstd { source, .. } => source,
            Self::Whole(_) => return Ok(false),
        };
        let has_more = find_frame(source)?;
        *self = match std::mem::replace(self, Self::Whole(Box::new(io::empty()))) {
            _ if !has_more => return Ok(false),
            Self::Gzip(decoder) => Self::new(Codec::Gzip, decoder.into_inner())?,
            Self::Bzip2(decoder) => Self::new(Codec::Bzip2, decoder.into_inner())?,
            Self::Lzma(decoder) => Self::new(Codec::Lzma, decoder.into_inner())?,
            Self::Zstd { decoder, source, .. } => Self::Zstd { decoder, source, is_between: false },
            Self::Lz4(decoder) => Self::new(Codec::Lz4, decoder.into_inner().source)?,
            whole @ Self::Whole(_) => whole,
        };
        Ok(true)
    }
}

impl Read for Frames {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let codec = self.codec;
        while !buffer.is_empty() {
            let count = self.decoder.read_frame(buffer).map_err(|error| worded(codec, error))?;
            if count > 0 || !self.decoder.next_frame().map_err(|error| worded(codec, error))? {
                return Ok(count);
            }
        }
        Ok(0)
    }
}
