//! Tokens as ids and hashes, gathered a sentence at a time.

use std::ops::Range;

use super::segment::Segmenter;
use super::split::chunks;
use super::{Rules, normalize};
use crate::settings::Tokenizer;
use crate::sketch::{Key, KeyId, multiversion};

/// A longer token is skipped and counted.
pub const MAX_TOKEN_BYTES: usize = 1024;
/// A sentence is handed over in parts of this many tokens, so that a very long line needs little memory.
const PART: usize = 4096;

#[derive(Clone, Copy)]
pub struct Token {
    pub id: KeyId,
    pub hash: u64,
    /// Where the sentence has the text of a hashed id.
    name: (u32, u32),
}

/// The tokens read so far of one sentence.
#[derive(Default)]
pub struct Sentence {
    pub tokens: Vec<Token>,
    /// The leading tokens that were dealt with in the last part, and are here as context only.
    pub done: usize,
    names: Vec<u8>,
}

impl Sentence {
    #[inline(always)]
    pub fn key(&self, token: &Token) -> Key<'_> {
        let text = if token.id.is_hashed() { &self.names[token.name.0 as usize..token.name.1 as usize] } else { &[] };
        Key { id: token.id, hash: token.hash, text }
    }

    pub fn has_hashed_ids(&self) -> bool {
        !self.names.is_empty()
    }

    #[inline(always)]
    pub fn first_byte(&self, token: &Token) -> u8 {
        if token.id.is_hashed() { self.names[token.name.0 as usize] } else { token.id.0[0] as u8 }
    }

    /// Drops all but the last `keep` tokens.
    pub fn keep_last(&mut self, keep: usize) {
        self.tokens.drain(..self.tokens.len().saturating_sub(keep));
        let start =
            self.tokens.iter().find(|token| token.id.is_hashed()).map_or(self.names.len() as u32, |token| token.name.0);
        self.names.drain(..start as usize);
        for token in self.tokens.iter_mut().filter(|token| token.id.is_hashed()) {
            token.name = (token.name.0 - start, token.name.1 - start);
        }
    }

    fn clear(&mut self) {
        self.tokens.clear();
        self.names.clear();
        self.done = 0;
    }
}

/// What became of the tokens that were read.
#[derive(Clone, Copy, Debug, Default)]
pub struct TokenCounts {
    pub kept: u64,
    pub overlong: u64,
    pub stopwords: u64,
}

/// Takes a sentence, and whether it is whole. If it is not, it must drop most of its tokens.
pub type Consumer<'a> = &'a mut dyn FnMut(&mut Sentence, bool);

/// Folds, filters and gathers what a tokenizer finds.
pub struct Tokens<'a> {
    pub rules: &'a Rules,
    /// Whether sentences matter. If not, all that is read up to [`finish`](Self::finish) is one.
    pub by_sentence: bool,
    pub sentence: &'a mut Sentence,
    pub counts: &'a mut TokenCounts,
    pub consumer: Consumer<'a>,
}

multiversion! {
    fn split_line(tokens: &mut Tokens<'_>, text: &str, line: Range<usize>, tokenizer: Tokenizer) {
        match tokenizer {
            Tokenizer::Unicode => Segmenter::new(tokens).line(text, line),
            Tokenizer::Whitespace => {
                chunks::<false>(text.as_bytes(), line, #[inline(always)] |start, end, _| tokens.push(text, start, end));
            }
        }
    }
}

/// Lowers the ASCII capitals among eight bytes that are all ASCII.
#[inline(always)]
fn lower(word: u64) -> u64 {
    const ONES: u64 = u64::MAX / 255;
    let capitals = word.wrapping_add(ONES * (0x80 - b'A' as u64)) & !word.wrapping_add(ONES * (0x7f - b'Z' as u64));
    word | (capitals & (ONES * 0x80)) >> 2
}

impl Tokens<'_> {
    /// Reads `text[range]`. The text around the range is not looked at, but lets the loads be wide.
    pub fn read(&mut self, text: &str, range: Range<usize>, tokenizer: Tokenizer) {
        let mut start = range.start;
        for end in
            memchr::memchr_iter(b'\n', &text.as_bytes()[range.clone()]).map(|at| range.start + at).chain([range.end])
        {
            split_line(self.rules.isa, self, text, start..end, tokenizer);
            self.end_sentence();
            start = end + 1;
        }
    }

    #[inline(always)]
    pub fn push(&mut self, text: &str, start: usize, end: usize) {
        let Some(mut id) = KeyId::within(text.as_bytes(), start, end) else {
            return self.push_slowly(&text[start..end]);
        };
        if self.rules.lowercase {
            let is_ascii = (id.0[0] | id.0[1]) & (u64::MAX / 255 * 0x80) == 0;
            if !is_ascii || self.rules.normalize && !text.as_bytes()[start..end].iter().all(u8::is_ascii_alphanumeric) {
                return self.push_slowly(&text[start..end]);
            }
            id = KeyId(id.0.map(lower));
        }
        self.keep(id, (0, 0));
    }

    #[cold]
    fn push_slowly(&mut self, token: &str) {
        if token.len() > MAX_TOKEN_BYTES {
            self.counts.overlong += 1;
            return;
        }
        if self.rules.normalize {
            normalize(token).split_whitespace().for_each(|word| self.push_folded(word));
        } else {
            self.push_folded(&self.rules.fold(token));
        }
    }

    fn push_folded(&mut self, folded: &str) {
        let (id, start) = (KeyId::of(folded.as_bytes()), self.sentence.names.len() as u32);
        if id.is_hashed() && !self.rules.is_stopword(id) {
            self.sentence.names.extend_from_slice(folded.as_bytes());
        }
        self.keep(id, (start, self.sentence.names.len() as u32));
    }

    #[inline(always)]
    fn keep(&mut self, id: KeyId, name: (u32, u32)) {
        if self.rules.has_stopwords && self.rules.is_stopword(id) {
            self.counts.stopwords += 1;
            return;
        }
        self.counts.kept += 1;
        self.sentence.tokens.push(Token { id, hash: id.hash64(), name });
        if self.sentence.tokens.len() == PART {
            (self.consumer)(self.sentence, false);
        }
    }

    #[inline]
    pub fn end_sentence(&mut self) {
        if self.by_sentence {
            self.finish();
        }
    }

    pub fn finish(&mut self) {
        if !self.sentence.tokens.is_empty() {
            (self.consumer)(self.sentence, true);
        }
        self.sentence.clear();
    }
}
