//! Compresses an output as its input was.

use std::fs::File;
use std::io::{self, BufWriter, Write};

use flate2::write::GzEncoder;
use liblzma::stream::{LzmaOptions, Stream};
use liblzma::write::XzEncoder;
use lz4_flex::frame::FrameInfo;

use crate::input::Codec;

/// The levels are each tool's default, since a file does not say with which it was made.
pub enum Encoder {
    Plain(File),
    Gzip(GzEncoder<File>),
    /// A member of gzip for each flush, as a web archive has for each record, so that its tools can index it.
    GzipMembers(File, Option<GzEncoder<Vec<u8>>>),
    Zstd(zstd::Encoder<'static, File>),
    Bzip2(bzip2::write::BzEncoder<File>),
    Xz(XzEncoder<File>),
    Lz4(Box<lz4_flex::frame::FrameEncoder<File>>),
    Snappy(Box<snap::write::FrameEncoder<File>>),
}

impl Encoder {
    /// `None` for Unix `compress`, which nothing should write any more.
    pub fn buffered(codec: Option<Codec>, has_members: bool, file: File) -> io::Result<Option<BufWriter<Self>>> {
        let encoder = match codec {
            None => Self::Plain(file),
            Some(Codec::Gzip) if has_members => Self::GzipMembers(file, None),
            Some(Codec::Gzip) => Self::Gzip(GzEncoder::new(file, flate2::Compression::default())),
            Some(Codec::Zstd) => {
                let mut encoder = zstd::Encoder::new(file, zstd::DEFAULT_COMPRESSION_LEVEL)?;
                encoder.include_checksum(true)?;
                Self::Zstd(encoder)
            }
            Some(Codec::Bzip2) => Self::Bzip2(bzip2::write::BzEncoder::new(file, bzip2::Compression::best())),
            Some(Codec::Xz) => Self::Xz(XzEncoder::new(file, 6)),
            Some(Codec::Lzma) => {
                Self::Xz(XzEncoder::new_stream(file, Stream::new_lzma_encoder(&LzmaOptions::new_preset(6)?)?))
            }
            Some(Codec::Lz4) => Self::Lz4(Box::new(lz4_flex::frame::FrameEncoder::with_frame_info(
                FrameInfo::new().content_checksum(true),
                file,
            ))),
            Some(Codec::Snappy) => Self::Snappy(Box::new(snap::write::FrameEncoder::new(file))),
            Some(Codec::Compress) => return Ok(None),
        };
        Ok(Some(BufWriter::with_capacity(1 << 18, encoder)))
    }

    pub fn finish(out: BufWriter<Self>) -> io::Result<File> {
        let mut encoder = out.into_inner()?;
        encoder.flush()?;
        match encoder {
            Self::Plain(file) | Self::GzipMembers(file, _) => Ok(file),
            Self::Gzip(encoder) => encoder.finish(),
            Self::Zstd(encoder) => encoder.finish(),
            Self::Bzip2(encoder) => encoder.finish(),
            Self::Xz(encoder) => encoder.finish(),
            Self::Lz4(encoder) => Ok(encoder.finish()?),
            Self::Snappy(encoder) => encoder.into_inner().map_err(|error| error.into_error()),
        }
    }
}

impl Write for Encoder {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self {
            Self::Plain(file) => file.write(bytes),
            Self::Gzip(encoder) => encoder.write(bytes),
            Self::GzipMembers(_, member) => {
                member.get_or_insert_with(|| GzEncoder::new(Vec::new(), flate2::Compression::default())).write(bytes)
            }
            Self::Zstd(encoder) => encoder.write(bytes),
            Self::Bzip2(encoder) => encoder.write(bytes),
            Self::Xz(encoder) => encoder.write(bytes),
            Self::Lz4(encoder) => encoder.write(bytes),
            Self::Snappy(encoder) => encoder.write(bytes),
        }
    }

    /// Ends a member. Only [`finish`](Self::finish) makes any other output whole.
    fn flush(&mut self) -> io::Result<()> {
        match self {
            Self::GzipMembers(file, member) => member.take().map_or(Ok(()), |member| file.write_all(&member.finish()?)),
            _ => Ok(()),
        }
    }
}
