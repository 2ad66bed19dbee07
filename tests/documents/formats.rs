//! `clean` keeps every byte of what stays, in every format, encoding and compression.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::sync::Arc;

use parquet::basic::Compression;
use parquet::data_type::{ByteArray, ByteArrayType, Int64Type};
use parquet::file::metadata::KeyValue;
use parquet::file::properties::WriterProperties;
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::parser::parse_message_type;

use crate::common::{Random, Scratch};

/// What `clean` makes of one file.
#[track_caller]
fn cleaned(name: &str, bytes: &[u8], run: &str, clean: &str) -> Vec<u8> {
    let scratch = Scratch::new();
    scratch.write(name, bytes);
    scratch.ok(&format!("run {name} --key doc --workers 1 {run} --out run"));
    scratch.ok(&format!("clean run {clean} --out out"));
    fs::read(scratch.path("out").join(name)).unwrap()
}

/// A file from the numbers and texts of its records.
type Writer = fn(&[(usize, &str)]) -> String;

fn each(records: &[(usize, &str)], between: &str, write: fn(usize, &str) -> String) -> String {
    records.iter().map(|&(number, text)| write(number, text)).collect::<Vec<_>>().join(between)
}

const FORMATS: [(&str, Writer); 8] = [
    ("a.txt", |all| each(all, "", |_, text| format!("  {text} \n"))),
    ("a.jsonl", |all| each(all, "", |id, text| format!(" {{\"id\" : {id}.50,\"text\":\"{text}\", \"x\":[1e3]}}\n"))),
    ("pretty.jsonl", |all| each(all, "", |id, text| format!("{{\n  \"id\": {id},\n  \"text\": \"{text}\"\n}}\n"))),
    ("tight.json", |all| format!("[{}]", each(all, ", ", |id, text| format!("{{\"id\":{id},\"text\":\"{text}\"}}")))),
    ("loose.json", |all| {
        format!("[\n{}\n]\n", each(all, ",\n", |id, text| format!("  {{\"id\":{id},\"text\":\"{text}\"}}")))
    }),
    ("a.csv", |all| {
        format!("A title\n\nid,text\n{}", each(all, "", |id, text| format!("{id},\"{text}\n\"\"so\"\"\"\n")))
    }),
    ("a.sgml", |all| {
        format!(
            "<FILE>\n{}</FILE>\n",
            each(all, "", |id, text| format!("<DOC id=\"{id}\">\n<TEXT>{text}</TEXT>\n</DOC>\n"))
        )
    }),
    ("a.conllu", |all| {
        each(all, "", |id, text| {
            let words = text.split(' ').zip(1..).map(|(word, at)| format!("{at}\t{word}\t_\t_\t_\t_\t0\t_\t_\t_\n"));
            format!("# sent_id = {id}\n{}\n", words.collect::<String>())
        })
    }),
];

/// The bytes of a text as some system saves it, and the flags that it needs.
type Saver = (fn(&str) -> Vec<u8>, &'static str);

const SAVERS: [Saver; 6] = [
    (|text| text.into(), ""),
    (|text| format!("\u{feff}{}", text.replace('\n', "\r\n")).into(), ""),
    (|text| format!("\u{feff}{}", text.replace('\n', "\r\n")).encode_utf16().flat_map(u16::to_le_bytes).collect(), ""),
    (
        |text| encoding_rs::WINDOWS_1252.encode(&text.replace('\n', "\r").replace('ソ', "€")).0.into(),
        "--encoding windows-1252",
    ),
    (|text| encoding_rs::SHIFT_JIS.encode(&text.replace('é', "ボ")).0.into(), "--encoding shift_jis"),
    (|text| text.split('é').map(str::as_bytes).collect::<Vec<_>>().join(&0xe9), "--encoding utf-8"),
];

#[test]
fn text_formats_come_out_as_if_the_duplicates_had_never_been_written() {
    let mut random = Random::new(7);
    let mut texts: Vec<String> = Vec::new();
    // Enough to cross several of the blocks in which files are read.
    for number in 0..1500 {
        let is_copy = number > 0 && (number > 1496 || random.below(3) == 0);
        let new = (0..8).map(|_| format!("é{}ソ", random.below(1 << 30))).collect::<Vec<_>>().join(" ");
        texts.push(if is_copy { texts[random.below(number)].clone() } else { new });
    }
    let all: Vec<(usize, &str)> = texts.iter().map(String::as_str).enumerate().collect();
    let mut seen = std::collections::HashSet::new();
    let firsts: Vec<(usize, &str)> = all.iter().copied().filter(|(_, text)| seen.insert(*text)).collect();
    for (name, write) in FORMATS {
        for (number, (save, flags)) in SAVERS.into_iter().enumerate() {
            assert!(
                cleaned(name, &save(&write(&all)), flags, "") == save(&write(&firsts)),
                "{name}, saved in way {number}"
            );
        }
    }
}

#[test]
fn a_first_record_can_go_and_all_else_in_a_file_stays() {
    let (short, long) = ("one two three four five six seven", "one two three four five six seven eight");
    for (name, write) in FORMATS.into_iter().filter(|(name, _)| *name != "a.csv") {
        let (input, expected) = (write(&[(1, short), (2, short), (3, long)]), write(&[(3, long)]));
        let output = cleaned(name, format!("\u{feff}{input}").as_bytes(), "", "--survivor longest");
        assert_eq!(String::from_utf8(output).unwrap(), format!("\u{feff}{expected}"));
    }
    let odd = b"{\"text\":\"a b\"}\r\n\n{broken\n{\"text\":\"a b\"}\n{\"text\":\"c\"} {\"text\":\"c\"}\n\"d\"\r\n\"d\"";
    let kept = cleaned("a.jsonl", odd, "--on-bad-record skip", "");
    assert_eq!(String::from_utf8(kept).unwrap(), "{\"text\":\"a b\"}\r\n\n{broken\n{\"text\":\"c\"}\n\"d\"\r\n");
}

#[test]
fn each_compression_stays() {
    fn gzip(bytes: &[u8]) -> Vec<u8> {
        let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        encoder.write_all(bytes).and_then(|()| encoder.finish()).unwrap()
    }
    let all = |mut reader: Box<dyn Read + '_>| {
        let mut bytes = Vec::new();
        reader.read_to_end(&mut bytes).map(|_| bytes).unwrap()
    };
    let (input, expected) = (&b"a b\na b\nc d\n"[..], &b"a b\nc d\n"[..]);
    let again = |bytes: Vec<u8>| std::io::Cursor::new(cleaned("named.wrongly", &bytes, "", ""));
    assert_eq!(
        all(Box::new(flate2::read::GzDecoder::new(again([gzip(&input[..5]), gzip(&input[5..])].concat())))),
        expected
    );
    assert_eq!(zstd::decode_all(again(zstd::encode_all(input, 1).unwrap())).unwrap(), expected);
    assert_eq!(liblzma::decode_all(again(liblzma::encode_all(input, 1).unwrap())).unwrap(), expected);
    let packed = all(Box::new(bzip2::read::BzEncoder::new(input, bzip2::Compression::fast())));
    assert_eq!(all(Box::new(bzip2::read::BzDecoder::new(again(packed)))), expected);
}

#[test]
fn notes_are_fields_of_each_format() {
    let annotated =
        |name: &str, text: &str| String::from_utf8(cleaned(name, text.as_bytes(), "", "--annotate")).unwrap();
    assert_eq!(
        annotated("a.jsonl", "{\"id\":\"é\",\"text\":\"a\" }\n{\"text\":\"a\"}\n{\"text\":\"\"}\n"),
        "{\"id\":\"é\",\"text\":\"a\",\"streamsig_cluster\":\"\\u00e9\",\"streamsig_verdict\":\"keep\" }\n\
         {\"text\":\"a\",\"streamsig_cluster\":\"\\u00e9\",\"streamsig_verdict\":\"drop\"}\n\
         {\"text\":\"\",\"streamsig_cluster\":null,\"streamsig_verdict\":\"keep\"}\n"
    );
    assert_eq!(
        annotated("a.csv", "id;text\r\n\"x;1\";\"a\r\nb\"\r\nid;text\r\ny;a b;;\r\nz;c"),
        "id;text;streamsig_cluster;streamsig_verdict\r\n\"x;1\";\"a\r\nb\";\"x;1\";keep\r\n\
         id;text;streamsig_cluster;streamsig_verdict\r\ny;a b;\"x;1\";drop;;\r\nz;c;;keep"
    );
    let both = [(1, "a b"), (2, "a b")];
    assert!(
        annotated("a.sgml", &FORMATS[6].1(&both))
            .contains("<DOC id=\"2\" streamsig_cluster=\"1\" streamsig_verdict=\"drop\">\n")
    );
    assert!(
        annotated("a.conllu", &FORMATS[7].1(&both))
            .contains("= 2\n# streamsig_cluster = 1\n# streamsig_verdict = drop\n1\ta")
    );
    let wide = |text: &str| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_be_bytes).collect::<Vec<u8>>();
    assert_eq!(
        cleaned("a.csv", &wide("text\né\n"), "", "--annotate"),
        wide("text,streamsig_cluster,streamsig_verdict\né,,keep\n")
    );

    for (name, text, reason) in
        [("a.txt", "a b\n", "no fields"), ("a.jsonl", "{\"text\":\"a\",\"streamsig_verdict\":1}", "already")]
    {
        let scratch = Scratch::new();
        scratch.write(name, text);
        scratch.ok(&format!("run {name} --key doc --out run"));
        scratch.fails("clean run --annotate --out out", 1, &[name, reason]);
    }
}

const SCHEMA: &str = "message rows {
    required binary id;
    optional binary text (STRING);
    optional group times (LIST) { repeated group list { optional int64 element (TIMESTAMP(NANOS, true)); } }
}";

/// Row groups of three rows. Row `n` has a binary id, and a list of `n % 3` times that starts with a null.
fn parquet(texts: &[Option<&str>]) -> Vec<u8> {
    let properties = WriterProperties::builder()
        .set_compression(Compression::SNAPPY)
        .set_key_value_metadata(Some(vec![KeyValue::new("by".into(), "me".to_owned())]));
    let mut writer = SerializedFileWriter::new(
        Vec::new(),
        Arc::new(parse_message_type(SCHEMA).unwrap()),
        Arc::new(properties.build()),
    )
    .unwrap();
    for (texts, first) in texts.chunks(3).zip((0u8..).step_by(3)) {
        let (mut group, numbers) = (writer.next_row_group().unwrap(), first..first + texts.len() as u8);
        let ids: Vec<ByteArray> = numbers.clone().map(|number| vec![0xff, number].into()).collect();
        let present: Vec<i16> = texts.iter().map(|text| text.is_some().into()).collect();
        for (values, depths) in
            [(ids, None), (texts.iter().flatten().map(|&text| text.into()).collect(), Some(&present[..]))]
        {
            let mut column = group.next_column().unwrap().unwrap();
            column.typed::<ByteArrayType>().write_batch(&values, depths, None).unwrap();
            column.close().unwrap();
        }
        let levels =
            numbers.clone().flat_map(|number| [&[(1, 0)][..], &[(2, 0)], &[(2, 0), (3, 1)]][usize::from(number % 3)]);
        let (depths, repetitions): (Vec<i16>, Vec<i16>) = levels.copied().unzip();
        let times: Vec<i64> = numbers.filter(|number| number % 3 == 2).map(i64::from).collect();
        let mut column = group.next_column().unwrap().unwrap();
        column.typed::<Int64Type>().write_batch(&times, Some(&depths), Some(&repetitions)).unwrap();
        column.close().unwrap();
        group.close().unwrap();
    }
    writer.into_inner().unwrap()
}

#[test]
fn parquet_keeps_its_columns_types_and_codec_and_binary_ids_are_hex() {
    let (scratch, [a, b, c]) = (Scratch::new(), ["a b", "c d", "e f"].map(Some));
    scratch.write("d.parquet", parquet(&[a, None, b, a, b, a, c, a, None, b]));
    scratch.ok("run d.parquet --key doc --out run");
    assert_eq!(scratch.rows("clusters run --drop").concat(), ["ff03", "ff04", "ff05", "ff07", "ff09"]);
    scratch.ok("clean run --out out");
    scratch.ok("clean run --out noted --annotate");
    let [input, out, noted] = ["d.parquet", "out/d.parquet", "noted/d.parquet"]
        .map(|name| SerializedFileReader::new(File::open(scratch.path(name)).unwrap()).unwrap());
    let rows = |file: &SerializedFileReader<File>| {
        file.get_row_iter(None).unwrap().map(|row| row.unwrap().into_columns()).collect::<Vec<_>>()
    };
    assert_eq!(rows(&out), [0, 1, 2, 6, 8].map(|row| rows(&input)[row].clone()));
    let (before, after) = (input.metadata().file_metadata(), out.metadata().file_metadata());
    assert!(before.schema() == after.schema() && before.key_value_metadata() == after.key_value_metadata());
    assert_eq!(out.metadata().row_group(0).column(2).compression(), Compression::SNAPPY);
    let notes: Vec<String> =
        rows(&noted).iter().map(|row| format!("{} {}", row[3].1, row[4].1).replace('"', "")).collect();
    assert_eq!(notes[..5], ["ff00 keep", "null keep", "ff02 keep", "ff00 drop", "ff02 drop"]);
    assert!(rows(&noted).iter().map(|row| &row[..3]).eq(rows(&input).iter().map(|row| &row[..])));
}
