//! `eval` measures what `run` computes, and its figures behave as the theory says.

mod common;

use common::{Random, Scratch, posts};

/// One of the tables that `eval` printed.
struct Table(Vec<Vec<String>>);

impl Table {
    #[track_caller]
    fn of(output: &str, caption: &str) -> Self {
        let block = output.split("\n\n").find(|block| block.starts_with(&format!("# {caption}")));
        let lines = block.unwrap_or_else(|| panic!("no table '{caption}' in\n{output}")).lines().skip(1);
        Self(lines.map(|line| line.split('\t').map(str::to_owned).collect()).collect())
    }

    /// The cell of the row that starts with the cells in `row`, which are parted by `|`.
    #[track_caller]
    fn text(&self, row: &str, column: &str) -> &str {
        let is_it = |cells: &&Vec<String>| row.split('|').zip(cells.iter()).all(|(wanted, cell)| wanted == cell);
        &self.0.iter().find(is_it).unwrap()[self.0[0].iter().position(|name| name == column).unwrap()]
    }

    #[track_caller]
    fn get(&self, row: &str, column: &str) -> f64 {
        self.text(row, column).parse().unwrap()
    }
}

fn with_text() -> Scratch {
    let scratch = Scratch::new();
    scratch.write("text.txt", Random::new(1).text(1500, 300));
    scratch
}

#[test]
fn errors_fall_with_the_length_the_pool_and_the_estimator() {
    let out = with_text().ok("eval text.txt --only lengths,pools,zeros,estimators --pairs 2000 --seeds 6");
    let lengths = Table::of(&out, "Error by signature length");
    for bits in ["16", "64", "256", "1024"] {
        for method in ["online", "offline"] {
            let ratio = lengths.get(bits, method) / lengths.get(bits, "ideal");
            assert!((0.75..1.25).contains(&ratio), "{method} at {bits} bits\n{out}");
        }
    }
    let pools = Table::of(&out, "Error by pool size");
    for pool in ["gaussian", "quantile", "gaussian, a hash for each bit"] {
        assert!(pools.get("10000", pool) < 0.09, "{out}");
    }
    assert!(pools.get("4", "gaussian") > 2.0 * pools.get("10000", "gaussian"), "{out}");
    let zeros = Table::of(&out, "Error by share of zeros");
    assert!(zeros.get("0.900000", "sparse") > zeros.get("0.250000", "sparse"), "{out}");
    let estimators = Table::of(&out, "Estimators");
    assert!(estimators.get("sums", "error") < estimators.get("bits", "error"), "{out}");
    assert!(estimators.get("sums", "recall") > estimators.get("bits", "recall"), "{out}");
    // The shortlist is longer than this vocabulary.
    assert_eq!((estimators.get("exact", "error"), estimators.get("exact", "recall")), (0.0, 1.0));
}

#[test]
fn counters_and_searches_keep_their_promises() {
    let out = with_text().ok("eval text.txt --only updates,memory,order,search --pairs 2000 --seeds 2");
    let accepts = Table::of(&out, "Accepted updates");
    assert!((accepts.get("50", "simulated") / accepts.get("50", "expected") - 1.0).abs() < 0.01, "{out}");
    let ones = Table::of(&out, "Ones in a reservoir");
    assert!((ones.get("64|250", "simulated") - ones.get("64|250", "expected")).abs() < 1.0, "{out}");

    let memory = Table::of(&out, "Error against memory");
    assert_eq!(memory.get("reservoir:255|256", "bytes a word"), 260.0);
    assert_eq!(memory.get("32-bit floats|256", "error"), memory.get("exact|256", "error"));
    assert!(memory.get("reservoir:255|256", "error") < memory.get("walk:3|256", "error"), "{out}");
    let order = Table::of(&out, "Error by order");
    assert_eq!(order.get("exact", "as read"), order.get("exact", "totals, heaviest first"));
    assert!(order.get("walk:3", "totals, heaviest first") > 2.0 * order.get("reservoir:255", "totals, heaviest first"));

    let search = Table::of(&out, "Recall against time");
    assert!(search.get("pleb|0.950000", "recall") >= 0.93 && search.get("bands|0.990000", "recall") >= 0.95, "{out}");
    assert!(search.get("bands|0.500000", "recall") <= search.get("bands|0.990000", "recall"), "{out}");
}

#[test]
fn neighbours_and_correlations_are_those_of_a_run() {
    let (scratch, mut random) = (with_text(), Random::new(2));
    let rating = |_| format!("W{},W{},{}\n", 1 + random.below(15), 18 + random.below(15), random.below(10));
    scratch.write("ratings.csv", format!("a,b,score\nw1,unseen,3\n{}", (0..60).map(rating).collect::<String>()));
    for weights in ["raw", "rarity", "pmi"] {
        let settings = format!("text.txt --lowercase --features window:2 --seed 7 --weights {weights}");
        scratch.ok(&format!("run {settings} --keep-vectors --out {weights}"));
        scratch.ok(&format!("run {settings} --bits 32 --out {weights}-short"));
        let out =
            scratch.ok(&format!("eval {settings} --only neighbours,similarity --words w9 --similarity ratings.csv"));
        let listed = |run: &str, estimator: &str, figure: fn(&[String]) -> String| {
            let rows = scratch.rows(&format!("similar {weights}{run} w9 -k 5 --estimator {estimator}"));
            rows.iter().map(|row| format!("{} {}", row[0], figure(row))).collect::<Vec<_>>().join(", ")
        };
        let nearest = Table::of(&out, "Nearest to 'w9'");
        assert_eq!(nearest.text("256 bits", "nearest"), listed("", "bits", |row| row[1].clone()));
        assert_eq!(nearest.text("32 bits", "nearest"), listed("-short", "bits", |row| row[1].clone()));
        let cosine = |row: &[String]| format!("{:.2}", row[2].parse::<f64>().unwrap());
        assert_eq!(nearest.text("true cosine", "nearest"), listed("", "exact", cosine));

        let scored = Table::of(&scratch.ok(&format!("eval --run {weights} --similarity ratings.csv")), "Spearman");
        assert_eq!(scored.0, Table::of(&out, "Spearman").0);
        assert_eq!((scored.get("ratings.csv", "pairs"), scored.get("ratings.csv", "pairs found")), (61.0, 60.0));
    }
}

#[test]
fn ratings_that_are_the_cosines_of_a_run_agree_with_it_fully() {
    let scratch = with_text();
    scratch.ok("run text.txt --out run");
    let rows = scratch.rows("pairs run");
    scratch
        .write("own.tsv", rows.iter().map(|row| format!("{}\t{}\t{}\n", row[0], row[1], row[3])).collect::<String>());
    let scored = Table::of(&scratch.ok("eval --run run --similarity own.tsv"), "Spearman");
    assert_eq!((scored.get("own.tsv", "bits"), scored.text("own.tsv", "exact")), (1.0, ""));
}

#[test]
fn each_family_finds_the_pairs_that_its_run_finds() {
    let scratch = Scratch::new();
    scratch.write("posts.jsonl", posts(3, 600, 1));
    let out = scratch.ok("eval posts.jsonl --key doc --sample 150");
    let (copies, totals) =
        (Table::of(&out, "The collection").0[1][3].parse::<f64>().unwrap(), Table::of(&out, "Pairs with"));
    for family in ["sign", "pstable", "fuzzy", "minhash"] {
        scratch.ok(&format!("run posts.jsonl --key doc --family {family} --out {family}"));
        assert_eq!(totals.get(family, "found") + copies, scratch.rows(&format!("pairs {family}")).len() as f64);
        assert!(totals.get(family, "true pairs") > 30.0 && totals.get(family, "recall") > 0.9, "{out}");
    }
    let pairs: usize =
        Table::of(&out, "Pairs by similarity").0[1..].iter().map(|row| row[2].parse::<usize>().unwrap()).sum();
    assert_eq!(pairs, 150 * 149 / 2);
    let stress = Table::of(&out, "Recall stress");
    assert!(stress.get("0.900000", "LSH") < stress.get("0.000000", "LSH"), "{out}");
    let decisions = Table::of(&out, "Deciding by a scalar product");
    assert!(["precision", "recall"].iter().all(|name| decisions.get("within the sample|100", name) > 0.8), "{out}");
}

#[test]
fn the_page_has_every_experiment_and_needs_nothing_else() {
    let scratch = Scratch::new();
    scratch.write("<b>.txt", Random::new(4).text(300, 60).replace("w2 ", "<script> "));
    scratch.write("ratings.txt", "w1 w3 1\nw1 w4 2\nw3 w4 3\n");
    let call = "eval <b>.txt --tokenizer whitespace --pairs 200 --seeds 1 --sample 60 --words <script> --similarity ratings.txt";
    let ran = scratch.run(&format!("{call} --out page.html"));
    assert!(ran.code == Some(0) && !ran.err.contains("left out"), "{}", ran.err);
    let page = scratch.read("page.html");
    // Fourteen experiments, and what was read for words and for documents.
    assert_eq!(page.matches("<h2").count(), 16);
    assert_eq!(page.matches("<table").count(), ran.out.lines().filter(|line| line.starts_with("# ")).count());
    assert!(page.matches("<figure").count() >= 14 && page.contains("0.0769"));
    for foreign in ["<script", "<b>", "src=", "://", "NaN"] {
        assert!(!page.contains(foreign), "{foreign}");
    }
    let untimed = format!("{call} --only lengths,order,estimators,stress");
    assert_eq!(scratch.ok(&untimed), scratch.ok(&untimed));
}

#[test]
fn what_cannot_be_measured_is_said() {
    let scratch = with_text();
    scratch.write("tiny.txt", "one small line\n");
    scratch.write("empty.txt", "");
    for input in ["tiny.txt", "empty.txt"] {
        scratch.fails(
            &format!("eval {input} --out page.html"),
            1,
            &["lower --min-count", "100 distinct documents", "none of"],
        );
    }
    assert!(!scratch.path("page.html").exists());
    let ran = scratch.run("eval text.txt --only memory,updates --weights rarity --decay 0.5");
    assert!(ran.code == Some(0) && ran.err.contains("left out 'memory'") && ran.err.contains("--decay"), "{ran:?}");

    scratch.write("bad.txt", "w1 w2 3\nw1 w3\n");
    scratch.fails("eval text.txt --similarity bad.txt", 1, &["bad.txt, line 2", "two words and a rating"]);
    scratch.fails("eval text.txt --only neighbours --words unseen", 1, &["'unseen'"]);
    scratch.fails("eval missing.txt", 1, &["missing.txt"]);
    scratch.fails("eval text.txt --out missing/page.html", 1, &["missing/page.html"]);
    scratch.fails("eval", 2, &["give a corpus"]);
    scratch.fails("eval -", 2, &["needs files"]);
    scratch.fails("eval text.txt --only similarity", 2, &["--similarity FILE"]);
    scratch.fails("eval text.txt --key doc --only pools", 2, &["'pools'", "--key"]);
    scratch.fails("eval --run run --similarity bad.txt --bits 64", 2, &["--run"]);
}
