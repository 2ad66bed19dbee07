//! Very many near-copies of one text.

use std::collections::BTreeSet;

use crate::common::{Random, Scratch};
use crate::{COMET, FERRY};

fn crowd(name: &str, count: usize) -> String {
    let page: String = (0..40).map(|word| format!("{name}{word} ")).collect();
    (0..count).map(|number| format!("{page}page {number}\n")).collect()
}

fn cluster_names(scratch: &Scratch, run: &str) -> BTreeSet<String> {
    scratch.rows(&format!("clusters {run}")).into_iter().map(|row| row[0].clone()).collect()
}

#[test]
fn a_crowd_is_one_cluster_with_a_pair_for_each_further_member() {
    let scratch = Scratch::new();
    scratch.write("t", format!("{}{FERRY}\n{}{FERRY} Yes.\n{COMET}\n", crowd("a", 5000), crowd("b", 200)));
    for (run, flags) in [("bands", ""), ("scan", "--search scan"), ("sign", "--count-repeats --band-length 12")] {
        let ran = scratch.run(&format!("run t --key doc {flags} --out {run}"));
        assert!(ran.err.contains("crowd of over 256 near-copies") && ran.err.contains("--top"), "{ran:?}");
        assert_eq!(cluster_names(&scratch, run), ["t:1", "t:5001", "t:5002"].map(String::from).into());
        assert_eq!(scratch.rows(&format!("clusters {run} --keep")).len(), 4);
        // All pairs among the first 256 and among the 200, which are no crowd.
        assert_eq!(scratch.epochs(run, "pairs"), [256 * 255 / 2 + (5000 - 256) + 200 * 199 / 2 + 1], "{flags}");
    }
}

#[test]
fn top_caps_the_pairs_of_a_crowd_and_a_large_one_lists_them_all() {
    let scratch = Scratch::new();
    scratch.write("t", crowd("a", 2000));
    scratch.ok("run t --key doc --top 5 --out capped");
    assert!((4 * 2000..=5 * 2000).contains(&scratch.rows("pairs capped").len()));
    assert_eq!(scratch.rows("clusters capped --keep"), [["t:1"]]);
    scratch.write("few", crowd("a", 300));
    assert!(!scratch.run("run few --key doc --top 300 --out all").err.contains("crowd"));
    assert_eq!(scratch.epochs("all", "pairs"), [300 * 299 / 2]);
}

/// Pages of one template that are no duplicates of each other, a true crowd, and a near-copy of every fiftieth page.
fn site() -> Vec<String> {
    let (mut random, template) = (Random::new(8), (0..60).map(|word| format!("menu{word} ")).collect::<String>());
    let mut pages: Vec<String> = Vec::new();
    for number in 0..2500 {
        let own: String = (0..30).map(|_| format!("w{} ", random.below(1 << 20))).collect();
        pages.push(format!("{template}{own}\n"));
        pages.extend(
            (number % 50 == 49).then(|| format!("{}again\n", pages[random.below(pages.len())].trim_end_matches('\n'))),
        );
        pages.extend((number % 5 == 0).then(|| format!("{FERRY} {COMET} {FERRY} Signed {}\n", random.below(1 << 20))));
    }
    pages
}

#[test]
fn the_pairs_around_crowds_are_the_same_for_any_workers_epochs_and_resumes() {
    let (scratch, pages) = (Scratch::new(), site());
    scratch.write("t", pages[..1300].concat());
    scratch.ok("run t --key doc --workers 2 --resume --out resumed");
    scratch.write("t", pages.concat());
    scratch.ok("run t --key doc --workers 3 --resume --out resumed");
    scratch.ok("run t --key doc --workers 1 --out plain");
    scratch.ok("run t --key doc --workers 2 --processes 2 --epoch records:700 --out spread");
    let pairs = scratch.ok("pairs plain");
    assert!(pairs == scratch.ok("pairs resumed") && pairs == scratch.ok("pairs spread"));
    let dropped = scratch.rows("clusters plain --drop --places");
    let dropped: BTreeSet<usize> = dropped.iter().map(|row| row[2].parse::<usize>().unwrap() - 1).collect();
    let is_copy = |&at: &usize| pages[at].ends_with("again\n") || pages[at].starts_with("The") && at > 1;
    assert_eq!(dropped, (0..pages.len()).filter(is_copy).collect());
}
