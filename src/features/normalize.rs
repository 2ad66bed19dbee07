//! `--normalize`: one spelling for texts that differ only in case, accents and punctuation.

use unicode_normalization::UnicodeNormalization;
use unicode_properties::{GeneralCategory, GeneralCategoryGroup, UnicodeGeneralCategory};

/// The marks that Latin, Greek and Cyrillic put on letters, and the optional vowels of Hebrew and Arabic. In other
/// scripts a mark is a letter of the word, and stays.
fn is_accent(c: char) -> bool {
    let is_in_block = matches!(c, '\u{300}'..='\u{36f}' | '\u{591}'..='\u{5c7}' | '\u{64b}'..='\u{65f}' | '\u{1ab0}'..='\u{1aff}'
        | '\u{1dc0}'..='\u{1dff}' | '\u{fe00}'..='\u{fe2f}');
    is_in_block && c.general_category() == GeneralCategory::NonspacingMark
}

/// Appends a lower-case character that Unicode does not take apart.
fn push_plain(c: char, out: &mut String) {
    match c {
        'ß' => out.push_str("ss"),
        'æ' => out.push_str("ae"),
        'œ' => out.push_str("oe"),
        'ø' => out.push('o'),
        'ł' => out.push('l'),
        'đ' => out.push('d'),
        'ħ' => out.push('h'),
        'ı' => out.push('i'),
        'ς' => out.push('σ'),
        '\'' | '’' | 'ʼ' => {}
        _ if c.is_ascii() => out.push(if c.is_ascii_alphanumeric() { c } else { ' ' }),
        '\u{200b}' => out.push(' '),
        _ if c.general_category_group() == GeneralCategoryGroup::Punctuation => out.push(' '),
        _ if is_accent(c) || c.general_category() == GeneralCategory::Format => {}
        _ => out.push(c),
    }
}

/// The text in lower case and without accents. An apostrophe is left out, and other punctuation becomes a space.
pub fn normalize(text: &str) -> String {
    let mut plain = String::with_capacity(text.len());
    if text.is_ascii() {
        text.chars().for_each(|c| push_plain(c.to_ascii_lowercase(), &mut plain));
        return plain;
    }
    text.nfkd().flat_map(char::to_lowercase).for_each(|c| push_plain(c, &mut plain));
    plain.nfc().collect()
}
