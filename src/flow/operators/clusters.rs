//! Connected components of the links, which differential keeps up to date as links come and go.

use differential_dataflow::algorithms::graphs::propagate::propagate_at;
use timely::dataflow::operators::generic::operator::empty;
use timely::dataflow::operators::vec::Filter;

use super::collections::{as_collection, as_stream};
use super::{ByEpoch, LinkChange};
use crate::flow::Environment;
use crate::sketch::{cosine_score, max_hamming};

/// An id and the label of its cluster, with 1 if the id has gained the label and -1 if it has lost it.
pub type LabelChange = ((u32, u32), i32);

/// Labels each end of a link that is near enough by the least id that it is connected with.
pub fn clusters<'scope>(links: ByEpoch<'scope, LinkChange>, env: &Environment) -> ByEpoch<'scope, LabelChange> {
    let settings = &env.run.settings;
    if !settings.has_cluster_labels() {
        return empty(links.scope());
    }
    let limit = match settings.cluster_threshold() {
        // The same allowance for rounding as a reader makes.
        threshold if settings.has_true_cosines() => cosine_score(threshold) + 1,
        threshold => max_hamming(threshold, settings.bits),
    };
    let edges = as_collection(links.filter(move |link| link.score <= limit)).flat_map(|((a, b), _)| [(a, b), (b, a)]);
    // Low labels set out first, and most high ones are then beaten before they have travelled.
    as_stream(propagate_at(edges.clone(), edges.map(|(node, _)| (node, node)), |&label| label.into()))
}
