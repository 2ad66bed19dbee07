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
use crate::source::PART_BYTES;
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
    let (mut position, mut next, mut has_failed) = (input.read, order.first, false);
    let count = input.stamp.bytes.div_ceil(PART_BYTES);
    for _ in 0..order.rounds {
        let (own, wanted) = (next + peers.index() as u64, (count - next) as usize);
        let part = (own < count).then(|| context.replayable.part(input, own)).flatten();
        let hashes: Option<(Format, Vec<u64>)> = part.as_ref().map(|part| {
            (part.format, part.batches.iter().flat_map(|batch| &batch.records).map(|record| record.hash).collect())
        });
        let all = peers.gather(hashes)?;
        has_failed = all.iter().take(wanted).any(Option::is_none);
        for (format, hashes) in all.into_iter().map_while(|hashes| hashes) {
            hashes.into_iter().for_each(|hash| position.pass_record(hash));
            (position.format, next) = (Some(format), next + 1);
        }
        for batch in part.filter(|_| own < next).map(|part| part.batches).unwrap_or_default() {
            add(Taken { batch, input: order.input, order: own, late: 0 }, peers)?;
        }
        if has_failed || next == count {
            break;
        }
    }
    let bytes =
        if peers.index() == 0 { input.stamp.bytes.min(next * PART_BYTES) - order.first * PART_BYTES } else { 0 };
    let (positions, spent) = (vec![(order.input, position, next == count)], !has_failed && next < count);
    Ok(Progress { positions, bytes, spent, stream: None, next_part: (!has_failed).then_some(next) })
}
