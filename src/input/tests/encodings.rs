use encoding_rs::{EUC_KR, GBK, SHIFT_JIS, WINDOWS_1250, WINDOWS_1251, WINDOWS_1252};

use super::*;

#[test]
fn marks_and_utf16_give_the_same_text() {
    let text = "café 日本 🙂\r\nsecond line\r\n";
    let marked = format!("\u{feff}{text}");
    let little = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
    let big = |text: &str| text.encode_utf16().flat_map(u16::to_be_bytes).collect::<Vec<_>>();
    for bytes in [marked.clone().into_bytes(), little(&marked), big(&marked), little(text), big(text)] {
        assert_eq!(texts("a", bytes), ["café 日本 🙂", "second line"]);
    }
}

#[test]
fn legacy_encodings_are_detected_however_late_they_show() {
    let cases = [
        (WINDOWS_1252, "L’été dernier, «\u{a0}à côté\u{a0}» de la forêt, ça coûtait 5 €."),
        (WINDOWS_1250, "Příliš žluťoučký kůň úpěl ďábelské ódy a běžel přes řeku."),
        (WINDOWS_1251, "Съешь же ещё этих мягких французских булок, да выпей чаю."),
        (SHIFT_JIS, "今日は天気が良いので、公園へ散歩に行きました。"),
        (GBK, "今天天气很好，我们一起去公园散步，然后回家吃饭。"),
        (EUC_KR, "오늘은 날씨가 좋아서 공원에 산책하러 갔습니다."),
    ];
    for (encoding, text) in cases {
        for lines in [0, 10_920, 30_000] {
            let outcome = read("a", encoding.encode(&("plain\n".repeat(lines) + text)).0, &ReadOptions::default());
            assert_eq!(outcome.texts[lines], text);
            assert!(
                outcome.notices.len() == 1 && outcome.notices[0].contains(encoding.name()),
                "{:?}",
                outcome.notices
            );
        }
    }
}

#[test]
fn stray_bytes_are_windows_1252_and_counted() {
    let outcome = read("a", b"na\xc3\xafve \xe6\x97\xa5 caf\xe9\nit\x92s", &ReadOptions::default());
    assert_eq!(outcome.texts, ["naïve 日 café", "it’s"]);
    assert_eq!((outcome.skipped[decode::STRAY_BYTES], outcome.notices.len()), (2, 1));
}

#[test]
fn utf8_after_windows_1252_is_still_read() {
    let bytes = [&b"\x93d\xe9j\xe0 vu\x94 \x96 it\x92s\n"[..], "café’s\n".as_bytes()].concat();
    assert_eq!(texts("a", bytes), ["“déjà vu” – it’s", "café’s"]);
}

#[test]
fn a_given_encoding_overrules_detection() {
    let options = ReadOptions { encoding: Some("koi8-r".into()), ..ReadOptions::default() };
    let outcome = read("a", b"\xc4\xc1", &options);
    assert_eq!((outcome.texts, outcome.notices), (vec!["да".into()], vec![]));
}

#[test]
fn foreign_files_are_named() {
    assert!(read("a.xlsx", b"PK\x03\x04\x14\0", &ReadOptions::default()).message().contains("save it as CSV"));
}

#[test]
fn characters_and_line_ends_survive_any_cut() {
    for mut rng in seeds(200) {
        let lines: Vec<_> = (0..9).map(|_| mixture(&mut rng, &["a", "é", "日", "🙂", "b c"], 8)).collect();
        let text: String =
            lines.iter().map(|line| line.clone() + ["\n", "\r\n", "\r"].choose(&mut rng).unwrap()).collect();
        let outcome = read_both_ways(text.as_bytes(), &in_format(Format::Text), &mut rng);
        assert_eq!(outcome.texts, lines);
        assert_eq!(outcome.lines[8] - outcome.lines[0], 8);
    }
}
