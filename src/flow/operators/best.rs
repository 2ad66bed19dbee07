//! Caps the links of each document. A new document can push an old link out, which differential works out.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

use timely::dataflow::operators::Concat;
use timely::dataflow::operators::vec::{Filter, Map};

use super::collections::{as_collection, as_stream};
use super::{ByEpoch, LinkChange};

/// Keeps the links that are among the `top` best of either end, and all copies. Ties go to the key that sorts first.
///
/// `ranks` may be of a later epoch than the links. Ranks move between epochs, but the order of two keys does not.
pub fn best(links: ByEpoch<'_, LinkChange>, top: usize, ranks: Rc<RefCell<Arc<Vec<u32>>>>) -> ByEpoch<'_, LinkChange> {
    let copies = links.clone().filter(|link| link.is_copy);
    let best = as_collection(links.filter(|link| !link.is_copy))
        .flat_map(|((a, b), score)| [(a, (score, b)), (b, (score, a))])
        .reduce(move |_, links, best| {
            let (ranks, mut links): (_, Vec<(u32, u32)>) = (ranks.borrow(), links.iter().map(|link| *link.0).collect());
            links.sort_unstable_by_key(|&(score, other)| (score, ranks[other as usize]));
            best.extend(links.into_iter().take(top).map(|link| (link, 1)));
        });
    as_stream(best).map(|((a, (score, b)), diff)| LinkChange::new(a, b, score, diff)).concat(copies)
}
