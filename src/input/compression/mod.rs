//! Decompression, chosen by the first bytes and never by the name.

mod expansion;
mod frames;
mod lzw;

use std::io::{self, Cursor, Read};

pub use self::expansion::Expansion;
use self::frames::Frames;

pub type Bytes = Box<dyn Read + Send>;

/// How many codecs may lie around one another, and how many archives.
pub const MAX_NESTING: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Codec {
    Gzip,
    Zstd,
    Bzip2,
    Xz,
    Lz4,
    Lzma,
    Compress,
    Snappy,
}

/// `?` stands for any byte, and `_` for one from 0x50 to 0x5f. Format 1 knew the first `FORMAT_1_MAGIC`.
const MAGIC: [(&[u8], Codec); 12] = [
    (b"\x1f\x8b", Codec::Gzip),
    (b"\x28\xb5\x2f\xfd", Codec::Zstd),
    (b"\x50\x2a\x4d\x18", Codec::Zstd),
    (b"BZh?1AY&SY", Codec::Bzip2),
    (b"BZh?\x17\x72\x45\x38\x50\x90", Codec::Bzip2),
    (b"\xfd7zXZ\0", Codec::Xz),
    (SKIPPABLE, Codec::Zstd),
    (b"\x04\x22\x4d\x18", Codec::Lz4),
    (LEGACY_LZ4, Codec::Lz4),
    // The format has no magic. This is how it starts with the usual properties, and the range coder's first byte.
    (b"\x5d\0\0???????\0\0\0\0", Codec::Lzma),
    (b"\x1f\x9d", Codec::Compress),
    (b"\xff\x06\0\0sNaPpY", Codec::Snappy),
];
const FORMAT_1_MAGIC: usize = 6;
/// A frame that holds no data. zstd and lz4 have it in common.
const SKIPPABLE: &[u8] = b"_\x2a\x4d\x18";
const LEGACY_LZ4: &[u8] = b"\x02\x21\x4c\x18";
/// An `.lzma` file that does not state its size, as `xz` writes it.
const UNSIZED_LZMA: &[u8] = b"\x5d\0???\xff\xff\xff\xff\xff\xff\xff\xff\0";

impl std::fmt::Display for Codec {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(match self {
            Self::Gzip => "gzip",
            Self::Zstd => "zstd",
            Self::Bzip2 => "bzip2",
            Self::Xz => "xz",
            Self::Lz4 => "lz4",
            Self::Lzma => "lzma",
            Self::Compress => "Unix compress",
            Self::Snappy => "snappy",
        })
    }
}

/// The name without the extension of a codec.
pub fn inner_name(name: &str) -> &str {
    let extensions = [".gz", ".zst", ".zstd", ".bz2", ".xz", ".lz4", ".lzma", ".Z", ".z", ".sz"];
    extensions.iter().find_map(|end| name.strip_suffix(end)).unwrap_or(name)
}

/// The start of a file.
pub struct Head {
    /// Decompressed. They are fewer than were asked for if the file ends or is damaged before that.
    pub bytes: Vec<u8>,
    pub is_compressed: bool,
    pub is_damaged: bool,
}

impl Head {
    pub fn read(raw: Bytes, size: u64) -> io::Result<Self> {
        let (unpacked, mut bytes) = (decompress(raw)?, Vec::new());
        let is_compressed = !unpacked.codecs.is_empty();
        match unpacked.bytes.take(size).read_to_end(&mut bytes) {
            Err(error) if !is_compressed => Err(error),
            // Damage is reported, with its line, when the file is read.
            outcome => Ok(Self { bytes, is_compressed, is_damaged: outcome.is_err() }),
        }
    }
}

/// Whether the two are the same as far as both go.
fn agrees(magic: &[u8], head: &[u8]) -> bool {
    magic.iter().zip(head).all(|(wanted, byte)| match wanted {
        b'?' => true,
        b'_' => byte >> 4 == 5,
        _ => wanted == byte,
    })
}

/// What is known of the bytes before they are looked at.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Provenance {
    File,
    /// A file that a run of format 1 has begun. It goes on with the codecs of that time.
    Format1,
    /// A member of an archive, or the body of a web page.
    Member,
}

pub struct Unpacked {
    pub bytes: Bytes,
    /// The outermost first.
    pub codecs: Vec<Codec>,
}

pub fn decompress(raw: Bytes) -> io::Result<Unpacked> {
    let expansion = Expansion::default();
    unpack(expansion.count(raw), &expansion, Provenance::File)
}

/// Takes off every codec. Waits for no byte that it does not need to decide. Damage is reported by the bytes, when they
/// are read.
pub fn unpack(mut bytes: Bytes, expansion: &Expansion, provenance: Provenance) -> io::Result<Unpacked> {
    let mut codecs = Vec::new();
    loop {
        let mut head = Vec::new();
        let codec = match identify(&mut bytes, &mut head, provenance) {
            Ok(Some(_)) if codecs.len() == MAX_NESTING => {
                let cause = format!("it is compressed more than {MAX_NESTING} times over\nUnpack it first.");
                return Ok(Unpacked { bytes: Box::new(Failed(cause)), codecs });
            }
            Ok(Some(codec)) => codec,
            Ok(None) => return Ok(Unpacked { bytes: Box::new(Cursor::new(head).chain(bytes)), codecs }),
            Err(error) if error.raw_os_error().is_some() => return Err(error),
            Err(error) => {
                return Ok(Unpacked { bytes: Box::new(Cursor::new(head).chain(Failed(error.to_string()))), codecs });
            }
        };
        // The codecs of the first release read any file by themselves, so they cannot start to refuse some.
        let is_trusted = matches!(codec, Codec::Gzip | Codec::Zstd | Codec::Bzip2 | Codec::Xz)
            && codecs.is_empty()
            && provenance != Provenance::Member;
        if !codecs.is_empty() {
            bytes = expansion.guard(bytes);
        }
        let (codec, frames) = Frames::open(codec, Box::new(Cursor::new(head).chain(bytes)));
        bytes = if is_trusted { frames } else { expansion.guard(frames) };
        codecs.push(codec);
        if provenance == Provenance::Format1 {
            return Ok(Unpacked { bytes, codecs });
        }
    }
}

/// Reads into `head` until that tells the codec. A file that ends within a magic number is a cut file of that codec.
fn identify(raw: &mut Bytes, head: &mut Vec<u8>, provenance: Provenance) -> io::Result<Option<Codec>> {
    let is_old = provenance == Provenance::Format1;
    let known = || {
        let all = MAGIC.iter().copied().chain([(UNSIZED_LZMA, Codec::Lzma)]);
        all.take(if is_old { FORMAT_1_MAGIC } else { usize::MAX })
    };
    loop {
        let Some((magic, codec)) = known().find(|(magic, _)| agrees(magic, head)) else { return Ok(None) };
        if head.len() >= magic.len() {
            return Ok(Some(codec));
        } else if raw.by_ref().take(1).read_to_end(head)? == 0 {
            let could_be_text = head.len() < 4 && head.iter().all(|byte| byte.is_ascii_graphic());
            let is_cut = !is_old && !could_be_text;
            // A terminal can give more after its end, and must not be asked again.
            *raw = Box::new(io::empty());
            return Ok(is_cut.then_some(codec));
        }
    }
}

/// Bytes whose every read fails for this cause.
struct Failed(String);

impl Read for Failed {
    fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
        Err(io::Error::other(self.0.clone()))
    }
}
