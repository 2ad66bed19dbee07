//! What makes two documents a pair: sets of shingles, `--jaccard`, runs of characters and `--normalize`.

use std::collections::{BTreeMap, BTreeSet};

use crate::common::{Random, Scratch};
use crate::{BREAD, COMET, FERRY, records};

#[test]
fn a_shared_ruler_makes_no_pair_unless_repeats_are_counted() {
    for ruler in ["=-".repeat(36), "| --- ".repeat(12), "la ".repeat(40)] {
        let scratch = Scratch::new();
        scratch.write(
            "d.jsonl",
            records(&[("ferry", &format!("{FERRY}\n{ruler}")), ("bread", &format!("{BREAD}\n{ruler}"))]),
        );
        for (run, flags, pairs) in
            [("once", "", 0), ("terms", "--features terms", 0), ("repeats", "--count-repeats", 1)]
        {
            scratch.ok(&format!("run d.jsonl --key doc {flags} --out {run}"));
            assert_eq!(scratch.rows(&format!("clusters {run} --drop")).len(), pairs, "{ruler} {flags}");
        }
    }
}

#[test]
fn a_ruler_makes_no_passage_match() {
    let (scratch, ruler) = (Scratch::new(), "=-".repeat(60));
    scratch.write("sources/a.txt", format!("{FERRY} {ruler} {BREAD}"));
    scratch.write("essay.txt", format!("{COMET} {ruler} Visitors may climb up on clear nights."));
    scratch.ok("run --job passages");
    assert_eq!(scratch.rows("passages runs/passages essay.txt"), Vec::<Vec<String>>::new());
}

/// Short texts, of which each group of five are one text with more and more words replaced.
fn variants() -> Vec<String> {
    let mut random = Random::new(5);
    let mut texts = Vec::new();
    for _ in 0..120 {
        let mut words: Vec<String> = (0..15 + random.below(40)).map(|_| format!("é{}", random.below(4000))).collect();
        for _ in 0..5 {
            texts.push(words.join(" "));
            let at = random.below(words.len());
            words[at] = format!("x{}", random.below(100_000));
            words.truncate(words.len() - random.below(2));
        }
    }
    texts
}

#[test]
fn the_jaccard_share_is_exact_for_shingles_and_for_characters() {
    let (scratch, texts) = (Scratch::new(), variants());
    scratch.write("t", texts.join("\n") + "\n");
    let shingles: fn(&str) -> BTreeSet<String> =
        |text| text.split(' ').collect::<Vec<_>>().windows(3).map(|run| run.join(" ")).collect();
    let characters: fn(&str) -> BTreeSet<String> =
        |text| text.chars().collect::<Vec<_>>().windows(4).map(String::from_iter).collect();
    for (run, flags, set, least) in [
        ("a", "--jaccard 0.6", shingles, 0.6),
        ("b", "--jaccard 0.75 --features chars:4 --store changes", characters, 0.75),
    ] {
        let (sets, mut truth) = (texts.iter().map(|text| set(text)).collect::<Vec<_>>(), BTreeMap::new());
        for (a, b) in (0..texts.len()).flat_map(|b| (b - b % 5..b).map(move |a| (a, b))) {
            let share = sets[a].intersection(&sets[b]).count() as f64 / sets[a].union(&sets[b]).count() as f64;
            let mut names = [a, b].map(|at| format!("t:{}", at + 1));
            names.sort();
            truth.extend((share >= least).then(|| (names, format!("{share:.6}"))));
        }
        for (search, recall) in [("scan", 1.0), ("bands", 0.97)] {
            scratch.ok(&format!("run t --key doc {flags} --search {search} --epoch records:250 --out {run}{search}"));
            let found = scratch.rows(&format!("pairs {run}{search}"));
            found.iter().for_each(|row| assert_eq!(row[4], truth[&[row[0].clone(), row[1].clone()]], "{row:?}"));
            assert!(
                truth.len() > 300 && found.len() as f64 >= recall * truth.len() as f64,
                "{} of {}",
                found.len(),
                truth.len()
            );
        }
    }
    assert!(scratch.ok("pairs abands").starts_with("a\tb\thamming\tcosine\tjaccard\n"));
    assert!(
        scratch.ok("pairs abands --changes --from 1").starts_with("epoch\ta\tb\thamming\tcosine\tdiff\tjaccard\n1\t")
    );
}

#[test]
fn a_pair_right_at_the_threshold_passes_and_one_just_below_does_not() {
    let scratch = Scratch::new();
    scratch.write("t", "a b c d\na b c e\n");
    for (run, share, pairs) in [("at", "0.6", 1), ("above", "0.6001", 0)] {
        scratch.ok(&format!("run t --key doc --features terms --jaccard {share} --search scan --out {run}"));
        assert_eq!(scratch.rows(&format!("pairs {run}")).len(), pairs);
    }
}

#[test]
fn one_measure_replaces_the_other_in_a_job_and_a_merge_but_not_in_a_resume() {
    let scratch = Scratch::new();
    scratch.write("d.jsonl", records(&[("a", FERRY), ("b", &format!("{FERRY} So it goes."))]));
    scratch.fails("run d.jsonl --key doc --jaccard 0.5 --threshold 0.9 --out run", 2, &["not both"]);
    scratch.fails("run d.jsonl --key doc --jaccard 0.5 --count-repeats --out run", 2, &["compares sets"]);
    scratch.fails("run d.jsonl --jaccard 0.5 --out run", 2, &["--key doc"]);
    scratch.ok("run d.jsonl --job short-records --threshold 0.7 --out run");
    scratch.fails("run --resume --jaccard 0.5 --out run", 2, &["--jaccard none", "0.5"]);
    scratch.ok("merge run --jaccard 0.5 --out merged");
    assert_eq!([scratch.rows("pairs run")[0].len(), scratch.rows("pairs merged")[0].len()], [4, 5]);
}

#[test]
fn normalizing_folds_case_accents_and_punctuation_and_no_more() {
    let scratch = Scratch::new();
    let alike = [
        ("Müller, J.: L’ÉTÉ à Łódź — low-grade Straße", "muller j lete a lodz low grade strasse"),
        ("ΟΔΌΣ «İstanbul» ﬁne", "οδοσ istanbul fine"),
        ("東京、タワー。", "東京 タワー"),
    ];
    // These marks make other letters.
    let unlike = [("ガガガ", "カカカ"), ("दुनिया", "दनय")];
    let text: String = alike.iter().chain(&unlike).map(|(a, b)| format!("{a}\n{b}\n")).collect();
    scratch.write("t", text + "?!\n");
    for (run, flags) in [("a", "--features chars:3"), ("b", ""), ("c", "--tokenizer whitespace")] {
        let ran = scratch.run(&format!("run t --key doc --normalize --jaccard 1 {flags} --out {run}"));
        assert!(ran.err.contains("documents without a token: 1"), "{ran:?}");
        assert_eq!(scratch.rows(&format!("clusters {run} --drop")), [["t:2"], ["t:4"], ["t:6"]], "{flags}");
    }
    scratch.ok("run t --normalize --min-count 1 --out words");
    assert_eq!(scratch.rows("similar words MÜLLER -k 1").len(), 1);
}

#[test]
fn short_records_survive_a_typing_error_and_another_style() {
    let scratch = Scratch::new();
    scratch.write(
        "titles.txt",
        "Tidal patterns of the northern ferry routes. Okafor, N. and Lindqvist, S. Coastal Studies 2011\n\
         TIDAL PATERNS OF THE NORTHERN FERRY-ROUTES / Okafor N and Lindqvist S; Coastal Studies (2011)\n\
         Winter comets seen from the ridge. Okafor, N. Coastal Studies 2011\n",
    );
    scratch.ok("run titles.txt --job short-records");
    assert_eq!(scratch.rows("clusters runs/short-records --drop"), [["titles.txt:2"]]);
}
