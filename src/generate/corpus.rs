//! Dated documents in a made-up language, with what is planted in them. Each can be made without the others.

use jiff::ToSpan;
use jiff::civil::{Date, date};

use super::language::{Class, Language, Word};
use super::spelling::Token;
use crate::sketch::{Seed, Sequence};

const FIRST_DAY: Date = date(2001, 1, 1);
const SHORTEST: usize = 50;
const LONGEST: usize = 350;
/// The greatest share of a copy's tokens that are replaced.
const MOST_EDITED: f64 = 0.04;
/// The rank of the first word that changes its meaning. It and the next are common even in a small corpus.
const FIRST_CHANGED: u32 = 20;

#[derive(Clone, Copy, Debug)]
pub enum Size {
    /// Punctuation marks count. The last document is cut to fit.
    Tokens(u64),
    Documents(u64),
}

#[derive(Clone, Copy, Debug)]
pub struct Recipe {
    pub seed: Seed,
    pub size: Size,
    /// Within [`Language::VOCABULARY`].
    pub vocabulary: u32,
    pub months: u16,
    /// How many words move to another class halfway through.
    pub changes: u32,
    /// The share of documents, under 1, that are edited copies of earlier ones.
    pub duplicates: f64,
}

/// How a document comes about.
#[derive(Clone, Copy)]
pub(super) struct Origin {
    /// Its own number, unless it is a copy.
    pub original: u64,
    length: usize,
}

pub struct Corpus {
    pub(super) recipe: Recipe,
    pub(super) language: Language,
    pub documents: u64,
    pub tokens: u64,
    last_length: usize,
    days: u64,
    /// The later classes of the words from [`FIRST_CHANGED`] on.
    later_classes: Vec<Class>,
}

impl Recipe {
    fn stream(&self, purpose: &str, document: u64) -> Sequence {
        Sequence::new(self.seed, purpose, document)
    }

    pub(super) fn origin(&self, document: u64) -> Origin {
        let is_copy = |document: u64| document > 0 && self.stream("copy", document).unit() < self.duplicates;
        let (mut original, mut random) = (document, self.stream("original", document));
        while is_copy(original) {
            original = random.below(document as usize) as u64;
        }
        Origin { original, length: SHORTEST + self.stream("length", original).below(LONGEST - SHORTEST + 1) }
    }
}

impl Corpus {
    /// Fails if the vocabulary has too few words for the changes, and gives the most that it has room for.
    pub fn new(recipe: Recipe) -> Result<Self, u32> {
        let language = Language::new(recipe.seed, recipe.vocabulary);
        let room = language.words() - FIRST_CHANGED;
        if recipe.changes > room {
            return Err(room);
        }
        let (most_documents, most_tokens) = match recipe.size {
            Size::Tokens(tokens) => (u64::MAX, tokens),
            Size::Documents(documents) => (documents, u64::MAX),
        };
        let (mut documents, mut tokens, mut last_length) = (0, 0, 0);
        while documents < most_documents && tokens < most_tokens {
            last_length = (recipe.origin(documents).length as u64).min(most_tokens - tokens) as usize;
            (documents, tokens) = (documents + 1, tokens + last_length as u64);
        }
        let (mut random, classes) = (recipe.stream("changes", 0), language.classes());
        let other_class =
            |word| Class((language.class(word).0 + 1 + random.below(classes as usize - 1) as u32) % classes);
        let later_classes = (FIRST_CHANGED..).take(recipe.changes as usize).map(Word).map(other_class).collect();
        let days = (FIRST_DAY.saturating_add(i32::from(recipe.months).months()) - FIRST_DAY).get_days() as u64;
        Ok(Self { recipe, language, documents, tokens, last_length, days, later_classes })
    }

    fn day(&self, document: u64) -> u64 {
        (u128::from(document) * u128::from(self.days) / u128::from(self.documents)) as u64
    }

    /// The first document of a day or, if it has none, after it.
    fn first_of(&self, day: u64) -> u64 {
        (u128::from(day) * u128::from(self.documents)).div_ceil(self.days.into()) as u64
    }

    /// Documents are spread evenly over the days, in order.
    pub(super) fn date(&self, document: u64) -> Date {
        FIRST_DAY.saturating_add((self.day(document) as i64).days())
    }

    /// The first document of a month, counted from 0, or the first after it.
    pub(super) fn month_start(&self, month: u16) -> u64 {
        self.first_of((FIRST_DAY.saturating_add(i32::from(month).months()) - FIRST_DAY).get_days() as u64)
    }

    /// An id in Gigaword's manner.
    pub(super) fn id(&self, document: u64) -> String {
        let (date, number) = (self.date(document), document - self.first_of(self.day(document)) + 1);
        format!("SYN_ENG_{}{:02}{:02}.{number:04}", date.year(), date.month(), date.day())
    }

    /// The first document in which the changed words have their later classes. It starts a month, if there are several.
    pub(super) fn turning_point(&self) -> u64 {
        if self.recipe.months > 1 { self.month_start(self.recipe.months / 2) } else { self.documents / 2 }
    }

    /// The changed words, with their later classes.
    pub(super) fn changes(&self) -> impl Iterator<Item = (Word, Class)> {
        (FIRST_CHANGED..).map(Word).zip(self.later_classes.iter().copied())
    }

    /// Puts a document's tokens in `out`. Returns how many were replaced, if it is a copy.
    pub(super) fn document(&self, document: u64, out: &mut Vec<Token>) -> usize {
        let Origin { original, length } = self.recipe.origin(document);
        let changed: &[Class] = if original >= self.turning_point() { &self.later_classes } else { &[] };
        let class_of = |word: Word| match changed.get(word.0.wrapping_sub(FIRST_CHANGED) as usize) {
            Some(&class) => class,
            None => self.language.class(word),
        };
        let mut random = self.recipe.stream("text", original);
        out.clear();
        while out.len() < length {
            self.language.phrase(&mut random, class_of, out);
        }
        out.truncate(if document + 1 == self.documents { self.last_length } else { length });
        if original == document {
            return 0;
        }
        let mut random = self.recipe.stream("edits", document);
        let edits = (random.unit() * MOST_EDITED * out.len() as f64) as usize;
        for at in random.choose(edits, out.len()) {
            out[at] = self.language.token(self.language.word(random.word()));
        }
        edits
    }
}
