//! An epoch's pairs as their difference from those of the one before. `docs/format.md` has the bytes.
//!
//! Most pairs that change only change their distance, and that follows from the two signatures. So a delta lists just
//! the pairs that came and went, and has scores only where they are true cosines.

use super::alignment::{CommonOrder, Fate};
use super::varint::{Unread, put_number, put_rising};
use super::{Pair, Scores};
use crate::sketch::GONE;

pub struct Encoded {
    pub sections: [Vec<u8>; 2],
    /// The rows that the epoch's changes have, where a new distance counts as one of each.
    pub added: u64,
    pub withdrawn: u64,
}

/// `before` are the old pairs that may have changed, and `after` are the new. `place` tells where one of `before` is
/// among all old pairs.
pub fn encode(
    before: &[Pair],
    after: &[Pair],
    place: impl Fn(usize) -> u32,
    order: &CommonOrder,
    scores: &Scores,
) -> Encoded {
    let (mut gone, mut come, mut rescored) = (Vec::new(), Vec::new(), 0);
    let stores_scores = !matches!(scores, Scores::Hamming(_));
    order.merge(before, after, |fate| match fate {
        Fate::Gone(old) => gone.push(place(old)),
        Fate::Come(new) => come.push(after[new]),
        Fate::Stays(old, new) if stores_scores && before[old].score != after[new].score => {
            gone.push(place(old));
            come.push(after[new]);
        }
        Fate::Stays(old, new) => rescored += u64::from(before[old].score != after[new].score),
    });
    let (mut steps, mut partners) = (Vec::new(), Vec::new());
    put_rising(gone.iter().copied(), &mut steps);
    put_rising(come.iter().map(|pair| pair.a), &mut steps);
    for same_first in come.chunk_by(|x, y| x.a == y.a) {
        let mut before = same_first[0].a;
        for pair in same_first {
            put_number((pair.b - std::mem::replace(&mut before, pair.b)).into(), &mut partners);
            if stores_scores {
                put_number(pair.score.into(), &mut partners);
            }
        }
    }
    Encoded {
        sections: [steps, partners],
        added: come.len() as u64 + rescored,
        withdrawn: gone.len() as u64 + rescored,
    }
}

/// The next epoch's pairs, among its `keys` keys. Their Hamming distances are still to be computed.
/// `None` if the delta is malformed.
pub fn apply(
    before: &[Pair],
    [steps, partners]: &[Vec<u8>; 2],
    moved: &[u32],
    keys: usize,
    scores: &Scores,
) -> Option<Vec<Pair>> {
    let (mut steps, mut partners) = (Unread(steps), Unread(partners));
    let (gone, firsts, mut come) = (steps.rising()?, steps.rising()?, Vec::new());
    for same_first in firsts.chunk_by(u32::eq) {
        let mut b = same_first[0];
        for &a in same_first {
            b = b.checked_add(u32::try_from(partners.number()?).ok()?).filter(|&b| (b as usize) < keys)?;
            come.push(Pair {
                a,
                b,
                score: if let Scores::Hamming(_) = scores { 0 } else { partners.number()? as u32 },
            });
        }
    }
    let mut after = Vec::with_capacity(before.len().saturating_sub(gone.len()) + come.len());
    let (mut gone, mut come) = (gone.into_iter().peekable(), come.into_iter().peekable());
    for (pair, place) in before.iter().zip(0..) {
        if gone.next_if_eq(&place).is_none() {
            let pair = Some(pair.moved(moved)).filter(|pair| pair.a != GONE && pair.b != GONE)?;
            after.extend(std::iter::from_fn(|| come.next_if(|new| new.ends() < pair.ends())));
            after.push(pair);
        }
    }
    after.extend(come);
    gone.next().is_none().then_some(after)
}
