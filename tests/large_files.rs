//! One file among many workers, and a replay by date that copies only what is out of order.

mod common;

use std::io::Write;

use common::{Random, Scratch, wait_until};

const FLAGS: &str = "--tokenizer whitespace --search none --min-count 3 --on-bad-record skip";

/// About five megabytes, in which a few lines are long.
fn lines() -> Vec<String> {
    let mut random = Random::new(8);
    let line =
        |at: usize| random.line(2000) + &" é-a-word-to-fill-the-line".repeat(if at % 4000 == 7 { 900 } else { 6 });
    (0..22_000).map(line).collect()
}

fn json(line: &String) -> String {
    serde_json::json!({ "text": line, "who": &line[..2] }).to_string()
}

/// Row groups of 3,000 lines.
fn parquet(lines: &[String]) -> Vec<u8> {
    use parquet::data_type::{ByteArray, ByteArrayType};
    let schema = parquet::schema::parser::parse_message_type("message line { required binary text (UTF8); }").unwrap();
    let mut writer =
        parquet::file::writer::SerializedFileWriter::new(Vec::new(), schema.into(), Default::default()).unwrap();
    for rows in lines.chunks(3000) {
        let values: Vec<ByteArray> = rows.iter().map(|line| line.as_str().into()).collect();
        let mut group = writer.next_row_group().unwrap();
        let mut column = group.next_column().unwrap().unwrap();
        column.typed::<ByteArrayType>().write_batch(&values, None, None).unwrap();
        column.close().unwrap();
        group.close().unwrap();
    }
    writer.into_inner().unwrap()
}

#[test]
fn a_file_that_is_parsed_in_parts_gives_what_one_reader_does() {
    let (lines, scratch) = (lines(), Scratch::new());
    let with = |lines: Vec<String>, odd: &[u8]| {
        [(lines[..15_000].join("\n") + "\n").as_bytes(), odd, lines[15_000..].join("\n").as_bytes()].concat()
    };
    let objects = || lines.iter().map(json).collect::<Vec<_>>();
    let rows = |header: &str, row: fn(&String) -> String| {
        [header.to_owned()].into_iter().chain(lines.iter().map(row)).collect()
    };
    let quoted: fn(&String) -> String = |line| format!("{},\"{}\"", &line[..2], line.replace(" é", "\n\"\"é\"\","));
    let files = [
        ("quoted.csv", with(rows("who,text", quoted), b""), "--key field:who"),
        ("escaped.csv", with(rows("who,text", quoted), b"w1,\"w2 \\\"w3\\\" w4\"\n"), ""),
        ("bare.tsv", with(rows("text\tn", |line| format!("{line}\t1")), b"\"w1 w2\t1\n"), ""),
        ("groups.parquet", parquet(&lines), ""),
        ("plain.txt", with(lines.clone(), b"\n \n"), ""),
        ("crlf.txt", format!("\u{feff}{}\r\n", lines.join("\r\n")).into(), "--epoch file"),
        ("stray.txt", with(lines.clone(), b"caf\xe9 w1\n"), ""),
        ("long.txt", with(lines.clone(), ("w1 ".repeat(500_000) + "\n").as_bytes()), ""),
        ("plain.jsonl", with(objects(), b""), "--key field:who"),
        ("bad.jsonl", with(objects(), b"{\"text\": oops}\n"), ""),
        ("array.json", format!("[\n{}\n]", objects().join(",\n")).into(), ""),
    ];
    for (name, bytes, flags) in files {
        scratch.write(name, bytes);
        let outcome = |run: &str, workers: &str| {
            scratch.ok(&format!("run {name} {FLAGS} {flags} {workers} --out {run}"));
            let checkpoint: serde_json::Value =
                serde_json::from_str(&scratch.read(&format!("{run}/checkpoint.json"))).unwrap();
            let rejects = std::fs::read_to_string(scratch.path(format!("{run}/rejects.jsonl"))).ok();
            (scratch.history(run), checkpoint["inputs"][0]["read"].as_object().unwrap().clone(), rejects)
        };
        let one = outcome(&format!("{name}-one"), "--workers 1");
        assert_eq!(outcome(&format!("{name}-threads"), "--workers 3"), one, "{name}");
        assert_eq!(outcome(&format!("{name}-processes"), "--workers 1 --processes 2"), one, "{name}");
    }
}

fn dated(day: usize, line: &str) -> String {
    format!("{{\"date\": \"2020-01-{day:02}\", \"text\": \"{line}\"}}\n")
}

const BY_DAY: &str = "--time-field date --epoch day --search none --min-count 1";

/// The history of a run, and the most that its spool held while epochs were published.
fn replay(scratch: &Scratch, arguments: &str, run: &str) -> (Vec<serde_json::Value>, u64) {
    let (mut running, mut most) = (scratch.start(&format!("run {arguments} {BY_DAY} --out {run}")), 0);
    wait_until("the run ends", || {
        let files = std::fs::read_dir(scratch.path(format!("{run}/spool"))).into_iter().flatten().flatten();
        most = most.max(files.filter_map(|file| Some(file.metadata().ok()?.len())).sum());
        running.child().try_wait().unwrap().is_some()
    });
    assert_eq!(running.wait().code, Some(0));
    (scratch.history(run), most)
}

#[test]
fn only_records_out_of_date_order_are_copied() {
    let (scratch, mut random) = (Scratch::new(), Random::new(9));
    let mut records: Vec<String> = (0..24_000).map(|at| dated(1 + at / 1000, &random.line(500))).collect();
    let size = records.concat().len() as u64;
    let mut archive = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    records.iter().step_by(2).for_each(|record| archive.write_all(record.as_bytes()).unwrap());
    scratch.write("two/even.gz", archive.finish().unwrap());
    scratch.write("two/odd.jsonl", records.iter().skip(1).step_by(2).cloned().collect::<String>());
    for file in 0..40 {
        scratch
            .write(&format!("many/{file}.jsonl"), records.iter().skip(file).step_by(40).cloned().collect::<String>());
    }
    (1..20).for_each(|at| records[..1100 * at].rotate_left(1));
    scratch.write("strays.jsonl", records.concat());
    (1..records.len()).for_each(|at| records.swap(at, random.below(at)));
    scratch.write("shuffled.jsonl", records.concat());

    let (expected, copied) = replay(&scratch, "shuffled.jsonl --workers 1", "shuffled");
    assert!(expected.len() == 24 && copied > size / 2);
    assert_eq!(replay(&scratch, "two --workers 2", "threads"), (expected.clone(), 0));
    assert_eq!(replay(&scratch, "two --workers 1 --processes 2", "processes"), (expected.clone(), 0));
    assert_eq!(replay(&scratch, "many --workers 2", "overlapping").0, expected);
    let (history, copied) = replay(&scratch, "strays.jsonl --workers 2", "strays");
    assert!(history == expected && copied < size / 100, "{copied}");
}
