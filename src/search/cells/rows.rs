//! What a worker keeps of each of its keys from one epoch to the next. It goes by ids, so an epoch need not touch a
//! row unless one of its keys has changed.

use crate::search::Goal;
use crate::sketch::{Bits, UNSAVED};

#[derive(Clone, Copy)]
pub struct Head {
    /// Whether a key has this place.
    pub is_used: bool,
    pub len: u16,
    pub cell: u32,
    /// The layer of the checkpoint that has this row as it is, apart from its distances and their order.
    pub layer: u8,
}

pub struct Rows {
    pub capacity: usize,
    words: usize,
    pub heads: Vec<Head>,
    /// `capacity` for each place: the candidates' ids and distances, nearest first.
    ids: Vec<u32>,
    distances: Vec<u16>,
    /// The signature that each key had when it was last looked up.
    anchors: Vec<u64>,
}

impl Rows {
    pub fn new(capacity: usize, bits: Bits) -> Self {
        Self {
            capacity,
            words: bits.words(),
            heads: Vec::new(),
            ids: Vec::new(),
            distances: Vec::new(),
            anchors: Vec::new(),
        }
    }

    pub fn grow(&mut self, places: usize) {
        self.heads.resize(places, Head { is_used: false, len: 0, cell: 0, layer: UNSAVED });
        self.ids.resize(places * self.capacity, 0);
        self.distances.resize(places * self.capacity, 0);
        self.anchors.resize(places * self.words, 0);
    }

    #[inline]
    pub fn ids(&self, place: usize) -> &[u32] {
        &self.ids[place * self.capacity..][..self.heads[place].len.into()]
    }

    /// The id and the distance of each candidate.
    #[inline]
    pub fn candidates(&self, place: usize) -> impl Iterator<Item = (u32, u32)> {
        let distances = &self.distances[place * self.capacity..];
        self.ids(place).iter().zip(distances).map(|(&id, &distance)| (id, distance.into()))
    }

    #[inline]
    pub fn candidate(&self, place: usize, at: usize) -> Option<(u32, u32)> {
        Some((*self.ids(place).get(at)?, self.distances[place * self.capacity + at].into()))
    }

    /// The candidates that the goal wants.
    pub fn links(&self, place: usize, goal: Goal) -> impl Iterator<Item = (u32, u32)> {
        self.candidates(place).take(goal.top.unwrap_or(usize::MAX)).take_while(move |link| link.1 <= goal.max_hamming)
    }

    /// There must be no more than the capacity.
    pub fn set_candidates(&mut self, place: usize, candidates: impl Iterator<Item = (u32, u32)>) {
        let (start, mut len) = (place * self.capacity, 0);
        for (id, distance) in candidates {
            (self.ids[start + len], self.distances[start + len]) = (id, distance as u16);
            len += 1;
        }
        self.heads[place].len = len as u16;
    }

    #[inline]
    pub fn anchor(&self, place: usize) -> &[u64] {
        &self.anchors[place * self.words..][..self.words]
    }

    pub fn set_anchor(&mut self, place: usize, signature: &[u64]) {
        self.anchors[place * self.words..][..self.words].copy_from_slice(signature);
    }

    pub fn set_cell(&mut self, place: usize, cell: u32) {
        let head = &mut self.heads[place];
        if head.cell != cell {
            (head.cell, head.layer) = (cell, UNSAVED);
        }
    }
}
