//! A view of the bytes of an input, for the formats whose records state their lengths.

use std::time::Instant;

use crate::input::error::Halt;
use crate::input::supply::Supply;

/// Like a [`Window`](crate::input::window::Window), but nothing is decoded. The bytes stay in the supply.
#[derive(Default)]
pub struct RawWindow {
    start: usize,
    passed: u64,
}

impl RawWindow {
    /// All unconsumed bytes that have come. They are at least `count`, unless the input has ended.
    pub fn peek<'a>(
        &mut self,
        supply: &'a mut Supply,
        count: usize,
        deadline: Option<Instant>,
    ) -> Result<&'a [u8], Halt> {
        if supply.bytes.len() - self.start < count {
            supply.bytes.drain(..std::mem::take(&mut self.start));
            while supply.bytes.len() < count && supply.pull(deadline)? {}
        }
        Ok(&supply.bytes[self.start..])
    }

    pub fn consume(&mut self, count: usize) {
        self.start += count;
        self.passed += count as u64;
    }

    pub fn passed(&self) -> u64 {
        self.passed
    }
}
