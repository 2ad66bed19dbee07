//! Runs the whole job inside a program: hands it dated posts from an iterator, hears of each finished month, and then
//! reads the run folder.
//!
//! Run it with `cargo run --example embedded_job`.

use streamsig::{ErrorKind, Event, Job, Record, Run};

const POSTS: [(&str, &str); 6] = [
    ("2024-01-08", "The mouse ate the cheese. The cat ate the fish."),
    ("2024-01-19", "The mouse ran away. The cat ran away."),
    ("2024-02-02", "A wireless mouse was plugged in. A wireless keyboard was plugged in."),
    ("2024-02-15", "A wireless mouse broke. A wireless keyboard broke."),
    ("2024-03-01", "A wireless mouse was on sale. A wireless keyboard was on sale."),
    ("2024-03-20", "My wireless mouse clicks. My wireless keyboard clicks."),
];

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let scratch = tempfile::tempdir()?;
    let folder = scratch.path().join("run");
    let job = Job::new(&folder)
        .records(POSTS.map(|(date, text)| Record::new(text).field("date", date)))
        .set("time-field", "date")
        .set("epoch", "month")
        .set("min-count", 2)
        .on_event(|event| {
            if let Event::Published(epoch) = event {
                println!("{} is published, with {} words", epoch.label, epoch.keys);
            }
        });
    // `job.stop_handle()` could go to another thread here, which could then end the job with a checkpoint.
    let summary = job.run()?;
    println!("read {} records and {} tokens", summary.records, summary.tokens);

    let run = Run::open(&folder)?;
    for epoch in run.epochs()? {
        for nearest in run.snapshot(epoch.index)?.similar("mouse", 1) {
            println!("in {}, mouse is nearest to {} ({:.2})", epoch.label, nearest.key, nearest.cosine);
        }
    }

    match Job::new(&folder).records(["One more post."]).run() {
        Err(error) if error.kind() == ErrorKind::Exists => println!("a second job needs `resume` to add to the folder"),
        other => println!("{:?}", other?),
    }
    Ok(())
}
