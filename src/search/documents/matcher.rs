//! Matches each epoch's new documents against all earlier ones.

use hashbrown::HashSet;

use super::family::binomial;
use super::{Corpus, HashFamily};
use crate::search::band_index::BandIndex;
use crate::search::bands::Banding;
use crate::search::planes::Planes;
use crate::search::sample::least_hashes;
use crate::search::{Collective, Method, SearchReport, Solo};
use crate::sketch::{Bits, Epoch, Isa, KeyId, Seed, Signatures, Terms, hamming, multiversion, true_cosine};

#[derive(Clone, Debug)]
pub struct MatchOptions {
    /// The family whose bands propose pairs; `None` scans all signatures instead.
    pub family: Option<HashFamily>,
    pub threshold: f64,
    pub recall: f64,
    pub seed: Seed,
    pub bands: Option<usize>,
    pub band_length: Option<usize>,
}

/// Two documents, by their numbers in the [`Corpus`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Match {
    pub earlier: u32,
    pub later: u32,
    pub hamming: u32,
    pub cosine: f64,
    /// Whether the two have the same vector.
    pub copy: bool,
}

/// The distance within which all but one in ten thousand of the pairs at this cosine lie.
pub fn hamming_cut(threshold: f64, bits: Bits) -> u32 {
    let chances = binomial(bits.get(), libm::acos(threshold.clamp(-1.0, 1.0)) / std::f64::consts::PI);
    let mut below = 0.0;
    let short = chances.iter().take_while(|&&chance| {
        below += chance;
        below < 0.9999
    });
    short.count() as u32
}

/// Why a pair is checked: a hash key proposed it, or the scan that measures recall did, or both.
const PROPOSED: u8 = 1;
const AUDITED: u8 = 2;

/// The later document, the earlier one, and why.
type Candidate = (u32, u32, u8);

multiversion! {
    /// Proposes, for each member from `old` on, the members before it that lie within `cut`.
    fn propose(members: &[u32], signatures: &Signatures, old: usize, cut: u32, proposed: &mut HashSet<(u32, u32)>) {
        for at in old..members.len() {
            let query = signatures.get(at);
            for before in 0..at {
                if hamming(query, signatures.get(before)) <= cut {
                    proposed.insert((members[at], members[before]));
                }
            }
        }
    }
}

/// A document is compared with at most this many before it in a bucket.
const CROWD: usize = 4096;
/// A bucket of more members than this is a [`LargeBucket`].
const FEW: usize = 64;

/// A bucket whose members are compared after all bands have been entered.
struct LargeBucket {
    members: Vec<u32>,
    /// The members before this place have been searched already.
    old: usize,
}

impl LargeBucket {
    /// Each new member with the number of its bucket and its place there, in order.
    fn places(buckets: &[Self]) -> Vec<(u32, u32, u32)> {
        let mut places = Vec::new();
        for (number, bucket) in buckets.iter().enumerate() {
            places.extend((bucket.old..bucket.members.len()).map(|at| (bucket.members[at], number as u32, at as u32)));
        }
        places.sort_unstable();
        places
    }
}

multiversion! {
    /// Does what [`propose`] does for some `places` of `large`, one document at a time. Documents that share a large
    /// bucket tend to share many, and a mark on each then finds the repeats far more cheaply than a set of pairs.
    fn propose_in_large_buckets(
        large: &[LargeBucket],
        places: &[(u32, u32, u32)],
        signatures: &Signatures,
        cut: u32,
        last_met_by: &mut [u32],
        candidates: &mut Vec<Candidate>
    ) {
        for &(later, bucket, at) in places {
            let (query, at) = (signatures.get(later as usize), at as usize);
            for &earlier in &large[bucket as usize].members[at.saturating_sub(CROWD)..at] {
                if std::mem::replace(&mut last_met_by[earlier as usize], later) != later
                    && hamming(query, signatures.get(earlier as usize)) <= cut
                {
                    candidates.push((later, earlier, PROPOSED));
                }
            }
        }
    }
}

/// One worker's part: some of the bands, and the checks of the vectors that it holds.
pub struct Matcher {
    options: MatchOptions,
    banding: Option<Banding>,
    index: BandIndex,
    cut: u32,
    /// The first of each group, which stands for it.
    firsts: Vec<u32>,
    planes: Planes,
    seen: usize,
    crowded: bool,
}

impl Matcher {
    pub fn new(options: MatchOptions, bits: Bits, group: &impl Collective) -> Self {
        let banding = options.family.as_ref().map(|family| family.banding(bits, &options));
        let index = options.family.as_ref().zip(banding).map(|(family, Banding { length, bands })| {
            BandIndex::new(group.share(0..bands).map(|band| family.mask(options.seed, bits, band, length)))
        });
        let (index, cut) = (index.unwrap_or_default(), hamming_cut(options.threshold, bits));
        Self { options, banding, index, cut, firsts: Vec::new(), planes: Planes::new(bits), seen: 0, crowded: false }
    }

    /// This worker's share of the matches of the documents that are new to it. `vector` gives those that it owns, and
    /// recall is measured on a sample of the documents of `epoch`.
    pub async fn update(
        &mut self,
        corpus: &Corpus,
        epoch: Epoch,
        vector: impl Fn(KeyId) -> Option<Terms>,
        group: &mut impl Collective,
    ) -> (Vec<Match>, SearchReport) {
        let new = std::mem::replace(&mut self.seen, corpus.len()) as u32..corpus.len() as u32;
        let (firsts, copies): (Vec<u32>, Vec<u32>) =
            new.partition(|&document| corpus.firsts[document as usize] == document);
        let known = self.firsts.len();
        firsts.iter().for_each(|&document| self.planes.push(corpus.signatures.get(document as usize)));
        self.firsts.extend(&firsts);

        let mut candidates = Vec::new();
        if self.banding.is_some() {
            self.look_up(corpus, &firsts, &mut candidates, group).await;
            let current =
                (known..self.firsts.len()).filter(|&at| corpus.arrivals[self.firsts[at] as usize].epoch == epoch);
            let hashes = current.clone().map(|at| (corpus.stored[self.firsts[at] as usize].hash64(), at as u32));
            let sample = least_hashes(hashes, (current.count() / 8).clamp(100, 2000));
            let places: Vec<usize> = group.share(sample).map(|at| at as usize).collect();
            self.scan(corpus, &places, AUDITED, &mut candidates, group).await;
        } else {
            let places: Vec<usize> = group.share(known..self.firsts.len()).collect();
            self.scan(corpus, &places, PROPOSED, &mut candidates, group).await;
        }

        let (mut matches, mut audit) = (Vec::new(), [0u64; 2]);
        check(corpus, candidates, vector, group, |(later, earlier, why), cosine| {
            if cosine < self.options.threshold - 1e-12 {
                return;
            }
            if why & AUDITED != 0 {
                audit[usize::from(why & PROPOSED != 0)] += 1;
            }
            if why & PROPOSED != 0 {
                let hamming = hamming(corpus.signatures.get(later as usize), corpus.signatures.get(earlier as usize));
                matches.push(Match { earlier, later, hamming, cosine, copy: false });
            }
        })
        .await;
        let copy =
            |later: u32| Match { earlier: corpus.firsts[later as usize], later, hamming: 0, cosine: 1.0, copy: true };
        matches.extend(group.share(copies).map(copy));

        let all = group.gather((audit, self.crowded)).await;
        let [missed, found] = [0, 1].map(|i| all.iter().map(|part| part.0[i]).sum::<u64>());
        let report = SearchReport {
            recall: (missed + found > 0).then(|| found as f64 / (missed + found) as f64),
            bands: self.banding.map(|banding| banding.bands),
            band_length: self.banding.map(|banding| banding.length),
            crowded: all.iter().any(|part| part.1),
            ..SearchReport::of(if self.banding.is_some() { Method::Bands } else { Method::Scan })
        };
        (matches, report)
    }

    /// The later and the earlier document of each pair that this worker's bands propose, before any is checked.
    pub fn proposals(mut self, corpus: &Corpus) -> Vec<(u32, u32)> {
        let firsts: Vec<u32> = (0..corpus.len() as u32).filter(|&at| corpus.firsts[at as usize] == at).collect();
        let mut candidates = Vec::new();
        Solo::run(self.look_up(corpus, &firsts, &mut candidates, &mut Solo));
        candidates.sort_unstable();
        candidates.dedup();
        candidates.into_iter().map(|(later, earlier, _)| (later, earlier)).collect()
    }

    async fn look_up(
        &mut self,
        corpus: &Corpus,
        new: &[u32],
        candidates: &mut Vec<Candidate>,
        group: &mut impl Collective,
    ) {
        let (mut proposed, mut signatures, isa) =
            (HashSet::new(), Signatures::new(corpus.signatures.bits()), Isa::best());
        let mut large = Vec::new();
        let codes: Vec<(u32, &[u64])> = new.iter().map(|&document| (document, corpus.code(document))).collect();
        let mut members = Vec::new();
        self.index
            .insert(codes.iter().copied(), group, async |bucket, _| {
                self.crowded |= bucket.len() > CROWD + 1;
                let old = bucket.len() - bucket.gained();
                members.clear();
                bucket.members().skip(old.saturating_sub(CROWD)).for_each(|member| members.push(member));
                let old = old.min(CROWD);
                if members.len() > FEW {
                    return large.push(LargeBucket { members: members.clone(), old });
                }
                signatures.clear();
                members.iter().for_each(|&member| signatures.push(corpus.signatures.get(member as usize)));
                propose(isa, &members, &signatures, old, self.cut, &mut proposed);
            })
            .await;
        candidates.extend(proposed.into_iter().map(|(later, earlier)| (later, earlier, PROPOSED)));
        let (places, mut last_met_by) = (LargeBucket::places(&large), Vec::new());
        last_met_by.resize(if places.is_empty() { 0 } else { corpus.len() }, 0);
        for places in places.chunks(256) {
            propose_in_large_buckets(isa, &large, places, &corpus.signatures, self.cut, &mut last_met_by, candidates);
            group.spend(places.len() * CROWD).await;
        }
    }

    /// Compares the firsts at these places with all before them.
    async fn scan(
        &self,
        corpus: &Corpus,
        places: &[usize],
        why: u8,
        candidates: &mut Vec<Candidate>,
        group: &mut impl Collective,
    ) {
        for places in places.chunks(512) {
            for start in (0..places.iter().copied().max().unwrap_or(0)).step_by(self.planes.tile()) {
                for &at in places.iter().filter(|&&at| at > start) {
                    let (later, range) = (self.firsts[at], start..at.min(start + self.planes.tile()));
                    self.planes.scan(corpus.signatures.get(later as usize), range, self.cut, |before, _| {
                        candidates.push((later, self.firsts[before], why));
                        self.cut
                    });
                }
                group.spend(places.len() * self.planes.tile()).await;
            }
        }
    }
}

/// Finds the cosine of each candidate. It goes to the owner of the later document, who sends it on with that vector
/// to the owner of the earlier.
async fn check(
    corpus: &Corpus,
    candidates: Vec<Candidate>,
    vector: impl Fn(KeyId) -> Option<Terms>,
    group: &mut impl Collective,
    mut checked: impl FnMut(Candidate, f64),
) {
    let size = group.size();
    let stored = |document: u32| corpus.stored[document as usize];
    let owner = |document: u32| KeyId::owner(stored(document).hash64(), size);
    let mut parts = vec![Vec::new(); size];
    candidates.into_iter().for_each(|candidate| parts[owner(candidate.0)].push(candidate));
    let mut mine: Vec<Candidate> = group.scatter(parts).await.concat();
    mine.sort_unstable_by_key(|&(later, earlier, _)| (later, owner(earlier), earlier));
    mine.dedup_by(|next, kept| {
        let same = (next.0, next.1) == (kept.0, kept.1);
        kept.2 |= if same { next.2 } else { 0 };
        same
    });
    let mut requests: Vec<Vec<(Terms, Vec<Candidate>)>> = vec![Vec::new(); size];
    for request in mine.chunk_by(|a, b| a.0 == b.0 && owner(a.1) == owner(b.1)) {
        let (later, earlier, _) = request[0];
        requests[owner(earlier)].extend(vector(stored(later)).map(|terms| (terms, request.to_vec())));
    }
    for (later, candidates) in group.scatter(requests).await.into_iter().flatten() {
        for candidate in candidates {
            checked(candidate, vector(stored(candidate.1)).map_or(0.0, |earlier| true_cosine(&later, &earlier)));
            group.spend(16 * later.0.len()).await;
        }
    }
}
