//! One large file that all workers parse, each its own parts.
//!
//! A position is a chain of the hashes of all records before it, and a part may turn out not to stand alone. So the reading
//! goes in rounds. Each worker parses one part and tells the others its records' hashes. All then agree on the position,
//! and only then are the records counted. From the first part that fails, the file is read in the usual way.

use super::context::Context;
use super::feed::{Progress, Taken};
use super::peers::Peers;
use crate::error::Error;
use crate::remote::is_object;
use crate::settings::Format;
use crate::source::{PART_BYTES, Part};
use crate::store::InputState;

#[derive(Clone, Copy, Debug)]
pub struct PartOrder {
    pub input: u32,
    pub first: u64,
    pub rounds: usize,
}

/// Whether it is worth trying.
pub fn may_have_parts(input: &InputState) -> bool {
    let is_plain = input.print.is_some_and(|print| !print.is_compressed) && !is_object(&input.source.path);
    is_plain && !input.is_open_ended && input.breaks.is_empty() && input.stamp.bytes >= 4 * PART_BYTES
}

/// Gives `add` this worker's batches. Every worker comes to the same progress.
pub fn read(
    context: &Context,
    (order, input): (PartOrder, &InputState),
    peers: &mut Peers<'_>,
    mut add: impl FnMut(Taken, &mut Peers<'_>) -> Result<(), Error>,
) -> Result<Progress, Error> {
    let (mut position, mut next, mut count, mut has_failed) = (input.read, order.first, u64::MAX, false);
    for _ in 0..order.rounds {
        let own = next + peers.index() as u64;
        let part = (own < count).then(|| context.replayable.part(input, own)).flatten();
        let told: Option<(Format, u64, Vec<u64>)> = part.as_ref().map(|Part { records, count }| {
            let hashes = records.batches.iter().flat_map(|batch| &batch.records).map(|record| record.hash);
            (records.format, *count, hashes.collect())
        });
        let round_end = next + peers.size() as u64;
        for (format, parts, hashes) in peers.gather(told)?.into_iter().map_while(|told| told) {
            hashes.into_iter().for_each(|hash| position.pass_record(hash));
            (position.format, next, count) = (Some(format), next + 1, parts);
        }
        has_failed = next < round_end.min(count);
        for batch in part.filter(|_| own < next).map(|part| part.records.batches).unwrap_or_default() {
            add(Taken { batch, input: order.input, order: own, late: 0 }, peers)?;
        }
        if has_failed || next == count {
            break;
        }
    }
    let bytes_before = |part: u64| (u128::from(input.stamp.bytes) * u128::from(part) / u128::from(count)) as u64;
    let bytes = if peers.index() == 0 { bytes_before(next) - bytes_before(order.first) } else { 0 };
    let (positions, goes_on) = (vec![(order.input, position, next == count)], !has_failed && next < count);
    Ok(Progress { positions, bytes, spent: goes_on, stream: None, next_part: goes_on.then_some(next) })
}
