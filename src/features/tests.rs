//! The tokenizers and features, held to plain twins.

use std::sync::Arc;

use super::segment::Segmenter;
use super::tokens::{Sentence, TokenCounts, Tokens};
use super::*;
use crate::input::{Batch, Record};
use crate::settings::{Features, KeyKind, SettingFlags, Tokenizer};
use crate::sketch::{Amount, Feature, Key, KeyId, Sequence, Term, Terms, UpdateSink};

fn rules(flags: SettingFlags) -> Rules {
    Rules::new(&flags.resolve().unwrap(), &WordLists::default(), None)
}

fn text_of(key: Key<'_>) -> String {
    let mut bytes = key.text.to_vec();
    if !key.id.is_hashed() {
        key.id.write_text(&mut bytes);
    }
    String::from_utf8(bytes).unwrap()
}

/// The sentences, each with its tokens joined by spaces.
fn sentences(lowercase: bool, read: impl FnOnce(&mut Tokens<'_>)) -> Vec<String> {
    let (rules, mut all) = (rules(SettingFlags { lowercase: Some(lowercase), ..Default::default() }), Vec::new());
    let mut consumer = |sentence: &mut Sentence, _| {
        all.push(sentence.tokens.iter().map(|token| text_of(sentence.key(token))).collect::<Vec<_>>().join(" "));
    };
    let (sentence, counts) = (&mut Sentence::default(), &mut TokenCounts::default());
    let mut tokens = Tokens { rules: &rules, by_sentence: true, sentence, counts, consumer: &mut consumer };
    read(&mut tokens);
    tokens.finish();
    all
}

fn unicode(text: &str) -> Vec<String> {
    sentences(false, |tokens| tokens.read(text, 0..text.len(), Tokenizer::Unicode))
}

fn random_text(random: &mut Sequence, pieces: &[&str], len: usize) -> String {
    (0..random.below(len)).map(|_| pieces[random.below(pieces.len())]).collect()
}

#[test]
fn sentences_end_where_a_reader_would_end_them() {
    assert_eq!(
        unicode("Mr. Lee didn't pay $1,250.50 in the U.S. on Jan. 5. ``Why?'' he asked--twice. It rained!\nyes"),
        [
            "Mr . Lee didn't pay $ 1,250.50 in the U.S . on Jan . 5 .",
            "`` Why ? '' he asked -- twice .",
            "It rained !",
            "yes"
        ]
    );
    assert_eq!(unicode("Ou\u{300} e\u{ad}st-il\u{202f}? La\u{a0}bas."), ["Où est - il ?", "La bas ."]);
    assert_eq!(unicode("今日はテストです。「好」吗？行"), ["今 日 は テスト で す 。", "「 好 」 吗 ？", "行"]);
}

#[test]
fn the_ascii_path_equals_the_general_one() {
    let pieces = [
        " ", " ", "\t", "a", "Bc", "word", "Mr", "1", "23", ".", ".", ",", ":", ";", "'", "\"", "_", "-", "!", ")",
        "\u{1}", "é",
    ];
    let mut random = Sequence::from_state(1);
    for _ in 0..3000 {
        let text = random_text(&mut random, &pieces, 90);
        let plain = sentences(false, |tokens| {
            let mut segmenter = Segmenter::new(tokens);
            text.split([' ', '\t']).for_each(|stretch| segmenter.general(stretch));
        });
        assert_eq!(unicode(&text), plain, "{text:?}");
    }
}

#[test]
fn white_space_splits_and_case_folds_as_the_standard_library_does() {
    let pieces = [" ", "  ", "\t", "\r", "\n", "a", "AZ@[", "É", "İ", "\u{a0}", "\0", "Antidisestablishment"];
    let mut random = Sequence::from_state(2);
    for _ in 0..3000 {
        let (text, lowercase) = (random_text(&mut random, &pieces, 120), random.below(2) == 0);
        let folded = if lowercase { text.to_lowercase() } else { text.clone() };
        let lines = folded.split('\n').map(|line| line.split_ascii_whitespace().collect::<Vec<_>>().join(" "));
        let framed = format!("xx{text}yy");
        let found = sentences(lowercase, |tokens| tokens.read(&framed, 2..2 + text.len(), Tokenizer::Whitespace));
        assert_eq!(found, lines.filter(|line| !line.is_empty()).collect::<Vec<_>>(), "{text:?}");
    }
}

impl UpdateSink for Vec<(String, Vec<Term>)> {
    fn add(&mut self, key: Key<'_>, _: Amount, terms: &[Term]) {
        self.push((text_of(key), terms.to_vec()));
    }
}

#[test]
fn context_is_the_same_across_the_parts_of_a_very_long_line() {
    let words: Vec<String> = (0..10_000).map(|i| format!("{:0width$}", i % 997, width = i % 21)).collect();
    let mut batch = Batch::default();
    batch.push(&Record::default(), &words.join(" "), "");
    for features in [Features::Bigram, Features::Window(3), Features::Positional(100)] {
        let rules = rules(SettingFlags { features: Some(features), ..Default::default() });
        let mut updates: Vec<(String, Vec<Term>)> = Vec::new();
        Extractor::new(Arc::new(rules)).extract(&batch, Origin::default(), &mut updates).unwrap();
        let reach = features.reach().unwrap() as i64;
        let plain = words.iter().zip(0..).map(|(word, at)| {
            let terms = (-reach..=reach).filter(|&offset| offset != 0).filter_map(|offset| {
                let hash = KeyId::of(words.get((at + offset) as usize)?.as_bytes()).hash64();
                let feature = if let Features::Window(_) = features {
                    Feature::from_hash(hash)
                } else {
                    Feature::at_offset(hash, offset)
                };
                Some(Terms::small(feature, 1))
            });
            (word.clone(), terms.collect())
        });
        assert!(updates.into_iter().eq(plain), "{features}");
    }
}

#[test]
fn shingles_run_across_lines_and_parts() {
    let mut extractor = Extractor::new(Arc::new(rules(SettingFlags { key: Some(KeyKind::Doc), ..Default::default() })));
    let mut vector = |text: &str| extractor.vector(text).unwrap();
    assert_eq!(vector("One two. Three\nfour"), vector("One two .\n Three four"));
    assert_eq!([vector("").0.len(), vector("a b").0.len(), vector("a b c d").0.len()], [0, 1, 2]);
    for len in [4096, 4097, 9000] {
        assert_eq!(vector(&(0..len).map(|i| format!("w{i} ")).collect::<String>()).0.len(), len - 2);
    }
}

#[test]
fn passages_overlap_and_end_with_the_text() {
    let spans = |text| {
        passages(text, 4, 2).into_iter().map(|passage| (passage.chars.start, passage.chars.end)).collect::<Vec<_>>()
    };
    assert_eq!(spans("é b c d e f g"), [(0, 7), (4, 11), (6, 13)]);
    assert_eq!(spans(" a b "), [(1, 4)]);
    assert_eq!(spans(" "), []);
}
