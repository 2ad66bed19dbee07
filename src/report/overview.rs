//! The page of a run: its keys' neighbours, its epochs, its drift, its communities and its clusters.

use std::cmp::Reverse;

use super::explorer::{add_explorer, key_button};
use super::tracks::tracks;
use super::{Axis, Mark, Page, Plot, Series, escape};
use crate::query::Drift;
use crate::sketch::Snapshot;
use crate::store::{EpochView, Manifest, Run, StoreError};

const DRIFTED_KEYS: usize = 20;
const NEIGHBOURS: usize = 5;
const CLUSTERS: usize = 15;
const COMMUNITIES: usize = 40;
/// A smaller community is mostly one word and its forms.
const LEAST_MEMBERS: usize = 6;
const MEMBERS: usize = 16;
const TICKS: usize = 5;
const TICK_LETTERS: usize = 13;

/// What a run's page shows.
pub struct Overview<'a> {
    pub run: &'a Run,
    /// Or why there is none.
    pub drift: Result<Drift, &'static str>,
    /// The least cosine that joins a cluster, if not the run's.
    pub threshold: Option<f64>,
    /// The room for signatures.
    pub bytes: u64,
}

fn grouped(number: u64) -> String {
    indicatif::HumanCount(number).to_string()
}

fn buttons<'a>(keys: impl IntoIterator<Item = &'a [u8]>) -> String {
    keys.into_iter().map(key_button).collect::<Vec<_>>().join(" ")
}

fn epoch_axis(manifests: &[Manifest]) -> Axis {
    let tick = |manifest: &Manifest| {
        // The names of files differ at their ends.
        let surplus = manifest.label.chars().count().saturating_sub(TICK_LETTERS);
        (f64::from(manifest.index.0), manifest.label.chars().skip(surplus).collect())
    };
    Axis::linear("epoch").ticks(manifests.iter().step_by(manifests.len().div_ceil(TICKS)).map(tick))
}

/// A table's row for some keys: their number, and the first of them.
fn group_row(snapshot: &Snapshot, ranks: &[u32]) -> Vec<String> {
    let shown = buttons(ranks.iter().take(MEMBERS).map(|&rank| snapshot.keys.get(rank as usize)));
    vec![grouped(ranks.len() as u64), shown + if ranks.len() > MEMBERS { " …" } else { "" }]
}

fn add_communities(page: &mut Page, view: &EpochView) -> Result<(), StoreError> {
    let mut communities = view.communities(None)?;
    let (count, label) = (grouped(communities.len() as u64), &view.manifest.label);
    page.paragraph(&format!(
        "Groups of keys that are near each other in epoch {label}: {count}. The command clusters --communities lists all."
    ));
    communities.sort_by_key(|members| members.len() < LEAST_MEMBERS);
    let rows: Vec<_> = communities.iter().take(COMMUNITIES).map(|members| group_row(&view.snapshot, members)).collect();
    if !rows.is_empty() {
        page.markup_table("", &["keys", "the most typical"], &rows);
    }
    Ok(())
}

fn plots(manifests: &[Manifest]) -> [Plot; 3] {
    let line = |name: &str, value: fn(&Manifest) -> u64| {
        Series::new(name, Mark::Line, manifests.iter().map(|epoch| (f64::from(epoch.index.0), value(epoch) as f64)))
    };
    let plot = |title: &str, unit: &str| Plot::new(title, epoch_axis(manifests), Axis::linear(unit));
    [
        plot("Tokens read in each epoch", "tokens").with([line("", |epoch| epoch.tally.tokens)]),
        plot("Keys with a signature", "keys").with([line("", |epoch| epoch.keys)]),
        plot("Changes to the pairs", "pairs")
            .with([line("added", |epoch| epoch.pairs_added), line("withdrawn", |epoch| epoch.pairs_withdrawn)]),
    ]
}

impl Overview<'_> {
    fn add_drift(&self, page: &mut Page, drift: &Drift) {
        let ([from, to], unit) = (&drift.periods, self.run.settings.count_unit() as f64);
        page.paragraph(&format!(
            "Comparing {} with {}. The score is the angle in degrees that a key moved beyond what keys with like \
             counts move by chance.",
            from.span, to.span
        ));
        let mut rows = Vec::new();
        for shift in drift.shifts.iter().take(DRIFTED_KEYS) {
            let [gained, lost] = drift.gained_and_lost(shift, NEIGHBOURS).map(buttons);
            let [before, after] = drift.counts(shift).map(|count| grouped((count as f64 / unit).round() as u64));
            let (score, cosine) = (format!("{:.1}", shift.score), format!("{:.3}", shift.cosine));
            rows.push(vec![key_button(drift.key(shift)), score, cosine, before, after, lost, gained]);
        }
        let columns = ["key", "score", "cosine", "count before", "count after", "neighbours lost", "neighbours gained"];
        page.markup_table("", &columns, &rows);
    }

    fn add_clusters(&self, page: &mut Page, view: &EpochView) -> Result<(), StoreError> {
        if view.manifest.search.is_none() {
            page.paragraph("The run was made with --search none, so it has no pairs to join.");
            return Ok(());
        }
        let (members, snapshot) = (view.clusters(self.threshold)?, &view.snapshot);
        let mut clusters: Vec<_> = members.chunk_by(|a, b| a.0 == b.0).collect();
        clusters.sort_by_key(|cluster| Reverse(cluster.len()));
        let threshold = self.threshold.unwrap_or(self.run.settings.cluster_threshold());
        let (count, label) = (grouped(clusters.len() as u64), &view.manifest.label);
        page.paragraph(&format!(
            "Clusters in epoch {label}, joined by pairs with a cosine of {threshold} or more: {count}."
        ));
        let row = |cluster: &&[(u32, u32)]| {
            let mut ranks: Vec<u32> = cluster.iter().map(|member| member.1).collect();
            ranks.sort_by_key(|&rank| Reverse(snapshot.counts[rank as usize]));
            group_row(snapshot, &ranks)
        };
        let rows: Vec<_> = clusters.iter().take(CLUSTERS).map(row).collect();
        if !rows.is_empty() {
            page.markup_table("", &["keys", "the most frequent"], &rows);
        }
        Ok(())
    }

    /// The whole document.
    pub fn html(&self) -> Result<String, StoreError> {
        let (run, manifests) = (self.run, self.run.manifests()?);
        let newest = manifests.last().ok_or_else(|| StoreError::NoEpochs(run.folder.path().into()))?;
        let path = run.folder.path().canonicalize().unwrap_or_default();
        let mut page = Page::new(&format!("streamsig: {}", path.file_name().unwrap_or_default().to_string_lossy()));
        let total = |value: fn(&Manifest) -> u64| grouped(manifests.iter().map(value).sum());
        let [epochs, keys, pairs] = [manifests.len() as u64, newest.keys, newest.pairs].map(grouped);
        let figures = vec![epochs, total(|epoch| epoch.tally.records), total(|epoch| epoch.tally.tokens), keys, pairs];
        page.table("", &["epochs", "records", "tokens", "keys", "pairs"], &[figures]);

        page.heading("Neighbours");
        add_explorer(&mut page, run, &manifests, self.bytes)?;
        page.heading("Epochs");
        page.plots(&plots(&manifests));
        page.heading("Drift");
        match &self.drift {
            Ok(drift) => {
                self.add_drift(&mut page, drift);
                let (title, cosines) =
                    ("The first of these keys through time", Axis::linear("cosine with its first epoch"));
                page.plots(&[Plot::new(title, epoch_axis(&manifests), cosines).with(tracks(run, &manifests, drift)?)]);
            }
            Err(why) => page.paragraph(why),
        }
        let view = run.view(newest.clone())?;
        if newest.search.is_some() && !run.settings.is_documents() {
            page.heading("Communities");
            add_communities(&mut page, &view)?;
        }
        page.heading("Largest clusters");
        self.add_clusters(&mut page, &view)?;
        page.heading("Settings");
        let given = run.settings.entries().into_iter().filter(|(_, value)| value != "none");
        let given: Vec<_> = given.map(|(name, value)| format!("{} <b>{}</b>", escape(&name), escape(&value))).collect();
        page.markup(&format!("<p>{}</p>", given.join(" · ")));
        Ok(page.html())
    }
}
