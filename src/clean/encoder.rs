//! Compresses an output as its input was.

use std::fs::File;
use std::io::{self, BufWriter, Write};

use crate::input::Codec;

/// The levels are each tool's default, since a file does not say with which it was made.
pub enum Encoder {
    Plain(File),
    Gzip(flate2::write::GzEncoder<File>),
    Zstd(zstd::Encoder<'static, File>),
    Bzip2(bzip2::write::BzEncoder<File>),
    Xz(liblzma::write::XzEncoder<File>),
}

impl Encoder {
    pub fn buffered(codec: Option<Codec>, file: File) -> io::Result<BufWriter<Self>> {
        let encoder = match codec {
            None => Self::Plain(file),
            Some(Codec::Gzip) => Self::Gzip(flate2::write::GzEncoder::new(file, flate2::Compression::default())),
            Some(Codec::Zstd) => {
                let mut encoder = zstd::Encoder::new(file, zstd::DEFAULT_COMPRESSION_LEVEL)?;
                encoder.include_checksum(true)?;
                Self::Zstd(encoder)
            }
            Some(Codec::Bzip2) => Self::Bzip2(bzip2::write::BzEncoder::new(file, bzip2::Compression::best())),
            Some(Codec::Xz) => Self::Xz(liblzma::write::XzEncoder::new(file, 6)),
        };
        Ok(BufWriter::with_capacity(1 << 18, encoder))
    }

    pub fn finish(out: BufWriter<Self>) -> io::Result<File> {
        match out.into_inner()? {
            Self::Plain(file) => Ok(file),
            Self::Gzip(encoder) => encoder.finish(),
            Self::Zstd(encoder) => encoder.finish(),
            Self::Bzip2(encoder) => encoder.finish(),
            Self::Xz(encoder) => encoder.finish(),
        }
    }
}

impl Write for Encoder {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self {
            Self::Plain(file) => file.write(bytes),
            Self::Gzip(encoder) => encoder.write(bytes),
            Self::Zstd(encoder) => encoder.write(bytes),
            Self::Bzip2(encoder) => encoder.write(bytes),
            Self::Xz(encoder) => encoder.write(bytes),
        }
    }

    /// Only [`finish`](Self::finish) makes the output whole.
    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
