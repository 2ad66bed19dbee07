//! Between streams, whose messages carry the epoch, and differential's collections, whose updates each carry their own.

use differential_dataflow::{AsCollection, VecCollection};
use timely::container::CapacityContainerBuilder;
use timely::dataflow::channels::pact::Pipeline;
use timely::dataflow::operators::Operator;

use super::{ByEpoch, LinkChange};

type Collection<'scope, D> = VecCollection<'scope, u32, D, i32>;

/// The ends and the score of each link.
pub fn as_collection(links: ByEpoch<'_, LinkChange>) -> Collection<'_, ((u32, u32), u32)> {
    let updates = links.unary::<CapacityContainerBuilder<Vec<_>>, _, _, _>(Pipeline, "AsCollection", |_, _| {
        |input, output| {
            input.for_each(|time, links| {
                let Some(&epoch) = time.least() else { return };
                let updates = links.drain(..).map(|link| ((link.ends, link.score), epoch, i32::from(link.diff)));
                output.session(&time).give_iterator(updates);
            });
        }
    });
    updates.as_collection()
}

/// differential may send the updates of several epochs in one message, under the earliest of them. This sends each
/// under its own.
pub fn as_stream<D: Clone + 'static>(collection: Collection<'_, D>) -> ByEpoch<'_, (D, i32)> {
    collection.inner.unary::<CapacityContainerBuilder<Vec<_>>, _, _, _>(Pipeline, "AsStream", |_, _| {
        |input, output| {
            input.for_each(|time, updates| {
                updates.sort_by_key(|update| update.1);
                for updates in updates.chunk_by(|a, b| a.1 == b.1) {
                    let changes = updates.iter().map(|(data, _, diff)| (data.clone(), *diff));
                    output.session(&time.delayed(&updates[0].1, 0)).give_iterator(changes);
                }
                updates.clear();
            });
        }
    })
}
