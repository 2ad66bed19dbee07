//! Pipes and followed folders.

mod common;

use std::io::{BufRead, BufReader, Read, Write};

use common::{Random, Running, Scratch, wait_until};

fn send(running: &mut Running, text: &str) {
    running.child().stdin.as_mut().unwrap().write_all(text.as_bytes()).unwrap();
}

fn end(mut running: Running) {
    drop(running.child().stdin.take());
    let ran = running.wait();
    assert_eq!(ran.code, Some(0), "{}", ran.err);
}

fn post(day: u32) -> String {
    format!("{{\"date\": \"2020-01-{day:02}\", \"text\": \"a b c\"}}\n")
}

#[test]
fn a_pipe_gives_the_epochs_of_a_file() {
    let (scratch, text) = (Scratch::new(), Random::new(1).text(30_000, 900));
    scratch.write("text", &text);
    for (number, job) in
        ["--epoch records:7001", "--weights rarity --reference-tokens 5000", "--counters walk:5 --bits 32"]
            .iter()
            .enumerate()
    {
        scratch.ok(&format!("run text {job} --out file{number}"));
        let mut running = scratch.start(&format!("run - {job} --processes 2 --workers 2 --out pipe{number}"));
        send(&mut running, &text);
        end(running);
        assert_eq!(scratch.history(&format!("pipe{number}")), scratch.history(&format!("file{number}")), "{job}");
    }
}

#[test]
fn wall_epochs_close_while_the_input_is_idle() {
    let scratch = Scratch::new();
    let mut running = scratch.start("run - --epoch wall:200ms --min-count 1 --keep-epochs 2 --out run");
    for epoch in 0..3 {
        send(&mut running, "one more line\n");
        wait_until("the epoch is out", || scratch.epochs("run", "index").last().is_some_and(|index| *index == epoch));
    }
    end(running);
    assert_eq!(scratch.epochs("run", "index"), [1, 2]);
    assert_eq!(scratch.rows("export run")[0][..2], ["line", "3"]);
    scratch.fails("export run --epoch 0", 1, &["no epoch '0'"]);
}

#[test]
fn a_late_record_joins_the_open_epoch() {
    let scratch = Scratch::new();
    let mut running = scratch.start("run - --epoch day --time-field date --out run");
    send(&mut running, &[1, 1, 3].map(post).concat());
    wait_until("the first day is out", || scratch.epochs("run", "records") == [2]);
    send(&mut running, &[1, 2, 3, 4].map(post).concat());
    end(running);
    assert_eq!(scratch.epochs("run", "label"), ["2020-01-01", "2020-01-03", "2020-01-04"]);
    assert_eq!(scratch.epochs("run", "records"), [2, 4, 1]);
    assert_eq!(scratch.epochs("run", "late"), [0, 2, 0]);
}

#[test]
fn what_a_pipe_gave_before_a_bad_record_is_kept() {
    let scratch = Scratch::new();
    let mut running = scratch.start("run - --out run");
    send(&mut running, &format!("{}{}{{broken\n", post(1), post(2)));
    assert_eq!(running.wait().code, Some(1));
    let mut running = scratch.start("run - --resume --out run");
    send(&mut running, &post(3));
    end(running);
    assert_eq!(scratch.epochs("run", "records"), [3]);
}

#[test]
fn a_followed_folder_gains_epochs_with_its_files() {
    let scratch = Scratch::new();
    scratch.write("in/1.jsonl", [2, 1].map(post).concat());
    let mut running = scratch.start("run in --follow --epoch day --time-field date --processes 2 --out run");
    wait_until("the first day is out", || scratch.epochs("run", "records") == [1]);
    scratch.write("in/2.jsonl", [1, 2, 5].map(post).concat());
    wait_until("the second day is out", || scratch.epochs("run", "records") == [1, 3]);
    running.signal("TERM");
    assert_eq!(running.wait().code, Some(0));
    scratch.ok("run in --resume --out run");
    assert_eq!(scratch.epochs("run", "records"), [1, 3, 1]);
    assert_eq!(scratch.epochs("run", "late"), [0, 1, 0]);
    scratch.fails("run in --follow --out other", 2, &["--epoch"]);
}

#[test]
fn metrics_are_served_and_logs_are_json() {
    let scratch = Scratch::new();
    let mut running = scratch.start("run - --epoch records:2 --metrics 127.0.0.1:0 --log-format json --out run");
    let mut log = BufReader::new(running.child().stderr.take().unwrap()).lines();
    let mut next = || serde_json::from_str::<serde_json::Value>(&log.next().unwrap().unwrap()).unwrap();
    let address = next()["address"].as_str().unwrap().to_owned();
    send(&mut running, "a b c\nd e\nf\n");
    wait_until("the metrics count the input", || {
        let (mut stream, mut page) = (std::net::TcpStream::connect(&address).unwrap(), String::new());
        stream.write_all(b"GET /metrics HTTP/1.1\r\n\r\n").unwrap();
        stream.read_to_string(&mut page).unwrap();
        ["records_total 3\n", "tokens_total 6\n", "keys 6\n", "epoch 1\n", "lag_seconds ", "exchanged_bytes_total "]
            .iter()
            .all(|line| page.contains(&format!("\nstreamsig_{line}")))
    });
    end(running);
    assert_eq!(
        [next()["records"].take(), next()["records"].take(), next()["event"].take()],
        [2.into(), 1.into(), serde_json::json!("summary")]
    );
}
