//! The core's formulas of likelihoods and losses, for Python to apply to arrays.

use crate::settings::{LOSSES, choice};
use kmga_core::model::likelihood::deviance_residual;
use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

/// The Poisson deviance residual of each mean and its count.
#[pyfunction]
pub fn deviance_residuals<'py>(
    means: PyReadonlyArray1<'py, f64>,
    counts: PyReadonlyArray1<'py, f64>,
) -> PyResult<Bound<'py, PyArray1<f64>>> {
    let (py, means, counts) = (means.py(), means.as_array(), counts.as_array());
    if means.len() != counts.len() {
        let message = format!("{} means do not match {} counts", means.len(), counts.len());
        return Err(PyValueError::new_err(message));
    }
    let residuals = means.iter().zip(counts).map(|(&mean, &count)| deviance_residual(mean, count));
    Ok(PyArray1::from_iter(py, residuals))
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
