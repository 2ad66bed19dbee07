//! Batches, positions, streams, archives and limits.

use std::io::Write;

use super::*;

fn archives(text: &[u8]) -> [(&'static str, Vec<u8>); 4] {
    fn all(mut encoder: impl Read) -> Vec<u8> {
        let mut bytes = Vec::new();
        encoder.read_to_end(&mut bytes).unwrap();
        bytes
    }
    [
        ("gzip", all(flate2::read::GzEncoder::new(text, flate2::Compression::fast()))),
        ("zstd", zstd::encode_all(text, 1).unwrap()),
        ("bzip2", all(bzip2::read::BzEncoder::new(text, bzip2::Compression::fast()))),
        ("xz", all(liblzma::read::XzEncoder::new(text, 0))),
    ]
}

fn numbered(count: usize) -> String {
    (0..count).map(|number| format!("this is line {number}\n")).collect()
}

#[test]
fn the_digest_is_pinned() {
    let pinned = |position: Position| (position.items, position.digest);
    assert_eq!(pinned(read("a", "one\ntwo\n", &ReadOptions::default()).position), (2, 13_886_694_201_454_550_087));
    let rows = "{\"id\":7,\"t\":1999,\"text\":\"one\"}\nbad\n";
    assert_eq!(
        pinned(read("a", rows, &skipping(dated(Some("t"), with_ids()))).position),
        (2, 14_013_930_426_458_026_693)
    );
}

#[test]
fn the_position_ignores_batch_cuts_and_the_name() {
    let text = numbered(70_000);
    let whole = read("a", &text, &with_ids());
    assert_eq!((whole.position.items, whole.labels[69_999].as_str()), (70_000, "a:70000"));
    assert_eq!(Outcome::of(reader("./a", &text, &with_ids()), 999).position, whole.position);
}

#[test]
fn skipping_notices_a_changed_or_shortened_input_and_allows_a_longer_one() {
    let options = ReadOptions::default();
    let mut first = reader("a", "one\ntwo\nthree\n", &options);
    assert_eq!(first.read(2).unwrap().unwrap().records.len(), 2);
    let mut longer = reader("a", "one\r\n\r\ntwo\r\nthird\r\nfour\r\n", &options);
    assert_eq!(longer.skip_to(first.position()), Ok(true));
    assert_eq!(Outcome::of(longer, 9).texts, ["third", "four"]);
    assert_eq!(reader("a", "one\n2\nthree\n", &options).skip_to(first.position()), Ok(false));
    assert_eq!(reader("a", "one\n", &options).skip_to(first.position()), Ok(false));
}

#[test]
fn a_bad_record_stops_after_the_good_ones_and_can_be_mended_or_skipped() {
    let (bad, options) = ("{\"text\":\"a\"}\n{\"text\":\n{\"text\":\"c\"}\n", ReadOptions::default());
    let stopped = read("in.jsonl", bad, &options);
    assert_eq!((stopped.texts.len(), stopped.position.items), (1, 1));
    assert!(stopped.message().starts_with("in.jsonl, line 2: ") && stopped.message().contains("--on-bad-record skip"));

    let mut mended = reader("in.jsonl", bad.replace(":\n", ":\"b\"}\n"), &options);
    assert_eq!(mended.skip_to(stopped.position), Ok(true));
    assert_eq!(Outcome::of(mended, 9).texts, ["b", "c"]);

    let skipped = read("in.jsonl", bad, &skipping(options.clone()));
    assert_eq!((skipped.rejects[0].record.as_str(), skipped.skipped["malformed records"]), ("{\"text\":", 1));
    let mut strict = reader("in.jsonl", bad, &options);
    assert!(strict.read(9).is_ok() && strict.read(9).is_err() && strict.read(9).is_err());
    assert_eq!(strict.skip_to(skipped.position), Ok(true));
}

#[test]
fn archives_of_several_members_are_read_whole() {
    for ((name, first), (_, second)) in archives(b"one\ntw").into_iter().zip(archives(b"o\nthree")) {
        assert_eq!(texts(name, [first, second].concat()), ["one", "two", "three"], "{name}");
    }
    assert_eq!(texts("a", "BZh is no archive"), ["BZh is no archive"]);
    assert_eq!(texts("a", "PAR1 is a receptor"), ["PAR1 is a receptor"]);
}

#[test]
fn a_truncated_archive_gives_whole_records_and_then_fails() {
    let text = numbered(30_000);
    for (name, archive) in archives(text.as_bytes()) {
        for kept in [archive.len() * 3 / 4, archive.len() - 1] {
            let outcome = read("a", &archive[..kept], &skipping(ReadOptions::default()));
            assert!(outcome.message().contains(&format!("the {name} data is truncated")), "{}", outcome.message());
            assert!(outcome.texts.len() > 1000, "{name}");
            assert!(outcome.texts.iter().zip(text.lines()).all(|(read, line)| read == line), "{name}");
        }
    }
}

#[test]
fn an_endless_record_is_refused_in_every_format() {
    let starts = [
        (Format::Text, ""),
        (Format::Sgml, "<DOC><TEXT>"),
        (Format::Jsonl, "[{\"text\":\""),
        (Format::Csv, "id,text\n1,\""),
        (Format::Conllu, ""),
        (Format::Ngrams, ""),
        (Format::Triples, ""),
    ];
    for (format, start) in starts {
        let options = ReadOptions { max_record_bytes: 1 << 20, ..skipping(in_format(format)) };
        let endless = Supply::file(Box::new(start.as_bytes().chain(io::repeat(b'x')))).unwrap();
        let outcome = Outcome::of(Reader::new(endless, "a", &options).unwrap(), 9);
        assert!(matches!(outcome.error, Some(InputError::TooLong { .. })), "{format}: {:?}", outcome.error);
    }
}

#[test]
fn a_line_is_read_whole_up_to_the_limit() {
    let options = ReadOptions { max_record_bytes: 5_000_000, ..ReadOptions::default() };
    let line = "word ".repeat(1_000_000);
    assert!(read("a", &line, &options).texts == [line.clone()]);
    assert!(read("a", format!("short\n{line}!\n"), &options).message().starts_with("a, line 2: a record is longer"));
}

#[test]
fn a_record_comes_out_of_a_stream_that_then_stands_still() {
    let cases = [
        ("a\n", "a"),
        ("\ncafé\r", "café"),
        ("Hello, text\nunfinished", "Hello, text"),
        ("{\"text\":\"b\"}\n", "b"),
        ("id,text\n1,\"c\"\n2,\"open\n", "c"),
        ("<DOC id=\"x\"><TEXT>d</TEXT></DOC>\n<DOC", "d"),
    ];
    std::thread::scope(|scope| {
        for (sent, expected) in cases {
            scope.spawn(move || {
                let (stream, mut pipe) = io::pipe().unwrap();
                let mut reader = Reader::from_stream(Box::new(stream), "-", &ReadOptions::default()).unwrap();
                pipe.write_all(sent.as_bytes()).unwrap();
                let batch = reader.read(100).unwrap().unwrap();
                assert_eq!(batch.records.iter().map(|record| batch.text(record)).collect::<Vec<_>>(), [expected]);
            });
        }
    });
}

#[test]
fn damaged_inputs_read_the_same_however_they_arrive() {
    let samples = [
        (Format::Text, "one two\r\nthree é\n"),
        (Format::Sgml, "<DOC id=\"A_19990401.1\" type=\"story\" >\n<TEXT><P>a &amp; b\nc</P><!-- x --></TEXT></DOC>\n"),
        (Format::Jsonl, "{\"id\":1,\"a\":[1.5e3,{}],\"text\":\"a\\u00e9\\n\"}\n"),
        (Format::Csv, "id,text\r\n1,\"a \"\"b\"\"\nc\"\r\n"),
        (Format::Conllu, "# sent_id = 1\n1\ta\tb\t_\t_\t_\t0\t_\t_\t_\n\n"),
        (Format::Ngrams, "a b\t1999,2,1\t2000,3,1\n"),
        (Format::Triples, "a\tb\t-1.5\t2020\n"),
    ];
    for (format, sample) in samples {
        for mut rng in seeds(40) {
            let mut text: Vec<char> = sample.repeat(4).chars().collect();
            for _ in 0..rng.random_range(1..5) {
                let (at, other) = (rng.random_range(0..text.len()), *text.choose(&mut rng).unwrap());
                if rng.random() { text[at] = other } else { _ = text.remove(at) }
            }
            let options = ReadOptions { format, ..skipping(with_ids()) };
            read_both_ways(String::from_iter(text).as_bytes(), &options, &mut rng);
        }
    }
}

#[test]
fn bad_options_are_named() {
    let check = |options: ReadOptions| check_options(&options);
    let encoding = |label: &str| check(ReadOptions { encoding: Some(label.into()), ..ReadOptions::default() });
    let pattern = |pattern: &str| check(ReadOptions { time_format: Some(pattern.into()), ..ReadOptions::default() });
    assert!(["latin-1", "UTF8", "cp1252", "shift_jis", "utf-16"].map(encoding).iter().all(Result::is_ok));
    assert!(encoding("klingon").unwrap_err().contains("klingon"));
    assert!(["%d/%m/%Y", "%s", "%Y", "%m/%d/%y %I:%M %p", "%FT%T%z"].map(pattern).iter().all(Result::is_ok));
    assert!(["dd/mm/yyyy", "%H:%M", "%Y %", ""].map(pattern).iter().all(Result::is_err));
}
