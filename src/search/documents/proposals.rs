//! Which earlier documents a new one is compared with.
//!
//! Each worker has some of the bands, and each new document has one worker that judges it. Where few documents precede it
//! in a bucket, the band's worker compares the signatures and sends on what is near. A larger bucket is sent to the judge
//! as it is, who can then stop early in a crowd. The number of messages thus never grows faster than the documents.

use serde::{Deserialize, Serialize};

use super::Corpus;
use crate::search::band_index::{BandIndex, Bucket};
use crate::search::planes::Planes;
use crate::search::{Collective, Neighbour};
use crate::sketch::{Isa, Signatures, hamming, multiversion};

/// A document with more than this many before it in a bucket is in a *large* bucket.
const FEW: usize = 16;
/// It is compared with this many of the first members, and with as many of those just before it.
const REACH: usize = 1024;
/// The most candidates of one document whose vectors are read.
pub const MOST_CHECKED: usize = 1024;
/// Documents are dealt out to their judges in runs of this length, since neighbours in the stream share candidates.
const RUN: usize = 64;

pub fn judge_of(document: u32, workers: usize) -> usize {
    document as usize / RUN % workers
}

/// As much of a bucket as its new members are compared with.
#[derive(Clone, Serialize, Deserialize)]
struct LargeBucket {
    members: Vec<u32>,
    /// How many old members are left out after the first [`REACH`].
    left_out: u32,
    /// The place of the first member that is new and has more than [`FEW`] before it.
    start: u32,
}

/// A new document in a large bucket. Of one document's, the least full sorts first: it has the most specific key.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Seat {
    document: u32,
    /// How many members precede it.
    before: u32,
    bucket: u32,
}

/// What the bands say of the documents that one worker judges.
#[derive(Default)]
pub struct Proposals {
    /// The later document above the earlier, in order.
    near: Vec<u64>,
    large: Vec<LargeBucket>,
    seats: Vec<Seat>,
    /// The number of the last walk that has met each document, if there is a large bucket.
    met: Vec<u32>,
    walks: u32,
}

multiversion! {
    /// Pairs each member from `start` on with those before it that lie within `cut`.
    fn pair_up(members: &[u32], start: usize, signatures: &Signatures, cut: u32, near: &mut Vec<u64>) {
        for (at, &later) in members.iter().enumerate().skip(start) {
            let query = signatures.get(later as usize);
            for &earlier in &members[..at] {
                if hamming(query, signatures.get(earlier as usize)) <= cut {
                    near.push(u64::from(later) << 32 | u64::from(earlier));
                }
            }
        }
    }
}

multiversion! {
    /// Adds the members that this walk has not met yet and that lie within `cut`.
    fn meet(members: &[u32], query: &[u64], signatures: &Signatures, cut: u32, met: (&mut [u32], u32), found: &mut Vec<Neighbour>) {
        for &member in members {
            if std::mem::replace(&mut met.0[member as usize], met.1) != met.1 {
                let distance = hamming(query, signatures.get(member as usize));
                if distance <= cut {
                    found.push(Neighbour::new(distance, member));
                }
            }
        }
    }
}

impl LargeBucket {
    fn of(bucket: &Bucket<'_>) -> Self {
        let old = bucket.len() - bucket.gained();
        let left_out = old.saturating_sub(2 * REACH);
        let members = bucket.members().take(REACH).chain(bucket.members().skip(REACH + left_out)).collect();
        Self { members, left_out: left_out as u32, start: (old - left_out).max(FEW + 1) as u32 }
    }
}

fn tidy(pairs: &mut Vec<u64>) {
    pairs.sort_unstable();
    pairs.dedup();
}

/// The candidates of one document, and whether they are all that its buckets hold.
#[derive(Clone)]
pub struct Candidates {
    pub found: Vec<Neighbour>,
    pub is_whole: bool,
}

impl Proposals {
    /// Enters the `new` documents in this worker's bands. A pair is near if its signatures lie within `cut`.
    pub async fn gather(
        index: &mut BandIndex,
        corpus: &Corpus,
        new: &[u32],
        cut: u32,
        group: &mut impl Collective,
    ) -> Self {
        let (mut near, mut tidied, mut large, mut members) = (Vec::new(), 0, Vec::new(), Vec::new());
        let visit = async |bucket: Bucket<'_>, _: &mut _| {
            members.clear();
            members.extend(bucket.members().take(FEW + 1));
            pair_up(Isa::best(), &members, bucket.len() - bucket.gained(), &corpus.signatures, cut, &mut near);
            // Most bands propose a close pair again.
            if near.len() > 2 * tidied + (1 << 16) {
                tidy(&mut near);
                tidied = near.len();
            }
            large.extend((bucket.len() > FEW + 1).then(|| LargeBucket::of(&bucket)));
        };
        index.insert(new.iter().map(|&document| (document, corpus.code(document))), group, visit).await;

        let size = group.size();
        let mut parts = vec![(Vec::new(), Vec::new()); size];
        tidy(&mut near);
        near.into_iter().for_each(|pair| parts[judge_of((pair >> 32) as u32, size)].0.push(pair));
        for bucket in large {
            let mut judges: Vec<usize> =
                bucket.members[bucket.start as usize..].iter().map(|&member| judge_of(member, size)).collect();
            judges.sort_unstable();
            judges.dedup();
            judges.into_iter().for_each(|judge| parts[judge].1.push(bucket.clone()));
        }
        let mut proposals = Self::default();
        for (near, large) in group.scatter(parts).await {
            proposals.near.extend(near);
            proposals.large.extend(large);
        }
        tidy(&mut proposals.near);
        proposals.find_seats(|document| judge_of(document, size) == group.index());
        proposals.met.resize(if proposals.large.is_empty() { 0 } else { corpus.len() }, 0);
        proposals
    }

    fn find_seats(&mut self, is_ours: impl Fn(u32) -> bool) {
        for (bucket, number) in self.large.iter().zip(0..) {
            let new =
                bucket.members.iter().zip(0..).skip(bucket.start as usize).filter(|(member, _)| is_ours(**member));
            self.seats.extend(new.map(|(&document, at)| Seat {
                document,
                before: at + bucket.left_out,
                bucket: number,
            }));
        }
        self.seats.sort_unstable();
    }

    /// The members of a bucket that the document in this seat is compared with.
    fn within_reach(large: &[LargeBucket], seat: Seat) -> [&[u32]; 2] {
        let LargeBucket { members, left_out, .. } = &large[seat.bucket as usize];
        let (first, later) = members[..(seat.before - left_out) as usize].split_at(REACH.min(seat.before as usize));
        [first, &later[later.len().saturating_sub(REACH)..]]
    }

    /// The earlier documents that share a bucket with this one and lie within `cut`. Those that share a small one come
    /// first. The walk through the large ones ends as soon as `is_enough`, which is shown each candidate once.
    pub fn of(
        &mut self,
        document: u32,
        signatures: &Signatures,
        cut: u32,
        mut is_enough: impl FnMut(&[Neighbour]) -> bool,
    ) -> Candidates {
        let query = signatures.get(document as usize);
        let near = &self.near[self.near.partition_point(|pair| pair >> 32 < u64::from(document))..];
        let near = near.iter().take_while(|&pair| pair >> 32 == u64::from(document)).map(|&pair| pair as u32);
        let mut found: Vec<Neighbour> =
            near.map(|other| Neighbour::new(hamming(query, signatures.get(other as usize)), other)).collect();
        let start = self.seats.partition_point(|seat| seat.document < document);
        let count = self.seats[start..].iter().take_while(|seat| seat.document == document).count();
        let (seats, small) = (&mut self.seats[start..start + count], found.len());
        // The numbers of the buckets depend on the workers, so ties go by their members.
        let reach = |seat: &Seat| Self::within_reach(&self.large, *seat);
        seats.sort_by(|a, b| a.before.cmp(&b.before).then_with(|| reach(a).cmp(&reach(b))));
        let (mut is_whole, mut shown) = (seats.iter().all(|seat| seat.before as usize <= 2 * REACH), 0);
        if !seats.is_empty() {
            self.walks += 1;
            found.iter().for_each(|near| self.met[near.rank() as usize] = self.walks);
        }
        for members in seats.iter().flat_map(reach).flat_map(|members| members.chunks(128)) {
            if is_enough(&found[std::mem::replace(&mut shown, found.len())..]) {
                is_whole = false;
                break;
            }
            meet(Isa::best(), members, query, signatures, cut, (&mut self.met, self.walks), &mut found);
        }
        if found.len() > MOST_CHECKED {
            found[small.min(MOST_CHECKED / 2)..].sort_unstable();
            found.truncate(MOST_CHECKED);
            is_whole = false;
        }
        Candidates { found, is_whole }
    }
}

/// The nearest signatures of one query so far. Once there are too many, its bound falls, and a crowd costs no more than a scan.
pub struct Shortlist {
    found: Vec<Neighbour>,
    pub bound: u32,
    is_whole: bool,
}

impl Shortlist {
    pub fn new(bound: u32) -> Self {
        Self { found: Vec::new(), bound, is_whole: true }
    }

    fn trim(&mut self) {
        if self.found.len() > MOST_CHECKED {
            self.bound = self.found.select_nth_unstable(MOST_CHECKED - 1).1.distance().saturating_sub(1);
            self.found.truncate(MOST_CHECKED);
            self.is_whole = false;
        }
    }

    /// Documents must be offered in rising order. Returns the bound from then on.
    pub fn offer(&mut self, distance: u32, document: u32) -> u32 {
        if distance <= self.bound {
            self.found.push(Neighbour::new(distance, document));
        }
        if self.found.len() >= 2 * MOST_CHECKED {
            self.trim();
        }
        self.bound
    }

    pub fn finish(mut self) -> Candidates {
        self.trim();
        Candidates { found: self.found, is_whole: self.is_whole }
    }
}

/// The candidates of each of the `queries`, which rise, by comparing its signature with that of every document before it.
pub async fn scan(corpus: &Corpus, queries: &[u32], cut: u32, group: &mut impl Collective) -> Vec<Candidates> {
    let mut lists: Vec<Shortlist> = queries.iter().map(|_| Shortlist::new(cut)).collect();
    let (mut planes, mut tile) = (Planes::new(corpus.signatures.bits()), Vec::new());
    let mut firsts =
        (0..queries.last().copied().unwrap_or(0)).filter(|&at| corpus.firsts[at as usize] == at).peekable();
    while firsts.peek().is_some() {
        tile.clear();
        tile.extend(firsts.by_ref().take(planes.tile()));
        planes.clear();
        tile.iter().for_each(|&document| planes.push(corpus.signatures.get(document as usize)));
        for (&query, list) in queries.iter().zip(&mut lists).filter(|(query, _)| **query > tile[0]) {
            let end = if tile.last() < Some(&query) {
                tile.len()
            } else {
                tile.partition_point(|&document| document < query)
            };
            planes.scan(corpus.signatures.get(query as usize), 0..end, list.bound, |at, distance| {
                list.offer(distance, tile[at])
            });
        }
        group.spend(queries.len() * tile.len()).await;
    }
    lists.into_iter().map(Shortlist::finish).collect()
}
