//! The settings that the library offers.

use std::sync::Arc;

use super::Error;
use crate::features::{Rules, WordLists};
use crate::settings::{Features, SettingFlags, Settings, Tokenizer};
use crate::sketch::{Bits, Model, Seed, Weighting};

/// What describes a word.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Context {
    /// Its left and its right neighbour, told apart by side.
    #[default]
    Bigram,
    /// The words up to this many places away, as a bag.
    Window(usize),
    /// The same words, told apart by their offset.
    Positional(usize),
}

/// How signatures are made. The defaults are those of `streamsig run`, and equal settings give equal signatures.
///
/// ```
/// use streamsig::{Config, Context, Seed, Sketch};
///
/// let config = Config::new().bits(512).seed(Seed(7)).context(Context::Window(2)).lowercase(true);
/// assert!(Sketch::new(&config).is_ok());
/// assert!(Sketch::new(&config.bits(100)).is_err());
/// ```
#[derive(Clone, Debug, Default)]
pub struct Config {
    flags: SettingFlags,
    bits: Option<usize>,
    context: Context,
}

impl Config {
    /// 256 bits, seed 0, bigrams, the Unicode tokenizer and a least count of 10.
    pub fn new() -> Self {
        Self::default()
    }

    /// The length of a signature: a multiple of 8 from 16 to 8192.
    #[must_use]
    pub fn bits(self, bits: usize) -> Self {
        Self { bits: Some(bits), ..self }
    }

    /// The seed of the projections.
    #[must_use]
    pub fn seed(mut self, seed: Seed) -> Self {
        self.flags.seed = Some(seed.0);
        self
    }

    /// What describes a word. It reaches from 1 to 100 places.
    #[must_use]
    pub fn context(self, context: Context) -> Self {
        Self { context, ..self }
    }

    /// Whether case is folded.
    #[must_use]
    pub fn lowercase(mut self, lowercase: bool) -> Self {
        self.flags.lowercase = Some(lowercase);
        self
    }

    /// Whether the text is already tokenized, and so is only split at ASCII white space.
    #[must_use]
    pub fn pretokenized(mut self, pretokenized: bool) -> Self {
        self.flags.tokenizer = Some(if pretokenized { Tokenizer::Whitespace } else { Tokenizer::Unicode });
        self
    }

    /// Keys with a lower count keep their sums, but stay out of snapshots.
    #[must_use]
    pub fn min_count(mut self, count: u32) -> Self {
        self.flags.min_count = Some(count.into());
        self
    }

    pub(super) fn resolve(&self) -> Result<(Settings, Arc<Rules>, Model), Error> {
        let features = match self.context {
            Context::Bigram => Features::Bigram,
            Context::Window(reach) => Features::Window(reach),
            Context::Positional(reach) => Features::Positional(reach),
        };
        let (bits, features) = (self.bits.map(Bits::new).transpose(), features.to_string().parse());
        let flags = SettingFlags {
            bits: bits.map_err(Error::usage)?,
            features: Some(features.map_err(Error::usage)?),
            ..self.flags.clone()
        };
        let settings = flags.resolve().map_err(Error::of)?;
        let rules = Arc::new(Rules::new(&settings, &WordLists::default(), None));
        let model = Model::new(Arc::new(settings.pool()), 0, Weighting::Plain);
        Ok((settings, rules, model))
    }
}
