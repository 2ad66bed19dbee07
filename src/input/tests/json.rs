use serde_json::{Value, json};

use super::*;

#[test]
fn lines_arrays_and_indented_objects_are_alike() {
    let records = [json!({"text": "a", "more": [1, {"text": "no"}]}), json!({"text": "b"})];
    let lines = format!("{}\n\n{}", records[0], records[1]);
    let indented = format!("{:#}\n{:#}\n", records[0], records[1]);
    for text in [lines, indented, json!(records).to_string(), format!("{:#}", json!(records)), "[\"a\",\"b\"]".into()] {
        assert_eq!(texts("a.json", text), ["a", "b"]);
    }
    assert_eq!(read("a", json!(records).to_string(), &with_ids()).labels, ["a#1", "a#2"]);
}

#[test]
fn fields_are_found_by_path_and_numbers_keep_their_digits() {
    let line =
        r#"{"id":12345678901234567890123,"User":{"name":" Zoe\u0308 "},"a.b":["x","y"],"at":1e9,"Text":"t","n":NaN}"#;
    let outcome = read("a", line, &dated(Some("at"), with_ids()));
    assert_eq!((outcome.labels[0].as_str(), outcome.times[0]), ("12345678901234567890123", Some(1_000_000_000)));
    let outcome = read("a", line, &ReadOptions { label: Label::Field("user.name".into()), ..with_text("a.b.1,text") });
    assert_eq!((outcome.labels[0].as_str(), outcome.texts[0].as_str()), ("Zoë", "y\nt"));
    let message = read("a", line, &with_text("body")).message();
    assert!(message.contains("no field \"body\"") && message.contains("\"User.name\""), "{message}");
    assert!(read("a", line, &with_text("User")).message().contains("\"User.name\""));
    assert!(read("a", line, &dated(None, with_ids())).message().contains("--time-field"));
}

#[test]
fn escapes_are_decoded_and_half_a_pair_is_replaced() {
    assert_eq!(texts("a", r#"{"text":"\ud83d\ude42\/\"\r\n\ud83d\u0041\ud83d"}"#), ["🙂/\"\n\u{fffd}A\u{fffd}"]);
}

#[test]
fn each_bad_line_is_one_reject() {
    let deep = format!("{{\"text\":\"x\",\"a\":{}1{}}}", "[".repeat(200), "]".repeat(200));
    let bad = ["{\"text\":\"open", "{\"text\":\"a\",", "prose", "3 men", "[1]", "{'text':1}", "{\"other\":1}", &deep];
    let text = format!("{{\"text\":\"first\"}}\n{}\n{{\"text\":null}}\n{{\"text\":\"last\"}}", bad.join("\n"));
    let outcome = read("a", text, &skipping(ReadOptions::default()));
    assert_eq!(outcome.texts, ["first", "", "last"]);
    assert_eq!(outcome.rejects.iter().map(|reject| &reject.record).collect::<Vec<_>>(), bad);
    assert!(outcome.rejects[7].cause.contains("nested more than 128"));
}

#[test]
fn a_broken_array_is_an_error_whatever_the_policy() {
    for text in ["[{\"text\":\"a\"},", "[{\"text\":\"a\"},{\"text\" 1},{\"text\":\"c\"}]"] {
        let outcome = read("a", text, &skipping(ReadOptions::default()));
        assert!(outcome.texts == ["a"] && matches!(outcome.error, Some(InputError::Damaged { .. })));
    }
}

fn string(rng: &mut ChaCha8Rng) -> String {
    mixture(rng, &["a", "\"", "\\", "\n", "\t", "\u{1}", "é", "🙂", "}", ",", "\\u"], 9)
}

fn value(rng: &mut ChaCha8Rng, depth: u32) -> Value {
    match rng.random_range(0..if depth == 0 { 4 } else { 6 }) {
        0 => json!([Value::Null, json!(true), json!(false)].choose(rng)),
        1 => json!(rng.random::<i64>()),
        2 => json!(rng.random::<f64>() * 10_f64.powi(rng.random_range(-30..30))),
        3 => json!(string(rng)),
        4 => (0..rng.random_range(0..4)).map(|_| value(rng, depth - 1)).collect(),
        _ => (0..rng.random_range(0..4)).map(|_| (string(rng), value(rng, depth - 1))).collect(),
    }
}

#[test]
fn whatever_serde_writes_is_read_back() {
    for mut rng in seeds(200) {
        let expected: Vec<_> = (0..5).map(|_| string(&mut rng)).collect();
        let records: Vec<_> = expected
            .iter()
            .map(|text| json!({"a": value(&mut rng, 3), "text": text, "z": value(&mut rng, 3)}))
            .collect();
        let text = match rng.random_range(0..3) {
            0 => records.iter().map(|record| format!("{record}\n")).collect(),
            1 => json!(records).to_string(),
            _ => format!("{:#}", json!(records)),
        };
        assert_eq!(read_both_ways(text.as_bytes(), &in_format(Format::Jsonl), &mut rng).texts, expected);
    }
}

#[test]
fn a_star_reads_every_element_and_a_bar_the_first_that_is_there() {
    let lines =
        r#"{"m": [{"c": "a"}, {"r": 1}, {"c": null}, {"c": "b"}], "t": [["x", "y"], ["z"]], "e": "", "f": "g"}"#;
    for (field, text) in
        [("m.*.c", "a\nb"), ("t.*.*", "x\ny\nz"), ("t.*.0", "x\nz"), ("no|e|f|m.0.c", "g"), ("no,f", "g")]
    {
        assert_eq!(read("a", lines, &with_text(field)).texts, [text], "{field}");
    }
    assert!(read("a", lines, &with_text("m.*.no")).message().contains("\"m.*.c\""));
    assert_eq!(read("a", r#"{"m": []}"#, &with_text("m.*.c")).texts, [""]);
    let long = format!("{{\"t\": [{}\"end\"]}}", "\"a\",".repeat(200_000));
    assert!(read("a", long, &with_text("t.*")).texts[0].ends_with("a\nend"));
}

#[test]
fn the_elements_of_arrays_on_the_path_are_the_records() {
    let lines = r#"{"data": [{"title": "A", "parts": [{"text": "a"}, {"text": "b", "title": "B"}]}, {"parts": []}, {"parts": [{}]}]}
                   {"title": "C", "data": [{"parts": [{"text": "c"}]}]}"#;
    let options = ReadOptions { label: Label::Field("title".into()), ..with_text("data.parts.text") };
    let outcome = read("a", lines, &skipping(options));
    assert!(outcome.texts == ["a", "b", "c"] && outcome.labels == ["A", "B", "C"], "{outcome:?}");
    assert_eq!(outcome.rejected_lines(), [1]);
    for arrays in ["[1, \"a\"]\n[2, \"b\"]\n", "[[1, \"a\"],\n [2, \"b\"]]"] {
        assert_eq!(read("a", arrays, &with_text("1")).texts, ["a", "b"]);
    }
}

#[test]
fn the_inner_lines_of_a_bad_object_are_no_records() {
    let lines = "{\"id\": oops, \"parts\": [\n  {\"text\": \"inner\"},\n  \"bare\"\n]}\n{\"text\": \"good\"}\n";
    let outcome = read("a.jsonl", lines, &skipping(ReadOptions::default()));
    assert!(outcome.texts == ["good"] && outcome.rejected_lines() == [1], "{outcome:?}");
}
