//! Numbers in LEB128 and strings with their lengths, which the binary files are made of.

#[inline]
pub fn put_number(mut number: u64, out: &mut Vec<u8>) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}

pub fn put_bytes(bytes: &[u8], out: &mut Vec<u8>) {
    put_number(bytes.len() as u64, out);
    out.extend_from_slice(bytes);
}

/// Writes numbers that never fall, as their count and their steps.
pub fn put_rising(numbers: impl ExactSizeIterator<Item = u32>, out: &mut Vec<u8>) {
    put_number(numbers.len() as u64, out);
    numbers.fold(0, |before, number| {
        put_number((number - before).into(), out);
        number
    });
}

/// What is left to read. Every length is checked against it.
pub struct Unread<'a>(pub &'a [u8]);

impl<'a> Unread<'a> {
    #[inline]
    pub fn number(&mut self) -> Option<u64> {
        let mut number = 0;
        for shift in (0..64).step_by(7) {
            let byte = *self.0.split_off_first()?;
            number |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Some(number);
            }
        }
        None
    }

    pub fn bytes(&mut self) -> Option<&'a [u8]> {
        let len = usize::try_from(self.number()?).ok()?;
        self.0.split_off(..len)
    }

    /// What [`put_rising`] wrote.
    pub fn rising(&mut self) -> Option<Vec<u32>> {
        let count = self.number().filter(|&count| count <= self.0.len() as u64)?;
        let (mut numbers, mut number) = (Vec::with_capacity(count as usize), 0u32);
        for _ in 0..count {
            number = number.checked_add(u32::try_from(self.number()?).ok()?)?;
            numbers.push(number);
        }
        Some(numbers)
    }
}
