//! Conversions of arrays and errors between Rust and Python.

use crate::shutdown::surviving_shutdown;
use kmga_core::error::{Foreign, InvalidInput};
use kmga_core::math::matrix::Matrix;
use numpy::{
    PyArray1, PyArray2, PyArrayMethods, PyReadonlyArray1, PyReadonlyArray2, PyUntypedArrayMethods,
};
use pyo3::exceptions::{PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Instant;

pub type Vector<'py> = Bound<'py, PyArray1<f64>>;
pub type Table<'py> = Bound<'py, PyArray2<f64>>;

pub fn invalid(error: InvalidInput) -> PyErr {
    PyValueError::new_err(error.0)
}

/// Gives back the very exception that Python raised.
pub fn unwrap_foreign(error: Foreign) -> PyErr {
    error
        .downcast::<PyErr>()
        .map_or_else(|other| PyRuntimeError::new_err(other.to_string()), |e| *e)
}

/// Stores the point at which a call failed on the exception, as `kmga_x`. An exception that takes
/// no attributes must still arrive as it is.
pub fn attach_point(py: Python, error: &PyErr, point: &[f64]) {
    let attributes = error.value(py).getattr("__dict__");
    let _optional =
        attributes.and_then(|names| names.set_item("kmga_x", PyArray1::from_slice(py, point)));
}

/// Runs `work`, and turns a panic into an ordinary exception, since a `PanicException` escapes
/// `except Exception`.
pub fn guard<T>(work: impl FnOnce() -> PyResult<T>) -> PyResult<T> {
    catch_unwind(AssertUnwindSafe(|| surviving_shutdown(work))).unwrap_or_else(|payload| {
        let text = payload.downcast_ref::<String>().map(String::as_str);
        let text = text.or(payload.downcast_ref::<&str>().copied()).unwrap_or("no message");
        Err(PyRuntimeError::new_err(format!("internal error in kmga: {text}")))
    })
}

pub fn seconds_until(due: Option<Instant>) -> f64 {
    due.map_or(f64::INFINITY, |due| due.saturating_duration_since(Instant::now()).as_secs_f64())
}

pub fn to_vec(array: &PyReadonlyArray1<f64>) -> Vec<f64> {
    array.as_array().to_vec()
}

/// A copy of an array that must have `length` entries.
pub fn to_sized_vec(array: &PyReadonlyArray1<f64>, length: usize) -> PyResult<Vec<f64>> {
    if array.len() != length {
        return Err(PyValueError::new_err(format!(
            "expected {length} numbers, got {}",
            array.len()
        )));
    }
    Ok(to_vec(array))
}

pub fn to_matrix(array: &PyReadonlyArray2<f64>) -> PyResult<Matrix> {
    let (view, width) = (array.as_array(), array.shape()[1]);
    if width == 0 {
        return Err(PyValueError::new_err("points need at least one coordinate"));
    }
    let data = view.as_slice().map_or_else(|| view.iter().copied().collect(), <[f64]>::to_vec);
    Ok(Matrix::from_flat(data, width))
}

pub fn to_table<'py>(py: Python<'py>, flat: &[f64], width: usize) -> PyResult<Table<'py>> {
    PyArray1::from_slice(py, flat).reshape([flat.len() / width, width])
}
