//! The library's `Job`, held to the command.

mod common;

use std::sync::mpsc;

use common::{Random, Scratch, posts};
use streamsig::{ErrorKind, Event, Job, Record, Run};

fn records(jsonl: &str) -> impl Iterator<Item = Record> {
    jsonl.lines().map(|line| {
        let post: std::collections::BTreeMap<String, String> = serde_json::from_str(line).unwrap();
        post.into_iter().fold(Record::default(), |record, (name, value)| record.field(name, value))
    })
}

#[test]
fn two_jobs_at_once_give_what_the_command_gives() {
    let (scratch, jsonl) = (Scratch::new(), posts(1, 3000, 4));
    scratch.write("posts.jsonl", &jsonl);
    scratch.ok("run posts.jsonl --epoch day --time-field date --top 3 --out days");
    scratch.ok("run posts.jsonl --key field:author --epoch records:700 --out authors");
    let (sender, events) = mpsc::channel();
    std::thread::scope(|scope| {
        scope.spawn(|| {
            let job = Job::new(scratch.path("own-days")).input(scratch.path("posts.jsonl")).set("workers", 3);
            let job = job.set("epoch", "day").set("time-field", "date").set("top", 3);
            let summary = job.on_event(move |event| sender.send(event).unwrap()).run().unwrap();
            assert_eq!((summary.records, summary.epochs, summary.stopped), (3000, 4, false));
        });
        scratch.write("job.toml", "inputs = ['no such folder']");
        let job = Job::new(scratch.path("own-authors"))
            .records(records(&jsonl))
            .set("job", scratch.path("job.toml").display());
        job.set("key", "field:author").set("epoch", "records:700").run().unwrap();
    });
    assert_eq!(scratch.history("own-days"), scratch.history("days"));
    assert_eq!(scratch.history("own-authors"), scratch.history("authors"));

    let (mut published, mut counted) = (Vec::new(), Vec::new());
    for event in events {
        match event {
            Event::Published(epoch) => published.push(epoch),
            Event::Progress(progress) => counted.push(progress.records),
            other => panic!("{other:?}"),
        }
    }
    assert_eq!(published, Run::open(scratch.path("days")).unwrap().epochs().unwrap());
    assert!(counted.is_sorted() && counted.last() == Some(&3000), "{counted:?}");
}

#[test]
fn a_stop_counts_every_record_that_an_endless_iterator_gave() {
    let (scratch, mut random, mut given) = (Scratch::new(), Random::new(1), Vec::new());
    let lines = std::iter::repeat_with(|| random.line(500)).inspect(|line| given.push(line.clone()));
    let job = Job::new(scratch.path("run")).records(lines).set("epoch", "records:20000");
    let stop = job.stop_handle();
    let summary =
        job.on_event(move |event| matches!(event, Event::Published(_)).then(|| stop.stop()).unwrap_or(())).run();
    assert!(matches!(&summary, Ok(summary) if summary.stopped && summary.records == given.len() as u64), "{summary:?}");

    Job::new(scratch.path("run")).set("resume", true).run().unwrap();
    scratch.write("text", given.join("\n"));
    scratch.ok("run text --epoch records:20000 --out calm");
    assert_eq!(scratch.history("run"), scratch.history("calm"));
}

#[test]
fn a_stop_counts_the_records_that_the_weight_table_has_seen() {
    let scratch = Scratch::new();
    scratch.write("text", Random::new(1).text(400, 100));
    let job =
        Job::new(scratch.path("run")).input(scratch.path("text")).set("weights", "rarity").set("epoch", "records:100");
    let stop = job.stop_handle();
    let lines = (1..).map(|number| {
        if number == 77 {
            stop.stop();
        }
        "a b c"
    });
    assert_eq!(job.records(lines).run().unwrap().records, 477);
}

#[test]
fn an_iterator_that_panics_publishes_no_part_of_an_epoch() {
    let scratch = Scratch::new();
    let lines = (0..).map(|number| if number < 10 { "a b c" } else { panic!("the program's own fault") });
    let job = std::panic::AssertUnwindSafe(|| Job::new(scratch.path("run")).records(lines).run());
    assert!(std::panic::catch_unwind(job).is_err());
    assert!(scratch.history("run").is_empty());
    Job::new(scratch.path("run")).records(["d e"]).set("resume", true).run().unwrap();
    assert_eq!(scratch.epochs("run", "records"), [11]);
}

#[test]
fn errors_have_kinds_and_name_the_cause() {
    let scratch = Scratch::new();
    scratch.write("text", "a b c\nd e f\n");
    scratch.write("bad.jsonl", "{\"text\": \"a\"}\n{broken\n");
    scratch.write("job.toml", "processes = 2\n");
    let job = |out: &str, input: &str| Job::new(scratch.path(out)).input(scratch.path(input));
    job("done", "text").run().unwrap();
    scratch.write("text", "x y z\nd e f\n");
    let cases = [
        (job("run", "text").set("epok", "day"), ErrorKind::Usage, "did you mean 'epoch'"),
        (job("run", "text").set("search", "fast"), ErrorKind::Usage, "scan"),
        (job("run", "text").set("decay", 2), ErrorKind::Usage, "--decay"),
        (job("run", "text").set("processes", 2), ErrorKind::Usage, "hosts"),
        (job("run", "text").set("job", scratch.path("job.toml").display()), ErrorKind::Usage, "hosts"),
        (job("run", "missing"), ErrorKind::Input, "missing"),
        (job("run", "bad.jsonl"), ErrorKind::Input, "line 2"),
        (
            job("run", "text").records(["undated"]).set("epoch", "day").set("time-field", "date"),
            ErrorKind::Input,
            "date",
        ),
        (job("done", "text"), ErrorKind::Exists, "resume"),
        (job("done", "text").set("resume", true), ErrorKind::InputChanged, "text"),
        (job("run", "text").on_event(|_| panic!("a listener's fault")), ErrorKind::Internal, "a listener's fault"),
    ];
    for (job, kind, words) in cases {
        let error = job.run().unwrap_err();
        assert!(error.kind() == kind && error.to_string().contains(words), "{error:?}");
    }
    assert_eq!(Run::open(scratch.path("nothing")).unwrap_err().kind(), ErrorKind::NotFound);
}
