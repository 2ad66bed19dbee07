//! Matches each epoch's new documents against all earlier ones.

use super::proposals::{self, Candidates, Proposals, judge_of};
use super::verdict::{Judge, Verdict, keep_best};
use super::{Corpus, HashFamily, Match, Measure, VectorSource, hamming_cut};
use crate::search::band_index::BandIndex;
use crate::search::bands::Banding;
use crate::search::sample::least_hashes;
use crate::search::{Collective, Method, Neighbour, SearchReport, Solo};
use crate::sketch::{Bits, Epoch, Seed, max_hamming};

/// The scan takes this many documents at a time, which bounds the memory of their candidates.
const SCANNED_AT_ONCE: usize = 2048;

#[derive(Clone, Debug)]
pub struct MatchOptions {
    /// The family whose bands propose pairs; `None` scans all signatures instead.
    pub family: Option<HashFamily>,
    pub measure: Measure,
    /// The cap on each document's pairs; 0 for none.
    pub top: usize,
    pub recall: f64,
    pub seed: Seed,
    pub bands: Option<usize>,
    pub band_length: Option<usize>,
}

/// What one worker has found. The counts are of the epoch's own documents.
#[derive(Default)]
struct Findings {
    matches: Vec<Match>,
    /// How many matches were left when they were last capped.
    capped: usize,
    in_crowds: u64,
    /// The documents that were not compared with all that share a key with them.
    cut_short: u64,
    /// The true pairs of the sample, and how many of them the bands have proposed.
    audited: u64,
    proposed: u64,
}

/// One worker's part: some of the bands, and some of the new documents to judge.
pub struct Matcher {
    options: MatchOptions,
    banding: Option<Banding>,
    index: BandIndex,
    /// Signatures further apart than this are not worth a look at the vectors.
    cut: u32,
    /// Those within this are more likely a pair than not.
    close: u32,
    seen: usize,
}

impl Matcher {
    pub fn new(options: MatchOptions, bits: Bits, group: &impl Collective) -> Self {
        let banding = options.family.as_ref().map(|family| family.banding(bits, &options));
        let index = options.family.as_ref().zip(banding).map(|(family, banding)| {
            BandIndex::new(group.share(0..banding.bands).map(|band| family.mask(options.seed, bits, band, banding)))
        });
        let cosine = options.measure.least_cosine();
        let (cut, close) = (hamming_cut(cosine, bits), max_hamming(cosine, bits));
        Self { options, banding, index: index.unwrap_or_default(), cut, close, seen: 0 }
    }

    fn count_close(&self, candidates: &[Neighbour]) -> usize {
        candidates.iter().filter(|candidate| candidate.distance() <= self.close).count()
    }

    /// Returns the verdict, and whether all that share a key were considered. `candidates` is asked for no more than
    /// it takes to show a crowd, and then for all if there is none.
    fn judge<S: VectorSource>(
        &self,
        document: u32,
        judge: &mut Judge<'_, S>,
        mut candidates: impl FnMut(usize) -> Candidates,
    ) -> Result<(Verdict, bool), S::Error> {
        let mut first = candidates(judge.crowd());
        if self.count_close(&first.found) >= judge.crowd() {
            if let Some(verdict) = judge.confirm_crowd(document, &mut first.found)? {
                return Ok((verdict, true));
            }
            first = candidates(usize::MAX);
        }
        Ok((judge.settle(document, &first.found)?, first.is_whole))
    }

    fn note(&self, findings: &mut Findings, (verdict, is_whole): (Verdict, bool), is_current: bool, ranks: &[u32]) {
        findings.in_crowds += u64::from(is_current && verdict.is_in_crowd);
        findings.cut_short += u64::from(is_current && !verdict.is_in_crowd && !is_whole);
        findings.matches.extend(verdict.matches);
        if self.options.top > 0 && findings.matches.len() > 2 * findings.capped + (1 << 14) {
            keep_best(&mut findings.matches, self.options.top, ranks);
            findings.capped = findings.matches.len();
        }
    }

    /// This worker's share of the matches of the documents that the corpus has just admitted. `ranks` has the rank of each
    /// in the snapshot. Recall is measured on a sample of the documents of `epoch`.
    pub async fn update<S: VectorSource>(
        &mut self,
        (corpus, ranks): (&Corpus, &[u32]),
        epoch: Epoch,
        source: &mut S,
        group: &mut impl Collective,
    ) -> Result<(Vec<Match>, SearchReport), S::Error> {
        let new = std::mem::replace(&mut self.seen, corpus.len()) as u32..corpus.len() as u32;
        let (firsts, copies): (Vec<u32>, Vec<u32>) =
            new.partition(|&document| corpus.firsts[document as usize] == document);
        let (index, size) = (group.index(), group.size());
        let is_ours = |document: &u32| judge_of(*document, size) == index;
        let is_current = |document: u32| corpus.arrivals[document as usize].epoch == epoch;
        let mut judge = Judge::new(corpus, source, self.options.measure, self.options.top);
        let mut findings = Findings::default();
        let ours: Vec<u32> = firsts.iter().copied().filter(is_ours).collect();

        if self.banding.is_some() {
            let current = firsts.iter().copied().filter(|&document| is_current(document));
            let hashes = current.clone().map(|document| (corpus.digests[document as usize] as u64, document));
            let mut sample = least_hashes(hashes, (current.count() / 8).clamp(100, 2000));
            sample.retain(is_ours);
            sample.sort_unstable();
            let mut proposals = Proposals::gather(&mut self.index, corpus, &firsts, self.cut, group).await;
            let mut audited = Vec::new();
            for document in ours {
                let outcome = self.judge(document, &mut judge, |enough| {
                    let mut close = 0;
                    proposals.of(document, &corpus.signatures, self.cut, |more| {
                        close += self.count_close(more);
                        close >= enough
                    })
                })?;
                // A crowd's pairs are left out on purpose, and say nothing about the bands.
                if !outcome.0.is_in_crowd && sample.binary_search(&document).is_ok() {
                    audited.push((document, outcome.0.matches.clone()));
                }
                self.note(&mut findings, outcome, is_current(document), ranks);
                group.spend(100 + 4 * std::mem::take(&mut judge.work)).await;
            }
            drop(proposals);
            let sample: Vec<u32> = audited.iter().map(|(document, _)| *document).collect();
            for ((document, found), all) in
                audited.into_iter().zip(proposals::scan(corpus, &sample, self.cut, group).await)
            {
                let mut others = all.found;
                others.retain(|other| found.iter().all(|found| found.earlier != other.rank()));
                findings.proposed += found.len() as u64;
                findings.audited += (found.len() + judge.check(document, &others)?.len()) as u64;
                group.spend(4 * std::mem::take(&mut judge.work)).await;
            }
        } else {
            for documents in ours.chunks(SCANNED_AT_ONCE) {
                for (&document, all) in documents.iter().zip(proposals::scan(corpus, documents, self.cut, group).await)
                {
                    let outcome = self.judge(document, &mut judge, |_| all.clone())?;
                    self.note(&mut findings, outcome, is_current(document), ranks);
                    group.spend(4 * std::mem::take(&mut judge.work)).await;
                }
            }
        }
        let copy = |later: u32| Match { earlier: corpus.firsts[later as usize], later, score: 0, copy: true };
        findings.matches.extend(group.share(copies).map(copy));
        let report = self.report(&findings, group).await;
        Ok((findings.matches, report))
    }

    async fn report(&self, findings: &Findings, group: &mut impl Collective) -> SearchReport {
        let all = group.gather([findings.audited, findings.proposed, findings.in_crowds, findings.cut_short]).await;
        let [audited, proposed, in_crowds, cut_short] =
            [0, 1, 2, 3].map(|i| all.iter().map(|part| part[i]).sum::<u64>());
        SearchReport {
            recall: (audited > 0).then(|| proposed as f64 / audited as f64),
            bands: self.banding.map(|banding| banding.bands),
            band_length: self.banding.map(|banding| banding.length),
            crowded: cut_short > 0,
            in_crowds: (in_crowds > 0).then_some(in_crowds),
            ..SearchReport::of(if self.banding.is_some() { Method::Bands } else { Method::Scan })
        }
    }

    /// The later and the earlier document of each pair that the bands propose, before any is checked.
    pub fn proposals(mut self, corpus: &Corpus) -> Vec<(u32, u32)> {
        let firsts: Vec<u32> = (0..corpus.len() as u32).filter(|&at| corpus.firsts[at as usize] == at).collect();
        let mut proposals = Solo::run(Proposals::gather(&mut self.index, corpus, &firsts, self.cut, &mut Solo));
        let pairs = |later: u32| {
            let candidates = proposals.of(later, &corpus.signatures, self.cut, |_| false);
            candidates.found.into_iter().map(move |earlier| (later, earlier.rank()))
        };
        firsts.into_iter().flat_map(pairs).collect()
    }
}
