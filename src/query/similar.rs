//! Questions about the keys of one epoch: who is near, and how near.

use super::QueryError;
use super::text::{Subject, TextSigner};
use crate::embedding::Rotation;
use crate::features::normalize;
use crate::search::{Goal, nearest};
use crate::settings::Settings;
use crate::sketch::{
    KeyState, Model, Signatures, Strings, Sums, Vectors, asymmetric_cosine, bits_cosine, hamming, sums_cosine,
    vector_cosine,
};
use crate::store::{DocumentReader, EpochView, SumsReader};

/// What a cosine is estimated from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Estimator {
    /// Both signatures
    Bits,
    /// The first key's sums and the other's signature
    Asymmetric,
    /// Both keys' sums, or with --dimensions their vectors
    Sums,
    /// Both feature vectors: the true cosine
    Exact,
}

impl Estimator {
    /// The length of the shortlist by bits from which a better estimator picks `count` keys.
    pub fn shortlist_length(count: usize) -> usize {
        count.saturating_mul(10).clamp(300, count.saturating_add(5000))
    }

    /// The other keys, nearest by bits, from which this estimator picks the `count` nearest to the key at `rank`.
    pub fn shortlist(self, set: &Signatures, rank: usize, count: usize) -> impl Iterator<Item = usize> + use<> {
        let wanted = if self == Self::Bits { count } else { Self::shortlist_length(count) };
        let found = nearest(set, set.get(rank), Goal { top: Some(wanted.saturating_add(1)), max_hamming: u32::MAX });
        found.into_iter().map(|near| near.rank() as usize).filter(move |&other| other != rank).take(wanted)
    }
}

impl std::fmt::Display for Estimator {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        clap::ValueEnum::to_possible_value(self).map_or(Ok(()), |value| f.write_str(value.get_name()))
    }
}

/// A key as a user typed it, and as a run may have composed or lower-cased it.
fn forms(settings: &Settings, key: &str) -> Vec<String> {
    let composed: String = unicode_normalization::UnicodeNormalization::nfc(key).collect();
    let folded = settings.lowercase.then(|| composed.to_lowercase());
    let plain = settings.normalize.then(|| normalize(key).trim().to_owned());
    [key.to_owned(), composed].into_iter().chain(folded).chain(plain).collect()
}

/// The rank among sorted keys of one that a user typed.
pub fn find_key(keys: &Strings, settings: &Settings, key: &str) -> Option<usize> {
    forms(settings, key).iter().find_map(|form| keys.search(form.as_bytes()).ok())
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Comparison {
    /// The rank of the second key.
    pub rank: usize,
    pub hamming: u32,
    pub cosine: f64,
}

enum Stored {
    Keys(SumsReader),
    Documents(Box<DocumentReader>),
}

pub struct Query<'a> {
    view: &'a EpochView,
    sums: Option<(Stored, Model)>,
    /// With `--dimensions`: the epoch's vectors, which stand in for the sums, and the way from them to the bits.
    reduced: Option<(Vectors, Rotation)>,
    estimator: Estimator,
}

impl<'a> Query<'a> {
    /// Without an estimator it takes the sums where the epoch has them, and otherwise the bits.
    pub fn new(view: &'a EpochView, estimator: Option<Estimator>) -> Result<Self, QueryError> {
        let run = &view.run;
        let sums = if !run.settings.is_documents() {
            run.sums(&view.manifest)?.map(|(reader, model)| (Stored::Keys(reader), model))
        } else if let Some(reader) = DocumentReader::of_epoch(run, &view.manifest)? {
            Some((Stored::Documents(Box::new(reader)), run.model(None)?))
        } else {
            None
        };
        if let Some(rotation) = view.run.settings.rotation() {
            let reduced = Some((view.run.vectors(&view.manifest, &view.snapshot.keys)?, rotation));
            // The signatures are made of these vectors, so theirs is the true cosine.
            let estimator = estimator.filter(|&estimator| estimator != Estimator::Exact).unwrap_or(Estimator::Sums);
            return Ok(Self { view, sums, reduced, estimator });
        }
        let estimator = estimator.unwrap_or(if sums.is_some() { Estimator::Sums } else { Estimator::Bits });
        match estimator {
            Estimator::Exact if !view.run.settings.keep_vectors => Err(QueryError::NoVectors),
            _ if estimator != Estimator::Bits && sums.is_none() => Err(QueryError::NoSums(view.manifest.label.clone())),
            _ => Ok(Self { view, sums, reduced: None, estimator }),
        }
    }

    /// The rank of a key as a user typed it, which the run may have composed or lower-cased.
    pub fn rank(&self, key: &str) -> Result<usize, QueryError> {
        let (settings, least) = (&self.view.run.settings, self.view.manifest.min_count);
        if let Some(rank) = find_key(&self.view.snapshot.keys, settings, key) {
            return Ok(rank);
        }
        let forms = forms(settings, key);
        let key = key.to_owned();
        let Some((Stored::Keys(reader), _)) = &self.sums else {
            let near = self.spellings(&key);
            return Err(if least > 1.0 {
                QueryError::UnknownOrRare { key, least, near }
            } else {
                QueryError::Unknown { key, near }
            });
        };
        Err(match forms.iter().find_map(|form| reader.key(form.as_bytes()).transpose()).transpose()? {
            Some(state) if state.count() < settings.stored_count(least) => QueryError::Rare {
                key,
                count: (state.count() as f64 / settings.count_unit() as f64 * 1e4).round() / 1e4,
                least,
            },
            Some(_) => QueryError::Featureless(key),
            None => QueryError::Unknown { near: self.spellings(&key), key },
        })
    }

    /// The keys that are spelled most like this one, the more frequent first.
    fn spellings(&self, key: &str) -> Vec<String> {
        let (snapshot, wanted) = (&self.view.snapshot, key.to_lowercase());
        let most = (wanted.chars().count() / 3).clamp(1, 2);
        let alike = snapshot.keys.iter().zip(&snapshot.counts).filter_map(|(other, count)| {
            let other = str::from_utf8(other).ok()?;
            // A path is often typed without its folder, and a passage without its place.
            let is_part = other.strip_suffix(key).is_some_and(|rest| rest.ends_with('/'))
                || other.strip_prefix(key).is_some_and(|rest| rest.starts_with('@'));
            let is_close = other.len().abs_diff(wanted.len()) <= 2 * most && other.len() <= 200;
            let distance =
                if is_part { 0 } else { is_close.then(|| strsim::osa_distance(&other.to_lowercase(), &wanted))? };
            (distance <= most).then_some((distance, std::cmp::Reverse(count), other))
        });
        let mut alike: Vec<_> = alike.collect();
        alike.sort_unstable();
        alike.into_iter().take(3).map(|near| near.2.to_owned()).collect()
    }

    /// The stored state of a key of the snapshot.
    pub fn state(&self, rank: usize) -> Result<(KeyState, &Model), QueryError> {
        let (reader, model) = self.sums.as_ref().ok_or_else(|| QueryError::NoSums(self.view.manifest.label.clone()))?;
        let state = match reader {
            Stored::Documents(reader) => Some(KeyState {
                counts: vec![1],
                features: 0,
                sums: Sums::Terms(reader.get(self.view.arrivals[rank])?.vector),
            }),
            Stored::Keys(reader) => reader.key(self.view.snapshot.keys.get(rank))?,
        };
        Ok((state.ok_or_else(|| self.view.files.damaged("its sums lack a key of its snapshot"))?, model))
    }

    fn sums(&self, rank: usize) -> Result<Vec<i64>, QueryError> {
        if let Some((vectors, rotation)) = &self.reduced {
            return Ok(rotation.sums(vectors.get(rank)));
        }
        let (state, model) = self.state(rank)?;
        Ok(model.sums(&state)?)
    }

    /// Compares one key with each of some others.
    pub fn compare(&self, rank: usize, others: impl Iterator<Item = usize>) -> Result<Vec<Comparison>, QueryError> {
        let needs_sums = matches!(self.estimator, Estimator::Asymmetric | Estimator::Sums);
        let subject = Subject {
            signature: self.view.snapshot.signatures.get(rank).into(),
            sums: if needs_sums { self.sums(rank)? } else { Vec::new() },
            state: if self.estimator == Estimator::Exact { Some(self.state(rank)?.0) } else { None },
            vector: self.reduced.as_ref().map(|(vectors, _)| vectors.get(rank).into()).unwrap_or_default(),
        };
        self.compare_subject(&subject, others)
    }

    fn compare_subject(
        &self,
        subject: &Subject,
        others: impl Iterator<Item = usize>,
    ) -> Result<Vec<Comparison>, QueryError> {
        let set = &self.view.snapshot.signatures;
        let compare = |other: usize| {
            let hamming = hamming(&subject.signature, set.get(other));
            let cosine = match (self.estimator, &self.reduced, &subject.state) {
                (Estimator::Asymmetric, ..) => asymmetric_cosine(&subject.sums, set.get(other)),
                (Estimator::Sums, Some((vectors, _)), _) => vector_cosine(&subject.vector, vectors.get(other)),
                (Estimator::Sums, ..) => sums_cosine(&subject.sums, &self.sums(other)?),
                (Estimator::Exact, _, Some(state)) => {
                    let (theirs, model) = self.state(other)?;
                    model.true_cosine(state, &theirs).ok_or(QueryError::NoVectors)?
                }
                (Estimator::Bits | Estimator::Exact, ..) => bits_cosine(hamming, set.bits()),
            };
            Ok(Comparison { rank: other, hamming, cosine })
        };
        others.map(compare).collect()
    }

    /// The estimated Euclidean distance between two keys' vectors, if the epoch has sums.
    pub fn distance(&self, a: usize, b: usize) -> Result<Option<f64>, QueryError> {
        if let Some((vectors, _)) = &self.reduced {
            // They have length 1.
            return Ok(Some(libm::sqrt(2.0 - 2.0 * vectors.cosine(a, b))));
        }
        let Some((_, model)) = &self.sums else { return Ok(None) };
        Ok(Some(model.distance(&self.sums(a)?, &self.sums(b)?, self.view.run.settings.weight_unit())))
    }

    /// The `count` keys nearest to this one, nearest first.
    pub fn similar(&self, rank: usize, count: usize) -> Result<Vec<Comparison>, QueryError> {
        if let (Some((vectors, _)), Estimator::Sums) = (&self.reduced, self.estimator) {
            return self.compare(rank, vectors.nearest(rank, count).into_iter().map(|near| near.0));
        }
        let others = self.estimator.shortlist(&self.view.snapshot.signatures, rank, count);
        Ok(best(self.compare(rank, others)?, count))
    }

    /// The same for a text, as if it were one more document or all that a field's key had been seen with.
    pub fn similar_to_text(&self, text: &str, count: usize) -> Result<Vec<Comparison>, QueryError> {
        let (view, model) = (self.view, self.sums.as_ref().map(|(_, model)| model.clone()));
        let subject = TextSigner::new(&view.run, model, &view.manifest)?.subject(text)?;
        let top = match self.estimator {
            Estimator::Bits => Some(count),
            Estimator::Sums if self.reduced.is_some() => None,
            _ => Some(Estimator::shortlist_length(count)),
        };
        let others = nearest(&view.snapshot.signatures, &subject.signature, Goal { top, max_hamming: u32::MAX });
        Ok(best(self.compare_subject(&subject, others.iter().map(|near| near.rank() as usize))?, count))
    }
}

fn best(mut found: Vec<Comparison>, count: usize) -> Vec<Comparison> {
    found.sort_by(|a, b| b.cosine.total_cmp(&a.cosine).then(a.rank.cmp(&b.rank)));
    found.truncate(count);
    found
}
