//! Van Durme and Lall (2011): what lossy counters save and lose. They are fed the panel's updates as a run would be.

use hashbrown::HashMap;

use super::{Lot, Study, error_axis, lengths};
use crate::eval::section::row;
use crate::eval::{EvalError, Result, Section, Table};
use crate::parallel;
use crate::report::{Axis, Plot};
use crate::settings::{Settings, Weights};
use crate::sketch::{
    Amount, Bits, Counters, Key, KeyId, KeyTable, Lossy, Payload, Projection, Signature, Signatures, Snapshot, Storage,
    Term, Terms, UpdateSink, Updates, unpack,
};

/// The pool that lossy counters have unless they are given another.
const SPARSE: Projection = Projection::Sparse(0.5);
const LOSSY: [Lossy; 4] = [Lossy::Reservoir(255), Lossy::Reservoir(15), Lossy::Walk(8), Lossy::Walk(3)];

/// The updates of the keys in the panel's lot, in the order of the input.
pub struct Streams {
    lot: Lot,
    /// The place of each word in the panel.
    places: HashMap<KeyId, usize>,
    panel: Updates,
    /// Those of the keys that are too rare for the panel.
    rare: Updates,
}

impl UpdateSink for Streams {
    fn add(&mut self, key: Key<'_>, amount: Amount, terms: &[Term]) {
        if self.lot.has(key) {
            let updates = if self.places.contains_key(&key.id) { &mut self.panel } else { &mut self.rare };
            updates.push(key, amount, terms);
        }
    }
}

impl Streams {
    fn of<'a>(study: &'a Study<'_>) -> Result<&'a Self> {
        if study.settings.weights != Weights::Raw {
            return Err(EvalError::Unfit("lossy counters take only --weights raw".into()));
        }
        if let Some(streams) = study.streams.get() {
            return Ok(streams);
        }
        let words = study.panel.words.iter().map(|&word| KeyId::of(study.vocabulary.words.get(word)));
        let (panel, rare) = Default::default();
        let mut streams = Self { lot: study.lot, places: words.zip(0..).collect(), panel, rare };
        study.text.read(&mut streams, |_| Ok(true))?;
        Ok(study.streams.get_or_init(|| streams))
    }

    /// The panel's signatures from rows of 32-bit floats, which both papers take as the standard.
    fn sign_by_floats(&self, settings: &Settings) -> Signatures {
        let (pool, mut signatures) = (settings.pool(), Signatures::new(settings.bits));
        let mut rows = vec![vec![0f32; pool.lanes()]; self.places.len()];
        for update in self.panel.iter() {
            let (Payload::Terms(terms), Some(&place)) = (update.payload, self.places.get(&update.key.id)) else {
                continue;
            };
            for (feature, weight) in unpack(terms) {
                for (sums, run) in rows[place].chunks_exact_mut(64).zip(pool.runs(feature)) {
                    sums.iter_mut().zip(run).for_each(|(sum, value)| *sum += weight as f32 * f32::from(value));
                }
            }
        }
        for row in rows {
            let signs: Vec<i64> = row.iter().map(|&sum| i64::from(sum > 0.0)).collect();
            signatures.push(Signature::from_sums(settings.bits, &signs).words());
        }
        signatures
    }

    /// The bytes of exact counters for each word of the panel, and for each key with the rare ones.
    fn exact_bytes(&self, study: &Study<'_>, bits: Bits) -> Result<[usize; 2]> {
        let mut table = new_table(study, &Settings { bits, ..study.settings.clone() });
        let mut after = |updates| table.apply(updates).map(|()| table.counter_bytes().div_ceil(table.len().max(1)));
        Ok([after(&self.panel)?, after(&self.rare)?])
    }
}

fn new_table(study: &Study<'_>, settings: &Settings) -> KeyTable {
    KeyTable::new(study.vocabulary.model(settings), Storage { vectors: false, ..settings.storage() })
}

/// The panel's signatures from a table with the counters of `settings`. A word whose counters all end at zero has
/// no bit set.
fn sign(study: &Study<'_>, settings: &Settings, updates: &Updates) -> Result<Signatures> {
    let mut table = new_table(study, settings);
    table.apply(updates)?;
    let snapshot = Snapshot::new(settings.bits).apply(table.changes(0)?).0;
    let (mut signatures, zeros) = (Signatures::new(settings.bits), vec![0; settings.bits.words()]);
    for &word in &study.panel.words {
        let rank = snapshot.keys.search(study.vocabulary.words.get(word));
        signatures.push(rank.map_or(&zeros[..], |rank| snapshot.signatures.get(rank)));
    }
    Ok(signatures)
}

fn with_lossy(kind: Lossy, settings: Settings) -> Settings {
    Settings { counters: Counters::Lossy(kind), projection: SPARSE, ..settings }
}

#[derive(Clone, Copy)]
enum Kind {
    Lossy(Lossy),
    Floats,
    Exact,
}

/// Figure 3.
pub fn by_memory(study: &Study<'_>) -> Result<Section> {
    let (streams, lengths) = (Streams::of(study)?, lengths(64, 1024));
    let kinds: Vec<Kind> = LOSSY.into_iter().map(Kind::Lossy).chain([Kind::Floats, Kind::Exact]).collect();
    let errors = study.averaged(&kinds, |&kind, settings| {
        let settings = Settings { bits: lengths[lengths.len() - 1], ..settings };
        let signatures = match kind {
            Kind::Lossy(kind) => sign(study, &with_lossy(kind, settings), &streams.panel)?,
            Kind::Floats => streams.sign_by_floats(&settings),
            Kind::Exact => sign(study, &settings, &streams.panel)?,
        };
        Ok(lengths.iter().map(|&bits| study.panel.error(&signatures, bits)).collect())
    })?;
    let exact = parallel::try_map(&lengths, |&bits| streams.exact_bytes(study, bits))?;
    let columns = ["counters", "bits", "bytes a word", "bytes a key", "error"];
    let mut table = Table::new("Error against memory (2011, Figure 3)", columns);
    for (kind, errors) in kinds.into_iter().zip(errors) {
        for ((bits, error), &exact) in lengths.iter().map(|bits| bits.get()).zip(errors).zip(&exact) {
            let (name, [word, key]) = match kind {
                Kind::Lossy(kind) => (Counters::Lossy(kind).to_string(), [kind.row_bytes(bits); 2]),
                Kind::Floats => ("32-bit floats".into(), [bits * size_of::<f32>(); 2]),
                Kind::Exact => (Counters::Exact.to_string(), exact),
            };
            table.push(row![name, bits, word, key, error]);
        }
    }
    let plots = [("Error against memory, for the words compared", 2), ("The same, for all keys", 3)]
        .map(|(title, x)| Plot::new(title, Axis::log(&table.columns[x]), error_axis()).with(table.groups(x, 4)));
    Ok(Section::new("Counters and memory")
        .text(
            "The bytes are those of the counters alone. Exact counters keep a rare key as a short list, so they are \
             given both for the words that are compared and as the mean over all keys. On synthetic data the paper \
             finds that reservoirs often match floats in half the memory.",
        )
        .plots(plots)
        .table(table))
}

/// The panel's updates with each feature given once, at its total, in the order of `rank` of those.
fn totals_by(study: &Study<'_>, rank: impl Fn(i64) -> i64) -> Updates {
    let mut updates = Updates::default();
    for &word in &study.panel.words {
        let mut totals: Vec<_> = study.vocabulary.vector(word).iter().collect();
        totals.sort_by_key(|total| rank(total.1));
        let (mut terms, state) = (Terms::default(), study.vocabulary.state(word));
        totals.into_iter().for_each(|(feature, weight)| terms.push(feature, weight));
        let amount = Amount { count: state.count(), features: state.features, position: 0 };
        updates.push(Key::new(study.vocabulary.words.get(word)), amount, &terms.0);
    }
    updates
}

/// The claim of the paper's section 3: the chain depends on the order of the input, and a reservoir does not.
pub fn by_order(study: &Study<'_>) -> Result<Section> {
    let streams = Streams::of(study)?;
    let totals = [totals_by(study, |_| 0), totals_by(study, |total| -total), totals_by(study, |total| total)];
    let counters: Vec<_> = LOSSY.into_iter().map(Counters::Lossy).chain([Counters::Exact]).collect();
    let errors = study.averaged(&counters, |&counters, settings| {
        let settings = Settings { counters, projection: SPARSE, ..settings };
        let error = |updates| Ok(study.panel.error(&sign(study, &settings, updates)?, settings.bits));
        [&streams.panel].into_iter().chain(&totals).map(error).collect()
    })?;
    let columns = ["counters", "as read", "totals, in any order", "totals, heaviest first", "totals, heaviest last"];
    let mut table = Table::new(format!("Error by order of the input at {} bits", study.settings.bits.get()), columns);
    counters.iter().zip(errors).for_each(|(counters, errors)| table.push(row![counters.to_string(); errors]));
    Ok(Section::new("Order of the input")
        .text(
            "The same vectors arrive as running text, or with each feature once at its total, as in a table of \
             n-grams. One heavy update pushes a walk to its limit and wipes out what came before, while a reservoir \
             is a sample of all of it. All rows use the pool sparse:0.5.",
        )
        .table(table))
}
