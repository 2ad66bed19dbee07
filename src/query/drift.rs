//! The keys whose use differs most between two periods.
//!
//! A key that was seen a few times moves far by chance alone. So each is judged against its peers, the keys whose
//! counts leave about as much to chance, and only the angle beyond what those reach is called drift.

use super::Period;
use crate::settings::{Format, KeyKind};
use crate::sketch::{bits_cosine, hamming, vector_cosine};
use crate::store::{Run, StoreError};

/// The keys on each side, in the order of noise, that are a key's peers.
const PEERS: usize = 100;
/// Chance is taken to reach the angle that this percentage of the peers stay within.
const WITHIN_CHANCE: usize = 90;
/// Unrelated vectors stand at a right angle, give or take noise, so a wider one is no evidence of more change.
const UNRELATED: f64 = 90.0;
/// A neighbour is gained or lost only if it is outside a list this many times as long in the other period.
const SLACK: usize = 3;

/// How one key differs between two periods.
#[derive(Clone, Copy, Debug)]
pub struct Shift {
    /// Its rank in each period.
    pub ranks: [usize; 2],
    pub hamming: u32,
    pub cosine: f64,
    /// The angle in degrees beyond what chance explains; negative if chance explains all.
    pub score: f64,
}

pub struct Drift {
    pub periods: [Period; 2],
    /// Of every key that both periods have, the highest score first.
    pub shifts: Vec<Shift>,
    /// The numbers and punctuation that are not among them.
    pub left_out: usize,
}

/// Whether a token has a letter before any digit, which `1990s` and `3rd` have not.
fn is_word(token: &[u8]) -> bool {
    String::from_utf8_lossy(token).chars().find(|c| c.is_alphanumeric()).is_some_and(char::is_alphabetic)
}

/// How far chance moves each key, given the angles of all keys in the order of their noise.
fn chance(angles: &[f64]) -> Vec<f64> {
    let (width, mut peers) = (angles.len().min(2 * PEERS + 1), Vec::new());
    let reach = |at: usize| {
        peers.clear();
        peers.extend_from_slice(&angles[at.saturating_sub(PEERS).min(angles.len() - width)..][..width]);
        *peers.select_nth_unstable_by((width - 1) * WITHIN_CHANCE / 100, f64::total_cmp).1
    };
    (0..angles.len()).map(reach).collect()
}

impl Drift {
    pub fn new(run: &Run, mut periods: [Period; 2]) -> Result<Self, StoreError> {
        let ends = periods.each_ref().map(|period| period.span.last.index);
        periods[usize::from(ends[1] < ends[0])].carry_to(run, ends[0].max(ends[1]))?;
        let [from, to] = &periods;
        // Where one period holds the other, the records that they share add no noise to their difference.
        let is_nested = from.span.start() == to.span.start() && run.settings.decay == 1.0;
        let mut measured = Vec::new();
        for (a, key) in from.snapshot.keys.iter().enumerate() {
            let Ok(b) = to.snapshot.keys.search(key) else { continue };
            let hamming = hamming(from.snapshot.signatures.get(a), to.snapshot.signatures.get(b));
            let cosine = match from.vector(a).zip(to.vector(b)) {
                Some((earlier, later)) => vector_cosine(earlier, later),
                None => bits_cosine(hamming, run.settings.bits),
            };
            let [x, y] = [from.snapshot.counts[a], to.snapshot.counts[b]].map(|count| 1.0 / count.max(1) as f64);
            let noise = if is_nested { (x - y).abs() } else { x + y };
            measured.push((
                noise,
                Shift { ranks: [a, b], hamming, cosine, score: libm::acos(cosine).to_degrees().min(UNRELATED) },
            ));
        }
        measured.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut shifts: Vec<Shift> = measured.into_iter().map(|entry| entry.1).collect();
        let angles: Vec<f64> = shifts.iter().map(|shift| shift.score).collect();
        shifts.iter_mut().zip(chance(&angles)).for_each(|(shift, chance)| shift.score -= chance);
        shifts.sort_by(|a, b| {
            b.score.total_cmp(&a.score).then(a.cosine.total_cmp(&b.cosine)).then(a.ranks.cmp(&b.ranks))
        });
        Ok(Self { periods, shifts, left_out: 0 })
    }

    /// Leaves out the numbers and punctuation of a text. They move far, since years and styles change, and say nothing.
    pub fn keep_words(&mut self, run: &Run) {
        if run.settings.key == KeyKind::Word && run.settings.format != Format::Triples {
            let (keys, before) = (&self.periods[0].snapshot.keys, self.shifts.len());
            self.shifts.retain(|shift| is_word(keys.get(shift.ranks[0])));
            self.left_out = before - self.shifts.len();
        }
    }

    pub fn key(&self, shift: &Shift) -> &[u8] {
        self.periods[0].snapshot.keys.get(shift.ranks[0])
    }

    /// The key's stored count in each period.
    pub fn counts(&self, shift: &Shift) -> [i64; 2] {
        [0, 1].map(|at| self.periods[at].snapshot.counts[shift.ranks[at]])
    }

    /// Of the key's `count` nearest in each period, those that it gained and those that it lost, nearest first.
    pub fn gained_and_lost(&self, shift: &Shift, count: usize) -> [Vec<&[u8]>; 2] {
        let near = |at: usize| self.periods[at].neighbours(shift.ranks[at], count.saturating_mul(SLACK));
        let (earlier, later) = (near(0), near(1));
        [(&later, &earlier), (&earlier, &later)]
            .map(|(here, there)| here.iter().take(count).copied().filter(|key| !there.contains(key)).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn words_are_told_from_numbers_and_marks() {
        assert!(["a", "U.S", "mp3", "'tis", "東京", "été"].iter().all(|word| is_word(word.as_bytes())));
        assert!(!["", ",", "--", "1,000", "$5", "1990s", "٣", "_"].iter().any(|word| is_word(word.as_bytes())));
    }

    #[test]
    fn a_steady_key_that_moved_outranks_noisy_ones_that_moved_further() {
        let mut angles: Vec<f64> = (0..2000).map(|at| f64::from(at) / 25.0 + f64::from(at % 7)).collect();
        angles[150] = 40.0;
        let excess: Vec<f64> = angles.iter().zip(chance(&angles)).map(|(angle, chance)| angle - chance).collect();
        assert!(excess[150] > 15.0);
        assert_eq!(excess.iter().filter(|&&excess| excess > 5.0).count(), 1);
        assert_eq!((chance(&[]), chance(&[3.0])), (vec![], vec![3.0]));
    }
}
