//! Columns written by our encoder and read by the `parquet` crate's decoder.

use super::{Column, Values};
use crate::sketch::Sequence;
use crate::store::columns::{self, Table};

#[test]
fn every_width_length_and_order_reads_back() {
    let (folder, mut random) = (tempfile::tempdir().unwrap(), Sequence::from_state(1));
    let sizes = [0, 1, 7, 8, 9, 503, 504, 505].into_iter().flat_map(|rows| [1, 2, 3, 300].map(|values| (rows, values)));
    for (rows, values) in sizes.chain([(70_000, 100_000), ((1 << 20) + 3, 200_000)]) {
        let scattered: Vec<u32> = (0..rows).map(|_| random.below(values) as u32).collect();
        let sorted: Vec<u32> = (0..rows).map(|row| (row / 11 % values) as u32).collect();
        let names: Vec<String> = (0..values).map(|number| format!("key {number}")).collect();
        let columns = [
            (
                "name",
                Column::Numbered(Values::Text(&|number| names[number].as_bytes()), &|rows| scattered[rows].to_vec()),
            ),
            ("twice", Column::Numbered(Values::Integer(&|number| 2 * number as i64), &|rows| sorted[rows].to_vec())),
            ("half", Column::Plain(Values::Real(&|row| row as f64 / 2.0))),
        ];
        let path = folder.path().join("table");
        let table = Table::open(&path, &columns::write(&path, rows, &columns, rows % 2 == 1).unwrap()).unwrap();
        let mut row = 0;
        for group in table.groups().map(Result::unwrap) {
            let (twice, half) = (group.integers("twice").unwrap(), group.reals("half").unwrap());
            for ((name, twice), half) in group.bytes("name").unwrap().iter().zip(twice).zip(half) {
                assert_eq!(name.data(), names[scattered[row] as usize].as_bytes());
                assert_eq!((twice, half), (2 * i64::from(sorted[row]), row as f64 / 2.0));
                row += 1;
            }
        }
        assert_eq!(row, rows);
    }
}
