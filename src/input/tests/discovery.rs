#![cfg(unix)]

use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::symlink;
use std::path::Path;

use super::super::discover::Listing;
use super::*;

fn folder(files: &[(&str, &[u8])]) -> tempfile::TempDir {
    let root = tempfile::Builder::new().prefix("inputs").tempdir().unwrap();
    for (name, bytes) in files {
        let path = root.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, bytes).unwrap();
    }
    root
}

fn names<'a>(listing: &'a Listing, root: &Path) -> Vec<&'a str> {
    listing.sources.iter().map(|source| &source.name[root.as_os_str().len() + 1..]).collect()
}

#[test]
fn folders_are_walked_in_name_order_and_every_omission_is_told() {
    let root = folder(&[
        ("b.txt", b"b"),
        ("a/z.txt", b"z"),
        ("c.txt", b"\xff\xfec\0"),
        (".git/config", b"x"),
        ("logo.png", b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\0\x01"),
        ("out/manifest.json", b"{}"),
    ]);
    let root = root.path();
    symlink(root, root.join("a/loop")).unwrap();
    symlink(root.join("gone"), root.join("broken")).unwrap();
    let listing = discover(&[root.join("b.txt"), root.into()], Some(&root.join("out")), &Selection::default()).unwrap();
    assert_eq!(names(&listing, root), ["b.txt", "a/z.txt", "c.txt"]);
    assert_eq!(listing.sources.iter().map(|source| source.in_folder).collect::<Vec<_>>(), [false, true, true]);
    let told = [("hidden", ".git"), ("binary", "logo.png"), ("link", "broken"), ("once", "b.txt"), ("output", "out")];
    assert_eq!(listing.notices.len(), told.len());
    for (notice, (reason, name)) in listing.notices.iter().zip(told) {
        assert!(notice.contains(reason) && notice.ends_with(name), "{notice}");
    }
    let known = discover_new(&[root.into()], None, &Selection::default(), &|path| path.ends_with("logo.png")).unwrap();
    assert!(names(&known, root).contains(&"logo.png"));
    assert!(
        discover(&[root.join("gone")], None, &Selection::default()).unwrap_err().to_string().contains("no such file")
    );
}

#[test]
fn any_file_name_can_be_stored() {
    for bytes in [&b"/a/caf\xe9"[..], b"/a/plain"] {
        let source = InputFile { path: OsStr::from_bytes(bytes).into(), name: "a".into(), in_folder: true };
        assert_eq!(serde_json::from_str::<InputFile>(&serde_json::to_string(&source).unwrap()).unwrap(), source);
        assert_eq!(bincode::deserialize::<InputFile>(&bincode::serialize(&source).unwrap()).unwrap(), source);
    }
}

#[test]
fn in_a_folder_of_documents_a_file_is_a_record_and_an_index_is_passed_over() {
    let root = folder(&[("a.txt", b"\none\r\ntwo\rthree"), ("index.csv", b"file,grade\na.txt,3\n")]);
    let sources = discover(&[root.path().into()], None, &Selection::default()).unwrap().sources;
    let open = |index: usize, options: &ReadOptions| Outcome::of(Reader::open(&sources[index], options).unwrap(), 9);
    let document = open(0, &with_ids());
    assert_eq!((document.texts, document.labels), (vec!["\none\r\ntwo\nthree".into()], vec![sources[0].name.clone()]));
    assert_eq!(open(0, &ReadOptions::default()).texts.len(), 3);
    assert_eq!(open(0, &ReadOptions { text_record: TextRecord::Line, ..with_ids() }).texts.len(), 3);
    let index = open(1, &with_ids());
    assert!(index.texts.is_empty() && index.error.is_none() && index.notices[0].contains("\"grade\""));
    assert_eq!(index.position.items, 1, "a table that is passed over is not empty");
}

#[test]
fn formats_are_told_by_content_and_prose_stays_text() {
    let cases = [
        ("a.txt", "{\"text\": \"a\"}\n", Format::Jsonl),
        ("a", "[\n  {\n    \"text\": \"a\"}]", Format::Jsonl),
        ("a", "<?xml version=\"1.0\"?>\n<FILE id=\"f\">\n<DOC id=\"a\">", Format::Sgml),
        ("a", "id;Text\n1;a\n", Format::Csv),
        ("a.CSV", "body\na\n", Format::Csv),
        ("a", "# c\n1\ta\ta\t_\t_\t_\t0\troot\t_\t_\n", Format::Conllu),
        ("a.tsv", "the dog\t35\nthe cat\t7\n", Format::Ngrams),
        ("a", "text\tlabel\nvery good\t1\nvery bad\t0\n", Format::Csv),
        ("a.triples", "ann\tmilk\t2\n", Format::Triples),
        ("a", "ann\tmilk\t2\n", Format::Text),
        ("a", "Well, text, as they say\nis one thing, or two, or three\n", Format::Text),
        ("a", "text\nand more\n", Format::Text),
        ("a", "a great film\t1\nawful\t0\nnot so bad\t1\n", Format::Text),
        ("a", "{\"Hello\", she said}\n", Format::Text),
        ("a", "[1] A footnote\n", Format::Text),
        ("a", "<s> the dog </s>\n", Format::Text),
        ("a", "", Format::Text),
    ];
    for (name, text, format) in cases {
        let root = folder(&[(name, text.as_bytes())]);
        let source = &discover(&[root.path().join(name)], None, &Selection::default()).unwrap().sources[0];
        assert_eq!(detect_format(source, &ReadOptions::default()), Ok(format), "{text}");
    }
}
