//! Which files of a folder are read, and what their folders say of them.

use crate::common::Scratch;

/// A file of one record, whose id is the file's name.
fn write_all(scratch: &Scratch, names: &[&str]) {
    for name in names {
        scratch.write(&format!("in/{name}"), format!("{{\"id\": \"{name}\", \"text\": \"the file {name}\"}}\n"));
    }
}

#[track_caller]
fn keys(scratch: &Scratch, flags: &str) -> String {
    let _ = std::fs::remove_dir_all(scratch.path("out"));
    scratch.ok(&format!("run in {flags} --search none --workers 1 --out out"));
    scratch.rows("export out").iter().map(|row| row[0].clone()).collect::<Vec<_>>().join(" ")
}

#[test]
fn globs_choose_by_name_or_by_path_and_a_resume_keeps_them() {
    let scratch = Scratch::new();
    write_all(&scratch, &["a.jsonl", "b.json", "test/c.jsonl", "train/d.jsonl", "train/old/e.jsonl"]);
    assert_eq!(keys(&scratch, "--key doc --include *.json"), "b.json");
    assert_eq!(keys(&scratch, "--key doc --include train/*.jsonl"), "train/d.jsonl");
    assert_eq!(keys(&scratch, "--key doc --include train --exclude old"), "train/d.jsonl");
    assert_eq!(
        keys(&scratch, "--key doc --include {a,c}.* --include **/old/*"),
        "a.jsonl test/c.jsonl train/old/e.jsonl"
    );
    assert_eq!(keys(&scratch, "--key doc --exclude t*/"), "a.jsonl b.json");
    write_all(&scratch, &["f.jsonl", "test/g.jsonl"]);
    assert!(
        scratch.run("run --resume --out out").err.contains("passed over by --include or --exclude: in/test, in/train")
    );
    assert_eq!(scratch.rows("export out").len(), 3);
    scratch.fails("run in --include [a --out other", 2, &["the glob \"[a\" cannot be read"]);
}

#[test]
fn a_card_is_data_only_among_plain_text() {
    let scratch = Scratch::new();
    scratch.write("in/README.md", "About these files");
    scratch.write("in/a.txt", "A story");
    assert_eq!(keys(&scratch, "--key doc"), "in/README.md in/a.txt");
    write_all(&scratch, &["data/b.jsonl", "_temporary/0/c.jsonl", "d.jsonl._COPYING_"]);
    assert_eq!(keys(&scratch, "--key doc"), "data/b.jsonl in/a.txt");
}

#[test]
fn partitions_are_fields_of_every_format() {
    let scratch = Scratch::new();
    scratch.write("in/day=2024-03-05/who=Ann%20Lee/a.txt", "one two\n");
    scratch.write("in/day=2024-03-06/who=Bob/b.csv", "text,n\ntwo three,1\n");
    scratch.write("in/day=2024-03-07/who=Bob/c.jsonl", "{\"text\": \"four\"}\n{\"text\": \"five\", \"who\": \"Cy\"}\n");
    assert_eq!(keys(&scratch, "--key field:who --time-field day --epoch day"), "Ann Lee Bob Cy");
    assert_eq!(scratch.epochs("out", "label"), ["2024-03-05", "2024-03-06", "2024-03-07"]);
}

#[test]
fn a_file_in_a_folder_is_refused_for_the_damage_that_a_named_one_is() {
    let noise: Vec<u8> = (0..4000_u32).map(|at| (at.wrapping_mul(2_654_435_761) >> 13) as u8).collect();
    let damaged = [
        ("b.jsonl", vec![0; 500], "zero bytes"),
        ("b.jsonl.gz", noise.clone(), "it is binary"),
        ("b.png.gz", [b"\x1f\x8b\x08\0\0\0\0\0\0\x03", &noise[..]].concat(), "gzip data is"),
        ("b.parquet", noise.clone(), "Parquet"),
        ("b.tar", noise.clone(), "it is binary"),
        ("b.jsonl.zst", b"<!DOCTYPE html><title>Not found</title>".into(), "failed download"),
    ];
    for (name, bytes, cause) in damaged {
        let scratch = Scratch::new();
        write_all(&scratch, &["a.jsonl"]);
        scratch.write("in/logo.png", &noise);
        assert_eq!(keys(&scratch, "--key doc"), "a.jsonl");
        scratch.write(&format!("in/{name}"), bytes);
        scratch.fails("run in --out folder", 1, &[name, cause]);
        scratch.ok(&format!("run in --exclude {name} --resume --out folder"));
        scratch.fails(&format!("run in/{name} --out named"), 1, &[name, cause]);
    }
}

#[test]
fn unknown_markup_and_a_table_with_replaced_files_are_named() {
    let scratch = Scratch::new();
    write_all(&scratch, &["a.jsonl"]);
    scratch.write("in/feed.xml", "<?xml version=\"1.0\"?>\n<rss><item>News</item></rss>\n");
    scratch.fails("run in/feed.xml --out named", 1, &["XML", "--format html"]);
    assert!(scratch.run("run in --out folder").err.contains("in/feed.xml: passed over, since it is XML"));
    scratch.write("in/_delta_log/1.json", "{\"remove\":{\"path\":\"a.parquet\"}}\n");
    scratch.fails("run in --out delta", 1, &["Delta Lake"]);
}
