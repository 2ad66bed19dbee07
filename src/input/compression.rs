//! Decompression, chosen by the first bytes and never by the name.

use std::io::{self, BufReader, Cursor, Read};

pub type Bytes = Box<dyn Read + Send>;

/// The largest dictionary that an archive may ask for. `zstd --long=31` needs all of it.
const MAX_DICTIONARY_LOG: u32 = 31;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Codec {
    Gzip,
    Zstd,
    Bzip2,
    Xz,
}

/// `?` stands for any byte.
const MAGIC: [(&[u8], Codec); 6] = [
    (b"\x1f\x8b", Codec::Gzip),
    (b"\x28\xb5\x2f\xfd", Codec::Zstd),
    (b"\x50\x2a\x4d\x18", Codec::Zstd),
    (b"BZh?1AY&SY", Codec::Bzip2),
    (b"BZh?\x17\x72\x45\x38\x50\x90", Codec::Bzip2),
    (b"\xfd7zXZ\0", Codec::Xz),
];

impl Codec {
    /// That of a file which starts with these bytes, of which there should be 16.
    pub fn of(start: &[u8]) -> Option<Self> {
        MAGIC.iter().find(|(magic, _)| start.len() >= magic.len() && agrees(magic, start)).map(|(_, codec)| *codec)
    }
}

/// The name without the extension of a codec.
pub fn inner_name(name: &str) -> &str {
    [".gz", ".zst", ".zstd", ".bz2", ".xz"].iter().find_map(|end| name.strip_suffix(end)).unwrap_or(name)
}

/// The start of a file.
pub struct Head {
    /// Decompressed. They are fewer than were asked for if the file ends or is damaged before that.
    pub bytes: Vec<u8>,
    pub is_compressed: bool,
}

impl Head {
    pub fn read(mut raw: Bytes, size: u64) -> io::Result<Self> {
        let (mut start, mut bytes) = (Vec::new(), Vec::new());
        raw.by_ref().take(16).read_to_end(&mut start)?;
        let is_compressed = Codec::of(&start).is_some();
        let outcome = decompress(Box::new(Cursor::new(start).chain(raw)))?.take(size).read_to_end(&mut bytes);
        // Damage is reported, with its line, when the file is read.
        outcome.or_else(|error| if is_compressed { Ok(0) } else { Err(error) })?;
        Ok(Self { bytes, is_compressed })
    }
}

fn agrees(magic: &[u8], head: &[u8]) -> bool {
    magic.iter().zip(head).all(|(wanted, byte)| *wanted == b'?' || wanted == byte)
}

/// The bytes of `raw`, decompressed if need be. Waits for no byte that it does not need to decide.
pub fn decompress(mut raw: Bytes) -> io::Result<Bytes> {
    let mut head = Vec::new();
    let codec = loop {
        match MAGIC.iter().find(|(magic, _)| agrees(magic, &head)) {
            None => break None,
            Some((magic, codec)) if head.len() == magic.len() => break Some(*codec),
            Some(_) if raw.by_ref().take(1).read_to_end(&mut head)? == 0 => return Ok(Box::new(Cursor::new(head))),
            Some(_) => {}
        }
    };
    let whole = Cursor::new(head).chain(raw);
    let Some(codec) = codec else { return Ok(Box::new(whole)) };
    let whole = BufReader::with_capacity(64 << 10, whole);
    let (name, inner): (_, Bytes) = match codec {
        Codec::Gzip => ("gzip", Box::new(flate2::bufread::MultiGzDecoder::new(whole))),
        Codec::Bzip2 => ("bzip2", Box::new(bzip2::bufread::MultiBzDecoder::new(whole))),
        Codec::Zstd => {
            let mut decoder = zstd::Decoder::with_buffer(whole)?;
            decoder.window_log_max(MAX_DICTIONARY_LOG)?;
            ("zstd", Box::new(decoder))
        }
        Codec::Xz => {
            use liblzma::stream::{CONCATENATED, Stream};
            let stream = Stream::new_stream_decoder(1 << MAX_DICTIONARY_LOG, CONCATENATED)?;
            ("xz", Box::new(liblzma::bufread::XzDecoder::new_stream(whole, stream)))
        }
    };
    Ok(Box::new(Archive { name, inner }))
}

/// Words a decoder's errors for the user.
struct Archive {
    name: &'static str,
    inner: Bytes,
}

impl Read for Archive {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.inner.read(buffer).map_err(|error| {
            let problem = match error.kind() {
                _ if error.raw_os_error().is_some() => return error,
                io::ErrorKind::Interrupted => return error,
                io::ErrorKind::UnexpectedEof => "is truncated".into(),
                _ => format!("is corrupt ({error})"),
            };
            io::Error::other(format!("the {} data {problem}\nDownload or copy the file again.", self.name))
        })
    }
}
