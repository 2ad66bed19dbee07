//! The end of an epoch, and checkpoints.

use std::cell::RefCell;
use std::sync::Arc;
use std::time::Instant;

use super::RunError;
use super::driver::{Driver, Shared};
use super::graph::{PairChanges, Pairing};
use super::operators::{Owner, Work, read_board};
use super::peers::Peers;
use super::publisher::Closed;
use crate::search::documents::{MatchOptions, Matcher};
use crate::search::{Edges, Finder, SearchReport, Team};
use crate::settings::{Search, Weights};
use crate::sketch::{Epoch, FeatureCounts, Weighting, return_freed_memory};
use crate::store::{FileVersion, Folder, Manifest, Scores, StoredSums, SumsWriter};

enum Seeker {
    Signatures(Box<(Finder, Edges)>),
    Documents(Box<Matcher>),
}

/// One worker's part in finding pairs, and the differential dataflow that it feeds.
pub struct Searching {
    seeker: Seeker,
    graph: Pairing,
}

impl Searching {
    /// `None` if the run searches for no pairs.
    pub fn build(peers: &mut Peers<'_>, shared: &Shared, documents: Option<MatchOptions>) -> Option<Self> {
        let settings = Some(&shared.job.settings).filter(|settings| settings.search != Search::None)?;
        let seeker = match documents {
            Some(options) => Seeker::Documents(Box::new(Matcher::new(options, settings.bits, peers))),
            None => Seeker::Signatures(Box::new((Finder::new(settings.search_options()), Edges::default()))),
        };
        Some(Self { seeker, graph: Pairing::build(peers.worker, shared) })
    }

    fn search(
        &mut self,
        peers: &mut Peers<'_>,
        shared: &Shared,
        owner: &RefCell<Owner<u64>>,
        epoch: Epoch,
        last: bool,
    ) -> (SearchReport, PairChanges) {
        let board = read_board(&shared.board);
        let report = match (&mut self.seeker, &board.corpus) {
            (Seeker::Documents(matcher), corpus) => {
                let none = Default::default();
                let corpus = corpus.as_ref().unwrap_or(&none);
                let (matches, report) =
                    matcher.update(corpus, epoch, |id| owner.borrow().table.vector(id).cloned(), peers);
                for found in matches {
                    let score = Scores::Cosine.score(found.hamming, found.cosine);
                    self.graph.link(
                        (corpus.ids[found.earlier as usize], corpus.ids[found.later as usize], score),
                        1,
                        found.copy,
                    );
                }
                report
            }
            (Seeker::Signatures(seeker), _) => {
                let (finder, edges) = &mut **seeker;
                let report = finder.update(&board.snapshot, &board.step, peers);
                let findings = finder.findings(&board.snapshot, peers);
                if last {
                    // Differential is about to need the memory.
                    *finder = Finder::new(shared.job.settings.search_options());
                    return_freed_memory();
                }
                edges.update(findings, finder.goal(), &board.snapshot, peers, |edge, diff| {
                    self.graph.link((edge.from, edge.to, edge.hamming), diff, false)
                });
                if last {
                    *edges = Edges::default();
                    return_freed_memory();
                }
                report
            }
        };
        drop(board);
        (report, self.graph.close_epoch(peers.worker))
    }
}

impl Driver<'_> {
    fn send_to_all(&mut self, work: Work) -> Result<(), RunError> {
        // No worker may send while another is still changing its table.
        self.peers.meet();
        self.graph.send(self.peers.worker, work);
        self.graph.settle(self.peers.worker)
    }

    fn reweigh_by_pmi(&mut self) -> Result<(), RunError> {
        self.send_to_all(Work::Flush)?;
        let (own, mut totals) = (self.graph.owner.borrow_mut().table.feature_counts()?, FeatureCounts::default());
        self.peers.gather(own).iter().for_each(|part| totals.merge(part));
        self.graph.owner.borrow_mut().table.reweigh(Weighting::Pmi(Arc::new(totals)));
        Ok(())
    }

    /// The error for a replay that does not arrive at the epochs that were published before a crash.
    pub(super) fn diverged(&self) -> RunError {
        let changed = self
            .state
            .inputs
            .iter()
            .filter(|input| !input.is_stream && FileVersion::of(&input.source.path).ok() != Some(input.stamp));
        let names: Vec<&str> = changed.map(|input| &*input.source.name).take(3).collect();
        RunError::Changed(if names.is_empty() { "the input".into() } else { names.join(" or ") })
    }

    /// Closes the open epoch. With `last`, nothing more will be read.
    pub(super) fn close_epoch(&mut self, last: bool) -> Result<(), RunError> {
        let (shared, began, epoch) = (self.shared, Instant::now(), self.state.epoch);
        let (settings, metrics) = (&shared.job.settings, self.metrics.clone());
        let Some((label, mut tally)) = self.state.close_epoch() else { return Ok(()) };
        self.unsaved = true;
        metrics.epoch.set(self.state.epoch.0.into());
        metrics.unpublished_since.set(0);
        metrics.closing.set(1);
        if settings.weights == Weights::Pmi {
            self.reweigh_by_pmi()?;
        }
        if let Some((published, digest)) = self.published.filter(|&(published, _)| epoch <= published) {
            // Decay applies to whole sums, so none may be left with its reader.
            self.send_to_all(Work::Flush)?;
            self.graph.owner.borrow_mut().forgotten = 0;
            return if epoch == published && digest != self.state.digest { Err(self.diverged()) } else { Ok(()) };
        }

        self.send_to_all(Work::Sign)?;
        last.then(return_freed_memory);
        metrics.sign_time.add_time(began);
        let (began, owner) = (Instant::now(), self.graph.owner.clone());
        let found =
            self.searching.as_mut().map(|searching| searching.search(&mut self.peers, shared, &owner, epoch, last));
        let (search, changes) = found.unzip();
        // Closing its inputs frees what differential holds, before the files are written.
        drop(self.searching.take_if(|_| last));
        metrics.search_time.add_time(began);

        let forgotten = std::mem::take(&mut owner.borrow_mut().forgotten);
        let own = (self.graph.load(), forgotten, self.saved_at.elapsed());
        let all = self.peers.gather(own);
        last.then(return_freed_memory);
        self.show(all.iter().map(|part| part.0));
        let due = all[0].2 >= shared.job.flags.checkpoint_interval();
        let board = read_board(&shared.board);
        let causes = [
            ("keys forgotten by decay", all.iter().map(|part| part.1).sum()),
            (
                "repeated ids, kept apart with #2, #3 and so on",
                board.corpus.as_ref().map_or(0, |corpus| corpus.renamed_in(epoch)),
            ),
            (
                "epochs with crowded buckets, whose members were not all compared",
                search.as_ref().is_some_and(|report| report.crowded).into(),
            ),
        ];
        for (cause, count) in causes {
            tally.skip(cause, count);
            self.summary.read.skip(cause, count);
        }
        let closed = self.publisher.is_some().then(|| Closed {
            manifest: Manifest {
                index: epoch,
                label,
                tally,
                keys_tracked: all.iter().map(|part| part.0.keys).sum(),
                min_count: settings.min_count,
                threshold: settings.threshold,
                search,
                digest: self.state.digest,
                ..Manifest::default()
            },
            arrivals: board.corpus.as_ref().map(|corpus| corpus.arrivals_by_rank(&board.snapshot)).unwrap_or_default(),
            snapshot: board.snapshot.clone(),
            changes: changes.unwrap_or_default(),
        });
        drop(board);
        self.summary.epochs += 1;
        // Files can be replayed to the same epochs after a crash. A stream, a growing folder or the clock cannot.
        if last || due || settings.keep_sums || shared.job.is_live() {
            return self.checkpoint(closed, settings.keep_sums);
        }
        self.publisher.iter().zip(closed).for_each(|(publisher, closed)| publisher.publish(Some(closed), None));
        Ok(())
    }

    fn write_sums(&mut self, name: String) -> Result<StoredSums, RunError> {
        if self.state.open.is_some() {
            self.send_to_all(Work::Flush)?;
        }
        let mut writer = SumsWriter::create(&self.shared.job.folder, &name, self.peers.index())?;
        self.graph.owner.borrow_mut().table.for_each(|key, state| writer.push(key, state))?;
        let sums = StoredSums { folder: name, parts: self.peers.gather(writer.finish()?) };
        if let (Weighting::Pmi(totals), None, 0) =
            (self.graph.owner.borrow().table.model().weighting(), &self.state.open, self.peers.index())
        {
            sums.write_totals(&self.shared.job.folder, totals)?;
        }
        Ok(sums)
    }

    /// Stores the state and, if they have changed, the sums. An epoch that has just `closed` is published in the same
    /// step, and with `keep` it holds the sums for good.
    pub(super) fn checkpoint(&mut self, mut closed: Option<Closed>, keep: bool) -> Result<(), RunError> {
        let began = Instant::now();
        if std::mem::take(&mut self.unsaved) {
            let ended = self.state.epoch.previous().filter(|_| self.state.open.is_none());
            self.serial += 1;
            let name = ended
                .filter(|_| keep)
                .map_or_else(|| Folder::sums_name(self.session, self.serial), Folder::kept_sums_name);
            let sums = self.write_sums(name)?;
            closed.iter_mut().filter(|_| keep).for_each(|closed| closed.manifest.sums = Some(sums.clone()));
            if let Some(epoch) = ended {
                self.state.epoch_sums = Some((epoch, sums.clone()));
            }
            self.state.sums = Some(sums);
        }
        if let Some((publisher, rejects)) = self.publisher.as_ref().zip(self.rejects.as_ref()) {
            publisher.publish(
                closed,
                Some(crate::store::Checkpoint { rejects_bytes: rejects.sync()?, ..self.state.clone() }),
            );
        }
        self.peers.meet();
        self.saved_at = Instant::now();
        self.metrics.checkpoints.add(1);
        self.metrics.checkpoint_time.add_time(began);
        Ok(())
    }
}
