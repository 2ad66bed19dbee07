//! The same records give the same result, however they were saved.

use encoding_rs::{KOI8_R, WINDOWS_1252};
use parquet::basic::{Compression, Encoding};
use parquet::file::properties::{WriterProperties, WriterVersion};
use unicode_normalization::UnicodeNormalization;

use crate::common::Scratch;
use crate::posts::{Post, archives, json_lines, parquet, posts, table, text};

const WORDS: &str = "--min-count 1";
const AUTHORS: &str = "--key field:author --time-field date --epoch day";
const DOCUMENTS: &str = "--key doc";

/// The labels of the epochs and the `export` of a run over one file.
#[track_caller]
fn result(name: &str, bytes: impl AsRef<[u8]>, flags: &str) -> String {
    let scratch = Scratch::new();
    scratch.write(name, bytes);
    scratch.ok(&format!("run {name} {flags} --search none --workers 1 --out run"));
    let export = scratch.ok("export run");
    assert!(export.lines().count() > 2, "{export}");
    if flags.contains("--epoch") { format!("{:?}\n{export}", scratch.epochs("run", "label")) } else { export }
}

fn expected(flags: &str) -> String {
    result("posts.jsonl", json_lines(&posts()), flags)
}

/// The ways in which editors and systems save any text.
fn saved_forms(text: &str) -> Vec<(&'static str, Vec<u8>)> {
    let marked = format!("\u{feff}{text}");
    let (before, after) = text.split_once('é').unwrap();
    vec![
        ("a byte-order mark", marked.clone().into()),
        ("UTF-16LE", marked.encode_utf16().flat_map(u16::to_le_bytes).collect()),
        ("UTF-16BE", marked.encode_utf16().flat_map(u16::to_be_bytes).collect()),
        ("UTF-16 without a mark", text.encode_utf16().flat_map(u16::to_le_bytes).collect()),
        ("Windows-1252", WINDOWS_1252.encode(text).0.into()),
        ("a stray Latin-1 byte", [before.as_bytes(), b"\xe9", after.as_bytes()].concat()),
        ("decomposed accents", text.nfd().collect::<String>().into()),
        ("no-break spaces", text.replace(" w", "\u{a0}w").replace("Ann Lee", "Ann\u{a0}Lee").into()),
        ("CRLF", text.replace('\n', "\r\n").into()),
        ("CR", text.replace('\n', "\r").into()),
        ("no final newline", text.trim_end().into()),
        ("blank lines", format!("\n \n{}\n", text.replace('\n', "\n\n")).into()),
    ]
}

#[test]
fn the_records_are_read_as_they_were_written() {
    let words = expected(WORDS);
    assert!(["Zoë’s\t5\t", "déjà\t5\t", "€\t4\t"].iter().all(|row| words.contains(&format!("\n{row}"))), "{words}");
    let authors = expected(AUTHORS);
    assert!(authors.contains("2021-03-14") && authors.contains("\nO'Neil, José\t10\t"), "{authors}");
    assert!(expected(DOCUMENTS).contains("\n9007199254740993029\t"));
}

#[test]
fn every_saved_form_of_every_format_gives_one_export() {
    let (posts, words, authors) = (posts(), expected(WORDS), expected(AUTHORS));
    for (form, bytes) in saved_forms(&text(&posts)) {
        assert_eq!(result("posts", bytes, WORDS), words, "text with {form}");
    }
    for (format, text) in [("JSON Lines", json_lines(&posts)), ("CSV", table(&posts, ","))] {
        for (form, bytes) in saved_forms(&text) {
            assert_eq!(result("posts", &bytes, WORDS), words, "{format} with {form}");
            assert_eq!(result("posts", &bytes, AUTHORS), authors, "{format} with {form}");
        }
    }
}

#[test]
fn every_codec_gives_that_export_even_with_several_members() {
    let (posts, words) = (posts(), expected(WORDS));
    let texts = [text(&posts), json_lines(&posts), table(&posts, ",")].map(String::into_bytes);
    for bytes in texts.into_iter().chain([parquet(&posts, WriterProperties::default())]) {
        let (first, second) = bytes.split_at(bytes.len() / 2);
        for ((codec, first), (_, second)) in archives(first).into_iter().zip(archives(second)) {
            assert_eq!(result("posts", [first, second].concat(), WORDS), words, "{codec}");
        }
    }
}

#[test]
fn every_layout_of_a_table_or_of_json_gives_that_export() {
    let posts = posts();
    let (commas, lines) = (table(&posts, ","), json_lines(&posts));
    let layouts = [
        ("semicolons", table(&posts, ";")),
        ("tabs", table(&posts, "\t")),
        ("a sep= line", format!("sep=|\n{}", table(&posts, "|"))),
        ("a title", format!("Posts of March,,,\n,,,\n{commas}")),
        ("another header", commas.replacen("id,author,date,text", "ID, Author ,DATE,Text ", 1)),
        ("empty rows", commas.replace("\n9007", "\n,,,\n9007")),
        ("a JSON array", format!("[{}]", lines.trim_end().replace('\n', ","))),
        ("indented JSON", format!("[\n{}\n]\n", lines.trim_end().replace('\n', ",\n").replace(", \"", ",\n  \""))),
    ];
    for flags in [WORDS, DOCUMENTS] {
        let expected = expected(flags);
        for (layout, text) in &layouts {
            assert_eq!(result("posts", text, flags), expected, "{layout}");
        }
    }
}

#[test]
fn every_encoding_of_parquet_gives_that_export() {
    let plain = || WriterProperties::builder().set_dictionary_enabled(false);
    let kinds = [
        WriterProperties::builder().set_compression(Compression::SNAPPY),
        plain().set_compression(Compression::GZIP(Default::default())),
        plain().set_encoding(Encoding::DELTA_LENGTH_BYTE_ARRAY).set_compression(Compression::LZ4_RAW),
        plain().set_writer_version(WriterVersion::PARQUET_2_0).set_compression(Compression::ZSTD(Default::default())),
    ];
    let files = kinds.map(|properties| parquet(&posts(), properties.build()));
    for flags in [WORDS, AUTHORS, DOCUMENTS] {
        let expected = expected(flags);
        files.iter().for_each(|bytes| assert_eq!(result("posts", bytes, flags), expected));
    }
}

#[test]
fn every_form_of_date_gives_the_same_epochs() {
    let written = |pattern: &str| {
        let rewrite = |mut post: Post| {
            post[2] = post[2].parse::<jiff::Timestamp>().unwrap().strftime(pattern).to_string();
            post
        };
        table(&posts().into_iter().map(rewrite).collect::<Vec<_>>(), ",")
    };
    let authors = expected(AUTHORS);
    let patterns =
        ["%F", "%F %T", "%FT05:30+05:30", "%a, %d %b %Y %T %z", "%a %b %d %T %z %Y", "%s", "%s000", "%B %-d, %Y"];
    for pattern in patterns {
        assert_eq!(result("posts", written(pattern), AUTHORS), authors, "{pattern}");
    }
    assert_eq!(result("posts", written("%d/%m/%y"), &format!("{AUTHORS} --time-format %d/%m/%y")), authors);
    let by_year = "--key field:author --time-field date --epoch year";
    assert_eq!(result("posts", written("%Y"), by_year), expected(by_year));
}

#[test]
fn weights_may_have_decimal_commas() {
    let points = result("a.triples", "ann\tmilk\t1.5\nann\ttea\t-0.25\nbob\ttea\n", "");
    assert_eq!(
        result("a.csv", "user;item;rating\nann;milk;1,5\nann;tea;-0,25\nbob;tea;\n", "--format triples"),
        points
    );
}

#[test]
fn a_folder_may_mix_formats_and_hold_other_files() {
    let (scratch, posts) = (Scratch::new(), posts());
    scratch.write("in/a.txt", WINDOWS_1252.encode(&text(&posts[..10])).0);
    scratch.write("in/b/c.csv", table(&posts[10..20], ";"));
    scratch.write("in/d.parquet", parquet(&posts[20..], WriterProperties::default()));
    scratch.write("in/.notes", "not to be read");
    scratch.write("in/logo.png", b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\0\x01");
    let ran = scratch.run(&format!("run in {WORDS} --out run"));
    let notices = ["hidden: in/.notes", "binary: in/logo.png", "in/a.txt: not UTF-8, so read as windows-1252"];
    assert!(notices.iter().all(|notice| ran.err.contains(notice)), "{}", ran.err);
    assert_eq!(scratch.ok("export run"), expected(WORDS));
}

#[test]
fn lists_are_read_in_any_saved_form() {
    let scratch = Scratch::new();
    scratch.write("posts", json_lines(&posts()));
    let export = |index: usize, list: &[u8]| {
        scratch.write("list", list);
        scratch.ok(&format!("run posts --key field:author --keys list --stopwords list --out run{index}"));
        scratch.rows(&format!("export run{index}"))
    };
    let list = "café\ndéjà\nAnn Lee\nZoë\n";
    let clean = export(0, list.as_bytes());
    assert_eq!(clean.iter().map(|row| &row[0]).collect::<Vec<_>>(), ["Ann Lee", "Zoë"]);
    for ((form, bytes), index) in saved_forms(list).into_iter().zip(1..) {
        assert_eq!(export(index, &bytes), clean, "{form}");
    }
}

#[test]
fn a_given_encoding_holds_for_the_input_and_for_a_list_that_is_not_utf8() {
    let scratch = Scratch::new();
    scratch.write("text", KOI8_R.encode("да и нет не так").0);
    scratch.write("stop", KOI8_R.encode("и").0);
    scratch.write("keys", "да\nи\nнет\n");
    scratch.ok("run text --encoding koi8-r --stopwords stop --keys keys --min-count 1 --out run");
    assert_eq!(scratch.rows("export run").iter().map(|row| &row[0]).collect::<Vec<_>>(), ["да", "нет"]);
    assert!(scratch.run("run text --stopwords stop --out other").err.contains("stop: some bytes are not UTF-8"));
}

#[test]
fn a_job_file_may_have_any_line_ends_and_a_word_processors_marks_are_named() {
    let scratch = Scratch::new();
    scratch.write("posts", text(&posts()));
    scratch.write("job.toml", "# Words\rinputs = ['posts']\rmin-count = 1\r");
    scratch.ok("run --job job.toml --out run");
    assert_eq!(scratch.ok("export run"), expected(WORDS));
    for line in ["key =\u{a0}'doc'", "key = “doc”"] {
        scratch.write("job.toml", line);
        scratch.fails("run --job job.toml --out other", 2, &["job.toml:1", "plain spaces and straight quotes"]);
    }
}
