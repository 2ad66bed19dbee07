//! What the commands and the library make of a run's vectors.

use std::collections::{BTreeMap, BTreeSet};

use streamsig::Run;

use crate::common::Scratch;
use crate::corpus::{CLASSES, JOB, MEMBERS, class, dot, text, vectors};

#[test]
fn all_readers_give_the_same_cosines() {
    let scratch = Scratch::new();
    scratch.write("text", text(1, 1500, &[]));
    scratch.ok(&format!("run text {JOB} --epoch records:500 --store changes --out run"));
    let run = Run::open(scratch.path("run")).unwrap();
    // An early epoch has its vectors too, though its counts are gone.
    for epoch in run.epochs().unwrap() {
        let at = format!("run --epoch {}", epoch.index);
        let (exported, library) = (vectors(&scratch, &at), run.vectors(epoch.index).unwrap());
        assert_eq!((library.dimensions(), library.len()), (12, exported.len()));
        let rows = scratch.rows(&format!("similar {at} C3W0"));
        assert_eq!(rows.len(), 10);
        for (row, near) in rows.iter().zip(library.similar("c3w0", 10)) {
            let cosine: f64 = row[2].parse().unwrap();
            assert_eq!(class(&row[0]), Some("3"));
            assert!(
                (cosine - near.cosine).abs() < 1e-5
                    && (cosine - dot(&exported["c3w0"], &exported[&row[0]])).abs() < 1e-4
            );
        }
        assert!(scratch.ok(&format!("compare {at} c3w0 {}", rows[0][0])).contains(&rows[0][2]));
    }
}

#[test]
fn communities_are_the_planted_classes() {
    let scratch = Scratch::new();
    scratch.write("text", text(1, 2000, &[("both", 1), ("both", 2)]));
    scratch.ok(&format!("run text {JOB} --out run"));
    let mut communities = BTreeMap::<String, Vec<String>>::new();
    for row in scratch.rows("clusters run --communities") {
        communities.entry(row[0].clone()).or_default().push(row[1].clone());
    }
    communities.retain(|_, members| members.iter().any(|member| class(member).is_some()));
    assert_eq!(communities.len(), CLASSES);
    for (name, members) in &communities {
        let classes: Vec<&str> = members.iter().filter_map(|member| class(member)).collect();
        assert!(members[0] == *name && classes.len() >= MEMBERS - 1, "{members:?}");
        assert_eq!(classes.into_iter().collect::<BTreeSet<_>>().len(), 1, "{members:?}");
    }
    scratch.ok("report run");
    assert!(scratch.read("run/report.html").contains("Communities"));
    scratch.fails("clusters run --communities --drop", 2, &["--drop"]);
}

#[test]
fn drift_is_the_word_that_changed_and_never_a_new_basis() {
    let scratch = Scratch::new();
    let guests = |class| [("mouse", class), ("1984", class + 2), ("!", class + 4)];
    scratch.write("text", text(1, 1500, &guests(1)) + &text(2, 4500, &guests(2)));
    scratch.ok(&format!("run text {JOB} --epoch records:750 --keep-sums --out run"));
    assert_ne!(scratch.epochs("run", "basis")[1], scratch.epochs("run", "basis")[7]);
    for periods in ["--from 1", "--from 1 --separate"] {
        let rows = scratch.rows(&format!("drift run {periods} -k 500"));
        let cosines: Vec<f64> =
            rows.iter().filter(|row| class(&row[0]).is_some()).map(|row| row[2].parse().unwrap()).collect();
        assert!(rows[0][0] == "mouse" && rows[0][3].contains("c2w") && rows[0][4].contains("c1w"), "{:?}", rows[0]);
        assert!(cosines.iter().sum::<f64>() > 0.95 * cosines.len() as f64, "{periods}: {cosines:?}");
        assert!(!rows.iter().any(|row| row[0] == "1984" || row[0] == "!"));
        let all = scratch.rows(&format!("drift run {periods} --all-keys -k 3"));
        assert_eq!(all.iter().map(|row| &*row[0]).collect::<BTreeSet<_>>(), ["!", "1984", "mouse"].into());
    }

    assert!(scratch.ok("drift run mouse").starts_with("epoch\tcount\tcosine\tneighbours\n0\t"));
    let rows = scratch.rows("drift run mouse --separate");
    let meant: Vec<_> = rows.iter().map(|row| class(&row[3]).unwrap()).collect();
    assert_eq!(meant, ["1", "1", "2", "2", "2", "2", "2", "2"]);
    assert!(rows[0][2] == "1.000000" && rows[7][2].parse::<f64>().unwrap() < 0.5, "{rows:?}");
    scratch.fails("drift run moose", 1, &["did you mean 'mouse'"]);
}

#[test]
fn a_word_that_is_not_seen_again_does_not_move_with_the_basis() {
    let scratch = Scratch::new();
    // The later text puts its neighbours in other company, and so has quite another basis.
    scratch.write("a", text(1, 1000, &[("dodo", 1)]));
    scratch.write("b", text(2, 6000, &[]).replace("c1w1", "c0w1").replace("c1w2", "c4w2").replace("c2w", "c1w"));
    scratch.ok("run a b --job meaning --dimensions 24 --epoch file --out run");
    let [before, after] = ["run --epoch 0", "run"].map(|at| vectors(&scratch, at));
    assert!(dot(&before["dodo"], &after["dodo"]) < 0.9);
    assert!(scratch.rows("drift run dodo")[1][2].parse::<f64>().unwrap() > 0.999);
}

#[test]
fn analogies_are_scored_by_section() {
    let scratch = Scratch::new();
    // Each of these keeps the company of two classes, so that a - b + c is d.
    let guests =
        [("man", 1), ("man", 2), ("king", 1), ("king", 3), ("woman", 4), ("woman", 2), ("queen", 4), ("queen", 3)];
    scratch.write("text", text(1, 4000, &guests));
    scratch.write(
        "questions",
        ": royal\nMan King Woman Queen\nking man queen woman\n: other\nman king woman c7w1\nman king yeti queen\n",
    );
    scratch.ok(&format!("run text {JOB} --out run"));
    for call in ["eval --run run".into(), format!("eval text {JOB}")] {
        let out = scratch.ok(&format!("{call} --analogies questions"));
        for row in ["royal\t2\t2\t2\t", "other\t2\t1\t0\t", "all\t4\t3\t2\t"] {
            assert!(out.contains(row), "{out}");
        }
    }
    scratch.write("short", ": a\nman king woman queen\nman king woman\n");
    scratch.fails("eval --run run --analogies short", 1, &["short", "3", "four words"]);
}
