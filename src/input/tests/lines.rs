//! Plain text, CoNLL-U, n-grams and triples.

use super::*;

#[test]
fn plain_text_has_no_dates_or_fields() {
    assert!(read("a", "one\n", &dated(None, ReadOptions::default())).message().contains("has no dates"));
    let by_author = ReadOptions { label: Label::Field("author".into()), ..ReadOptions::default() };
    assert!(read("a", "one\n", &by_author).message().contains("no field \"author\""));
    let blank = read("a", " \n\u{a0}\n", &by_author);
    assert_eq!((blank.position.items, blank.error), (0, None));
}

fn word(id: &str, form: &str, lemma: &str) -> String {
    format!("{id}\t{form}\t{lemma}\tX\t_\t_\t0\tdep\t_\t_\n")
}

#[test]
fn conllu_gives_forms_or_lemmas() {
    let first = [word("1-2", "don't", "_"), word("1", "do", "do"), word("2", "n't", "not"), word("2.1", "go", "go")];
    let second = word("1", "New York", "_");
    let text = format!("# newdoc id = d\n# date = 2020\n# sent_id = s1\n{}\n{second}\n1\tshort\n", first.concat());
    let outcome = read("a", &text, &skipping(dated(Some("date"), with_ids())));
    assert_eq!((outcome.content, outcome.rejected_lines()), (Content::Tokens, vec![11]));
    assert_eq!(outcome.texts, ["do n't", "New\u{a0}York"]);
    assert_eq!(outcome.labels, ["s1", "a:9"]);
    assert_eq!(outcome.times, [moment("2020-01-01T00:00:00Z"); 2]);
    assert_eq!(read("a", &text, &with_text("lemma")).texts, ["do not", "New\u{a0}York"]);
}

#[test]
fn every_layout_of_ngrams_is_read() {
    let outcome = read("a", "the dog\t1000000000000\n\" ,\t7\n", &ReadOptions::default());
    assert_eq!((outcome.content, outcome.weights), (Content::Ngram, vec![1_000_000_000_000, 7]));
    assert_eq!(outcome.texts, ["the dog", "\" ,"]);
    for text in
        ["a b\t1900\t5\t2\na b\t1901\t6\t2", "a b\t1900\t5\t3\t2\na b\t1901\t6\t3\t2", "a b\t1900,5,2\t1901,6,2"]
    {
        let outcome = Outcome::of(reader("a", text, &dated(None, ReadOptions::default())), 1);
        assert_eq!(outcome.weights, [5, 6]);
        assert_eq!(outcome.times, ["1900-01-01T00:00:00Z", "1901-01-01T00:00:00Z"].map(moment));
    }
    let bad = "a b\na b\t-1\na b\t1.5\na b\t1,000\na b\t1.000\na b\t99999999999999999999\n\t4\n";
    assert_eq!(read("a", bad, &skipping(in_format(Format::Ngrams))).rejects.len(), 7);
    assert!(read("a", "a b\t1\n", &dated(None, ReadOptions::default())).message().contains("no years"));
}

#[test]
fn counts_are_not_taken_for_text_in_silence() {
    let quoted = read("a", "\"a \"\"\"\t\"5\"\n\"b c\"\t\"6\"\n", &ReadOptions::default());
    assert_eq!((quoted.texts, quoted.weights), (vec!["a \"".into(), "b c".into()], vec![5, 6]));
    let headed = read("a", "ngram\tcount\na b\t5\nb c\t6\n", &skipping(ReadOptions::default()));
    assert_eq!((headed.rejected_lines(), headed.weights), (vec![], vec![5, 6]));
    let mixed = "a\t5\na b\t4\na b c\t3\n";
    assert!(read("a", mixed, &ReadOptions::default()).notices[0].contains("--format ngrams"));
    assert!(read("a.tsv", mixed, &ReadOptions::default()).message().contains("--format ngrams"));
}

#[test]
fn tokens_are_composed_unless_they_are_to_stay_untouched() {
    for text in ["cafe\u{301}\t5\n".into(), word("1", "cafe\u{301}", "_")] {
        assert_eq!(texts("a", &text), ["café"]);
        let untouched = ReadOptions { compose_tokens: false, ..ReadOptions::default() };
        assert_eq!(read("a", &text, &untouched).texts, ["cafe\u{301}"]);
    }
}

#[test]
fn triples_have_exact_weights() {
    let text =
        "user\titem\trating\nann\tmilk\n Zoe\u{308} \tgreen tea\t-2,5\nbob\0\tjam\t0.00005\nbob\nbob\tjam\tmuch\n";
    let outcome = read("a.triples.gz", text, &skipping(ReadOptions::default()));
    assert_eq!((outcome.content, outcome.rejected_lines()), (Content::Triple, vec![5, 6]));
    assert_eq!(outcome.labels, ["ann", "Zoë", "bob"]);
    assert_eq!(outcome.texts, ["milk", "green tea", "jam"]);
    assert_eq!(outcome.weights, [10_000, -25_000, 1]);
    assert_eq!(outcome.skipped["weights rounded to --weight-decimals"], 1);
    let outcome = read("a", "ann;milk;1,5;2020-05-06\n", &dated(None, in_format(Format::Triples)));
    assert_eq!((outcome.weights[0], outcome.times[0]), (15_000, moment("2020-05-06T00:00:00Z")));
}

#[test]
fn written_lines_are_read_back() {
    for mut rng in seeds(60) {
        let mut token = || mixture(&mut rng, &["a", "é", "#", ",", "1", "_", "<"], 4);
        let pairs: Vec<_> = (0..8).map(|_| (token(), token())).collect();
        let counts: Vec<i64> = (0..8).map(|_| rng.random_range(0..1 << 40)).collect();
        let mut written = |format, line: fn(&str, &str, i64) -> String| {
            let text: String = pairs.iter().zip(&counts).map(|((a, b), count)| line(a, b, *count)).collect();
            read_both_ways(text.as_bytes(), &ReadOptions { weight_decimals: 0, ..in_format(format) }, &mut rng)
        };
        let joined: Vec<_> = pairs.iter().map(|(a, b)| format!("{a} {b}")).collect();
        let ngrams = written(Format::Ngrams, |a, b, count| format!("{a} {b}\t{count}\n"));
        assert_eq!((&ngrams.texts, &ngrams.weights), (&joined, &counts));
        assert_eq!(written(Format::Conllu, |a, b, _| word("1", a, "_") + &word("2", b, "_") + "\n").texts, joined);
        let triples = written(Format::Triples, |a, b, count| format!("{a}\t{b}\t{count}\n"));
        assert_eq!(triples.weights, counts);
        assert_eq!(triples.labels.into_iter().zip(triples.texts).collect::<Vec<_>>(), pairs);
    }
}
