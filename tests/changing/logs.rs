//! Logs in which every record has a word of its own, so that a run's counts show which records it holds and how often.

use std::collections::BTreeMap;
use std::io::Write;
use std::ops::Range;
use std::process::Command;

use crate::common::{Ran, Scratch};

pub const JOB: &str = "--min-count 1 --search none --bits 16 --pool-size 100 --resume --out run";

pub fn lines(numbers: Range<usize>) -> String {
    numbers.map(|number| format!("r{number} end\n")).collect()
}

pub fn posts(numbers: Range<usize>, date: &str) -> String {
    numbers.map(|number| format!("{{\"date\":\"{date}\",\"text\":\"r{number} end\"}}\n")).collect()
}

pub fn gzip(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes.as_ref()).unwrap();
    encoder.finish().unwrap()
}

impl Scratch {
    pub fn append(&self, name: &str, text: impl AsRef<[u8]>) {
        std::fs::File::options()
            .create(true)
            .append(true)
            .open(self.path(name))
            .unwrap()
            .write_all(text.as_ref())
            .unwrap();
    }

    pub fn rename(&self, from: &str, to: &str) {
        std::fs::rename(self.path(from), self.path(to)).unwrap();
    }

    /// Runs a line of the shell, in which `$S` is the binary.
    pub fn shell(&self, line: &str) -> Ran {
        let mut command = Command::new("sh");
        command.args(["-c", line]).env("S", env!("CARGO_BIN_EXE_streamsig")).current_dir(self.path("."));
        command.output().unwrap().into()
    }

    #[track_caller]
    pub fn sh(&self, line: &str) {
        let ran = self.shell(line);
        assert_eq!(ran.code, Some(0), "{line}\n{}", ran.err);
    }

    /// Goes on with the run, and returns what it said.
    #[track_caller]
    pub fn resume(&self, arguments: &str) -> String {
        let ran = self.run(&format!("run {arguments} {JOB}"));
        assert_eq!(ran.code, Some(0), "{arguments}\n{}", ran.err);
        ran.err
    }

    #[track_caller]
    pub fn stops(&self, arguments: &str, words: &[&str]) {
        self.fails(&format!("run {arguments} {JOB}"), 1, words);
    }

    pub fn records(&self) -> u64 {
        self.epochs("run", "records").iter().map(|records| records.as_u64().unwrap()).sum()
    }

    /// The count of each word but the one that all records have.
    pub fn counts(&self) -> BTreeMap<String, u64> {
        let rows = self.rows("export run").into_iter().filter(|row| row[0] != "end");
        rows.map(|row| (row[0].clone(), row[1].parse().unwrap())).collect()
    }

    /// Asserts that the run holds these records once each, and nothing else.
    #[track_caller]
    pub fn holds(&self, numbers: impl IntoIterator<Item = usize>) {
        let (counts, wanted): (_, BTreeMap<_, _>) =
            (self.counts(), numbers.into_iter().map(|number| (format!("r{number}"), 1)).collect());
        let wrong = counts.keys().chain(wanted.keys()).filter(|word| counts.get(*word) != wanted.get(*word));
        assert_eq!(wrong.take(5).map(|word| (word, counts.get(word))).collect::<Vec<_>>(), []);
    }
}
