//! Random sequences of operations, held to a plain model.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::*;
use crate::sketch::Signature;
use crate::sketch::{Amount, Bits, Combiner, Feature, Hold, Pool, Projection, Seed, Snapshot, UpdateSink};

fn model(shift: u32) -> Model {
    Model::new(
        Arc::new(Pool::new(Seed(5), Bits::new(136).unwrap(), Projection::Gaussian, 500)),
        shift,
        Weighting::Plain,
    )
}

#[test]
fn every_form_of_a_key_equals_plain_sums() {
    for (seed, shift, vectors) in [(0, 0, false), (1, 8, false), (2, 0, true), (3, 0, false)] {
        let (model, mut random) = (model(shift), Sequence::from_state(seed));
        let storage = Storage { vectors, count_shift: shift, ..Storage::default() };
        let (mut table, mut snapshot) = (KeyTable::new(model.clone(), storage), Snapshot::new(model.pool().bits()));
        let mut combiner = Combiner::new(model.pool().clone(), 1);
        let mut plain: BTreeMap<Vec<u8>, (i64, Vec<i64>)> = BTreeMap::new();
        for round in 0..6 {
            for _ in 0..20_000 {
                let rank = (400f64.powf(random.unit()) as usize).pow(2);
                let name = format!("{rank:0width$}", width = rank % 24).into_bytes();
                let (count, sums) = plain.entry(name.clone()).or_insert((0, vec![0; 136]));
                let mut terms = Terms::default();
                for _ in 0..random.below(4) {
                    let feature = Feature::from_hash(mix(50f64.powf(random.unit()) as u64));
                    let weight =
                        if random.below(3000) > 0 { 1 } else { random.word() as i64 >> (20 + random.below(40)) };
                    terms.push(feature, weight);
                    let values = model.pool().runs(feature).flatten();
                    sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += (weight * i64::from(value)) << shift);
                }
                *count += 1 << shift;
                let sink: &mut dyn UpdateSink = if vectors { combiner.outbox(Hold::Partials) } else { &mut combiner };
                sink.add(Key::new(&name), Amount::once(terms.0.len()), &terms.0);
            }
            table.apply(&combiner.outbox(Hold::Nothing).0[0].take()).unwrap();
            if shift > 0 {
                table.decay(Decay::new(0.5, 2), 1 << shift).unwrap();
                plain.values_mut().for_each(|(n, sums)| sums.iter_mut().chain([n]).for_each(|value| *value /= 4));
                plain.retain(|_, (count, _)| *count >= 1 << shift);
            }
            if round == 3 {
                let mut restored = KeyTable::new(model.clone(), storage);
                table.for_each(|key, state| restored.absorb(key, state)).unwrap();
                (table, snapshot) = (restored, Snapshot::new(model.pool().bits()));
            }
            let mut held = BTreeMap::new();
            table
                .for_each(|key, state| {
                    model.sums(state).map(|sums| drop(held.insert(key.to_vec(), (state.count(), sums))))
                })
                .unwrap();
            assert!(held == plain, "seed {seed}, round {round}");

            snapshot = snapshot.apply(table.changes(3 << shift).unwrap()).0;
            let listed = (0..snapshot.len())
                .map(|i| (snapshot.keys.get(i), snapshot.counts[i], snapshot.signatures.signature(i)));
            let expected = plain
                .iter()
                .filter(|(_, (count, sums))| *count >= 3 << shift && sums.iter().any(|&sum| sum != 0))
                .map(|(key, (count, sums))| (&key[..], *count, Signature::from_sums(model.pool().bits(), sums)));
            assert!(listed.eq(expected), "seed {seed}, round {round}");
        }
    }
}

#[test]
fn a_sum_past_64_bits_is_an_error() {
    let mut table = KeyTable::new(model(0), Storage::default());
    let mut updates = Updates::default();
    for feature in 0..100 {
        let mut terms = Terms::default();
        terms.push(Feature::from_hash(mix(feature)), 1 << 57);
        updates.push(Key::new(b"key"), Amount::once(1), &terms.0);
    }
    assert_eq!(table.apply(&updates), Err(Overflow));
}

#[test]
fn keys_with_many_features_and_none_in_common_are_unlike() {
    let model =
        Model::new(Arc::new(Pool::new(Seed(0), Bits::default(), Projection::Gaussian, 10_000)), 0, Weighting::Plain);
    let signatures: Vec<Signature> = (0..12u64)
        .map(|key| {
            let terms = Terms((0..20_000).map(|i| Terms::small(Feature::of(&format!("{key} {i}")), 1)).collect());
            Signature::from_sums(Bits::default(), &model.project(&terms).unwrap())
        })
        .collect();
    let errors: Vec<f64> = (0..12)
        .flat_map(|a| (0..a).map(move |b| (a, b)))
        .map(|(a, b)| signatures[a].cosine(&signatures[b]).abs())
        .collect();
    assert!(errors.iter().sum::<f64>() / (errors.len() as f64) < 0.11);
}
