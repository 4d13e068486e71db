//! An objective that is half the sum of squares of a Python function's residuals.

use crate::convert::{seconds_until, to_table};
use kmga_core::math::linalg::dot;
use kmga_core::math::matrix::Matrix;
use kmga_core::model::score::Score;
use numpy::PyReadonlyArray1;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use std::time::Instant;

/// See `Hooks.residuals`.
pub fn score(
    hook: &Bound<PyAny>,
    (points, ahead, n): (&[f64], &[f64], usize),
    scores: &mut Vec<Score>,
    mut kept: Option<&mut Matrix>,
    pause_at: Option<Instant>,
) -> PyResult<()> {
    let (vectors, error): (Vec<PyReadonlyArray1<f64>>, Option<Bound<PyAny>>) = hook
        .call1((
            to_table(hook.py(), points, n)?,
            seconds_until(pause_at),
            to_table(hook.py(), ahead, n)?,
        ))?
        .extract()?;
    for vector in vectors.iter().take(points.len() / n) {
        let residuals = vector.as_slice()?;
        if let Some(kept) = &mut kept {
            if kept.is_empty() {
                **kept = Matrix::with_capacity(points.len() / n, residuals.len());
            } else if kept.width() != residuals.len() {
                return Err(PyValueError::new_err(
                    "the number of residuals is not the checkpoint's",
                ));
            }
            kept.push(residuals);
        }
        scores.push(Score::feasible(0.5 * dot(residuals, residuals)));
    }
    error.map_or(Ok(()), |error| Err(PyErr::from_value(error)))
}
