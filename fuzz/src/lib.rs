//! What the fuzz targets check. The readers are included by path, so that the dataflow need not be built.

#[allow(dead_code, unused_imports)]
#[path = "../../src/input/mod.rs"]
mod input;
#[allow(dead_code)]
#[path = "../../src/settings/choices.rs"]
mod settings;

use std::io::Write;
use std::sync::Once;

use input::{Label, Position, ReadOptions, Reader, InputFile};
pub use settings::Format;
use settings::{OnBadRecord, TextRecord};

/// Reads `data` in `format`. Its last byte chooses the other options.
pub fn read(format: Format, data: &[u8]) {
    let Some((choice, data)) = data.split_last() else { return };
    let bit = |index: u8| choice >> index & 1 == 1;
    let options = ReadOptions {
        format,
        text_field: ["headline,a.b", "text", "a.*.b|c.0", "1"][usize::from(bit(0)) + 2 * usize::from(bit(2))].into(),
        label: if bit(1) { Label::Id("id".into()) } else { Label::None },
        on_bad_record: if bit(3) { OnBadRecord::Skip } else { OnBadRecord::Stop },
        needs_time: bit(4),
        time_field: bit(5).then(|| "date".into()),
        text_record: if bit(6) { TextRecord::File } else { TextRecord::Line },
        max_record_bytes: if bit(7) { 64 } else { 1 << 20 },
        ..ReadOptions::default()
    };
    check(data, &options);
}

/// Reads `date` as the time of a triple, which has the least around it.
pub fn date(date: &str) {
    let options = ReadOptions { format: Format::Triples, needs_time: true, ..ReadOptions::default() };
    check(format!("a\tb\t1\t{date}").as_bytes(), &options);
}

/// Reading must not panic, every record must lie in its batch, and a second reader must find the same position.
fn check(data: &[u8], options: &ReadOptions) {
    // libFuzzer's hook aborts even at a panic that is caught, as those of the Parquet and Arrow libraries are.
    static HOOK: Once = Once::new();
    HOOK.call_once(|| std::panic::set_hook(Box::new(|panic| eprintln!("{panic}"))));

    let mut file = tempfile::NamedTempFile::new().expect("a temporary file");
    file.write_all(data).expect("room for the input");
    let source = InputFile { path: file.path().into(), name: "input".into(), in_folder: false };
    let Ok(mut reader) = Reader::open(&source, options) else { return };
    let mut position = Position::default();
    // A small archive can hold any number of records.
    while position.items < 10_000
        && let Ok(Some(batch)) = reader.read(3)
    {
        assert!(batch.records.len() <= 3);
        for record in &batch.records {
            assert!(
                batch.strings.get(record.text.clone()).is_some() && batch.strings.get(record.label.clone()).is_some()
            );
            assert!((position.items..reader.position().items).contains(&record.number) && record.line > 0);
            assert_eq!(record.time.is_some(), options.needs_time);
        }
        position = reader.position();
    }
    assert_eq!(Reader::open(&source, options).and_then(|mut again| again.skip_to(position)), Ok(true));
}
