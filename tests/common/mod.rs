//! Runs the real binary in a scratch folder.

#![allow(dead_code, reason = "each test file uses a part of this")]

use std::path::{Path, PathBuf};
use std::process::{Child, Command, Output, Stdio};
use std::time::{Duration, Instant};

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

pub struct Scratch(tempfile::TempDir);

/// What a command printed, and how it ended.
#[derive(Debug)]
pub struct Ran {
    pub code: Option<i32>,
    pub out: String,
    pub err: String,
}

impl From<Output> for Ran {
    fn from(output: Output) -> Self {
        let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
        assert!(!err.contains("panicked") && !err.contains("internal error"), "{err}");
        Self { code: output.status.code(), out, err }
    }
}

/// A command in the background, which is killed if the test ends first.
pub struct Running(Option<Child>);

impl Running {
    pub fn start(command: &mut Command) -> Self {
        Self(Some(command.spawn().unwrap()))
    }

    pub fn child(&mut self) -> &mut Child {
        self.0.as_mut().unwrap()
    }

    pub fn signal(&mut self, name: &str) {
        signal(self.child().id(), name);
    }

    pub fn wait(mut self) -> Ran {
        wait_until("the command ends", || self.child().try_wait().unwrap().is_some());
        self.0.take().unwrap().wait_with_output().unwrap().into()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        if let Some(mut child) = self.0.take() {
            let _ = child.kill().and_then(|()| child.wait());
        }
    }
}

pub fn signal(process: u32, name: &str) {
    Command::new("sh").args(["-c", &format!("kill -{name} {process} 2>/dev/null")]).status().unwrap();
}

/// The limit is far above any real wait. It only turns a hang into a failure.
pub fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    let began = Instant::now();
    while !holds() {
        assert!(began.elapsed() < Duration::from_secs(120), "still waiting until {what}");
        std::thread::sleep(Duration::from_millis(5));
    }
}

impl Scratch {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), bytes).unwrap();
    }

    /// A scratch folder that holds a copy of a folder of `tests/fixtures`.
    pub fn with_fixture(folder: &str) -> Self {
        let (scratch, source) =
            (Self::new(), Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures").join(folder));
        assert!(Command::new("cp").arg("-R").args([source.join("."), scratch.path("")]).status().unwrap().success());
        scratch
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    /// The binary with these arguments, which are parted by white space.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_streamsig"));
        command.args(arguments.split_whitespace()).current_dir(self.0.path()).env_remove("STREAMSIG_SECRET");
        command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    pub fn run(&self, arguments: &str) -> Ran {
        self.command(arguments).output().unwrap().into()
    }

    /// Starts the command with a pipe for its standard input.
    pub fn start(&self, arguments: &str) -> Running {
        Running::start(self.command(arguments).stdin(Stdio::piped()))
    }

    /// The standard output of a command that must succeed.
    #[track_caller]
    pub fn ok(&self, arguments: &str) -> String {
        let ran = self.run(arguments);
        assert_eq!(ran.code, Some(0), "streamsig {arguments}\n{}", ran.err);
        ran.out
    }

    /// Asserts that the command exits with `code` and that its error holds all of `words`.
    #[track_caller]
    pub fn fails(&self, arguments: &str, code: i32, words: &[&str]) {
        let ran = self.run(arguments);
        assert_eq!(ran.code, Some(code), "streamsig {arguments}\n{}", ran.err);
        assert!(
            words.iter().all(|word| ran.err.contains(word)),
            "streamsig {arguments} should say {words:?}:\n{}",
            ran.err
        );
    }

    /// The rows of a command's TSV, without the header.
    #[track_caller]
    pub fn rows(&self, arguments: &str) -> Vec<Vec<String>> {
        self.ok(arguments).lines().skip(1).map(|line| line.split('\t').map(str::to_owned).collect()).collect()
    }

    /// One field of each epoch in `info --json`; nothing if there is no run yet.
    pub fn epochs(&self, run: &str, field: &str) -> Vec<serde_json::Value> {
        let info: serde_json::Value =
            serde_json::from_str(&self.run(&format!("info {run} --json")).out).unwrap_or_default();
        info["epochs"].as_array().into_iter().flatten().map(|epoch| epoch[field].clone()).collect()
    }

    /// The newest epoch's `export` and `pairs`.
    #[track_caller]
    pub fn result(&self, run: &str) -> String {
        self.ok(&format!("export {run}")) + &self.ok(&format!("pairs {run}"))
    }

    /// For each epoch, its figures and the checksums of its snapshot, pairs, changes and clusters.
    pub fn history(&self, run: &str) -> Vec<serde_json::Value> {
        let manifest = |index: serde_json::Value| {
            let text = self.read(&format!("{run}/epochs/{:06}/manifest.json", index.as_u64().unwrap()));
            let mut manifest: serde_json::Value = serde_json::from_str(&text).unwrap();
            manifest.as_object_mut().unwrap().retain(|name, _| name != "sums" && name != "checksum");
            manifest
        };
        self.epochs(run, "index").into_iter().map(manifest).collect()
    }
}

pub struct Random(ChaCha8Rng);

impl Random {
    pub fn new(seed: u64) -> Self {
        Self(ChaCha8Rng::seed_from_u64(seed))
    }

    pub fn below(&mut self, bound: usize) -> usize {
        (self.0.next_u64() % bound as u64) as usize
    }

    /// A line of words whose frequencies fall as Zipf's law has them. Some are too long to be their own ids.
    pub fn line(&mut self, vocabulary: usize) -> String {
        let word = |random: &mut Self| {
            let rank = (vocabulary as f64).powf(random.below(1 << 30) as f64 / f64::from(1 << 30)) as usize;
            if rank % 17 == 16 { format!("a-rather-long-word-{rank}") } else { format!("w{rank}") }
        };
        (0..1 + self.below(24)).map(|_| word(self)).collect::<Vec<_>>().join(" ")
    }

    pub fn text(&mut self, lines: usize, vocabulary: usize) -> String {
        (0..lines).map(|_| self.line(vocabulary) + "\n").collect()
    }
}

/// JSON Lines with an id, an author, a text, and a date among the first `days` of 2020, in no order. Some texts are
/// copies of earlier ones, or nearly.
pub fn posts(seed: u64, count: usize, days: usize) -> String {
    let (mut random, mut texts, mut lines) = (Random::new(seed), Vec::<String>::new(), String::new());
    for id in 0..count {
        let text = match random.below(20) {
            0 if id > 0 => texts[random.below(id)].clone(),
            1 | 2 if id > 0 => format!("{} w{}", texts[random.below(id)], random.below(999)),
            _ => [(); 3].map(|()| random.line(3000)).join(" "),
        };
        let (author, date) = (format!("a{}", random.below(50)), format!("2020-01-{:02}", 1 + random.below(days)));
        lines += &format!(
            "{}\n",
            serde_json::json!({ "id": format!("{seed}-{id}"), "author": author, "date": date, "text": text })
        );
        texts.push(text);
    }
    lines
}

/// Writes a hosts file of loopback ports that are free now, and returns its lines.
pub fn hosts(scratch: &Scratch, name: &str, processes: usize) -> Vec<String> {
    // Ports below the ephemeral range, which no outgoing connection takes meanwhile, and each only once.
    static NEXT: std::sync::atomic::AtomicU32 = std::sync::atomic::AtomicU32::new(0);
    let ports = std::iter::repeat_with(|| {
        10_000 + (std::process::id() * 97 + NEXT.fetch_add(1, std::sync::atomic::Ordering::Relaxed)) % 20_000
    });
    let free =
        ports.map(|port| format!("127.0.0.1:{port}")).filter(|address| std::net::TcpListener::bind(address).is_ok());
    let lines: Vec<String> = free.take(processes).collect();
    scratch.write(name, lines.join("\n"));
    lines
}
