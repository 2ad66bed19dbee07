//! Seeded histories of a folder of logs and of the runs that read it, held to a plain count of the records.
//!
//! `STREAMSIG_HISTORIES=10000 cargo test --release --test changing model` is the long form.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use crate::common::{Random, Scratch};
use crate::logs::{JOB, gzip, lines, posts};

const LOG: &str = "app.log";
const STEPS: usize = 24;

struct History {
    scratch: Scratch,
    random: Random,
    folder: String,
    epochs: &'static str,
    /// The records of each file, the half-written one included.
    files: BTreeMap<String, Vec<usize>>,
    /// The end of the line that is being written to the log.
    unwritten: String,
    next: usize,
    /// The records that were whole when a run went to its end. They must be counted, whatever became of their file.
    due: BTreeSet<usize>,
    /// Whether a file has been deleted that a killed run may have read a part of.
    may_ask: bool,
    /// The manifest of each epoch, as it was first seen.
    published: BTreeMap<u32, String>,
    takes: Duration,
    steps: Vec<String>,
}

impl History {
    fn new(seed: u64) -> Self {
        let (scratch, mut random) = (Scratch::new(), Random::new(seed));
        let rules = ["--epoch all", "--epoch records:7", "--epoch file", "--epoch day --time-field date"];
        fs::create_dir(scratch.path("in")).unwrap();
        let (epochs, (files, unwritten, due, published, steps)) = (rules[random.below(4)], Default::default());
        let takes = Duration::from_millis(20);
        let steps = [vec![format!("seed {seed}, {epochs}")], steps].concat();
        Self {
            scratch,
            random,
            folder: "in".into(),
            epochs,
            files,
            unwritten,
            next: 0,
            due,
            may_ask: false,
            published,
            takes,
            steps,
        }
    }

    fn path(&self, name: &str) -> String {
        format!("{}/{name}", self.folder)
    }

    fn end_line(&mut self) {
        if !self.unwritten.is_empty() {
            self.scratch.append(&self.path(LOG), std::mem::take(&mut self.unwritten));
        }
    }

    fn append(&mut self, leaves_half: bool) {
        self.end_line();
        let (numbers, mut text) = (self.next..self.next + 1 + self.random.below(8), String::new());
        for number in numbers.clone() {
            let (one, date) =
                (number..number + 1, format!("2024-01-{:02}", 1 + (number / 6 + self.random.below(3)).min(30)));
            text += &if self.epochs.contains("date") { posts(one, &date) } else { lines(one) };
        }
        if leaves_half {
            let last = text.lines().last().unwrap().len();
            self.unwritten = text.split_off(text.len() - 2 - self.random.below(last - 1));
        }
        self.scratch.append(&self.path(LOG), text);
        self.next = numbers.end;
        self.files.entry(LOG.into()).or_default().extend(numbers);
    }

    fn rename(&mut self, from: &str, to: &str) {
        if let Some(records) = self.files.remove(from) {
            self.scratch.rename(&self.path(from), &self.path(to));
            self.files.insert(to.into(), records);
        }
    }

    fn rotate(&mut self, copies: bool) {
        self.end_line();
        for (number, end) in (1..STEPS).rev().flat_map(|number| [(number, ""), (number, ".gz")]) {
            self.rename(&format!("{LOG}.{number}{end}"), &format!("{LOG}.{}{end}", number + 1));
        }
        if !copies {
            self.rename(LOG, "app.log.1");
        } else if let Some(records) = self.files.get_mut(LOG).map(std::mem::take) {
            fs::copy(self.scratch.path(self.path(LOG)), self.scratch.path(self.path("app.log.1"))).unwrap();
            if self.random.below(3) == 0 && self.next > 0 {
                self.run(true);
            }
            self.scratch.write(&self.path(LOG), "");
            self.files.insert("app.log.1".into(), records);
        }
    }

    fn pick(&mut self, is_fit: impl Fn(&str) -> bool) -> Option<String> {
        let names: Vec<&String> = self.files.keys().filter(|name| is_fit(name)).collect();
        names.get(self.random.below(names.len().max(1))).map(|&name| name.clone())
    }

    fn compress(&mut self) {
        let Some(name) = self.pick(|name| name.starts_with("app.log.") && !name.ends_with(".gz")) else { return };
        self.scratch.write(&self.path(&format!("{name}.gz")), gzip(self.scratch.read(&self.path(&name))));
        fs::remove_file(self.scratch.path(self.path(&name))).unwrap();
        let records = self.files.remove(&name).unwrap();
        self.files.insert(format!("{name}.gz"), records);
    }

    fn delete(&mut self) {
        self.end_line();
        let Some(name) = self.pick(|_| true) else { return };
        fs::remove_file(self.scratch.path(self.path(&name))).unwrap();
        // A run that has seen a log turn into an archive does not know how much of that is unread until it has read it.
        self.may_ask |= name.ends_with(".gz");
        self.may_ask |= self.files.remove(&name).unwrap().iter().any(|record| !self.due.contains(record));
    }

    /// To another disk, which keeps no inode, and here not even the times.
    fn move_folder(&mut self) {
        self.run(false);
        let new = format!("{}x", self.folder);
        self.scratch.sh(&format!("cp -r {0} {new} && rm -r {0}", self.folder));
        self.folder = new;
        self.run(false);
    }

    fn check_published(&mut self) {
        for epoch in 0.. {
            let manifest = fs::read_to_string(self.scratch.path(format!("run/epochs/{epoch:06}/manifest.json")));
            let Ok(manifest) = manifest else { return assert!(epoch as usize >= self.published.len()) };
            assert_eq!(*self.published.entry(epoch).or_insert_with(|| manifest.clone()), manifest);
        }
    }

    fn run(&mut self, is_cut_short: bool) {
        let (workers, every) = (1 + self.random.below(3), ["0s", "1h"][self.random.below(2)]);
        let processes = if !is_cut_short && self.random.below(12) == 0 { 2 } else { 1 };
        let mut call = format!(
            "run {} {} --workers {workers} --processes {processes} --checkpoint-every {every} {JOB}",
            self.folder, self.epochs
        );
        if is_cut_short {
            let mut running = self.scratch.start(&call);
            std::thread::sleep(self.takes.mul_f64(self.random.below(1000) as f64 / 1000.0));
            if self.random.below(4) == 0 {
                running.signal("TERM")
            } else {
                running.child().kill().unwrap()
            }
            running.wait();
            return self.check_published();
        }
        let (began, mut ran) = (Instant::now(), self.scratch.run(&call));
        self.takes = if processes == 1 { began.elapsed() } else { self.takes };
        while let Some((_, advice)) =
            ran.err.split_once("add --retire ").filter(|_| self.may_ask && ran.err.contains("now missing"))
        {
            call += &format!(" --retire {}", advice.split(' ').next().unwrap());
            assert!(call.len() < 5000, "{ran:?}");
            ran = self.scratch.run(&call);
        }
        let whole =
            self.files.values().flatten().filter(|&&record| self.unwritten.is_empty() || record + 1 < self.next);
        self.due.extend(whole);
        assert!(ran.code == Some(0) || self.due.is_empty() && ran.err.contains("is empty"), "{ran:?}");
        self.may_ask = false;
        self.check_published();
    }

    fn play(&mut self) {
        for step in 0..STEPS {
            let action = ["append", "append", "half", "half", "rotate", "copytruncate", "compress", "rename", "delete"]
                .into_iter()
                .chain(["run", "run", "kill", "kill", "kill", "move"])
                .nth(self.random.below(if step % 4 == 0 { 15 } else { 14 }))
                .unwrap();
            self.steps.push(action.into());
            match action {
                "append" | "half" => self.append(action == "half"),
                "rotate" | "copytruncate" => self.rotate(action != "rotate"),
                "compress" => self.compress(),
                "rename" => {
                    self.end_line();
                    self.rename(LOG, &format!("kept-{}", char::from(b'a' + step as u8)));
                }
                "delete" => self.delete(),
                "move" => self.move_folder(),
                _ => self.run(action == "kill"),
            }
        }
        self.append(false);
        self.run(false);
        // A record whose file was deleted before any run was through with it may be counted or not, but never twice.
        let counts = self.scratch.counts();
        let numbers: BTreeSet<usize> = counts.keys().map(|word| word[1..].parse().unwrap()).collect();
        assert!(counts.values().all(|&count| count == 1), "{counts:?}");
        assert!(
            numbers.is_superset(&self.due) && numbers.last() < Some(&self.next),
            "{:?}",
            self.due.difference(&numbers)
        );
        assert_eq!(self.scratch.records(), numbers.len() as u64);
    }
}

impl Drop for History {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("{}", self.steps.join(", "));
        }
    }
}

#[test]
fn every_record_counts_once_in_any_history() {
    let number = |name, default| std::env::var(name).map_or(default, |value| value.parse().unwrap());
    let (first, count) = (number("STREAMSIG_FIRST_HISTORY", 0), number("STREAMSIG_HISTORIES", 40));
    let next = AtomicU64::new(first);
    std::thread::scope(|scope| {
        for _ in 0..3 {
            scope.spawn(|| {
                let seeds = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
                seeds.take_while(|&seed| seed < first + count).for_each(|seed| History::new(seed).play());
            });
        }
    });
}
