//! Malformed records, limits, and inputs that are damaged, missing or empty.

use parquet::basic::{Compression, Encoding};
use parquet::file::properties::WriterProperties;

use crate::common::{Random, Scratch};
use crate::posts::{archives, json_lines, parquet, posts, table};

const BAD: &str = "{\"text\": \"cut short";

/// A scratch folder with a run `clean` of the posts, and a file `posts` that has a bad line 21 among them.
fn with_a_bad_line() -> Scratch {
    let (scratch, posts) = (Scratch::new(), posts());
    scratch.write("good", json_lines(&posts));
    scratch.ok("run good --epoch records:8 --out clean");
    scratch.write("posts", format!("{}{BAD}\n{}", json_lines(&posts[..20]), json_lines(&posts[20..])));
    scratch
}

#[test]
fn a_run_that_a_bad_record_stopped_goes_on_once_it_is_mended() {
    let scratch = with_a_bad_line();
    scratch.fails("run posts --epoch records:8 --out run", 1, &["posts, line 21", "not closed", "--on-bad-record"]);
    assert_eq!(scratch.epochs("run", "records"), [8, 8]);
    scratch.write("posts", scratch.read("good"));
    scratch.ok("run posts --resume --out run");
    assert_eq!(scratch.epochs("run", "records"), [8, 8, 8, 6]);
    assert_eq!(scratch.result("run"), scratch.result("clean"));
}

#[test]
fn a_skipped_record_is_counted_and_written_down_once() {
    let scratch = with_a_bad_line();
    scratch.fails("run posts --epoch records:8 --out run", 1, &["line 21"]);
    let ran = scratch.run("run posts --resume --on-bad-record skip --out run");
    assert!(ran.err.contains("malformed records: 1") && ran.err.contains("rejects.jsonl"), "{}", ran.err);
    scratch.ok("run posts --resume --out run");
    assert_eq!(scratch.result("run"), scratch.result("clean"));
    let reject: serde_json::Value = serde_json::from_str(&scratch.read("run/rejects.jsonl")).unwrap();
    assert!(reject["file"] == "posts" && reject["line"] == 21 && reject["record"] == BAD, "{reject}");
}

#[test]
fn a_missing_field_lists_those_that_are_there() {
    let (scratch, posts) = (Scratch::new(), posts());
    scratch.write("a.jsonl", json_lines(&posts));
    scratch.write("a.csv", table(&posts, ","));
    scratch.write("a.parquet", parquet(&posts, WriterProperties::default()));
    for name in ["a.jsonl", "a.csv", "a.parquet"] {
        let words = [name, "no field \"body\"", "\"id\", \"author\", \"date\", \"text\""];
        scratch.fails(&format!("run {name} --text-field body --out run"), 1, &words);
    }
}

#[test]
fn an_ambiguous_date_asks_for_its_pattern() {
    let scratch = Scratch::new();
    scratch.write("a.csv", "date,text\n01/02/2024,a b\n");
    let call = "run a.csv --time-field date --epoch month --on-bad-record skip --out run";
    scratch.fails(call, 1, &["a.csv, line 2", "01/02/2024", "--time-format"]);
    scratch.ok(&format!("{call} --time-format %d/%m/%Y"));
    assert_eq!(scratch.epochs("run", "label"), ["2024-02"]);
}

#[test]
fn a_record_past_the_limit_is_refused_until_the_limit_is_raised() {
    let scratch = Scratch::new();
    scratch.write("text", format!("a b\n{}\n", "word ".repeat(300)));
    let call = "run text --max-record-bytes 1499 --on-bad-record skip --out run";
    scratch.fails(call, 1, &["text, line 2", "1499 bytes", "--max-record-bytes"]);
    scratch.ok("run text --max-record-bytes 1500 --resume --out run");
    assert_eq!(scratch.epochs("run", "tokens"), [302]);
}

#[test]
fn json_may_be_nested_128_deep() {
    let scratch = Scratch::new();
    let nested =
        |depth: usize| format!("{{\"text\":\"a b\",\"x\":{}{}}}\n", "[".repeat(depth - 1), "]".repeat(depth - 1));
    scratch.write("a.jsonl", nested(128) + &nested(129) + &nested(1_000_000));
    scratch.fails("run a.jsonl --out run", 1, &["line 2", "nested more than 128 deep"]);
    assert!(scratch.run("run a.jsonl --on-bad-record skip --out run").err.contains("malformed records: 2"));
}

#[test]
fn an_archive_that_expands_to_a_hundred_gigabytes_is_refused() {
    let scratch = Scratch::new();
    for (byte, cause) in [(b'x', "a record is longer"), (b'\n', "without a record")] {
        scratch.write("huge", zstd::encode_all(&vec![byte; 10_000_000][..], 1).unwrap().repeat(10_000));
        scratch.fails("run huge --max-record-bytes 1000000 --out run", 1, &["huge, line", cause]);
    }
}

#[test]
fn a_parquet_row_past_the_limit_is_refused() {
    let (scratch, mut posts) = (Scratch::new(), posts());
    posts[0][3] = "x".repeat(20 << 20);
    for rows in [1, 20] {
        let properties = WriterProperties::builder().set_compression(Compression::ZSTD(Default::default()));
        scratch.write("huge", parquet(&posts[..rows], properties.build()));
        scratch.fails("run huge --max-record-bytes 1000000 --out run", 1, &["huge, line 1", "a record is longer"]);
    }
}

#[test]
fn a_corrupt_parquet_file_is_refused_as_one() {
    let (scratch, posts) = (Scratch::new(), &posts()[..1]);
    let deltas = WriterProperties::builder().set_dictionary_enabled(false).set_encoding(Encoding::DELTA_BYTE_ARRAY);
    let (dictionary, deltas) = (parquet(posts, WriterProperties::default()), parquet(posts, deltas.build()));
    // The bytes that end in a dictionary's count, a count of deltas, and an offset that the library asserts on.
    let cases: [(_, &[u8], _, _); 3] = [
        (dictionary.clone(), b"\x4c\x15\x02", 0x7e, "claims more values"),
        (deltas, b"\x80\x01\x04\x01", 0x7e, "claims more values"),
        (dictionary, b"\x26\x08", 0x07, "its data is corrupt"),
    ];
    for (mut bytes, place, wrong, cause) in cases {
        let end = memchr::memmem::find(&bytes, place).unwrap() + place.len();
        bytes[end - 1] = wrong;
        scratch.write("bad", bytes);
        scratch.fails("run bad --key doc --out run", 1, &["bad, line 1", "not a whole, valid Parquet file", cause]);
    }
}

#[test]
fn a_truncated_archive_is_an_error_whatever_the_policy() {
    let scratch = Scratch::new();
    for (codec, archive) in archives(Random::new(1).text(500, 900).as_bytes()) {
        for kept in [archive.len() / 2, archive.len() - 1] {
            scratch.write("cut", &archive[..kept]);
            let words = ["cut, line", &format!("the {codec} data is truncated")];
            scratch.fails("run cut --on-bad-record skip --out run", 1, &words);
        }
    }
    assert!(scratch.epochs("run", "index").is_empty());
}

#[test]
fn a_missing_or_empty_input_is_named() {
    let scratch = Scratch::new();
    scratch.write("text", "a b\n");
    scratch.fails("run text absent --out run", 1, &["absent", "no such file"]);
    scratch.fails("run text --stopwords absent --out run", 2, &["absent", "no such file"]);
    scratch.write("list", "\n");
    assert!(scratch.run("run text --keys list --out listed").err.contains("list is empty"));
    let empty = [
        ("none.txt", Vec::new()),
        ("blank.txt", "\u{feff} \r\n\r\n".into()),
        ("header.csv", "id,text\n".into()),
        ("array.json", "[]".into()),
        ("archive.gz", archives(b"")[0].1.clone()),
        ("rowless.parquet", parquet(&[], WriterProperties::default())),
    ];
    for (name, bytes) in empty {
        scratch.write(name, bytes);
        scratch.fails(&format!("run {name} --out run"), 1, &["the input is empty"]);
    }
    scratch.fails("run - --out run", 1, &["the input is empty"]);
    let ran = scratch.run("run none.txt text --out run");
    assert!(ran.code == Some(0) && ran.err.contains("none.txt is empty"), "{}", ran.err);
}
