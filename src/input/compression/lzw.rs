//! The LZW of Unix `compress`, in which the TREC discs and other old corpora come.
//!
//! General LZW crates cannot read it, because of one quirk: codes are written eight at a time, and the rest of such a
//! group is left unused whenever the width of a code changes. The format has no checksum and no mark at its end, so a
//! cut is noticed only if it falls inside a code.

use std::io::{self, BufRead, Read};
use std::ops::Range;

const FIRST_WIDTH: usize = 9;
const MAX_WIDTH: usize = 16;
/// Empties the table, in a file that has the flag for it.
const CLEAR: u16 = 256;

pub struct Lzw<R> {
    source: R,
    max_width: usize,
    has_clear: bool,
    width: usize,
    /// The codes of the current group that are still to come, the next in the lowest bits.
    group: u128,
    left: Range<usize>,
    /// For each code above 255: the code of its string without the last byte, and that byte.
    table: Vec<(u16, u8)>,
    /// The last code, and the first byte of its string.
    previous: Option<(u16, u8)>,
    /// What has been decoded and not yet handed out, the next byte last.
    pending: Vec<u8>,
}

fn corrupt(cause: &str) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, cause)
}

impl<R: BufRead> Lzw<R> {
    pub fn new(mut source: R) -> io::Result<Self> {
        let mut header = [0; 3];
        source.read_exact(&mut header)?;
        let (max_width, has_clear) = (usize::from(header[2] & 0x1f), header[2] & 0x80 != 0);
        if !(FIRST_WIDTH..=MAX_WIDTH).contains(&max_width) {
            return Err(corrupt("its codes have an impossible width"));
        }
        let table = vec![(0, 0); usize::from(has_clear)];
        let (width, pending) = (FIRST_WIDTH, Vec::new());
        Ok(Self { source, max_width, has_clear, width, group: 0, left: 0..0, table, previous: None, pending })
    }

    fn next_code(&mut self) -> io::Result<Option<u16>> {
        // With a limit of 9 bits, `compress` still widens its codes once.
        if 256 + self.table.len() >= 1 << self.width && self.width < self.max_width.max(FIRST_WIDTH + 1) {
            (self.width, self.left) = (self.width + 1, 0..0);
        }
        if self.left.is_empty() {
            let (mut bytes, mut count) = ([0; MAX_WIDTH], 0);
            while let more @ 1.. = self.source.read(&mut bytes[count..self.width])? {
                count += more;
                if count == self.width {
                    break;
                }
            }
            if count * 8 % self.width >= 8 {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
            (self.group, self.left) = (u128::from_le_bytes(bytes), 0..count * 8 / self.width);
        }
        let code = (self.group & ((1 << self.width) - 1)) as u16;
        self.group >>= self.width;
        Ok(self.left.next().map(|_| code))
    }

    fn decode(&mut self, code: u16) -> io::Result<()> {
        if code == CLEAR && self.has_clear {
            self.table.truncate(1);
            (self.width, self.left, self.previous) = (FIRST_WIDTH, 0..0, None);
            return Ok(());
        }
        let (known, mut link) = (256 + self.table.len(), code);
        match self.previous {
            _ if usize::from(code) < known => {}
            // The code that this very step defines: the last string, and its first byte again.
            Some((last, first)) if usize::from(code) == known && usize::from(last) < known => {
                self.pending.push(first);
                link = last;
            }
            _ => return Err(corrupt("a code is not yet defined")),
        }
        while let Some(&(shorter, byte)) = usize::from(link).checked_sub(256).and_then(|at| self.table.get(at)) {
            self.pending.push(byte);
            link = shorter;
        }
        let first = link as u8;
        self.pending.push(first);
        if let Some((last, _)) = self.previous.replace((code, first)).filter(|_| known < 1 << self.max_width) {
            self.table.push((last, first));
        }
        Ok(())
    }
}

impl<R: BufRead> Read for Lzw<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut count = 0;
        while count < buffer.len() {
            if let Some(byte) = self.pending.pop() {
                buffer[count] = byte;
                count += 1;
            } else if let Some(code) = self.next_code()? {
                self.decode(code)?;
            } else {
                break;
            }
        }
        Ok(count)
    }
}
