//! One worker's part in the search of each epoch, whatever the keys are.

use super::LinkChange;
use super::replicate::SnapshotVersion;
use crate::error::Error;
use crate::flow::Save;
use crate::search::cells::{CellSearch, SavedCells, Searched};
use crate::search::documents::{Match, MatchOptions, Matcher};
use crate::search::{Collective, DealtLists, Link, LinkDiff, NeighbourSearch, Ranker, SearchOptions, SearchReport};
use crate::settings::Settings;
use crate::sketch::{Epoch, layers_to_keep, return_freed_memory};
use crate::store::{CellLayer, Run, Shelves, StoredCells};

enum Kind {
    Signatures { options: SearchOptions, search: NeighbourSearch },
    Cells(Cells),
    Documents { options: MatchOptions, matcher: Option<Matcher>, shelves: Shelves },
}

/// The one search whose state a resume needs. The others find the same pairs from nothing.
struct Cells {
    search: CellSearch,
    stored: Option<StoredCells>,
    /// Whether this call wrote what is stored, so that a layer can be added to it.
    has_stored: bool,
    /// The last epoch that was searched, if that was after the last checkpoint.
    unsaved: Option<SnapshotVersion>,
}

impl Cells {
    async fn save(&mut self, run: &Run, name: &str, group: &mut impl Collective) -> Result<(), Error> {
        let Some(version) = self.unsaved.take() else { return Ok(()) };
        let mut layers = self.stored.take().filter(|_| self.has_stored).map_or_else(Vec::new, |stored| stored.layers);
        layers.truncate(layers_to_keep(&group.gather(self.search.layer_sizes(layers.len())).await));
        let saved = self.search.save(layers.len() as u8, &version.snapshot, &version.ranks, group);
        // The layers of the sums are merged at other times than these, so the two cannot share a folder.
        let folder = format!("{name}-cells");
        let part = StoredCells::write_part(&run.folder, &folder, group.index(), &saved)?;
        layers.push(CellLayer { folder, parts: group.gather(part).await });
        (self.stored, self.has_stored) = (Some(StoredCells { top: run.settings.top, layers }), true);
        Ok(())
    }
}

pub struct Searcher {
    kind: Box<Kind>,
    /// With one, what the signatures find is only proposed.
    ranker: Option<Ranker>,
    links: LinkDiff,
}

/// What a search has found, before any of it is sent on.
pub(super) enum Found {
    Lists(DealtLists),
    /// With the lists that a ranker has made of them, if there is one.
    Cells(Searched, Option<DealtLists>),
    Matches(Vec<Match>),
}

impl Searcher {
    fn new(kind: Kind, ranker: Option<Ranker>) -> Self {
        Self { kind: Box::new(kind), ranker, links: LinkDiff::default() }
    }

    pub fn signatures(settings: &Settings) -> Self {
        let options = settings.search_options();
        Self::new(Kind::Signatures { search: NeighbourSearch::new(options.clone()), options }, settings.ranker())
    }

    /// `saved` is this worker's share of the parts that `stored` names.
    pub fn cells(settings: &Settings, stored: Option<StoredCells>, saved: Vec<SavedCells>) -> Self {
        let search = CellSearch::new(settings.search_options(), settings.bits, saved);
        Self::new(Kind::Cells(Cells { search, stored, has_stored: false, unsaved: None }), settings.ranker())
    }

    /// Stores what has changed of the state, and returns where all of it is. After a search that was dropped, that is
    /// the state from before it.
    pub(super) async fn save(
        &mut self,
        run: &Run,
        save: &Save,
        group: &mut impl Collective,
    ) -> Result<Option<StoredCells>, Error> {
        let Kind::Cells(cells) = &mut *self.kind else { return Ok(None) };
        cells.save(run, &save.folder, group).await?;
        Ok(cells.stored.clone())
    }

    pub fn documents(options: MatchOptions, shelves: Shelves) -> Self {
        Self::new(Kind::Documents { options, matcher: None, shelves }, None)
    }

    /// The part of an epoch's work that can take long. If it is dropped before its end, no other may follow.
    pub(super) async fn search(
        &mut self,
        version: &SnapshotVersion,
        epoch: Epoch,
        last: bool,
        group: &mut impl Collective,
    ) -> Result<(Found, SearchReport), Error> {
        Ok(match &mut *self.kind {
            Kind::Signatures { options, search } => {
                let mut report = search.update(&version.snapshot, &version.step, group).await;
                let mut lists = search.deal_lists(&version.snapshot, group).await;
                if last {
                    *search = NeighbourSearch::new(options.clone());
                    return_freed_memory();
                }
                if let Some(ranker) = &self.ranker {
                    (lists, report.vector_recall) = ranker.rank(lists, &version.snapshot, &version.ranks, group).await;
                }
                (Found::Lists(lists), report)
            }
            Kind::Cells(cells) => {
                let (searched, mut report) =
                    cells.search.search(&version.snapshot, &version.step, &version.ranks, group).await;
                let Some(ranker) = &self.ranker else { return Ok((Found::Cells(searched, None), report)) };
                let mut lists = cells.search.candidates(&searched, &version.snapshot, &version.ranks, group);
                (lists, report.vector_recall) = ranker.rank(lists, &version.snapshot, &version.ranks, group).await;
                (Found::Cells(searched, Some(lists)), report)
            }
            Kind::Documents { options, matcher, shelves } => {
                let (bits, corpus) = (version.snapshot.signatures.bits(), version.corpus.clone().unwrap_or_default());
                shelves.close_files();
                let matching = matcher.get_or_insert_with(|| Matcher::new(options.clone(), bits, group));
                let (matches, report) = matching.update((&corpus, &version.ranks), epoch, shelves, group).await?;
                matcher.take_if(|_| last);
                (Found::Matches(matches), report)
            }
        })
    }

    /// Tells how the links have changed with what was found.
    pub(super) fn changes(
        &mut self,
        found: Found,
        version: &SnapshotVersion,
        group: &impl Collective,
        mut emit: impl FnMut(LinkChange),
    ) {
        let change = |link: Link, diff| LinkChange::new(link.from, link.to, link.distance, diff);
        match (found, &mut *self.kind) {
            (Found::Lists(lists), Kind::Signatures { options, .. }) => {
                self.links.update(lists, options.goal, &version.snapshot, group, |link, diff| emit(change(link, diff)));
            }
            (Found::Cells(searched, ranked), Kind::Cells(cells)) => {
                cells.search.accept(searched, &version.snapshot, &version.ranks, group, |link, diff| {
                    if ranked.is_none() {
                        emit(change(link, diff));
                    }
                });
                if let Some(lists) = ranked {
                    self.links.update(lists, cells.search.goal(), &version.snapshot, group, |link, diff| {
                        emit(change(link, diff))
                    });
                }
                cells.unsaved = Some(version.clone());
            }
            (Found::Matches(matches), _) => {
                for Match { earlier, later, score, copy } in matches {
                    emit(LinkChange { is_copy: copy, ..LinkChange::new(earlier, later, score, 1) });
                }
            }
            _ => {}
        }
    }
}
