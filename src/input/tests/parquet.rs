use std::sync::Arc;

use ::parquet::data_type::{ByteArrayType, Int64Type};
use ::parquet::file::writer::SerializedFileWriter;
use ::parquet::schema::parser::parse_message_type;

use super::*;

/// Two row groups of 300 rows, in which every third text is null.
fn file() -> Vec<u8> {
    let schema = "message m { required int64 id (UINT_64); optional group post { optional binary body (UTF8); } \
                  required int64 at (TIMESTAMP(NANOS,true)); }";
    let (mut bytes, schema) = (Vec::new(), Arc::new(parse_message_type(schema).unwrap()));
    let mut writer = SerializedFileWriter::new(&mut bytes, schema, Arc::default()).unwrap();
    for rows in [0..300_i64, 300..600] {
        let mut group = writer.next_row_group().unwrap();
        for index in 0..3 {
            let mut column = group.next_column().unwrap().unwrap();
            if index == 1 {
                let texts: Vec<_> =
                    rows.clone().filter(|row| row % 3 != 1).map(|row| format!("row {row}").as_str().into()).collect();
                let levels: Vec<_> = rows.clone().map(|row| if row % 3 == 1 { row as i16 % 2 } else { 2 }).collect();
                column.typed::<ByteArrayType>().write_batch(&texts, Some(&levels), None).unwrap();
            } else {
                let numbers: Vec<_> =
                    rows.clone().map(|row| if index == 0 { -1 - row } else { row * 1_000_000_000 }).collect();
                column.typed::<Int64Type>().write_batch(&numbers, None, None).unwrap();
            }
            column.close().unwrap();
        }
        group.close().unwrap();
    }
    writer.close().unwrap();
    bytes
}

#[test]
fn nested_columns_nulls_and_timestamps_are_read() {
    let options = dated(Some("at"), ReadOptions { text_field: "post.body".into(), ..with_ids() });
    let outcome = read("a", file(), &options);
    assert_eq!(outcome.texts[597..], ["row 597", "", "row 599"]);
    assert_eq!(
        (outcome.labels[0].clone(), outcome.times[599], outcome.lines[599]),
        (u64::MAX.to_string(), Some(599), 600)
    );
    assert_eq!(outcome.skipped["records with no text"], 200);
    assert_eq!(read("a", zstd::encode_all(&file()[..], 1).unwrap(), &options), outcome);
}

#[test]
fn a_missing_column_or_a_cut_file_is_explained() {
    assert!(read("a", file(), &ReadOptions::default()).message().contains("\"id\", \"post.body\", \"at\""));
    assert!(read("a", &file()[..5000], &ReadOptions::default()).message().contains("not a whole, valid Parquet file"));
    assert!(read("a", file(), &in_format(Format::Text)).message().contains("its format is parquet"));
}
