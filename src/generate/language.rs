//! A made-up language whose words fall into classes.
//!
//! Text is a row of phrases. A phrase is a word drawn by Zipf's law, often with a particle before and after it. The
//! particles come from the word's kind (a few large groups, like parts of speech), from its class, from its own habit
//! or by chance. So words of a class are very alike and words of a kind somewhat alike, which clumps signatures as
//! real text does.

use std::ops::RangeInclusive;

use super::spelling::Token;
use super::zipf::Zipf;
use crate::sketch::{Seed, Sequence, mix};

/// With the default vocabulary, this knee gives the numbers of types that the corpus of Van Durme and Lall (2010) has.
const KNEE: f64 = 10_200.0;
const KINDS: u32 = 12;
const SLOTS: usize = 32;
/// Of 256 phrases, how many end a sentence, and how many more end in a comma.
const STOPS: u8 = 28;
const COMMAS: u8 = 29;

/// One way to fill the place beside a word.
#[derive(Clone, Copy)]
enum Slot {
    Empty,
    Particle(Token),
    /// The particle that this word alone prefers.
    Habit,
    Chance,
}

/// Equally likely ways to fill the places before and after a word.
type Frame = [[Slot; SLOTS]; 2];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Class(pub u32);

/// A word that is not a particle, by its rank among those.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Word(pub u32);

pub struct Language {
    particles: u32,
    words: u32,
    particle_ranks: Zipf,
    word_ranks: Zipf,
    /// For each class.
    frames: Vec<Frame>,
    habits: u64,
}

impl Language {
    pub const VOCABULARY: RangeInclusive<u64> = 100..=1_000_000_000;
    pub const DEFAULT_VOCABULARY: u32 = 1_400_000;

    pub(super) fn new(seed: Seed, vocabulary: u32) -> Self {
        let particles = (vocabulary / 4).min(2000);
        let words = vocabulary - particles;
        let mut language = Self {
            particles,
            words,
            particle_ranks: Zipf::new(particles, 8.0, f64::INFINITY),
            word_ranks: Zipf::new(words, 20.0, KNEE),
            frames: Vec::new(),
            habits: Sequence::new(seed, "habits", 0).word(),
        };
        let kinds = Zipf::new(KINDS, 2.0, f64::INFINITY);
        let frame = |class: u32| {
            let mut random = Sequence::new(seed, "class", class.into());
            let kind = kinds.rank(random.word());
            [0, 1].map(|side| language.side(2 * kind + side, &mut random))
        };
        language.frames = (0..words.isqrt() / 2).map(frame).collect();
        language
    }

    /// The slots on one side of a class. `particle` is the one that its kind has there.
    fn side(&self, particle: u32, random: &mut Sequence) -> [Slot; SLOTS] {
        let of_kind = (5 + random.below(8), Slot::Particle(Token(Token::FIRST_WORD + particle)));
        let of_class = [4, 3, 1].map(|count| (count, Slot::Particle(self.particle(random.word()))));
        let shares = [of_kind, (10, Slot::Empty), (2, Slot::Habit)].into_iter().chain(of_class);
        let mut slots = shares.flat_map(|(count, slot)| std::iter::repeat_n(slot, count));
        std::array::from_fn(|_| slots.next().unwrap_or(Slot::Chance))
    }

    fn particle(&self, random: u64) -> Token {
        Token(Token::FIRST_WORD + self.particle_ranks.rank(random))
    }

    pub(super) fn words(&self) -> u32 {
        self.words
    }

    pub(super) fn classes(&self) -> u32 {
        self.frames.len() as u32
    }

    #[inline]
    pub(super) fn class(&self, word: Word) -> Class {
        Class(word.0 % self.classes())
    }

    /// The words of a class, the most frequent first.
    pub(super) fn members(&self, class: Class) -> impl Iterator<Item = Word> {
        (class.0..self.words).step_by(self.frames.len()).map(Word)
    }

    #[inline]
    pub(super) fn token(&self, word: Word) -> Token {
        Token(Token::FIRST_WORD + self.particles + word.0)
    }

    #[inline]
    pub(super) fn word(&self, random: u64) -> Word {
        Word(self.word_ranks.rank(random))
    }

    /// Appends a phrase, in which the word behaves as one of the class that `class_of` gives.
    #[inline]
    pub(super) fn phrase(&self, random: &mut Sequence, class_of: impl Fn(Word) -> Class, out: &mut Vec<Token>) {
        let choices = random.word();
        let word = self.word(choices);
        let frame = &self.frames[class_of(word).0 as usize];
        let mut beside = |side: usize| match frame[side][(choices >> (8 + 8 * side)) as usize % SLOTS] {
            Slot::Empty => None,
            Slot::Particle(token) => Some(token),
            Slot::Habit => Some(self.particle(mix(self.habits ^ (2 * u64::from(word.0) + side as u64)))),
            Slot::Chance => Some(self.particle(random.word())),
        };
        out.extend(beside(0));
        out.push(self.token(word));
        out.extend(beside(1));
        if (choices as u8) < STOPS + COMMAS {
            out.push(if (choices as u8) < STOPS { Token::STOP } else { Token::COMMA });
        }
    }
}
