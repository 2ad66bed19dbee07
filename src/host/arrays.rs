//! What a program wants of an epoch as bytes and numbers, where the command prints text.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use arrow_array::{ArrayRef, FixedSizeBinaryArray, Float64Array, Int64Array, LargeStringArray, StringArray};
use arrow_buffer::Buffer;
use arrow_schema::ArrowError;

use crate::api;
use crate::cli::Table;
use crate::error::{Error, ErrorKind};
use crate::sketch::Arrival;
use crate::store::{EpochView, Run};

/// The rows of a batch of the snapshot, so few that their keys fit a column.
const ROWS: usize = 1 << 16;

fn view(folder: &Path, epoch: Option<&str>) -> Result<EpochView, api::Error> {
    Run::open(folder).and_then(|run| run.view(run.manifest(epoch)?)).map_err(api::Error::of)
}

fn internal(cause: ArrowError) -> api::Error {
    api::Error::of(Error::new(ErrorKind::Internal, cause))
}

/// A run's settings, in JSON.
pub fn settings(folder: &Path) -> Result<String, api::Error> {
    Ok(serde_json::json!(Run::open(folder).map_err(api::Error::of)?.settings).to_string())
}

fn snapshot_columns(view: &EpochView, rows: Range<usize>) -> Result<Vec<(&'static str, ArrayRef)>, ArrowError> {
    let (snapshot, unit, width) = (&view.snapshot, view.run.settings.count_unit(), view.run.settings.bits.bytes());
    let keys = StringArray::from_iter_values(rows.clone().map(|rank| String::from_utf8_lossy(snapshot.keys.get(rank))));
    let counts = snapshot.counts[rows.clone()].iter().copied();
    let counts: ArrayRef = if unit == 1 {
        Arc::new(Int64Array::from_iter_values(counts))
    } else {
        Arc::new(Float64Array::from_iter_values(counts.map(|count| count as f64 / unit as f64)))
    };
    let signatures = FixedSizeBinaryArray::try_new(
        width as i32,
        Buffer::from_vec(snapshot.signatures.to_bytes(rows.clone())),
        None,
    )?;
    let mut columns: Vec<(_, ArrayRef)> =
        vec![("key", Arc::new(keys)), ("count", counts), ("signature", Arc::new(signatures))];
    if let Some(arrivals) = view.arrivals.get(rows).filter(|_| view.run.settings.is_documents()) {
        let column = |part: fn(&Arrival) -> i64| -> ArrayRef {
            Arc::new(Int64Array::from_iter_values(arrivals.iter().map(part)))
        };
        columns.extend([
            ("epoch", column(|arrival| arrival.epoch.0.into())),
            ("input", column(|arrival| arrival.input.into())),
            ("record", column(|arrival| arrival.record as i64)),
            ("passage", column(|arrival| arrival.passage.into())),
        ]);
    }
    Ok(columns)
}

/// An epoch's snapshot with the columns of `snapshot.parquet`, as an Arrow IPC stream.
pub fn snapshot(folder: &Path, epoch: Option<&str>) -> Result<Vec<u8>, api::Error> {
    let (view, mut table) = (view(folder, epoch)?, Table::default());
    let keys = view.snapshot.len();
    for start in (0..keys.max(1)).step_by(ROWS) {
        snapshot_columns(&view, start..keys.min(start + ROWS))
            .and_then(|columns| table.append(columns))
            .map_err(internal)?;
    }
    table.into_bytes().map_err(internal)
}

/// The vectors of an epoch.
#[derive(Debug)]
pub struct Matrix {
    /// An Arrow IPC stream with the one column `key`.
    pub keys: Vec<u8>,
    /// The numbers in a row.
    pub dimensions: usize,
    /// The rows, end to end.
    pub values: Vec<f32>,
}

/// The same numbers as [`Run::vectors`](crate::Run::vectors) has.
pub fn matrix(folder: &Path, epoch: Option<&str>) -> Result<Matrix, api::Error> {
    let (view, mut table) = (view(folder, epoch)?, Table::default());
    let values = crate::query::matrix(&view).map_err(api::Error::of)?;
    let keys: ArrayRef = Arc::new(LargeStringArray::from_iter_values(
        (0..view.snapshot.len()).map(|rank| String::from_utf8_lossy(view.snapshot.keys.get(rank))),
    ));
    let keys = table.append([("key", keys)]).and_then(|()| table.into_bytes()).map_err(internal)?;
    Ok(Matrix { keys, dimensions: view.run.settings.vector_length(), values })
}
