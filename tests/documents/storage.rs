//! The vectors of documents in the run folder.

use std::fs;

use crate::common::{Scratch, posts};

fn volumes(scratch: &Scratch, run: &str) -> Vec<std::path::PathBuf> {
    fs::read_dir(scratch.path(run).join("sums")).unwrap().map(|entry| entry.unwrap().path()).collect()
}

#[test]
fn many_resumes_leave_few_files_and_every_epoch_has_its_vectors() {
    let (scratch, lines) = (Scratch::new(), posts(9, 300, 1));
    let lines: Vec<&str> = lines.split_inclusive('\n').collect();
    for (call, end) in (20..=300).step_by(20).enumerate() {
        scratch.write("p.jsonl", lines[..end].concat());
        scratch.ok(&format!("run p.jsonl --key doc --resume --workers {} --out grown", 1 + call % 3));
        assert!(volumes(&scratch, "grown").len() <= 9);
    }
    scratch.ok("run p.jsonl --key doc --out whole");
    scratch.ok("verify grown");
    assert_eq!(scratch.result("grown"), scratch.result("whole"));
    let exact = |run: &str| scratch.ok(&format!("compare {run} 9-0 9-1 --estimator exact"));
    assert_eq!(exact("grown --epoch 0"), exact("whole"));
}

#[test]
fn bytes_after_the_checkpoint_are_dropped_and_damage_before_it_is_named() {
    let scratch = Scratch::new();
    scratch.write("p.jsonl", posts(9, 50, 1));
    scratch.ok("run p.jsonl --key doc --workers 1 --out run");
    for name in ["part-0000.vectors", "part-0000.index"] {
        let path = volumes(&scratch, "run")[0].join(name);
        let whole = fs::read(&path).unwrap();
        fs::write(&path, [&whole[..], b"half a document"].concat()).unwrap();
        scratch.ok("verify run");
        scratch.ok("run --resume --out run");
        assert_eq!(fs::read(&path).unwrap(), whole);
        let mut flipped = whole.clone();
        flipped[whole.len() / 2] ^= 4;
        for damaged in [&flipped[..], &whole[..whole.len() - 1]] {
            fs::write(&path, damaged).unwrap();
            scratch.fails("verify run", 1, &[name]);
            scratch.fails("run --resume --out run", 1, &[name]);
        }
        fs::write(&path, whole).unwrap();
    }
}
