//! Near-duplicates, clusters, first stories and passages.

use std::collections::{BTreeMap, HashMap};

use crate::common::{Random, Scratch, posts};

type Vector<'a> = BTreeMap<Vec<&'a str>, u32>;

/// Every pair at a cosine of 0.8 or more by comparing all with all, with copies paired with their first.
fn exhaustive(lines: &str, count_repeats: bool) -> BTreeMap<[String; 2], f64> {
    let posts: Vec<serde_json::Value> = lines.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let (mut firsts, mut pairs) = (Vec::<(&str, Vector<'_>)>::new(), BTreeMap::new());
    let dot = |a: &Vector<'_>, b: &Vector<'_>| {
        f64::from(a.iter().map(|(shingle, n)| n * b.get(shingle).unwrap_or(&0)).sum::<u32>())
    };
    for post in &posts {
        let (id, words) = (post["id"].as_str().unwrap(), post["text"].as_str().unwrap().split(' ').collect::<Vec<_>>());
        let mut vector = Vector::new();
        words.windows(3).for_each(|shingle| *vector.entry(shingle.to_vec()).or_default() += 1);
        vector.values_mut().filter(|_| !count_repeats).for_each(|count| *count = 1);
        let mut pair = |other: &str, cosine| pairs.insert([id.min(other).into(), id.max(other).into()], cosine);
        if let Some((first, _)) = firsts.iter().find(|first| first.1 == vector) {
            pair(first, 1.0);
            continue;
        }
        for (other, theirs) in firsts.iter().filter(|first| dot(&vector, &first.1) > 0.0) {
            let cosine = dot(&vector, theirs) / (dot(&vector, &vector) * dot(theirs, theirs)).sqrt();
            if cosine >= 0.8 {
                pair(other, cosine);
            }
        }
        firsts.push((id, vector));
    }
    pairs
}

#[test]
fn every_family_finds_true_pairs_only_and_most_of_them() {
    let (scratch, lines) = (Scratch::new(), posts(1, 700, 1).replace(" w2 ", " w2 w1 w2 w1 w2 "));
    scratch.write("posts.jsonl", &lines);
    let (truth, with_repeats) = (exhaustive(&lines, false), exhaustive(&lines, true));
    assert!(truth.len() > 80 && truth != with_repeats);
    for (run, flags, least) in [
        ("minhash", "", 0.97),
        ("sign", "--family sign", 0.97),
        ("repeats", "--count-repeats", 0.95),
        ("scan", "--search scan", 1.0),
        ("pstable", "--family pstable", 0.97),
        ("fuzzy", "--family fuzzy", 0.9),
    ] {
        scratch
            .ok(&format!("run posts.jsonl --key doc --tokenizer whitespace --epoch records:300 {flags} --out {run}"));
        let (found, truth) =
            (scratch.rows(&format!("pairs {run}")), if run == "repeats" { &with_repeats } else { &truth });
        for row in &found {
            let cosine = truth[&[row[0].clone(), row[1].clone()]];
            assert!((row[3].parse::<f64>().unwrap() - cosine).abs() < 1e-6, "{row:?}");
        }
        assert!(found.len() as f64 >= least * truth.len() as f64, "{run}: {} of {}", found.len(), truth.len());
    }
    let (pair, cosine) = truth.iter().find(|pair| *pair.1 < 1.0).unwrap();
    assert_eq!(
        scratch.rows(&format!("compare sign {} {} --estimator exact", pair[0], pair[1]))[0][1],
        format!("{cosine:.6}")
    );
}

#[test]
fn clusters_keep_their_first_name_and_stories_know_what_came_before() {
    let (scratch, mut random) = (Scratch::new(), Random::new(2));
    let [story, other] = [(); 2].map(|()| random.text(12, 5000).replace('\n', " "));
    let rows =
        [("z", &story, ""), ("m", &other, ""), ("b", &story, "more"), ("z", &story, ""), ("a", &story, "more still")];
    scratch.write(
        "feed.csv",
        rows.iter().fold("id,text\n".to_owned(), |all, (id, text, end)| format!("{all}{id},{text}{end}\n")),
    );
    let ran = scratch.run("run feed.csv --key doc --epoch records:3 --out run");
    assert!(ran.err.contains("repeated ids"), "{ran:?}");
    assert_eq!(scratch.rows("clusters run --epoch 0"), [["z", "b"], ["z", "z"]]);
    assert_eq!(scratch.rows("clusters run"), [["z", "a"], ["z", "b"], ["z", "z"], ["z", "z#2"]]);
    assert_eq!(scratch.rows("clusters run --keep"), [["m"], ["z"]]);
    assert_eq!(scratch.rows("clusters run --drop"), [["a"], ["b"], ["z#2"]]);
    assert_eq!(scratch.rows("clusters run --threshold 1"), [["z", "z"], ["z", "z#2"]]);
    let stories: Vec<String> = scratch.rows("first-stories run").iter().map(|row| row[..4].join(" ")).collect();
    assert_eq!(stories, ["z 0 new ", "m 0 new ", "b 0 seen z", "z#2 1 seen z", "a 1 seen b"]);
}

#[test]
fn ten_thousand_copies_are_one_group() {
    let scratch = Scratch::new();
    scratch.write("lines.txt", "the very same words once again and again\n".repeat(10_000));
    scratch.ok("run lines.txt --key doc --out run");
    let pairs = scratch.rows("pairs run");
    assert!(pairs.len() == 9999 && pairs.iter().all(|row| row[0] == "lines.txt:1"));
    assert_eq!(scratch.rows("clusters run --keep"), [["lines.txt:1"]]);
}

#[test]
fn a_copied_passage_is_found_with_its_offsets() {
    let (scratch, mut random) = (Scratch::new(), Random::new(3));
    let mut words = |count: usize| (0..count).map(|_| format!("é{:04} ", random.below(10_000))).collect::<String>();
    let sources: HashMap<&str, String> = ["one", "two"].map(|name| (name, words(600))).into();
    sources.iter().for_each(|(name, text)| scratch.write(&format!("sources/{name}.txt"), text));
    let copied: String = sources["two"].chars().skip(1200).take(900).collect();
    scratch.write("essay.txt", words(100) + &copied + &words(100));
    scratch.write("honest.txt", words(300));
    scratch.write("job.toml", include_str!("../../jobs/passages.toml"));
    scratch.ok("run --job job.toml");
    let found = scratch.rows("passages runs/passages essay.txt honest.txt");
    assert_eq!(
        (found.len(), &*found[0][0], &*found[0][3], &*found[0][6]),
        (1, "essay.txt", "sources/two.txt", "1.000000")
    );
    for (column, planted) in [(1, 600), (2, 1500), (4, 1200), (5, 2100)] {
        // A match can reach a passage of 40 six-character words past the copy.
        assert!(found[0][column].parse::<i32>().unwrap().abs_diff(planted) < 240, "{found:?}");
    }
}

#[test]
fn overlapping_passages_count_each_token_once() {
    let scratch = Scratch::new();
    scratch.write("in/text", "one two three four five six seven eight nine ten");
    scratch.ok("run in --key doc --passage 4 --out run");
    assert_eq!(scratch.epochs("run", "tokens"), [10]);
}
