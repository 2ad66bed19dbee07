//! Extracting and summing inside a user's own dataflow, which has its own times and no marks.

use std::cell::Cell;
use std::rc::Rc;
use std::sync::Arc;

use timely::container::NoopBuilder;
use timely::dataflow::StreamVec;
use timely::dataflow::channels::pact::Pipeline;
use timely::dataflow::operators::Operator;
pub use timely::order::TotalOrder;
pub use timely::progress::Timestamp;

use super::async_operator::AsyncOperator;
use super::marks::Work;
use super::operators::ExtractState;
use crate::cluster::{Abort, Parcel, by_address};
use crate::error::Error;
use crate::features::{Origin, Rules};
use crate::input::{Batch, Record};
use crate::settings::Settings;
use crate::sketch::{Changes, KeyTable, Model, Updates};

pub type Lines<'scope, T> = StreamVec<'scope, T, String>;
pub type Signed<'scope, T, D> = StreamVec<'scope, T, D>;

/// Signs at every time. Times can arrive in any order, so no partial sums are held where the text is read.
///
/// There is no run to abort here, so a failure goes downstream in place of the signatures.
pub fn sign_lines<'scope, T: Timestamp + TotalOrder, D: 'static>(
    lines: Lines<'scope, T>,
    settings: &Settings,
    rules: Arc<Rules>,
    model: Model,
    unpack: fn(Result<Changes, Error>) -> Vec<D>,
) -> Signed<'scope, T, D> {
    let (scope, fault) = (lines.scope(), Rc::new(Cell::new(None)));
    let (mut extraction, extraction_fault) = (ExtractState::direct(rules, scope.peers()), fault.clone());
    let updates = lines.unary::<NoopBuilder<Parcel<Updates>>, _, _, _>(Pipeline, "Extract", |_, _| {
        move |input, output| {
            input.for_each_stamp(|time, lines| {
                let mut batch = Batch::default();
                lines.flat_map(|lines| lines.drain(..)).for_each(|line| batch.push(&Record::default(), &line, ""));
                match extraction.perform(&Work::Records { batch: Rc::new(batch), origin: Origin::default(), order: 0 })
                {
                    Ok(mut parcels) => output.session_with_builder(&time).give_containers(parcels.iter_mut()),
                    Err(overflow) => extraction_fault.set(Some(overflow)),
                }
            });
        }
    });

    let (mut table, min_count) = (KeyTable::new(model, settings.storage()), settings.stored_count(settings.min_count));
    let mut operator = AsyncOperator::new("Sum", scope, &Abort::default());
    let (updates, (mut output, signed)) = (operator.input(updates, by_address()), operator.output());
    operator.run(async move |mut clock| {
        let mut outcome = Ok(());
        while let Some(turn) = clock.next().await {
            let mut payloads = updates.take(&turn.time).into_iter().filter_map(|parcel| parcel.payload);
            outcome = outcome.and_then(|()| payloads.try_for_each(|updates| Ok::<_, Error>(table.apply(&updates?)?)));
            if turn.closed {
                updates.take(&turn.time);
                let outcome =
                    std::mem::replace(&mut outcome, Ok(())).and(fault.take().map_or(Ok(()), |fault| Err(fault.into())));
                output.send(unpack(outcome.and_then(|()| Ok(table.changes(min_count)?))));
            }
        }
        Ok(())
    });
    signed
}
