//! Where a place in a text was before the text was decoded, or had its line ends changed.

use std::collections::VecDeque;

/// Follows a transformation as it goes. Where it changes no length, this costs nothing.
#[derive(Default)]
pub struct Shifts {
    /// The bytes that have come out and gone in.
    done: (u64, u64),
    /// `done` after each step that changed a length, for the places that have not been asked for yet.
    marks: VecDeque<(u64, u64)>,
    /// The last mark before those.
    passed: (u64, u64),
    deferred: usize,
}

impl Shifts {
    /// Notes bytes that belong to the next step.
    pub fn defer(&mut self, used: usize) {
        self.deferred += used;
    }

    /// Notes that `used` bytes have become `made`. A place within them is taken to be as far from their start.
    pub fn step(&mut self, used: usize, made: usize) {
        let used = used + std::mem::take(&mut self.deferred);
        self.done = (self.done.0 + made as u64, self.done.1 + used as u64);
        if used != made {
            self.marks.push_back(self.done);
        }
    }

    /// Where `place` was. Places must be asked for in rising order.
    pub fn before(&mut self, place: u64) -> u64 {
        while let Some(mark) = self.marks.pop_front_if(|mark| mark.0 <= place) {
            self.passed = mark;
        }
        self.passed.1 + (place - self.passed.0)
    }
}
