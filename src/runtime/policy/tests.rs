//! The policy in a model of a run, with a slow commit, stops and crashes, held to a plain division of the records.

use std::collections::VecDeque;

use super::*;
use crate::sketch::Sequence;

/// The model's checkpoint. Its sums are the number of records that are in them.
#[derive(Clone, Copy, Debug, Default)]
struct Saved {
    standing: Standing,
    read: usize,
    in_open: usize,
    sums: usize,
}

/// A barrier on its way to the disk: the end of an epoch with the records up to there, a checkpoint, or both.
type Barrier = (Option<(Epoch, usize)>, Option<Saved>);

#[derive(Default)]
struct Disk {
    /// Where each published epoch ends.
    ends: Vec<usize>,
    /// The same for those that wait for a checkpoint. A crash loses them.
    held: Vec<usize>,
    /// As in format 1.
    publishes_ahead: bool,
    checkpoint: Saved,
}

impl Disk {
    fn commit(&mut self, (closed, saved): Barrier) {
        if let Some((epoch, end)) = closed {
            assert_eq!(epoch.0 as usize, self.ends.len() + self.held.len(), "each epoch is written once, in order");
            self.held.push(end);
        }
        if saved.is_some() || self.publishes_ahead {
            self.ends.append(&mut self.held);
        }
        if let Some(saved) = saved {
            assert_eq!(saved.sums, saved.read, "a checkpoint's sums hold exactly what its positions say");
            assert!(saved.standing.epoch.0 as usize <= self.ends.len(), "no checkpoint lies beyond a missing epoch");
            self.checkpoint = saved;
        }
    }
}

struct Model {
    /// The period of each record.
    periods: Vec<i64>,
    room: usize,
    is_live: bool,
}

impl Model {
    fn expected_ends(&self) -> Vec<usize> {
        let lengths = self.periods.chunk_by(i64::eq).flat_map(|period| period.chunks(self.room)).map(<[i64]>::len);
        lengths.scan(0, |end, length| Some(std::mem::replace(end, *end + length) + length)).collect()
    }

    /// One call of the program. Returns whether it came to the end of the input.
    fn call(&self, disk: &mut Disk, random: &mut Sequence) -> bool {
        disk.held.clear();
        disk.publishes_ahead &= random.below(3) > 0;
        let published = disk.ends.len().checked_sub(1).map(|newest| Epoch(newest as u32));
        let (mut now, mut flying) = (disk.checkpoint, VecDeque::<Barrier>::new());
        let mut policy = Policy::new(self.is_live, published, now.standing.epoch);
        policy.note_new_inputs();
        // After a stop, the records before this have been taken from the pipe.
        let mut taken = None;
        for _ in 0..10_000 {
            let end = taken.unwrap_or(self.periods.len());
            let upcoming =
                self.periods[..end].get(now.read).map(|&period| Upcoming { period, is_perishable: self.is_live });
            now.standing.is_full = now.in_open == self.room;
            let action = policy.decide(now.standing, upcoming);
            let mut has_records = false;
            match action {
                Action::Read => {
                    let period = upcoming.unwrap().period;
                    assert!(now.standing.open.is_none_or(|open| open == period) && !now.standing.is_full);
                    assert!(taken.is_none() || self.is_live, "a file is not read on after a stop");
                    has_records = random.below(4) > 0;
                    if has_records {
                        (now.read, now.in_open, now.standing.open) = (now.read + 1, now.in_open + 1, Some(period));
                    }
                }
                Action::Wait => {}
                Action::Close { .. } | Action::CloseAgain => {
                    let epoch = now.standing.epoch;
                    assert!(now.in_open > 0);
                    (now.standing, now.in_open) = (Standing { epoch: epoch.next(), ..Standing::default() }, 0);
                    if let Action::Close { with_checkpoint, is_last } = action {
                        assert_eq!(is_last, now.read == self.periods.len());
                        assert!(with_checkpoint || !self.is_live && !is_last);
                        now.sums = if with_checkpoint { now.read } else { now.sums };
                        flying.push_back((Some((epoch, now.read)), with_checkpoint.then_some(now)));
                    } else {
                        assert_eq!(disk.ends[epoch.0 as usize], now.read, "a replay arrives at the same epochs");
                    }
                }
                Action::Checkpoint(store) | Action::Finish(store) => {
                    now.sums = if store == Store::PositionsAndSums { now.read } else { now.sums };
                    flying.push_back((None, Some(now)));
                }
            }
            assert!(flying.iter().filter(|barrier| barrier.0.is_some()).count() <= MOST_UNWRITTEN as usize);
            if let Action::Finish(_) = action {
                flying.into_iter().for_each(|barrier| disk.commit(barrier));
                assert!(!self.is_live || disk.checkpoint.read == end, "a stop loses nothing that was taken");
                return taken.is_none();
            } else if random.below(150) == 0 {
                return false;
            } else if !matches!(action, Action::Read | Action::Wait) {
                continue;
            }
            while random.below(3) == 0
                && let Some(barrier) = flying.pop_front()
            {
                disk.commit(barrier);
            }
            if taken.is_none() && random.below(100) == 0 {
                taken = Some(self.periods.len().min(now.read + random.below(9)));
            }
            let first_unwritten =
                flying.iter().find_map(|barrier| barrier.0).map_or(now.standing.epoch, |closed| closed.0);
            policy.hear(Heard {
                has_records,
                stop: taken.is_some(),
                checkpoint_is_due: random.below(5) == 0,
                checkpoint_is_cheap: random.below(5) == 0,
                first_unwritten,
            });
        }
        panic!("the run makes no progress");
    }
}

#[test]
fn any_history_of_stops_and_crashes_publishes_the_plain_epochs() {
    for seed in 0..3000 {
        let mut random = Sequence::from_state(seed);
        let steps: Vec<i64> = (0..random.below(60)).map(|_| i64::from(random.below(5) == 0)).collect();
        let periods = (0..steps.len()).map(|at| steps[..=at].iter().sum()).collect();
        let model = Model { periods, room: [1, 3, 1000][random.below(3)], is_live: random.below(2) == 0 };
        let mut disk = Disk { publishes_ahead: seed % 2 == 0, ..Disk::default() };
        while !model.call(&mut disk, &mut random) {}
        assert_eq!(disk.ends, model.expected_ends(), "seed {seed}");
        assert_eq!(disk.checkpoint.read, model.periods.len(), "seed {seed}");
    }
}

#[test]
fn a_checkpoint_that_is_due_waits_for_earlier_epochs_and_is_taken_once() {
    let mut policy = Policy::new(false, None, Epoch(0));
    let standing = Standing { epoch: Epoch(1), open: Some(7), is_full: false };
    let upcoming = Some(Upcoming { period: 7, is_perishable: false });
    let heard = Heard { has_records: true, checkpoint_is_due: true, ..Heard::default() };
    policy.hear(heard);
    assert_eq!(policy.decide(standing, upcoming), Action::Read);
    policy.hear(Heard { first_unwritten: Epoch(1), ..heard });
    assert_eq!(policy.decide(standing, upcoming), Action::Checkpoint(Store::PositionsAndSums));
    assert_eq!(policy.decide(standing, upcoming), Action::Read);
    policy.hear(Heard { has_records: false, first_unwritten: Epoch(1), ..heard });
    assert_eq!(policy.decide(standing, upcoming), Action::Read);
}
