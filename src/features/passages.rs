//! Cuts a text into overlapping passages.

use std::ops::Range;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Passage {
    pub bytes: Range<usize>,
    /// The same place in characters, which is what users are shown.
    pub chars: Range<usize>,
}

/// Passages of `length` words, one every `stride` words, and a last one that ends with the text.
///
/// A word here is a stretch between white space, or one character of a script that is written without spaces.
pub fn passages(text: &str, length: usize, stride: usize) -> Vec<Passage> {
    let mut words: Vec<Passage> = Vec::new();
    let mut joins = false;
    for (index, (at, c)) in text.char_indices().enumerate() {
        let alone = matches!(c, '\u{3040}'..='\u{30ff}' | '\u{3400}'..='\u{9fff}');
        match words.last_mut() {
            _ if c.is_whitespace() => {}
            Some(word) if joins && !alone => (word.bytes.end, word.chars.end) = (at + c.len_utf8(), index + 1),
            _ => words.push(Passage { bytes: at..at + c.len_utf8(), chars: index..index + 1 }),
        }
        joins = !c.is_whitespace() && !alone;
    }
    let last = words.len().saturating_sub(length);
    let spans =
        (0..last).step_by(stride.max(1)).chain([last]).map(|first| &words[first..words.len().min(first + length)]);
    let join = |(first, last): (&Passage, &Passage)| Passage {
        bytes: first.bytes.start..last.bytes.end,
        chars: first.chars.start..last.chars.end,
    };
    spans.filter_map(|span| span.first().zip(span.last())).map(join).collect()
}
