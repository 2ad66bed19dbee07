//! Runs of format 1 over files whose readers have been corrected since. Commit 0b2230f wrote the two folders, by
//!
//! ```sh
//! flags='--min-count 1 --bits 16 --pool-size 1000 --search none --workers 1'
//! streamsig run inputs --on-bad-record skip $flags --out words
//! streamsig run dated --time-field date --epoch year $flags --out years
//! ```

use std::collections::BTreeMap;
use std::io::Write;

use crate::common::Scratch;

fn append(scratch: &Scratch, name: &str, text: &str) {
    std::fs::File::options().append(true).open(scratch.path(name)).unwrap().write_all(text.as_bytes()).unwrap();
}

fn counts(scratch: &Scratch, run: &str) -> BTreeMap<String, u32> {
    scratch.rows(&format!("export {run}")).into_iter().map(|row| (row[0].clone(), row[1].parse().unwrap())).collect()
}

#[test]
fn what_was_counted_stands_and_what_is_added_is_read_rightly() {
    let scratch = Scratch::with_fixture("format-1/corrected");
    let mut expected = counts(&scratch, "words");
    scratch.ok("run inputs --resume --out words");
    assert_eq!(counts(&scratch, "words"), expected);
    let additions = [
        ("wsj_9001", "<DOC><LP>n1 n2</LP><TEXT>n3 n16</TEXT></DOC>\n"),
        ("d.trecweb", "<DOC><DOCHDR>x</DOCHDR><script>unseen</script><p>n4 n5</DOC>\n"),
        ("d.csv", "3,\"\\\"n6\nn7 n17\"\n"),
        ("d.tsv", "6\tn8 n9\n"),
        ("t.jsonl", "{\"text\": \"cut\", \"extended_tweet\": {\"full_text\": \"n10 n11\"}}\n"),
        ("page.html", "n12 n13\n"),
        ("feed.xml", "n14 n15\n"),
    ];
    additions.iter().for_each(|(name, text)| append(&scratch, &format!("inputs/{name}"), text));
    scratch.ok("run --resume --out words");
    expected.extend((1..=17).map(|number| (format!("n{number}"), 1)));
    *expected.get_mut("\"\"\"\"").unwrap() += 1;
    assert_eq!(counts(&scratch, "words"), expected);

    append(&scratch, "inputs/wsj_9001", "<DOC><LP>n1 n2</LP></DOC>\n");
    scratch.ok("run --resume --out words");
    assert_eq!(counts(&scratch, "words")["n1"], 2);
}

#[test]
fn dates_that_were_misread_do_not_stop_a_resume() {
    let scratch = Scratch::with_fixture("format-1/corrected");
    append(&scratch, "dated/digits.jsonl", "{\"text\": \"c d\", \"date\": \"2066-01-01\"}\n");
    append(&scratch, "dated/mail.jsonl", "{\"text\": \"c d\", \"date\": \"2066-005\"}\n");
    scratch.ok("run dated --resume --out years");
    assert_eq!((counts(&scratch, "years")["a"], counts(&scratch, "years")["c"]), (6, 2));
}
