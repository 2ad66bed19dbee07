//! What the commands print, and what they say to a wrong call.

mod common;

use std::io::Read;

use common::{Random, Scratch, posts};

#[test]
fn wrong_calls_exit_with_2_and_other_failures_with_1() {
    let scratch = Scratch::new();
    scratch.write("text", "a b c\n");
    scratch.write("empty", "\n\n");
    let cases = [
        ("text --bits 100", 2, "multiple of 8"),
        ("text --features window:0", 2, "window:N"),
        ("text --features terms", 2, "words take"),
        ("text --top 0", 2, "--threshold"),
        ("text --decay nan", 2, "--decay"),
        ("text --workers 0", 2, "--workers"),
        ("text --process 1", 2, "--hosts"),
        ("text --epoch fortnight", 2, "records:N"),
        ("text --counters reservoir:255 --decay 0.9", 2, "lossy"),
        ("text --key doc --search pleb", 2, "pleb"),
        ("text --encoding klingon", 2, "klingon"),
        ("", 2, "at least one input"),
        ("missing", 1, "missing"),
        ("empty", 1, "empty"),
        ("text --epoch day", 1, "date"),
        ("text --out text/run", 1, "text"),
    ];
    for (flags, code, words) in cases {
        scratch.fails(&format!("run --out run {flags}"), code, &[words]);
        assert!(scratch.epochs("run", "index").is_empty());
    }
    scratch.fails("similar nowhere a", 1, &["nowhere", "no run"]);
    scratch.ok("run text --out run");
}

#[test]
fn a_truncated_archive_makes_no_epoch() {
    let scratch = Scratch::new();
    let mut archive = Vec::new();
    flate2::read::GzEncoder::new(Random::new(1).text(5000, 900).as_bytes(), Default::default())
        .read_to_end(&mut archive)
        .unwrap();
    scratch.write("text.gz", &archive[..archive.len() / 2]);
    scratch.fails("run text.gz --processes 2 --out run", 1, &["text.gz"]);
    assert!(scratch.epochs("run", "index").is_empty());
    scratch.write("text.gz", archive);
    scratch.ok("run text.gz --resume --out run");
    assert_eq!(scratch.epochs("run", "records"), [5000]);
}

#[test]
fn flags_win_over_a_job_file_and_unknown_keys_are_named() {
    let scratch = Scratch::new();
    scratch.write("text", "A b c\n");
    scratch.write(
        "job.toml",
        "\u{feff}inputs = [\"text\"]\r\nout = \"run\"\r\nbits = 64\r\nmin-count = 1\r\nlowercase = true\r\n",
    );
    scratch.ok("run --job job.toml --bits 32");
    assert_eq!(
        scratch.rows("export run").iter().map(|row| (&*row[0], row[2].len())).collect::<Vec<_>>(),
        [("a", 8), ("b", 8), ("c", 8)]
    );
    for (job, words) in [
        ("\nmin_count = 1", &["job.toml:2", "'min-count'"][..]),
        ("bits = 7", &["job.toml:1", "multiple of 8"]),
        ("bits =", &["job.toml:1"]),
    ] {
        scratch.write("job.toml", job);
        scratch.fails("run text --job job.toml --out other", 2, words);
    }
}

#[test]
fn every_job_in_the_repository_runs() {
    let scratch = Scratch::new();
    scratch.ok("generate --format gigaword --tokens 40000 --out newswire");
    scratch.write("posts.jsonl", posts(1, 200, 3));
    scratch.write("records.jsonl", posts(2, 20, 1));
    scratch.write("sources/a.txt", Random::new(1).text(50, 900));
    for job in
        std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/jobs")).unwrap().map(|entry| entry.unwrap().path())
    {
        let (name, text) = (job.file_stem().unwrap().to_str().unwrap(), std::fs::read_to_string(&job).unwrap());
        scratch.write("job.toml", &text);
        let input = if text.contains("\ninputs") { "" } else { "newswire" };
        let mut command = scratch.command(&format!("run {input} --job job.toml --out {name}"));
        let output = command.stdin(std::fs::File::open(scratch.path("sources/a.txt")).unwrap()).output().unwrap();
        assert!(output.status.success(), "{name}: {}", String::from_utf8_lossy(&output.stderr));
        assert!(scratch.epochs(name, "keys").last().unwrap().as_u64() > Some(0), "{name}");
    }
}

#[test]
fn a_key_that_is_not_there_is_explained() {
    let scratch = Scratch::new();
    scratch.write("text", "on Monday we met\n".repeat(10) + "on Sunday\n" + &"alone\n".repeat(10));
    scratch.ok("run text --epoch records:10 --out run");
    scratch.fails("similar run Mondya", 1, &["did you mean 'Monday'"]);
    scratch.fails("compare run Monday Sunday", 1, &["'Sunday' has a count of 1", "--min-count"]);
    scratch.fails("similar run alone", 1, &["no features"]);
    scratch.fails("similar run on --estimator exact", 1, &["--keep-vectors"]);
    scratch.fails("similar run on --epoch 0 --estimator sums", 1, &["--keep-sums"]);
    assert!(scratch.ok("compare run on we --epoch 1-10").starts_with("hamming\tcosine\n"));
    assert!(scratch.ok("compare run on we").starts_with("hamming\tcosine\tdistance\n"));
}

#[test]
fn awkward_keys_are_safe_in_every_format() {
    let scratch = Scratch::new();
    let keys = ["=1+1", "a\tb\\c\nd", "a b", "a_b", "e\u{1b}[2J", "q\"r,s"];
    scratch.write("a.jsonl", keys.map(|key| serde_json::json!({ "by": key, "text": "x" }).to_string() + "\n").concat());
    scratch.ok("run a.jsonl --key field:by --bits 16 --out run");
    let signature = scratch.rows("export run")[0][2].clone();
    let lines = |format: &str, end: &str| {
        scratch.ok(&format!("export run --format {format}")).replace(&format!("{end}1{end}{signature}"), "")
    };
    assert_eq!(lines("tsv", "\t"), "key\tcount\tsignature\n=1+1\na\\tb\\\\c\\nd\na b\na_b\ne\u{1b}[2J\n\"q\"\"r,s\"\n");
    assert_eq!(
        lines("csv", ","),
        "key,count,signature\n\"'=1+1\"\n\"a\tb\\c\nd\"\na b\na_b\ne\u{1b}[2J\n\"q\"\"r,s\"\n"
    );
    assert!(!scratch.ok("export run --format table").contains('\u{1b}'));
    let rows = scratch.ok("export run --format jsonl");
    assert!(rows.lines().map(|row| serde_json::from_str::<serde_json::Value>(row).unwrap()["key"].take()).eq(keys));
    let vectors = scratch.ok("export run --format word2vec");
    assert_eq!(
        vectors.lines().map(|row| row.split(' ').next().unwrap()).collect::<Vec<_>>()[..5],
        ["6", "=1+1", "a_b\\c_d", "a_b#2", "a_b"]
    );

    scratch.ok("export run --format npy --out bits.npy");
    let array = std::fs::read(scratch.path("bits.npy")).unwrap();
    assert!(String::from_utf8_lossy(&array[..128]).contains("'shape': (6, 2)"));
    assert_eq!(array[128..].iter().map(|byte| format!("{byte:02x}")).collect::<String>(), signature.repeat(6));
    assert_eq!(scratch.read("bits.keys.txt").lines().count(), 6);
}

#[test]
fn a_closed_pipe_is_a_quiet_exit() {
    let scratch = Scratch::new();
    scratch.write("text", Random::new(1).text(5000, 3000));
    scratch.ok("run text --min-count 1 --out run");
    for command in ["pairs run", "export run", "completions bash"] {
        let mut running = scratch.start(command);
        drop(running.child().stdout.take());
        let ran = running.wait();
        assert_eq!((ran.code, &*ran.err), (Some(0), ""), "{command}");
    }
}

#[test]
fn the_short_help_of_run_fits_a_screen_and_names_only_what_exists() {
    let scratch = Scratch::new();
    let (short, long, jobs) = (scratch.ok("run -h"), scratch.ok("run --help"), scratch.ok("jobs"));
    assert!(short.lines().count() < 24 && short.lines().all(|line| line.len() < 80), "{short}");
    assert!(long.lines().count() > 100 && long.contains("Signatures:"));
    let words: Vec<&str> = short.split_whitespace().collect();
    for [flag, value] in words.array_windows().filter(|[flag, _]| flag.starts_with("--") && !flag.contains("help")) {
        assert!(long.contains(flag), "{flag}");
        assert!(*flag != "--job" || jobs.contains(&format!("\n{value}\t")), "{value}");
    }
}
