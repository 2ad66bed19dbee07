//! State that is checkpointed in layers: a whole one at the bottom, and above it what has changed since.
//!
//! Each entry in memory is tagged with the layer that holds it as it is. A checkpoint keeps some layers, and writes one
//! more of all entries with a higher tag. So merging layers reads no file.

/// The tag of an entry that no layer holds as it is.
pub const UNSAVED: u8 = u8::MAX;
/// A reader opens every layer, so there are never more.
const MOST_LAYERS: usize = 10;

/// How many of the entries with these tags each of `layers` holds, and last how many none does.
pub fn layer_sizes(tags: impl Iterator<Item = u8>, layers: usize) -> Vec<u64> {
    let mut sizes = vec![0; layers + 1];
    tags.for_each(|tag| sizes[usize::from(tag).min(layers)] += 1);
    sizes
}

/// How many layers the next checkpoint keeps, given each worker's [`layer_sizes`].
///
/// A layer is merged into the new one unless it is more than twice as large. The layers therefore shrink by half from
/// the bottom up, and an entry is written again only a logarithmic number of times before it changes.
pub fn layers_to_keep(parts: &[Vec<u64>]) -> usize {
    let mut sizes: Vec<u64> = (0..parts[0].len()).map(|layer| parts.iter().map(|part| part[layer]).sum()).collect();
    let mut new = sizes.pop().unwrap_or(0);
    loop {
        let is_full = sizes.len() >= MOST_LAYERS;
        match sizes.pop_if(|top| is_full || *top <= 2 * new) {
            Some(merged) => new += merged,
            None => return sizes.len(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sketch::Sequence;

    #[test]
    fn a_trickle_writes_little_in_few_layers() {
        let (mut random, mut tags, mut layers) = (Sequence::from_state(1), vec![0; 20_000], 1);
        let (mut written, mut whole) = (0, 0);
        for _ in 0..500 {
            (0..50).for_each(|_| tags[random.below(20_000)] = UNSAVED);
            let kept = layers_to_keep(&[layer_sizes(tags.iter().copied(), layers)]);
            written += tags.iter_mut().filter(|tag| usize::from(**tag) >= kept).map(|tag| *tag = kept as u8).count();
            (layers, whole) = (kept + 1, whole + usize::from(kept == 0));
            assert!(layers <= MOST_LAYERS);
        }
        assert!(written < 500 * 50 * 12 && (1..5).contains(&whole), "{written} {whole}");
    }
}
