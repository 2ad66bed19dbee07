//! One set of records, and the ways to write it down.

use std::io::Read;
use std::sync::Arc;

use parquet::data_type::{ByteArray, ByteArrayType};
use parquet::file::properties::WriterProperties;
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::parser::parse_message_type;

use crate::common::Random;

pub const COLUMNS: [&str; 4] = ["id", "author", "date", "text"];

/// The cells of a row, in the order of `COLUMNS`.
pub type Post = [String; 4];

/// Posts of three days. Their ids are too large for a double, and Windows-1252 has all their characters.
pub fn posts() -> Vec<Post> {
    let phrases = ["Zoë’s café", "“déjà vu”", "a \"quoted\" word", "1,5; or 2", "back\\slash", "the\nend", "5 €"];
    let mut random = Random::new(1);
    let post = |index: usize| {
        let text = format!("{} {} {}", random.line(40), phrases[index % phrases.len()], random.line(40));
        let author = ["Ann Lee", "Zoë", "O'Neil, José"][index % 3];
        [format!("90071992547409930{index:02}"), author.into(), format!("2021-03-{}T00:00:00Z", 14 + index / 10), text]
    };
    (0..30).map(post).collect()
}

pub fn text(posts: &[Post]) -> String {
    posts.iter().map(|[.., text]| format!("{text}\n")).collect()
}

pub fn json_lines(posts: &[Post]) -> String {
    let line = |post: &Post| {
        let [_, author, date, text] = post.each_ref().map(|cell| serde_json::json!(cell));
        format!("{{\"id\": {}, \"author\": {author}, \"date\": {date}, \"text\": {text}}}\n", post[0])
    };
    posts.iter().map(line).collect()
}

pub fn table(posts: &[Post], delimiter: &str) -> String {
    let quote = |cell: &String| match cell.contains(['"', '\n']) || cell.contains(delimiter) {
        true => format!("\"{}\"", cell.replace('"', "\"\"")),
        false => cell.clone(),
    };
    let rows: String = posts.iter().map(|post| post.each_ref().map(quote).join(delimiter) + "\n").collect();
    format!("{}\n{rows}", COLUMNS.join(delimiter))
}

/// Row groups of 20 rows.
pub fn parquet(posts: &[Post], properties: WriterProperties) -> Vec<u8> {
    let fields = COLUMNS.map(|name| format!("optional binary {name} (UTF8);")).concat();
    let (mut bytes, schema) = (Vec::new(), parse_message_type(&format!("message post {{ {fields} }}")).unwrap());
    let mut writer = SerializedFileWriter::new(&mut bytes, Arc::new(schema), Arc::new(properties)).unwrap();
    for rows in posts.chunks(20) {
        let mut group = writer.next_row_group().unwrap();
        for index in 0..COLUMNS.len() {
            let values: Vec<ByteArray> = rows.iter().map(|post| post[index].as_str().into()).collect();
            let mut column = group.next_column().unwrap().unwrap();
            column.typed::<ByteArrayType>().write_batch(&values, Some(&vec![1; rows.len()]), None).unwrap();
            column.close().unwrap();
        }
        group.close().unwrap();
    }
    writer.close().unwrap();
    bytes
}

/// The name of each codec, and `bytes` compressed by it.
pub fn archives(bytes: &[u8]) -> [(&'static str, Vec<u8>); 4] {
    fn all(mut encoder: impl Read) -> Vec<u8> {
        let mut archive = Vec::new();
        encoder.read_to_end(&mut archive).unwrap();
        archive
    }
    [
        ("gzip", all(flate2::read::GzEncoder::new(bytes, flate2::Compression::fast()))),
        ("zstd", zstd::encode_all(bytes, 1).unwrap()),
        ("bzip2", all(bzip2::read::BzEncoder::new(bytes, bzip2::Compression::fast()))),
        ("xz", all(liblzma::read::XzEncoder::new(bytes, 0))),
    ]
}
