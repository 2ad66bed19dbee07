//! A stop while a search is under way. The searches here would take hours, so a run that waited for one would hang.

mod common;

use std::io::Write;
use std::net::TcpStream;

use common::{Scratch, hosts, posts, wait_until};

const WORDS: [&str; 2] =
    ["--search pleb --permutations 100000 --beam 100000", "--search pleb --permutations 6 --beam 64"];
const DOCUMENTS: [&str; 2] = ["--bands 10000 --band-length 1", "--bands 30 --band-length 10"];

/// Starts the run and stops it once `epoch` has closed, which its metrics show.
fn stop_after(scratch: &Scratch, call: &str, epoch: usize) {
    let address = &hosts(scratch, "port", 1)[0];
    let mut running = scratch.start(&format!("{call} --metrics {address}"));
    let metrics = || {
        let mut stream = TcpStream::connect(address)?;
        stream.write_all(b"GET /metrics HTTP/1.1\r\n\r\n").and_then(|()| std::io::read_to_string(stream))
    };
    wait_until("the epoch has closed", || {
        metrics().is_ok_and(|text| text.contains(&format!("\nstreamsig_epoch {}\n", epoch + 1)))
    });
    running.signal("TERM");
    let ran = running.wait();
    assert!(ran.code == Some(0) && ran.err.contains("closed epoch") && ran.err.contains("--resume"), "{ran:?}");
    scratch.ok("verify run");
}

fn pending(scratch: &Scratch) -> usize {
    let checkpoint: serde_json::Value = serde_json::from_str(&scratch.read("run/checkpoint.json")).unwrap();
    checkpoint["pending"].as_array().map_or(0, Vec::len)
}

#[test]
fn the_resume_finishes_the_epochs_whose_search_was_cut_short() {
    let jobs = [
        ("--epoch records:3000 --decay 0.3 --forget-below 1 --min-count 2 --clusters", WORDS, 2),
        ("--epoch records:3000 --weights pmi --min-count 2 --processes 2", WORDS, 2),
        ("--epoch records:3000 --weights pmi --dimensions 8 --contexts 500 --rank sums --min-count 2", WORDS, 2),
        ("--epoch all --min-count 2", WORDS, 1),
        ("--epoch records:3000 --key doc --top 2 --family pstable", DOCUMENTS, 2),
    ];
    for (job, [slow, quick], closed) in jobs {
        let scratch = Scratch::new();
        scratch.write("posts.jsonl", posts(1, 8000, 1));
        let call = format!("run posts.jsonl {job} --keep-sums");
        scratch.ok(&format!("{call} {quick} --out calm"));
        // Ingest goes on while the first epoch is searched, and waits once two are closed.
        stop_after(&scratch, &format!("{call} {slow} --workers 2 --out run"), closed - 1);
        assert_eq!((scratch.history("run").len(), pending(&scratch)), (0, closed), "{job}");

        scratch.ok(&format!("{call} {quick} --workers 3 --resume --out run"));
        assert_eq!(scratch.history("run"), scratch.history("calm"), "{job}");
        assert_eq!(
            scratch.ok("export run --epoch 0 --format word2vec"),
            scratch.ok("export calm --epoch 0 --format word2vec")
        );
        let left = |run: &str| std::fs::read_dir(scratch.path(run).join("sums")).into_iter().flatten().count();
        // Only a basis outlives the sums that an epoch keeps. Documents have a volume for each call.
        assert_eq!(
            (pending(&scratch), left("run")),
            (0, usize::from(job.contains("--dimensions")) + 2 * usize::from(job.contains("doc")))
        );
        scratch.ok("verify run");
    }
}

#[test]
fn epochs_from_a_pipe_survive_a_stop_a_second_stop_and_a_kill() {
    let (scratch, text) = (Scratch::new(), posts(1, 300, 1));
    let (job, [slow, quick]) = ("--format jsonl --epoch records:70 --min-count 1 --keep-sums", WORDS);
    scratch.write("posts", &text);
    scratch.ok(&format!("run posts {job} {quick} --out calm"));
    let (first, rest) = text.split_at(text.match_indices('\n').nth(139).unwrap().0 + 1);

    let mut running = scratch.start(&format!("run - {job} {slow} --out run"));
    running.child().stdin.as_mut().unwrap().write_all(first.as_bytes()).unwrap();
    wait_until("two epochs have closed", || scratch.path("run/epochs/000001/sums").exists());
    running.signal("TERM");
    assert_eq!((running.wait().code, pending(&scratch)), (Some(0), 2));

    for signal in ["TERM", "KILL"] {
        std::fs::write(scratch.path("run/sums/pending-999999"), "").unwrap();
        let mut running = scratch.start("run --resume --out run");
        wait_until("the resume has begun", || !scratch.path("run/sums/pending-999999").exists());
        running.signal(signal);
        assert_eq!((running.wait().code, pending(&scratch)), ((signal == "TERM").then_some(0), 2));
    }
    let mut running = scratch.start(&format!("run - {quick} --resume --out run"));
    running.child().stdin.take().unwrap().write_all(rest.as_bytes()).unwrap();
    assert_eq!(running.wait().code, Some(0));
    assert_eq!(scratch.history("run"), scratch.history("calm"));
}
