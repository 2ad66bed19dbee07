//! Updates on their way from the worker that read them to the owner of their key.

use super::{Key, KeyId, Term};

/// What an update adds to a key beside its sums.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Amount {
    pub count: i64,
    /// The features, each counted by its weight before any weighting by rarity.
    pub features: i64,
    /// The key's place in an n-gram, or 0.
    pub position: u8,
}

impl Amount {
    /// One occurrence with `features` features.
    #[inline(always)]
    pub fn once(features: usize) -> Self {
        Self { count: 1, features: features as i64, position: 0 }
    }
}

#[derive(Clone, Copy, Debug)]
pub enum Payload<'a> {
    Terms(&'a [Term]),
    /// Sums that were added up where the key was read.
    Partial(&'a [i32]),
}

#[derive(Clone, Copy, Debug)]
pub struct Update<'a> {
    pub key: Key<'a>,
    pub amount: Amount,
    pub payload: Payload<'a>,
}

/// A batch of updates in three flat columns.
///
/// In `words`, an update is its key's id, a header, the amount unless it is [`Amount::once`], and its terms. The
/// header holds the length of the payload in its low 32 bits, then 30 bits of the name's length, then two flags.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Updates {
    pub words: Vec<u64>,
    pub partials: Vec<i32>,
    /// The text of the keys whose ids are hashed.
    pub names: Vec<u8>,
}

const HAS_AMOUNT: u64 = 1 << 62;
const IS_PARTIAL: u64 = 1 << 63;

impl Updates {
    pub fn is_empty(&self) -> bool {
        self.words.is_empty()
    }

    /// Takes the updates, and leaves room for about as many.
    pub fn take(&mut self) -> Self {
        let words = Vec::with_capacity((self.words.len() + self.words.len() / 4).min(1 << 20));
        std::mem::replace(self, Self { words, ..Self::default() })
    }

    /// Moves the updates of `other` to the end of these.
    pub fn append(&mut self, other: &mut Self) {
        self.words.append(&mut other.words);
        self.partials.append(&mut other.partials);
        self.names.append(&mut other.names);
    }

    pub fn bytes(&self) -> usize {
        8 * self.words.len() + 4 * self.partials.len() + self.names.len()
    }

    #[inline(always)]
    fn begin(&mut self, key: Key<'_>, amount: Amount, mut header: u64) {
        if key.id.is_hashed() {
            self.names.extend_from_slice(key.text);
            header |= (key.text.len() as u64) << 32;
        }
        let [low, high] = key.id.0;
        if amount == Amount::once(header as u32 as usize) {
            self.words.extend([low, high, header]);
        } else {
            let Amount { count, features, position } = amount;
            self.words.extend([low, high, header | HAS_AMOUNT, count as u64, features as u64, position.into()]);
        }
    }

    #[inline(always)]
    pub fn push(&mut self, key: Key<'_>, amount: Amount, terms: &[Term]) {
        self.begin(key, amount, terms.len() as u64);
        // Copying a known number of words takes no call.
        match *terms {
            [left, right] => self.words.extend([left, right]),
            _ => self.words.extend_from_slice(terms),
        }
    }

    pub fn push_partial(&mut self, key: Key<'_>, amount: Amount, sums: impl ExactSizeIterator<Item = i32>) {
        self.begin(key, amount, sums.len() as u64 | IS_PARTIAL);
        self.partials.extend(sums);
    }

    /// The updates in order. Every length is checked, so columns that do not fit each other only end it early.
    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = Update<'_>> {
        let (mut words, mut partials, mut names) = (&self.words[..], &self.partials[..], &self.names[..]);
        std::iter::from_fn(move || {
            let &[low, high, header] = words.split_off(..3)?.first_chunk()?;
            let len = header as u32 as usize;
            let text = names.split_off(..(header << 2 >> 34) as usize)?;
            let amount = if header & HAS_AMOUNT == 0 {
                Amount::once(len)
            } else {
                let &[count, features, position] = words.split_off(..3)?.first_chunk()?;
                Amount { count: count as i64, features: features as i64, position: position as u8 }
            };
            let payload = if header & IS_PARTIAL == 0 {
                Payload::Terms(words.split_off(..len)?)
            } else {
                Payload::Partial(partials.split_off(..len)?)
            };
            Some(Update { key: Key::with_id(KeyId([low, high]), text), amount, payload })
        })
    }
}
