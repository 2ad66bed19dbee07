//! Files that were once misread, from `tests/fixtures/formats`. Each stands for a kind of fault.

use crate::common::Scratch;

struct Case(Scratch);

fn case(name: &str) -> Case {
    Case(Scratch::with_fixture(&format!("formats/{name}")))
}

impl Case {
    /// Runs into `out`, and returns the notices and the summary.
    #[track_caller]
    fn run(&self, arguments: &str) -> String {
        let _ = std::fs::remove_dir_all(self.0.path("out"));
        let ran = self.0.run(&format!("run {arguments} --min-count 1 --workers 1 --out out"));
        assert_eq!(ran.code, Some(0), "{arguments}\n{}", ran.err);
        ran.err
    }

    fn joined(&self, command: &str, columns: usize, mark: &str) -> String {
        self.0.rows(command).iter().map(|row| row[..columns].join(mark)).collect::<Vec<_>>().join(" ")
    }

    /// The keys, and after a bar the pairs.
    #[track_caller]
    fn documents(&self, arguments: &str) -> String {
        self.run(&format!("{arguments} --key doc"));
        format!("{} | {}", self.joined("export out", 1, ""), self.joined("pairs out", 2, "-"))
    }

    #[track_caller]
    fn counts(&self, arguments: &str) -> String {
        self.run(arguments);
        self.joined("export out", 2, "=")
    }

    #[track_caller]
    fn epochs(&self, arguments: &str) -> String {
        self.run(&format!("{arguments} --time-field date"));
        self.0.epochs("out", "label").iter().map(|label| label.as_str().unwrap()).collect::<Vec<_>>().join(" ")
    }

    #[track_caller]
    fn refuses(&self, arguments: &str, words: &[&str]) {
        let _ = std::fs::remove_dir_all(self.0.path("out"));
        self.0.fails(&format!("run {arguments} --workers 1 --out out"), 1, words);
    }
}

#[test]
fn containers_are_unpacked_or_refused() {
    assert_eq!(case("gzip-zero-padding").documents("d.jsonl.gz"), "a b c | a-c");
    assert_eq!(case("unix-compress").documents("la010189.z").split(" | ").next().unwrap().split(' ').count(), 2);
    assert!(case("zstd-skippable-frame").run("in.zst").contains("Read 300 records"));
    let all = case("unknown-containers");
    for (file, records) in [("t.gz.gz", 300), ("t.lzma", 300), ("t.txt.lz4", 98), ("data-00000-of-00001.arrow", 32)] {
        let summary = all.run(file);
        assert!(summary.starts_with(&format!("Read {records} records")), "{file}: {summary}");
    }
    all.refuses("cut.bz2", &["bzip2 data is truncated"]);
    case("lfs-pointer-read-as-text").refuses("data --key doc", &["Git LFS pointer", "git lfs pull"]);
    case("nul-between").refuses("d.json", &["zero bytes"]);
}

#[test]
fn arrow_web_archives_and_wiki_dumps_are_documents() {
    assert_eq!(case("arrow-read-as-text").documents("data-0.arrow"), "0 1 2 3 | 0-3");
    let pages = "http://example.org/0 http://example.org/1 http://example.org/2 | ";
    assert_eq!(case("wet-read-as-lines").documents("c.warc.wet.gz"), pages);
    assert_eq!(case("mediawiki-xml").documents("pages.xml.bz2"), "Bread Ferry | ");
}

#[test]
fn the_folders_of_other_tools_give_their_rows_alone() {
    assert_eq!(case("dataset-card-read-as-data").documents("ds"), "a b c | a-c");
    assert_eq!(case("spark-folder").documents("t"), "a b c | a-c");
    let folders = case("parquet-dataset-folder");
    for arguments in ["meta", "spark", "hive --time-field year --epoch year"] {
        assert!(folders.run(arguments).contains("Read 3 records"), "{arguments}");
    }
    assert_eq!(folders.0.epochs("out", "label"), ["2023", "2024"]);
}

#[test]
fn json_fields_reach_into_lists_and_may_be_absent() {
    let chat = case("chat-list-jsonl");
    chat.refuses("d.jsonl --text-field messages", &["\"messages.*.content\""]);
    assert_eq!(chat.documents("d.jsonl --text-field messages.*.content"), "a b c | a-c");
    assert_eq!(case("jsonl-array-rows").counts("in.jsonl --text-field 1"), "hello=1 more=1 words=1 world=1");
    assert!(case("optional-field").run("d.jsonl --text-field title,selftext,body").contains("Read 3 records"));
    assert_eq!(case("twarc-page").documents("d.jsonl --text-field data.text"), "a b c | a-c");
    assert_eq!(
        case("twitter-archive-js").documents("tweets.js --text-field tweet.full_text --id-field tweet.id"),
        "0 1 | "
    );
    let tweets = case("tweets-v1");
    for arguments in ["t.jsonl", "t.jsonl --text-field extended_tweet.full_text|text"] {
        assert!(tweets.run(arguments).contains("such as deletions: 1"));
        let words = tweets.counts(arguments);
        assert!(["ferry=1", "tide=1", "Short=1"].iter().all(|word| words.contains(word)), "{words}");
    }
}

#[test]
fn tables_are_read_rightly_or_named() {
    assert!(case("csv-backslash").run("d.csv").contains("Read 2 records"));
    assert_eq!(case("csv-skip-multiline").documents("d.csv --on-bad-record skip"), "1 2 | ");
    case("csv-header-in-data")
        .refuses("in.csv", &["there is no field \"text\"; the fields are \"id\", \"type\", \"body\""]);
    assert_eq!(case("tsv-quote-joins-rows").documents("d.tsv"), "1 2 3 4 5 | 2-5");
    let unheaded = case("tsv-noheader");
    unheaded.refuses("collection.tsv", &["--text-field 1"]);
    assert_eq!(unheaded.documents("collection.tsv --text-field 1 --id-field 0"), "0 1 2 | 0-2");
    for flags in ["", "--format ngrams", "--text-field ngram"] {
        assert_eq!(case("ngram-csv-count-lost").counts(&format!("n.csv {flags}")), "fox=900 hen=5 red=905");
    }
    let labelled = case("short-labelled-tsv");
    assert!(labelled.run("d.tsv").contains("read as n-grams"));
    assert!(labelled.counts("d.tsv --text-field 0").contains("awful=1"));
}

#[test]
fn parquet_is_verified_and_every_type_gives_its_own_keys() {
    case("parquet-crc").refuses("in.parquet", &["not a whole, valid Parquet file", "checksum"]);
    let types = case("parquet-odd-types");
    assert_eq!(types.counts("in.parquet --key field:big"), "12345=1 12346=1");
    assert_eq!(types.counts("in.parquet --key field:bin"), "000120=1 01=1");
    assert_eq!(types.counts("in.parquet --key field:at"), "2024-03-05T14:07:09.001Z=1 2024-03-05T14:07:09.002Z=1");
    types.refuses("in.parquet --time-field date --epoch year", &["times of day"]);
    types.refuses("in.parquet --text-field tags", &["is a list", "\"tags.*\""]);
}

#[test]
fn no_date_lands_in_the_wrong_year() {
    let digits = case("date-digits-as-1970");
    digits.refuses("in.jsonl --time-field date --epoch month", &["202403", "%Y%m"]);
    assert_eq!(digits.epochs("in.jsonl --epoch month --time-format %Y%m --on-bad-record skip"), "2024-03 2024-04");
    assert_eq!(case("date-millis-near-1970").epochs("in.jsonl --epoch year"), "1965 1969 1970 1972");
    let patterns = case("date-pattern-fields-ignored");
    assert_eq!(patterns.epochs("week.jsonl --epoch month --time-format %Y-W%W"), "2024-03 2024-07");
    assert_eq!(patterns.epochs("zone.jsonl --epoch hour --time-format %Y-%m-%d%n%H:%M%n%Q"), "2024-03-06T04");
    patterns.refuses("short.jsonl --time-field date --epoch year --time-format %d/%m/%Y", &["does not fit"]);
    assert_eq!(case("date-rfc2822-short-year").epochs("in.jsonl --epoch day"), "1965-01-04 2024-01-05");
}

#[test]
fn collections_keep_their_text_and_lose_their_markup() {
    assert_eq!(case("trec-wsj-lead").counts("wsj_9001"), ".=2 Boats=1 Fares=1 daily=1 leave=1 rose=1");
    assert_eq!(case("trecweb-html").counts("d.trecweb"), "Boats=1 daily=1 leave=1");
    let words = case("wikiextractor-tag-in-text").counts("wiki_00");
    assert!(
        ["begin=1", "header=1", "title=1", "follows=1", "Everything=1", "rule=1"]
            .iter()
            .all(|word| words.contains(word))
    );
}

#[test]
fn tokens_are_what_the_manual_says() {
    let turkish = case("lowercase-turkish").counts("t.txt --lowercase");
    assert!(turkish.contains(" istanbul=1") && turkish.contains("i\u{307}stanbul=1"), "{turkish}");
    assert!(case("lowercase-turkish").counts("t.txt --normalize").contains("istanbul=2"));
    let thai = case("thai-words").counts("t.txt");
    assert!(["ก=2", "ข้=1", "한국어=1", "नमस्ते=1"].iter().all(|word| thai.contains(word)), "{thai}");
}

#[test]
fn keys_are_quoted_in_tsv_guarded_in_csv_and_unaltered_in_json() {
    let guarded = case("csv-output-apostrophe");
    guarded.run("in.jsonl --key doc");
    assert_eq!(guarded.0.ok("clusters out --drop --format csv"), "key\n\"'-1001\"\n\"'@bob\"\n");
    assert_eq!(guarded.0.ok("clusters out --drop --format jsonl"), "{\"key\":\"-1001\"}\n{\"key\":\"@bob\"}\n");
    assert!(case("tsv-output-quote").counts("in.txt").starts_with("\"\"\"\"="));
}

#[test]
fn a_flag_without_effect_gets_a_notice() {
    let text = case("thai-words");
    for flag in [
        "--text-field body",
        "--time-field date",
        "--id-field name",
        "--doc-types all",
        "--include *.txt",
        "--forget-below 2",
    ] {
        let (notices, name) = (text.run(&format!("t.txt {flag}")), flag.split(' ').next().unwrap());
        assert!(notices.lines().any(|line| line.contains(name) && line.contains("no effect")), "{flag}: {notices}");
    }
    assert!(!text.run("t.txt").contains("no effect"));
}
