//! Places, and questions about text that is not in the run.

use crate::common::{Random, Scratch, posts};
use crate::{BREAD, COMET, FERRY, records};

#[test]
fn places_tell_documents_apart_whose_ids_repeat_and_every_document_is_in_one_list() {
    let scratch = Scratch::new();
    scratch.write("s/0.jsonl", records(&[("0", FERRY), ("1", FERRY), ("2", "")]));
    scratch.write("s/1.jsonl", records(&[("0", FERRY), ("1", COMET), ("1", " ")]));
    scratch.ok("run s --key doc --out run");
    assert_eq!(scratch.ok("clusters run --drop --places"), "key\tfile\trecord\n1\ts/0.jsonl\t2\n0#2\ts/1.jsonl\t1\n");
    let kept: Vec<String> = scratch.rows("clusters run --keep --places").iter().map(|row| row.join(" ")).collect();
    assert_eq!(kept, ["0 s/0.jsonl 1", "2 s/0.jsonl 3", "1#2 s/1.jsonl 2", "1#3 s/1.jsonl 3"]);
    assert_eq!(scratch.rows("clusters run --keep"), [["0"], ["1#2"], ["1#3"], ["2"]]);
    assert_eq!(scratch.rows("clusters run --places")[1], ["0", "0#2", "s/1.jsonl", "1"]);
    scratch.ok("run s --min-count 1 --out words");
    scratch.fails("clusters words --drop --places", 2, &["--key doc"]);
}

#[test]
fn a_text_is_as_near_to_the_others_as_the_key_that_has_it() {
    let (scratch, lines) = (Scratch::new(), posts(3, 600, 1));
    let text = Random::new(4).text(6, 300).replace('\n', " ");
    scratch.write("p.jsonl", format!("{lines}{}\n", serde_json::json!({ "id": "x", "author": "x", "text": text })));
    for (run, flags, estimators) in [
        ("docs", "--key doc --features terms", &["bits", "asymmetric", "sums", "exact"][..]),
        ("rare", "--key field:author --weights rarity", &["bits", "sums"]),
        ("pmi", "--key field:author --weights pmi --features chars:3", &["exact"]),
        ("reduced", "--key field:author --weights pmi --dimensions 8", &["sums"]),
    ] {
        scratch.ok(&format!("run p.jsonl {flags} --out {run}"));
        for estimator in estimators {
            let ran = scratch
                .command(&format!("similar {run} --estimator {estimator} -k 4 --text"))
                .arg(&text)
                .output()
                .unwrap();
            let asked: Vec<String> = String::from_utf8(ran.stdout).unwrap().lines().skip(1).map(String::from).collect();
            assert!(asked[0].starts_with("x\t0\t"), "{run} {estimator}: {asked:?}");
            assert_eq!(
                asked[1..],
                scratch
                    .ok(&format!("similar {run} x --estimator {estimator} -k 3"))
                    .lines()
                    .skip(1)
                    .collect::<Vec<_>>()
            );
        }
    }
    scratch.fails("similar docs --text=", 1, &["no feature"]);
    scratch.ok("run p.jsonl --out words");
    scratch.fails("similar words --text w1", 2, &["--key doc"]);
}

#[test]
fn match_lists_the_nearest_document_and_leaves_the_run_alone() {
    let scratch = Scratch::new();
    scratch.write(
        "d.jsonl",
        records(&[("long", &format!("{FERRY} So they say.")), ("ferry", FERRY), ("copy", FERRY), ("comet", COMET)]),
    );
    scratch.write("new.csv", format!("id,text\nq1,{BREAD}\nq2,{FERRY}\nq3,\nq4,{COMET} Yes\n"));
    scratch.ok("run d.jsonl --key doc --epoch records:1 --search none --out run");
    let before = scratch.read("run/checkpoint.json");
    assert_eq!(scratch.ok("match run new.csv"), "key\tmatch\tcosine\nq2\tferry\t1.000000\nq4\tcomet\t0.957427\n");
    assert_eq!(scratch.rows("match run new.csv --epoch 0"), [["q2", "long", "0.881917"]]);
    assert_eq!(scratch.rows("match run new.csv --threshold 0.99").len(), 1);
    assert_eq!(scratch.read("run/checkpoint.json"), before);
    scratch.fails("match run missing.csv", 1, &["missing.csv"]);
}

#[test]
fn many_questions_get_the_answers_that_few_do() {
    let (scratch, mut random) = (Scratch::new(), Random::new(6));
    let lines: Vec<String> =
        (0..5000).map(|_| (0..20).map(|_| format!("w{} ", random.below(1 << 20))).collect()).collect();
    scratch.write("old", lines.join("\n"));
    scratch.write(
        "new",
        lines
            .iter()
            .zip(0..)
            .map(|(line, at)| if at % 2 == 0 { format!("{line} x y\n") } else { format!("z{at}\n") })
            .collect::<String>(),
    );
    scratch.ok("run old --key doc --search none --out run");
    let expected: Vec<[String; 3]> =
        (1..5000).step_by(2).map(|line| [format!("new:{line}"), format!("old:{line}"), "0.948683".into()]).collect();
    assert_eq!(scratch.rows("match run new"), expected);
}
