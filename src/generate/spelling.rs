//! Pronounceable words for numbers. The smaller the number, the shorter the word.

const ONSETS: [&str; 17] = ["t", "s", "l", "m", "n", "d", "k", "b", "v", "f", "z", "st", "br", "dr", "kl", "sk", "th"];
const VOWELS: [&str; 6] = ["a", "e", "o", "u", "ei", "ou"];
const ENDINGS: [&str; 8] = ["", "", "", "n", "s", "l", "m", "nd"];
const SYLLABLES: usize = ONSETS.len() * VOWELS.len();
/// The words that are spelled ahead of time. They are nearly all tokens, and have at most three syllables.
const READY: u32 = 1 << 17;

/// A token of the made-up language: a punctuation mark, or a word by its rough rank.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Token(pub u32);

impl Token {
    pub const STOP: Self = Self(0);
    pub const COMMA: Self = Self(1);
    pub const FIRST_WORD: u32 = 2;

    pub fn is_word(self) -> bool {
        self.0 >= Self::FIRST_WORD
    }

    /// No two tokens are spelled alike, since the syllables are the digits of the number.
    fn spell(self, out: &mut Vec<u8>) {
        let Some(number) = self.0.checked_sub(Self::FIRST_WORD).map(|number| number as usize) else {
            return out.push(if self == Self::STOP { b'.' } else { b',' });
        };
        let mut rest = number + 1;
        while rest > 0 {
            let syllable = (rest - 1) % SYLLABLES;
            out.extend(ONSETS[syllable % ONSETS.len()].bytes().chain(VOWELS[syllable % VOWELS.len()].bytes()));
            rest = (rest - 1) / SYLLABLES;
        }
        out.extend(ENDINGS[number / 7 % ENDINGS.len()].bytes());
    }

    pub fn text(self) -> String {
        let mut bytes = Vec::new();
        self.spell(&mut bytes);
        bytes.into_iter().map(char::from).collect()
    }
}

/// The frequent tokens' letters, with their number in the last byte.
pub struct Spellings(Vec<[u8; 16]>);

impl Spellings {
    pub fn new() -> Self {
        let padded = |token: u32| {
            let (text, mut entry) = (Token(token).text(), [0; 16]);
            entry[..text.len()].copy_from_slice(text.as_bytes());
            entry[15] = text.len() as u8;
            entry
        };
        Self((0..READY).map(padded).collect())
    }

    #[inline]
    pub fn push(&self, token: Token, out: &mut Vec<u8>) {
        let Some(entry) = self.0.get(token.0 as usize) else { return token.spell(out) };
        let end = out.len() + usize::from(entry[15]);
        out.extend_from_slice(entry);
        out.truncate(end);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_table_equals_the_rule_and_no_two_words_are_alike() {
        let (spellings, mut seen) = (Spellings::new(), std::collections::HashSet::new());
        for token in (0..READY + 1000).map(Token) {
            let mut bytes = Vec::new();
            spellings.push(token, &mut bytes);
            assert_eq!(bytes, token.text().as_bytes());
            assert!(seen.insert(bytes));
        }
    }
}
