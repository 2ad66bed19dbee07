//! Van Durme and Lall (2010), Table 2: the five nearest to some words, by true cosine and by each length.

use super::pairs::distance_within;
use super::{Study, lengths};
use crate::eval::section::row;
use crate::eval::{EvalError, Result, Section, Table};
use crate::query::find_key;
use crate::settings::Settings;
use crate::sketch::Bits;

const LISTED: usize = 5;

/// The paper's words, each with its nearest by true cosine and at 256 bits.
const TABLE_2: [(&str, &str, &str); 3] = [
    (
        "London",
        "Milan 0.97, Madrid 0.96, Stockholm 0.96, Manila 0.95, Moscow 0.95",
        "Stockholm 20, Milan 22, Madrid 24, Taipei 24, Frankfurt 25",
    ),
    (
        "in",
        "during 0.99, on 0.98, beneath 0.98, from 0.98, onto 0.97",
        "during 10, on 13, beneath 15, of 17, overlooking 17",
    ),
    (
        "sold",
        "deployed 0.84, presented 0.83, sacrificed 0.82, held 0.82, installed 0.82",
        "presented 41, rendered 42, held 47, leased 47, reopened 47",
    ),
];

/// The words that were asked for, or the paper's, or some of high, middling and low frequency.
fn chosen(study: &Study<'_>) -> Result<Vec<usize>> {
    let (vocabulary, asked) = (&study.vocabulary, &study.plan.choices.words);
    let find = |word: &str| find_key(&vocabulary.words, study.settings, word);
    let missing = |word| EvalError::Unfit(format!("'{word}' of --words is not in the input, or is under --min-count"));
    if !asked.is_empty() {
        return asked.iter().map(|word| find(word).ok_or_else(|| missing(word))).collect();
    }
    Ok(TABLE_2.iter().map(|entry| find(entry.0)).collect::<Option<_>>().unwrap_or_else(|| {
        let mut words: Vec<usize> = (0..vocabulary.len()).collect();
        words.sort_by_key(|&word| std::cmp::Reverse(vocabulary.state(word).count()));
        [1000, 20, 4].map(|part| words[words.len() / part]).into()
    }))
}

pub fn top_five(study: &Study<'_>) -> Result<Section> {
    let (vocabulary, queries, longest) = (&study.vocabulary, chosen(study)?, Bits::default());
    let signatures = vocabulary.sign(&Settings { bits: longest, ..study.settings.clone() }, &study.all.words)?;
    let mut section = Section::new("Nearest words")
        .text("After each word stands its true cosine, or its Hamming distance. Ties go to the word that sorts first.");
    for (&query, truth) in queries.iter().zip(vocabulary.true_nearest(&queries, LISTED)) {
        let name = vocabulary.name(query);
        let paper = TABLE_2.iter().find(|entry| entry.0.eq_ignore_ascii_case(&name));
        let mut table = Table::new(format!("Nearest to '{name}' (2010, Table 2)"), ["by", "nearest"]);
        let listed = truth.iter().map(|&(word, cosine)| format!("{} {cosine:.2}", vocabulary.name(word)));
        table.push(row!["true cosine", listed.collect::<Vec<_>>().join(", ")]);
        for bits in lengths(16, longest.get()) {
            let distance = |word| (distance_within(signatures.get(query), signatures.get(word), bits), word);
            let mut others: Vec<_> = (0..vocabulary.len()).filter(|&word| word != query).map(distance).collect();
            others.sort_unstable();
            let listed =
                others.iter().take(LISTED).map(|&(distance, word)| format!("{} {distance}", vocabulary.name(word)));
            table.push(row![format!("{} bits", bits.get()), listed.collect::<Vec<_>>().join(", ")]);
        }
        if let Some(&(_, by_cosine, by_bits)) = paper {
            table.push(row!["paper, true cosine", by_cosine]);
            table.push(row!["paper, 256 bits", by_bits]);
        }
        section = section.table(table);
    }
    Ok(section)
}
