//! The reading and summing operators, chained for a dataflow that has no driver.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

use timely::container::CapacityContainerBuilder;
use timely::dataflow::StreamVec;
use timely::dataflow::channels::pact::Pipeline;
use timely::dataflow::operators::Operator;
use timely::dataflow::operators::vec::Map;
pub use timely::order::TotalOrder;
pub use timely::progress::Timestamp;

use super::{Extract, Owner, Reading, SumByKey, Work};
use crate::features::{Origin, Rules};
use crate::input::{Batch, Record};
use crate::settings::Settings;
use crate::sketch::{Changes, Model};

pub type Lines<'scope, T> = StreamVec<'scope, T, String>;
pub type Signed<'scope, T, D> = StreamVec<'scope, T, D>;

/// Signs at every time. Times can arrive in any order, so no partial sums are held where the text is read.
pub fn sign_lines<'scope, T: Timestamp + TotalOrder, D: 'static>(
    lines: Lines<'scope, T>,
    settings: &Settings,
    rules: Arc<Rules>,
    model: Model,
    unpack: fn(Result<Changes, String>) -> Vec<D>,
) -> Signed<'scope, T, D> {
    let reading = Rc::new(RefCell::new(Reading::direct(rules, lines.scope().peers())));
    let owner = Rc::new(RefCell::new(Owner::new(settings, model, None).signing_every_time()));
    let batches = lines.unary::<CapacityContainerBuilder<Vec<Work>>, _, _, _>(Pipeline, "Batch", |_, _| {
        |input, output| {
            input.for_each_stamp(|time, lines| {
                let mut batch = Batch::default();
                lines.flat_map(|lines| lines.drain(..)).for_each(|line| batch.push(&Record::default(), &line, ""));
                output.session(&time).give(Work::Records {
                    batch: Rc::new(batch),
                    origin: Origin::default(),
                    order: 0,
                });
            });
        }
    });
    batches.extract(reading).sum_by_key(owner.clone()).flat_map(move |changes| {
        unpack(owner.borrow_mut().fault.take().map_or(Ok(changes), |fault| Err(fault.to_string())))
    })
}
