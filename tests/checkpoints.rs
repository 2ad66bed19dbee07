//! Checkpoints in layers: they write what has changed, and read back as whole ones do.

mod common;

use std::collections::BTreeMap;
use std::io::Write;

use common::{Random, Scratch, posts, wait_until};

/// The size of each folder under `sums`.
fn layers(scratch: &Scratch) -> BTreeMap<String, u64> {
    let size = |folder| {
        std::fs::read_dir(folder).into_iter().flatten().filter_map(|file| Some(file.ok()?.metadata().ok()?.len())).sum()
    };
    let folders = std::fs::read_dir(scratch.path("run/sums")).unwrap().map(|entry| entry.unwrap().path());
    folders.map(|folder| (folder.display().to_string(), size(folder))).collect()
}

#[test]
fn a_trickle_into_a_live_run_writes_a_trickle() {
    for flags in ["--search cells --store changes", "--search none --decay 0.99"] {
        let (scratch, mut random) = (Scratch::new(), Random::new(1));
        let first: String = (0..10_000).map(|number| format!("k{number} k{} ", random.below(10_000))).collect();
        let mut running = scratch.start(&format!("run - --epoch records:1 --min-count 1 {flags} --out run"));
        let mut seen = Vec::new();
        for epoch in 0..24 {
            let line =
                if epoch == 0 { first.clone() } else { format!("k{} k{}", random.below(10_000), random.below(10_000)) };
            writeln!(running.child().stdin.as_mut().unwrap(), "{line}").unwrap();
            wait_until("the epoch is out", || scratch.path(format!("run/epochs/{epoch:06}/manifest.json")).exists());
            seen.push(layers(&scratch));
        }
        // The first decay turns every list of features into a row, which is one more whole layer.
        let whole: u64 = seen[2].values().sum();
        let later: BTreeMap<_, _> = seen[3..].iter().flatten().filter(|layer| !seen[2].contains_key(layer.0)).collect();
        assert!(later.len() > 20 && later.values().copied().sum::<u64>() < whole / 2, "{flags}: {whole} {later:?}");
        assert!(seen.iter().all(|layers| layers.len() <= 20), "{flags}");
    }
}

#[test]
fn a_run_that_resumes_from_layers_equals_one_that_never_stopped() {
    let jobs = [
        "--min-count 1",
        "--min-count 1 --decay 0.8 --forget-below 0.5",
        "--min-count 1 --weights pmi",
        "--min-count 1 --counters reservoir:15 --bits 32",
        "--key doc",
    ];
    for job in jobs {
        let (scratch, mut most_layers) = (Scratch::new(), 0);
        for file in 0..9 {
            scratch.write(
                &format!("in/{file}.jsonl"),
                posts(file, if file == 0 { 150 } else { 1 + 8 / file as usize }, 1),
            );
            scratch.ok(&format!("run in --epoch file {job} --workers {} --resume --out run", 1 + file % 3));
            most_layers = most_layers.max(layers(&scratch).len());
        }
        scratch.ok(&format!("run in --epoch file {job} --out calm"));
        assert!(most_layers > 1, "{job}");
        assert_eq!(scratch.history("run"), scratch.history("calm"), "{job}");
        let key = scratch.rows("export calm").swap_remove(40).swap_remove(0);
        for command in ["export {} --format word2vec", &format!("similar {{}} {key}")] {
            let [layered, whole] = ["run", "calm"].map(|run| scratch.run(&command.replace("{}", run)));
            assert!(
                layered.out == whole.out && (layered.code == Some(0) || job.contains("reservoir")),
                "{job}: {command}"
            );
        }
        scratch.ok("verify run");
    }
}

#[test]
fn pruning_spares_the_checkpoints_sums_once_epochs_stop_keeping_theirs() {
    let scratch = Scratch::new();
    scratch.write("in/1.jsonl", posts(1, 100, 1));
    scratch.ok("run in --epoch records:50 --keep-sums --keep-epochs 1 --out run");
    scratch.write("in/2.jsonl", posts(2, 120, 1) + "{broken\n");
    scratch.fails("run in --keep-sums=false --resume --out run", 1, &["2.jsonl"]);
    scratch.ok("run in --on-bad-record skip --resume --out run");
    scratch.ok("run in --on-bad-record skip --out calm");
    assert!(scratch.result("run") == scratch.result("calm"));
}
