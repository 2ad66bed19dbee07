//! The keys that have drifted most, plotted through time.

use super::{Mark, Series};
use crate::query::{Drift, Period, Tracker};
use crate::store::{Manifest, Run, StoreError};

/// As many as a plot tells apart at a glance.
const KEYS: usize = 5;
/// The epochs that are read. A longer run is plotted at evenly spaced ones.
const MOST_EPOCHS: usize = 24;

/// For each of the first keys of a drift, its cosine with the first epoch that has it, as `drift DIR KEY` lists it.
pub fn tracks(run: &Run, manifests: &[Manifest], drift: &Drift) -> Result<Vec<Series>, StoreError> {
    let keys: Vec<&[u8]> = drift.shifts.iter().take(KEYS).map(|shift| drift.key(shift)).collect();
    let (mut tracker, mut points) = (Tracker::new(run), vec![Vec::new(); keys.len()]);
    let count = manifests.len().min(MOST_EPOCHS);
    for manifest in (0..count).map(|at| &manifests[at * (manifests.len() - 1) / (count - 1).max(1)]) {
        let period = Period::published(run, manifest.clone(), manifest.min_count)?;
        let found = keys.iter().enumerate().filter_map(|(at, key)| Some((at, period.snapshot.keys.search(key).ok()?)));
        let (places, ranks): (Vec<usize>, Vec<usize>) = found.unzip();
        for (at, cosine) in places.into_iter().zip(tracker.cosines(&period, &ranks)?) {
            points[at].push((f64::from(manifest.index.0), cosine));
        }
    }
    Ok(keys
        .iter()
        .zip(points)
        .map(|(key, points)| Series::new(&String::from_utf8_lossy(key), Mark::Line, points))
        .collect())
}
