//! N-grams, triples, fields, lists of words, weights and estimators.

mod common;

use std::collections::BTreeMap;

use common::{Random, Scratch};

fn signatures(scratch: &Scratch, run: &str) -> Vec<[String; 2]> {
    scratch.rows(&format!("export {run}")).into_iter().map(|row| [row[0].clone(), row[2].clone()]).collect()
}

#[test]
fn bigram_counts_give_the_signatures_of_their_text_at_any_scale() {
    let (scratch, text) = (Scratch::new(), Random::new(1).text(3000, 400));
    let mut counts: BTreeMap<String, u64> = BTreeMap::new();
    for line in text.lines() {
        line.split(' ').collect::<Vec<_>>().windows(2).for_each(|pair| *counts.entry(pair.join(" ")).or_default() += 1);
    }
    scratch.write("text", text);
    scratch.ok("run text --tokenizer whitespace --min-count 1 --out text-run");
    for scale in [1, 1_000_000_000_000] {
        scratch.write(
            "counts",
            counts.iter().map(|(bigram, count)| format!("{bigram}\t{}\n", count * scale)).collect::<String>(),
        );
        scratch.ok(&format!("run counts --format ngrams --min-count 1 --out run{scale}"));
        assert_eq!(signatures(&scratch, &format!("run{scale}")), signatures(&scratch, "text-run"));
    }
    scratch.write("counts", "a b\t5\nc a\t7\na c\t1\n");
    scratch.ok("run counts --format ngrams --min-count 1 --out small");
    assert_eq!(scratch.rows("export small").iter().map(|row| &row[1]).collect::<Vec<_>>(), ["7", "5", "7"]);
    scratch.write("counts", "a b\t4000000000000000000\n");
    scratch.fails("run counts --format ngrams --out huge", 1, &["64 bits"]);
}

#[test]
fn the_negation_of_triples_restores_what_was_before() {
    let (scratch, mut random) = (Scratch::new(), Random::new(2));
    let mut triples = |keys: usize| {
        (0..3000)
            .map(|_| {
                format!(
                    "u{}\ti{}\t+{}.{:03}\n",
                    random.below(keys),
                    random.below(90),
                    random.below(50),
                    random.below(1000)
                )
            })
            .collect::<String>()
    };
    let (base, extra) = (triples(40), triples(60));
    scratch.write("in/1.triples", base);
    scratch.write("in/2.triples", &extra);
    scratch.write("in/3.triples", extra.replace('+', "-"));
    scratch.ok("run in --epoch file --out run");
    assert_eq!(scratch.epochs("run", "keys"), [40, 60, 40]);
    assert_eq!(scratch.result("run --epoch 0"), scratch.result("run"));
}

#[test]
fn a_field_has_one_signature_over_all_its_texts() {
    let scratch = Scratch::new();
    scratch.write("a.csv", "by,text\nu1,red green\nu2,green blue red\nu1,blue\nu3,other words\n");
    scratch.ok("run a.csv --key field:by --out run");
    let rows = scratch.rows("export run");
    assert_eq!(rows.iter().map(|row| row[..2].join(" ")).collect::<Vec<_>>(), ["u1 2", "u2 1", "u3 1"]);
    assert!(rows[0][2] == rows[1][2] && rows[0][2] != rows[2][2]);
}

#[test]
fn stop_words_leave_the_text_and_listed_keys_keep_their_context() {
    let scratch = Scratch::new();
    scratch.write("text", "The cat and the dog sat\n");
    scratch.write("bare", "cat dog sat\n");
    scratch.write("stop", "\u{feff}THE\r\n\r\n and \r\n");
    scratch.write("keys", "Dog");
    scratch.ok("run text --lowercase --stopwords stop --keys keys --min-count 1 --out run");
    scratch.ok("run bare --min-count 1 --out bare-run");
    assert_eq!(scratch.rows("export run"), scratch.rows("export bare-run")[1..2]);
    assert_eq!(scratch.epochs("run", "skipped")[0]["stop words"], 3);
    scratch.write("stop", "cat");
    scratch.fails("run text --resume --stopwords stop --out run", 2, &["--stopwords"]);
}

#[test]
fn the_commonest_tokens_are_stopped_as_if_they_were_listed() {
    let (scratch, mut random) = (Scratch::new(), Random::new(5));
    // The rest stands alone on its lines, so that it is counted alike with and without the commonest.
    let rare: String = (0..200).map(|_| format!("r{} r{}\n", random.below(40), random.below(40))).collect();
    scratch.write("text", rare + &"the of\n".repeat(300));
    scratch.write("more", "r1 the r2 of the r3\n".repeat(9));
    scratch.write("list", "the\nof\n");
    let call = "run text more --features window:2 --weights rarity --reference text --min-count 1";
    scratch.ok(&format!("{call} --stopwords list --out listed"));
    scratch.ok(&format!("{call} --stop-commonest 2 --out counted"));
    assert_eq!(scratch.result("counted"), scratch.result("listed"));
    scratch.fails("run text --stop-commonest 2 --out plain", 2, &["--weights rarity"]);
}

#[test]
fn each_estimator_comes_near_the_true_cosine() {
    let scratch = Scratch::new();
    scratch
        .write("a.triples", (0..100).map(|i| format!("a\tf{i}\t2\nb\tf{}\t2\nc\tg{i}\n", i + 40)).collect::<String>());
    scratch.ok("run a.triples --bits 8192 --pool-size 1000000 --keep-vectors --out run");
    assert_eq!(scratch.rows("compare run a b --estimator exact")[0][1], "0.600000");
    for estimator in ["bits", "asymmetric", "sums"] {
        let row: Vec<f64> = scratch.rows(&format!("compare run a b --estimator {estimator}"))[0]
            .iter()
            .map(|cell| cell.parse().unwrap())
            .collect();
        assert!((row[1] - 0.6).abs() < 0.04 && (row[2] - 320f64.sqrt()).abs() < 0.6, "{estimator}: {row:?}");
        assert_eq!(
            scratch
                .rows(&format!("similar run a --estimator {estimator}"))
                .iter()
                .map(|row| &row[0])
                .collect::<Vec<_>>(),
            ["b", "c"]
        );
    }
}

#[test]
fn pmi_and_rarity_weigh_as_their_formulas_say() {
    let scratch = Scratch::new();
    let counts = [[80.0, 15.0, 5.0, 0.0], [70.0, 25.0, 0.0, 5.0], [300.0, 2.0, 1.0, 1.0f64]];
    let cells = (0..12).map(|cell| format!("k{}\tf{}\t{}\n", cell / 4, cell % 4, counts[cell / 4][cell % 4]));
    scratch.write("a.triples", cells.collect::<String>());
    let share =
        |feature: usize| counts.iter().map(|row| row[feature]).sum::<f64>() / counts.as_flattened().iter().sum::<f64>();
    for weights in ["pmi", "rarity"] {
        let [a, b] = [0, 1].map(|key| {
            let expected = |feature| counts[key].iter().sum::<f64>() * share(feature);
            [0, 1, 2, 3].map(|f| match weights {
                "pmi" => (16.0 * (counts[key][f] / expected(f)).ln()).round().max(0.0),
                _ => (counts[key][f] - expected(f)) * ((share(f) + 1e-5).powf(-0.5) / 4.0).round().max(1.0),
            })
        });
        let dot = |a: [f64; 4], b: [f64; 4]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
        let cosine = dot(a, b) / (dot(a, a) * dot(b, b)).sqrt();
        scratch.ok(&format!("run a.triples --weights {weights} --keep-vectors --bits 8192 --out {weights}"));
        for (estimator, margin) in [("exact", 1e-5), ("sums", 0.04)] {
            let found: f64 =
                scratch.rows(&format!("compare {weights} k0 k1 --estimator {estimator}"))[0][1].parse().unwrap();
            assert!((found - cosine).abs() < margin, "{weights} by {estimator}: {found}, not {cosine}");
        }
    }
}

#[test]
fn a_line_of_any_length_is_read_whole_and_an_overlong_token_is_counted() {
    let scratch = Scratch::new();
    scratch.write("line", "one two three ".repeat(500_000) + &"x".repeat(5000));
    scratch.ok("run line --out run");
    assert_eq!(scratch.epochs("run", "tokens"), [1_500_000]);
    assert_eq!(scratch.epochs("run", "skipped")[0]["tokens longer than 1024 bytes"], 1);
}
