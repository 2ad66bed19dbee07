//! The same records in every container, and what `clean` and a resume make of them.

use std::io::{Cursor, Write};
use std::sync::Arc;

use arrow_array::{ArrayRef, RecordBatch, StringArray};
use arrow_ipc::CompressionType;
use arrow_ipc::writer::{FileWriter, IpcWriteOptions, StreamWriter};

use crate::common::{Random, Scratch};

/// Ids, dates and texts. The last is a copy of the first.
fn records() -> Vec<[String; 3]> {
    let mut random = Random::new(3);
    let mut texts: Vec<String> = (0..39).map(|_| [(); 4].map(|()| random.line(3000)).join(" ") + " café").collect();
    texts.push(texts[0].clone());
    let record = |(at, text)| [format!("r{at}"), format!("2024-03-{:02}T10:00:00Z", 1 + at / 20), text];
    texts.into_iter().enumerate().map(record).collect()
}

fn json(records: &[[String; 3]]) -> Vec<u8> {
    let line =
        |[id, date, text]: &[String; 3]| format!("{}\n", serde_json::json!({"id": id, "date": date, "text": text}));
    records.iter().map(line).collect::<String>().into()
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
    encoder.write_all(bytes).and_then(|()| encoder.finish()).unwrap()
}

fn lz4(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = lz4_flex::frame::FrameEncoder::new(Vec::new());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn legacy_lz4(bytes: &[u8]) -> Vec<u8> {
    let block = lz4_flex::compress(bytes);
    [&b"\x02\x21\x4c\x18"[..], &(block.len() as u32).to_le_bytes(), &block].concat()
}

fn lzma(bytes: &[u8]) -> Vec<u8> {
    let stream = liblzma::stream::Stream::new_lzma_encoder(&liblzma::stream::LzmaOptions::new_preset(1).unwrap());
    let mut encoder = liblzma::write::XzEncoder::new_stream(Vec::new(), stream.unwrap());
    encoder.write_all(bytes).and_then(|()| encoder.finish()).unwrap()
}

fn snappy(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = snap::write::FrameEncoder::new(Vec::new());
    encoder.write_all(bytes).unwrap();
    encoder.into_inner().unwrap()
}

fn tar(members: &[(&str, Vec<u8>)]) -> Vec<u8> {
    let mut builder = tar::Builder::new(Vec::new());
    for (name, bytes) in members {
        let mut header = tar::Header::new_gnu();
        header.set_size(bytes.len() as u64);
        builder.append_data(&mut header, name, &bytes[..]).unwrap();
    }
    builder.into_inner().unwrap()
}

fn zip(members: &[(&str, Vec<u8>)]) -> Vec<u8> {
    let mut writer = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in members {
        writer.start_file(*name, zip::write::SimpleFileOptions::default()).unwrap();
        writer.write_all(bytes).unwrap();
    }
    writer.finish().unwrap().into_inner()
}

fn arrow(records: &[[String; 3]], is_file: bool, codec: Option<CompressionType>) -> Vec<u8> {
    let column =
        |at: usize| Arc::new(StringArray::from_iter_values(records.iter().map(|record| &record[at]))) as ArrayRef;
    let table = RecordBatch::try_from_iter([("id", column(0)), ("date", column(1)), ("text", column(2))]).unwrap();
    let batches = [table.slice(0, 7), table.slice(7, 0), table.slice(7, records.len() - 7)];
    let options = IpcWriteOptions::default().try_with_compression(codec).unwrap();
    if is_file {
        let mut writer = FileWriter::try_new_with_options(Vec::new(), &table.schema(), options).unwrap();
        batches.iter().for_each(|batch| writer.write(batch).unwrap());
        writer.into_inner().unwrap()
    } else {
        let mut writer = StreamWriter::try_new_with_options(Vec::new(), &table.schema(), options).unwrap();
        batches.iter().for_each(|batch| writer.write(batch).unwrap());
        writer.into_inner().unwrap()
    }
}

/// A request and a response for each record, which is sent in one of three ways.
fn warc(records: &[[String; 3]]) -> Vec<Vec<u8>> {
    let mut all = Vec::new();
    for (at, [id, date, text]) in records.iter().enumerate() {
        let page = format!("<html><script>a < b</script><p>{}</p>", text.replace("café", "<b>c</b>af&eacute;"));
        let packed = gzip(page.as_bytes());
        let (headers, body) = match at % 3 {
            0 => ("text/html", page.into()),
            1 => ("text/plain; charset=iso-8859-1", encoding_rs::WINDOWS_1252.encode(text).0.into()),
            _ => (
                "text/html\r\nContent-Encoding: gzip\r\nTransfer-Encoding: chunked",
                [
                    b"5\r\n",
                    &packed[..5],
                    format!("\r\n{:x}\r\n", packed.len() - 5).as_bytes(),
                    &packed[5..],
                    b"\r\n0\r\n\r\n",
                ]
                .concat(),
            ),
        };
        let response = [format!("HTTP/1.1 200 OK\r\nContent-Type: {headers}\r\n\r\n").into(), body].concat();
        for (kind, block) in [("request", b"GET / HTTP/1.1\r\n\r\n".to_vec()), ("response", response)] {
            let size = block.len();
            let head = format!(
                "WARC/1.1\r\nWARC-Type: {kind}\r\nWARC-Target-URI: {id}\r\nWARC-Date: {date}\r\nContent-Length: {size}\r\n\r\n"
            );
            all.push([head.as_bytes(), &block, b"\r\n\r\n"].concat());
        }
    }
    all
}

fn wiki(records: &[[String; 3]]) -> Vec<u8> {
    let page = |[id, date, text]: &[String; 3]| {
        let text = text.replace("café", "[[Coffee|'''café''']]&lt;ref&gt;A book&lt;/ref&gt;");
        format!(
            "  <page>\n<title>T</title><ns>0</ns><id>{id}</id><revision><id>9</id><date>{date}</date>\n\
             <text>{{{{Box|a={{{{b}}}}}}}}{text}\n[[Category:C]]</text></revision>\n  </page>\n"
        )
    };
    let talk = "<page><title>Talk:T</title><ns>1</ns><revision><text>Hello</text></revision></page>\n";
    format!("<mediawiki xml:lang=\"en\">\n{talk}{}</mediawiki>\n", records.iter().map(page).collect::<String>()).into()
}

/// Those that `clean` can write.
fn rewritable(records: &[[String; 3]]) -> Vec<(&'static str, Vec<u8>)> {
    let (first, second) = (json(&records[..10]), json(&records[10..]));
    let skippable = b"\x5a\x2a\x4d\x18\x03\0\0\0abc".to_vec();
    let zstd = |bytes: &[u8]| zstd::encode_all(bytes, 1).unwrap();
    vec![
        ("a.lz4", [skippable.clone(), lz4(&first), skippable.clone(), lz4(&second)].concat()),
        ("a.zst", [skippable.clone(), zstd(&first), skippable, zstd(&second), vec![0; 700]].concat()),
        ("a.gz", [gzip(&first), vec![0; 9], gzip(&second), vec![0; 100_000]].concat()),
        (
            "legacy.lz4",
            [legacy_lz4(&first[..50]), legacy_lz4(&first[50..]), lz4(&second[..9]), legacy_lz4(&second[9..])].concat(),
        ),
        ("a.lzma", lzma(&json(records))),
        ("a.sz", snappy(&json(records))),
        ("a.arrow", arrow(records, true, None)),
        ("a.feather", arrow(records, true, Some(CompressionType::LZ4_FRAME))),
        ("a.arrow.gz", gzip(&arrow(records, true, None))),
        ("a.arrows", arrow(records, false, Some(CompressionType::ZSTD))),
        ("a.warc", warc(records).concat()),
        ("a.warc.gz", warc(records).iter().flat_map(|record| gzip(record)).collect()),
        ("a.xml", wiki(records)),
    ]
}

fn archives(records: &[[String; 3]]) -> Vec<(&'static str, Vec<u8>)> {
    let long_name = "folder/".repeat(30) + "b.jsonl.gz";
    let members = [
        ("README.md", b"About the data".to_vec()),
        ("a.jsonl", json(&records[..10])),
        ("logo.png", (0..=255).collect()),
        ("cache-0123456789abcdef.arrow", arrow(&records[..9], false, None)),
        ("state.json", b"{}".into()),
        ("dataset_info.json", b"{}".into()),
        ("._a.jsonl", b"hidden".into()),
        (&long_name, gzip(&json(&records[10..20]))),
        ("c.arrow", arrow(&records[20..], true, None)),
    ];
    vec![
        ("a.tar", tar(&members)),
        ("a.tgz", gzip(&tar(&members))),
        ("joined.tar", [tar(&members[..3]), tar(&members[3..])].concat()),
        ("a.zip", zip(&members)),
        ("nested.zip", zip(&[("inner.tar.lz4", lz4(&tar(&[("inmost.zip", zip(&members))])))])),
        ("a.gz.lz4.gz", gzip(&lz4(&gzip(&json(records))))),
    ]
}

const FLAGS: &str = "--key doc --time-field date --epoch day --workers 1";

fn outcome(scratch: &Scratch, input: &str, out: &str) -> String {
    scratch.ok(&format!("run {input} {FLAGS} --out {out}"));
    format!("{:?}\n{}", scratch.epochs(out, "label"), scratch.result(out))
}

fn expected(records: &[[String; 3]]) -> String {
    let scratch = Scratch::new();
    scratch.write("plain.jsonl", json(records));
    outcome(&scratch, "plain.jsonl", "run")
}

#[test]
fn every_container_gives_one_export_and_is_cleaned_or_says_why_not() {
    let records = records();
    let (whole, cleaned, count) = (expected(&records), expected(&records[..39]), rewritable(&records).len());
    assert!(whole.contains("r0\tr39\t0\t") && whole.contains("2024-03-02"));
    for (at, (name, bytes)) in rewritable(&records).into_iter().chain(archives(&records)).enumerate() {
        let scratch = Scratch::new();
        scratch.write(name, &bytes);
        assert_eq!(outcome(&scratch, name, "run"), whole, "{name}");
        if at < count {
            scratch.ok("clean run --out clean");
            assert_eq!(outcome(&scratch, "clean", "again"), cleaned, "{name}");
        } else {
            scratch.fails("clean run --out clean", 1, &[&format!("cannot write {name} again"), "--places"]);
        }
        let mut piped = scratch.start(&format!("run - {FLAGS} --out piped"));
        piped.child().stdin.take().unwrap().write_all(&bytes).unwrap();
        assert_eq!((piped.wait().code, scratch.result("piped")), (Some(0), scratch.result("run")), "{name}");
    }
}

#[test]
fn a_cut_container_is_refused_wherever_it_is_cut() {
    let (records, scratch) = (records(), Scratch::new());
    for (name, bytes) in rewritable(&records).into_iter().chain(archives(&records)) {
        let end = bytes.iter().rposition(|byte| *byte != 0).unwrap();
        for cut in [30, end / 3, end - 12] {
            scratch.write(name, &bytes[..cut]);
            let ran = scratch.run(&format!("run {name} --on-bad-record skip --workers 1 --out {name}-{cut}"));
            assert!(ran.code == Some(1) && ran.err.contains(name), "{name} at {cut}: {}", ran.err);
        }
    }
    let whole = tar(&[("a.txt", b"one two\n".into()), ("b.txt", b"two one\n".into())]);
    scratch.write("between.tar", &whole[..1024]);
    scratch.fails("run between.tar --out between", 1, &["tar archive is truncated"]);
}

#[test]
fn a_container_that_has_grown_resumes() {
    let records = records();
    let members = |end: usize| records[..end].chunks(10).map(|part| ("part.jsonl", json(part))).collect::<Vec<_>>();
    let forms = |end: usize| {
        let part = &records[..end];
        [
            ("a.tar", tar(&members(end))),
            ("a.warc", warc(part).concat()),
            ("a.arrows", arrow(part, false, None)),
            ("a.xml", wiki(part)),
        ]
    };
    for ((name, start), (_, whole)) in forms(20).into_iter().zip(forms(40)) {
        let scratch = Scratch::new();
        scratch.write(name, start);
        outcome(&scratch, name, "run");
        scratch.write(name, whole);
        assert_eq!(outcome(&scratch, "--resume", "run"), expected(&records), "{name}");
    }
}

#[test]
fn members_are_files_with_names_of_their_own() {
    let scratch = Scratch::new();
    let text = |words: &str| words.as_bytes().to_vec();
    scratch.write(
        "a.zip",
        zip(&[
            ("README", text("read me")),
            ("x/1.txt", text("one\ntwo")),
            ("x/2.log", text("three")),
            ("4.csv", text("text\n\"open")),
        ]),
    );
    scratch.fails("run a.zip --out bad", 1, &["a.zip/4.csv, line 2"]);
    let ran = scratch.run("run a.zip --key doc --exclude *.{log,csv} --out run");
    assert!(ran.err.contains("--exclude: a.zip/x/2.log, a.zip/4.csv"), "{}", ran.err);
    assert_eq!(
        scratch.rows("export run").iter().map(|row| &*row[0]).collect::<Vec<_>>(),
        ["a.zip/README", "a.zip/x/1.txt"]
    );
    scratch.write("a.docx", zip(&[("[Content_Types].xml", text("<Types/>"))]));
    scratch.fails("run a.docx --out office", 1, &["Office"]);
}

#[test]
fn bombs_and_endless_nesting_are_refused() {
    let scratch = Scratch::new();
    let lines = zstd::encode_all(("a".repeat(2000) + "\n").repeat(2000).as_bytes(), 1).unwrap();
    scratch.write("twice.gz", gzip(&lines.repeat(5000)));
    scratch.write("member.zip", zip(&[("a.txt.zst", lines.repeat(5000))]));
    scratch.write(
        "padding.gz",
        gzip(&zstd::encode_all(&[gzip(b"a b\n"), vec![0; 1 << 20]].concat()[..], 1).unwrap().repeat(5000)),
    );
    for name in ["twice.gz", "member.zip", "padding.gz"] {
        scratch.fails(&format!("run {name} --tokenizer whitespace --out {name}-run"), 1, &["as a bomb does"]);
    }
    scratch.write("codecs.gz", (0..5).fold(b"a b".to_vec(), |bytes, _| gzip(&bytes)));
    scratch.fails("run codecs.gz --out codecs", 1, &["more than 4 times"]);
    scratch.write("archives.zip", (0..5).fold(b"a b".to_vec(), |bytes, _| zip(&[("a", bytes)])));
    scratch.fails("run archives.zip --out archives", 1, &["more than 4 deep"]);
}
