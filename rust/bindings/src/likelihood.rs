//! The core's formulas of likelihoods and losses, for Python to apply to arrays.

use crate::settings::{LOSSES, choice};
use kmga_core::model::counts::{deviance_residual, mean_of_residual};
use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

type Vector<'py> = PyReadonlyArray1<'py, f64>;

fn for_each_count<'py>(
    values: Vector<'py>,
    counts: Vector<'py>,
    formula: fn(f64, f64) -> f64,
) -> PyResult<Bound<'py, PyArray1<f64>>> {
    let (py, values, counts) = (values.py(), values.as_array(), counts.as_array());
    if values.len() != counts.len() {
        let message = format!("{} values do not match {} counts", values.len(), counts.len());
        return Err(PyValueError::new_err(message));
    }
    let pairs = values.iter().zip(counts);
    Ok(PyArray1::from_iter(py, pairs.map(|(&value, &count)| formula(value, count))))
}

/// The Poisson deviance residual of each mean and its count.
#[pyfunction]
pub fn deviance_residuals<'py>(
    means: Vector<'py>,
    counts: Vector<'py>,
) -> PyResult<Bound<'py, PyArray1<f64>>> {
    for_each_count(means, counts, deviance_residual)
}

/// The mean that gives each count its deviance residual.
#[pyfunction]
pub fn means_of_residuals<'py>(
    residuals: Vector<'py>,
    counts: Vector<'py>,
) -> PyResult<Bound<'py, PyArray1<f64>>> {
    for_each_count(residuals, counts, mean_of_residual)
}

/// The slope ρ′(z) of one of SciPy's robust losses at each z.
#[pyfunction]
pub fn loss_slopes<'py>(
    loss: &str,
    z: PyReadonlyArray1<'py, f64>,
) -> PyResult<Bound<'py, PyArray1<f64>>> {
    let loss = choice(loss, &LOSSES)?;
    Ok(PyArray1::from_iter(z.py(), z.as_array().iter().map(|&z| loss.terms(z).slope)))
}
