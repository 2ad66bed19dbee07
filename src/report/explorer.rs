//! The search box and the slider of a run's page, and the signatures that their script scans.

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::fmt::Write as _;

use serde_json::{Value, json};

use base64::prelude::{BASE64_STANDARD, Engine};

use super::{Page, escape};
use crate::sketch::Snapshot;
use crate::store::{Manifest, Run, StoreError};

const CONTROLS: &str = r#"<div id="explorer">
<div class="controls">
<label>Key <input id="search" type="search" autocomplete="off" autocapitalize="off" spellcheck="false"></label>
<label>Epoch <output id="label"></output><input id="epoch" type="range" min="0"></label>
</div>
<p id="suggestions"></p>
<p id="status" role="status"><noscript>Searching needs JavaScript.</noscript></p>
<table id="neighbours" hidden><thead><tr><th>key</th><th class="number">hamming</th><th class="number">cosine</th>
<th></th><th class="number">count</th><th id="since"></th></tr></thead><tbody></tbody></table>
</div>"#;

/// JSON that no parser of HTML takes for anything else, and that [`escape`] leaves the meaning of.
fn inert_json(value: &Value) -> String {
    let mut safe = String::new();
    for c in value.to_string().chars() {
        match c {
            '<' | '\u{7f}'..='\u{9f}' | '\u{2028}'..='\u{2069}' => _ = write!(safe, "\\u{:04x}", u32::from(c)),
            _ => safe.push(c),
        }
    }
    safe
}

/// A key that is searched for when it is clicked.
pub fn key_button(key: &[u8]) -> String {
    let key = String::from_utf8_lossy(key);
    format!(r#"<button data-key="{}">{}</button>"#, escape(&inert_json(&json!(key))), escape(&key))
}

/// As many evenly spaced epochs as have `room` keys between them, and always the newest.
fn stops(manifests: &[Manifest], room: u64) -> Vec<&Manifest> {
    let spaced = |count: usize| -> Vec<&Manifest> {
        (0..count)
            .rev()
            .map(|back| &manifests[(manifests.len() - 1) - back * (manifests.len() - 1) / (count - 1).max(1)])
            .collect()
    };
    let fits = |count: &usize| spaced(*count).iter().map(|manifest| manifest.keys).sum::<u64>() <= room;
    spaced((1..=manifests.len()).take_while(fits).last().unwrap_or(manifests.len().min(1)))
}

/// The ranks, in order, of the `room` most frequent keys.
fn most_frequent(snapshot: &Snapshot, room: usize) -> Vec<usize> {
    let mut ranks: Vec<usize> = (0..snapshot.len()).collect();
    if ranks.len() > room {
        ranks.sort_by_key(|&rank| Reverse(snapshot.counts[rank]));
        ranks.truncate(room);
        ranks.sort_unstable();
    }
    ranks
}

/// Adds the controls, with about `bytes` of signatures at most.
///
/// An epoch is three columns of little-endian numbers: the counts as `f64`, the signatures in 64-bit words, and each
/// key's place in the list of all keys as `u32`. With `--dimensions` the vectors follow, a signed byte for each
/// dimension, and the script ranks by those.
pub fn add_explorer(page: &mut Page, run: &Run, manifests: &[Manifest], bytes: u64) -> Result<(), StoreError> {
    let (bits, unit) = (run.settings.bits, run.settings.count_unit() as f64);
    let vector_bytes = run.settings.dimensions.unwrap_or(0);
    let room = bytes * 3 / 4 / (12 + 8 * bits.words() + vector_bytes) as u64;
    let stops = stops(manifests, room);
    let mut snapshots = Vec::new();
    for &manifest in &stops {
        let mut snapshot = run.view(manifest.clone())?.snapshot;
        snapshot.vectors = run.vectors(manifest, &snapshot.keys)?;
        snapshots.push((most_frequent(&snapshot, room as usize), snapshot));
    }
    let all = snapshots.iter().flat_map(|(ranks, snapshot)| ranks.iter().map(|&rank| snapshot.keys.get(rank)));
    let keys: Vec<&[u8]> = all.collect::<BTreeSet<_>>().into_iter().collect();

    page.markup(CONTROLS);
    if stops.len() < manifests.len() {
        let (shown, all) = (stops.len(), manifests.len());
        page.paragraph(&format!(
            "The slider has {shown} of the {all} epochs. A larger --max-size makes room for more."
        ));
    }
    if stops.iter().any(|manifest| manifest.keys > room) {
        page.paragraph(&format!("Only the {room} most frequent keys fit. A larger --max-size makes room for more."));
    }
    let index = json!({
        "bits": bits,
        "dimensions": run.settings.dimensions.unwrap_or(0),
        "keys": keys.iter().map(|key| String::from_utf8_lossy(key)).collect::<Vec<_>>(),
        "epochs": stops.iter().map(|manifest| &manifest.label).collect::<Vec<_>>(),
    });
    page.markup(&format!(r#"<script type="application/json" id="index">{}</script>"#, inert_json(&index)));
    for (ranks, snapshot) in &snapshots {
        let place = |rank: usize| keys.partition_point(|&key| key < snapshot.keys.get(rank)) as u32;
        let mut columns = Vec::new();
        columns.extend(ranks.iter().flat_map(|&rank| (snapshot.counts[rank] as f64 / unit).to_le_bytes()));
        columns
            .extend(ranks.iter().flat_map(|&rank| snapshot.signatures.get(rank)).flat_map(|word| word.to_le_bytes()));
        columns.extend(ranks.iter().flat_map(|&rank| place(rank).to_le_bytes()));
        if vector_bytes > 0 {
            columns
                .extend(ranks.iter().flat_map(|&rank| snapshot.vectors.get(rank)).map(|value| value.cast_unsigned()));
        }
        page.markup(&format!(
            r#"<script type="text/plain" class="epoch">{}</script>"#,
            BASE64_STANDARD.encode(&columns)
        ));
    }
    page.script(include_str!("explorer.js"), include_str!("explorer.css"));
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sketch::Epoch;

    #[test]
    fn stops_are_spread_evenly_and_end_with_the_newest() {
        let manifests: Vec<_> =
            (0..9).map(|at| Manifest { index: Epoch(at), keys: 10, ..Manifest::default() }).collect();
        let indices = |room| stops(&manifests, room).iter().map(|stop| stop.index.0).collect::<Vec<_>>();
        assert_eq!([indices(0), indices(39), indices(90)], [vec![8], vec![0, 4, 8], (0..9).collect()]);
    }
}
