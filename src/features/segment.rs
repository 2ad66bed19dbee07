//! The `unicode` tokenizer: the words of UAX #29, marks of punctuation, and the ends of sentences.
//!
//! ASCII, which is most of most text, has a path of its own that a test holds to the general one.

use std::ops::Range;

use unicode_normalization::{IsNormalized, UnicodeNormalization, is_nfc_quick};
use unicode_segmentation::UnicodeSegmentation;

use super::split::chunks;
use super::tokens::Tokens;

/// Words after which a full stop ends no sentence. Nor does one after an initial, or after a word like `U.S`.
const ABBREVIATIONS: [&str; 44] = [
    "Mr", "Mrs", "Ms", "Dr", "Prof", "St", "Mt", "Gen", "Col", "Lt", "Sgt", "Capt", "Maj", "Adm", "Gov", "Sen", "Rep",
    "Rev", "Hon", "Messrs", "Mme", "Mlle", "No", "Nos", "Fig", "Vol", "vol", "vs", "pp", "cf", "al", "approx", "Jan",
    "Feb", "Mar", "Apr", "Jun", "Jul", "Aug", "Sep", "Sept", "Oct", "Nov", "Dec",
];

/// What the tokens so far say about the end of the sentence.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Ending {
    No,
    /// It ends if white space follows, and then no lower-case letter.
    Likely,
    Certain,
}

pub struct Segmenter<'t, 'a> {
    tokens: &'t mut Tokens<'a>,
    ending: Ending,
}

impl<'t, 'a> Segmenter<'t, 'a> {
    pub fn new(tokens: &'t mut Tokens<'a>) -> Self {
        Self { tokens, ending: Ending::No }
    }

    /// Splits `text[range]`, which holds no line break.
    #[inline(always)]
    pub fn line(&mut self, text: &str, range: Range<usize>) {
        chunks::<true>(
            text.as_bytes(),
            range,
            #[inline(always)]
            |start, end, letters| {
                let (is_plain, last) = (letters && self.ending == Ending::No, text.as_bytes()[end - 1]);
                if is_plain && last.is_ascii_alphabetic() {
                    self.tokens.push(text, start, end);
                } else if is_plain && matches!(last, b',' | b'.') && end - start > 1 {
                    // A word and its mark, which is most of what is left.
                    self.tokens.push(text, start, end - 1);
                    self.token(text, end - 1..end, &text[start..end - 1]);
                } else if text.as_bytes()[start..end].is_ascii() {
                    self.ascii(text, start..end);
                } else {
                    self.general(&text[start..end]);
                }
            },
        );
    }

    fn ascii(&mut self, text: &str, range: Range<usize>) {
        let bytes = &text.as_bytes()[..range.end];
        let is_word = |byte: u8| byte.is_ascii_alphanumeric() || byte == b'_';
        let (mut start, mut before) = (range.start, "");
        while let Some(&first) = bytes.get(start) {
            let mut end = start + 1;
            if is_word(first) {
                while let Some(&byte) = bytes.get(end) {
                    let between = |kind: fn(&u8) -> bool| kind(&bytes[end - 1]) && bytes.get(end + 1).is_some_and(kind);
                    let joins = is_word(byte)
                        || matches!(byte, b'.' | b'\'' | b':') && between(u8::is_ascii_alphabetic)
                        || matches!(byte, b'.' | b'\'' | b',' | b';') && between(u8::is_ascii_digit);
                    if !joins {
                        break;
                    }
                    end += 1;
                }
            } else {
                end += bytes[end..].iter().take_while(|&&byte| byte == first).count();
            }
            before = if first.is_ascii_control() { "" } else { self.token(text, start..end, before) };
            start = end;
        }
    }

    /// Splits a stretch without ASCII white space.
    pub(super) fn general(&mut self, stretch: &str) {
        // Soft hyphens, word joiners and marks of direction or byte order are invisible, and part of no word.
        let visible = |c: &char| !matches!(c, '\u{ad}' | '\u{2060}' | '\u{feff}' | '\u{200e}' | '\u{200f}');
        let normal: String;
        let stretch = if is_nfc_quick(stretch.chars()) == IsNormalized::Yes && stretch.chars().all(|c| visible(&c)) {
            stretch
        } else {
            normal = stretch.chars().filter(visible).nfc().collect();
            &normal
        };
        for piece in stretch.split(|c: char| c.is_whitespace() || c.is_control() || c == '\u{200b}') {
            let (mut segments, mut before) = (piece.split_word_bound_indices().peekable(), "");
            while let Some((start, segment)) = segments.next() {
                let mut end = start + segment.len();
                // A run of one mark, such as the two backticks of a newswire quote, is one token.
                while !segment.contains(char::is_alphanumeric) && segments.next_if(|next| next.1 == segment).is_some() {
                    end += segment.len();
                }
                before = self.token(piece, start..end, before);
            }
        }
    }

    /// `before` is the token that this one touches, or empty after white space. Returns this token.
    #[inline(always)]
    fn token<'s>(&mut self, text: &'s str, range: Range<usize>, before: &str) -> &'s str {
        let token = &text[range.clone()];
        let first = token.chars().next().unwrap_or(' ');
        let mut ending = match first {
            '.' if token.len() == 1 && is_abbreviation(before) => Ending::No,
            '.' | '!' | '?' | '…' => Ending::Likely,
            '。' | '！' | '？' | '।' | '؟' => Ending::Certain,
            _ => Ending::No,
        };
        if self.ending != Ending::No && ending == Ending::No {
            let closes = matches!(first, ')' | ']' | '”' | '»' | '」' | '』' | '）') || token == "''";
            if closes || !before.is_empty() && matches!(first, '"' | '\'' | '’') {
                ending = self.ending;
            } else if self.ending == Ending::Certain
                || before.is_empty() && !first.is_lowercase() && !matches!(first, ',' | ';' | ':')
            {
                self.tokens.end_sentence();
            }
        }
        self.ending = ending;
        self.tokens.push(text, range.start, range.end);
        token
    }
}

fn is_abbreviation(word: &str) -> bool {
    match word.as_bytes() {
        [initial] => initial.is_ascii_uppercase() && *initial != b'I',
        [first, b'.', ..] | [first, _, b'.', ..] => first.is_ascii_alphabetic(),
        _ => word.len() <= 6 && ABBREVIATIONS.contains(&word),
    }
}
