//! `streamsig._core`, which hands Python's calls to `streamsig::host`. `streamsig/_core.pyi` describes it.
//!
//! Whatever can take time runs without the GIL.

use std::ffi::OsString;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use pyo3::exceptions::{PyKeyboardInterrupt, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyByteArray, PyBytes, PyIterator, PyString};
use streamsig::host::{self, Answer, Matrix, Room, Standing};

/// The exception of the error's kind.
fn raised(error: streamsig::Error) -> PyErr {
    let (kind, message) = (format!("{:?}", error.kind()), error.to_string());
    Python::attach(|py| {
        let made = py.import("streamsig._errors").and_then(|errors| errors.call_method1("of_kind", (kind, message)));
        made.map_or_else(|failure| failure, PyErr::from_value)
    })
}

fn duration(seconds: f64) -> PyResult<Duration> {
    Duration::try_from_secs_f64(seconds).map_err(|error| PyValueError::new_err(error.to_string()))
}

/// Adds a record's line of JSON. Strings, which are most records, need no call to Python.
fn write_line(record: &Bound<'_, PyAny>, encode: &Bound<'_, PyAny>, lines: &mut Vec<u8>) -> PyResult<()> {
    match record.cast::<PyString>().ok().and_then(|text| text.to_str().ok()) {
        Some(text) => {
            serde_json::to_writer(&mut *lines, text).map_err(|error| PyValueError::new_err(error.to_string()))?
        }
        None => lines.extend(encode.call1((record,))?.cast::<PyString>()?.to_str()?.as_bytes()),
    }
    lines.push(b'\n');
    Ok(())
}

#[pyfunction]
fn lines<'py>(records: Bound<'py, PyIterator>, encode: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyBytes>> {
    let mut lines = Vec::new();
    for record in records {
        write_line(&record?, encode, &mut lines)?;
        if lines.len() >= 1 << 20 {
            break;
        }
    }
    Ok(PyBytes::new(encode.py(), &lines))
}

#[pyclass(frozen, module = "streamsig._core")]
struct Task(host::Task);

#[pymethods]
impl Task {
    #[staticmethod]
    fn job(inputs: Vec<PathBuf>, settings: Vec<(String, String)>, is_fed: bool) -> PyResult<Self> {
        host::Task::job(inputs, settings, is_fed).map(Self).map_err(raised)
    }

    #[staticmethod]
    fn command(arguments: Vec<OsString>) -> PyResult<Self> {
        host::Task::command(arguments).map(Self).map_err(raised)
    }

    /// The GIL is given up only when the job is full. Taking it back for each record would cost more than the record.
    fn feed(&self, mut records: Bound<'_, PyIterator>, encode: &Bound<'_, PyAny>, seconds: f64) -> PyResult<bool> {
        let (py, patience, began, mut line) = (records.py(), duration(seconds)?, Instant::now(), Vec::new());
        while began.elapsed() < patience {
            let mut room = self.0.room(Duration::ZERO);
            if room == Room::Full {
                room = py.detach(|| self.0.room(patience));
            }
            if room != Room::Free {
                return Ok(room == Room::Full);
            }
            let Some(record) = records.next().transpose()? else {
                self.0.close();
                return Ok(false);
            };
            line.clear();
            let outcome = write_line(&record, encode, &mut line);
            // Ctrl-C can fall within `encode`. The record has been taken by then, and must still be counted.
            if outcome.as_ref().is_err_and(|error| error.is_instance_of::<PyKeyboardInterrupt>(py)) {
                write_line(&record, encode, &mut line)?;
            }
            self.0.write(&line);
            outcome?;
        }
        Ok(true)
    }

    fn wait(&self, py: Python<'_>, seconds: f64) -> PyResult<bool> {
        duration(seconds).map(|patience| py.detach(|| self.0.wait(patience)))
    }

    fn stop(&self) {
        self.0.stop();
    }

    fn remarks(&self) -> Vec<(bool, String)> {
        self.0.remarks()
    }

    fn standing(&self) -> (&'static str, u64, u64, u64) {
        let Standing { stage, read_bytes, input_bytes, tokens } = self.0.standing();
        (stage, read_bytes, input_bytes, tokens)
    }

    fn answer<'py>(&self, py: Python<'py>) -> PyResult<(Bound<'py, PyBytes>, String)> {
        let Answer { table, facts } = self.0.answer().map_err(raised)?;
        Ok((PyBytes::new(py, &table), facts))
    }
}

#[pyclass(frozen, module = "streamsig._core")]
struct Neighbours(host::Neighbours);

#[pymethods]
impl Neighbours {
    #[new]
    fn new(folder: PathBuf) -> Self {
        Self(host::Neighbours::new(folder))
    }

    fn nearest(
        &self,
        py: Python<'_>,
        asked: (String, bool),
        count: usize,
        epoch: Option<&str>,
        estimator: Option<&str>,
    ) -> PyResult<Vec<(String, f64)>> {
        py.detach(|| self.0.nearest((&asked.0, asked.1), count, epoch, estimator)).map_err(raised)
    }
}

#[pyfunction]
fn settings(py: Python<'_>, folder: PathBuf) -> PyResult<String> {
    py.detach(|| host::settings(&folder)).map_err(raised)
}

#[pyfunction]
fn snapshot<'py>(py: Python<'py>, folder: PathBuf, epoch: Option<&str>) -> PyResult<Bound<'py, PyBytes>> {
    Ok(PyBytes::new(py, &py.detach(|| host::snapshot(&folder, epoch)).map_err(raised)?))
}

#[pyfunction]
fn matrix<'py>(
    py: Python<'py>,
    folder: PathBuf,
    epoch: Option<&str>,
) -> PyResult<(Bound<'py, PyBytes>, usize, Bound<'py, PyByteArray>)> {
    let Matrix { keys, dimensions, values } = py.detach(|| host::matrix(&folder, epoch)).map_err(raised)?;
    Ok((PyBytes::new(py, &keys), dimensions, PyByteArray::new(py, bytemuck::cast_slice(&values))))
}

#[pyfunction]
fn setting_names() -> Vec<String> {
    host::setting_names()
}

#[pyfunction]
fn command(py: Python<'_>, launcher: Vec<OsString>, arguments: Vec<OsString>) -> u8 {
    py.detach(|| host::command(&launcher, &arguments))
}

#[pymodule]
fn _core(module: &Bound<'_, PyModule>) -> PyResult<()> {
    host::hide_caught_panics();
    module.add("VERSION", env!("CARGO_PKG_VERSION"))?;
    module.add("COPIES", host::COPIES)?;
    module.add_function(wrap_pyfunction!(lines, module)?)?;
    module.add_class::<Task>()?;
    module.add_class::<Neighbours>()?;
    module.add_function(wrap_pyfunction!(settings, module)?)?;
    module.add_function(wrap_pyfunction!(snapshot, module)?)?;
    module.add_function(wrap_pyfunction!(matrix, module)?)?;
    module.add_function(wrap_pyfunction!(setting_names, module)?)?;
    module.add_function(wrap_pyfunction!(command, module)?)
}
