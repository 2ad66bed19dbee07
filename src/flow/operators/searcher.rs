//! One worker's part in the search of each epoch, whatever the keys are.

use super::LinkChange;
use super::key_sums::Vectors;
use super::replicate::SnapshotVersion;
use crate::search::documents::{Match, MatchOptions, Matcher};
use crate::search::{Collective, DealtLists, LinkDiff, NeighbourSearch, SearchOptions, SearchReport};
use crate::sketch::{Epoch, return_freed_memory};
use crate::store::Scores;

enum Kind {
    Signatures { options: SearchOptions, search: NeighbourSearch, links: LinkDiff },
    Documents { options: MatchOptions, matcher: Option<Matcher>, vectors: Vectors },
}

pub struct Searcher(Box<Kind>);

/// What a search has found, before any of it is sent on.
pub(super) enum Found {
    Lists(DealtLists),
    Matches(Vec<Match>),
}

impl Searcher {
    pub fn signatures(options: SearchOptions) -> Self {
        let search = NeighbourSearch::new(options.clone());
        Self(Box::new(Kind::Signatures { options, search, links: LinkDiff::default() }))
    }

    pub(super) fn documents(options: MatchOptions, vectors: Vectors) -> Self {
        Self(Box::new(Kind::Documents { options, matcher: None, vectors }))
    }

    /// The part of an epoch's work that can take long. If it is dropped before its end, no other may follow.
    pub(super) async fn search(
        &mut self,
        version: &SnapshotVersion,
        epoch: Epoch,
        last: bool,
        group: &mut impl Collective,
    ) -> (Found, SearchReport) {
        match &mut *self.0 {
            Kind::Signatures { options, search, .. } => {
                let report = search.update(&version.snapshot, &version.step, group).await;
                let lists = search.deal_lists(&version.snapshot, group).await;
                if last {
                    *search = NeighbourSearch::new(options.clone());
                    return_freed_memory();
                }
                (Found::Lists(lists), report)
            }
            Kind::Documents { options, matcher, vectors } => {
                let (bits, corpus) = (version.snapshot.signatures.bits(), version.corpus.clone().unwrap_or_default());
                let matcher = matcher.get_or_insert_with(|| Matcher::new(options.clone(), bits, group));
                let (matches, report) = matcher.update(&corpus, epoch, |id| vectors.get(id), group).await;
                (Found::Matches(matches), report)
            }
        }
    }

    /// Tells how the links have changed with what was found.
    pub(super) fn changes(
        &mut self,
        found: Found,
        version: &SnapshotVersion,
        group: &impl Collective,
        mut emit: impl FnMut(LinkChange),
    ) {
        match (found, &mut *self.0, &version.corpus) {
            (Found::Lists(lists), Kind::Signatures { options, links, .. }, _) => {
                links.update(lists, options.goal, &version.snapshot, group, |link, diff| {
                    emit(LinkChange::new(link.from, link.to, link.hamming, diff));
                });
            }
            (Found::Matches(matches), _, Some(corpus)) => {
                for found in matches {
                    let (earlier, later) = (corpus.ids[found.earlier as usize], corpus.ids[found.later as usize]);
                    let score = Scores::Cosine.score(found.hamming, found.cosine);
                    emit(LinkChange { is_copy: found.copy, ..LinkChange::new(earlier, later, score, 1) });
                }
            }
            _ => {}
        }
    }
}
