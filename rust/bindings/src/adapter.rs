//! The general route to a Python objective: the adapter in `kmga._evaluation.adapter`, which deals
//! with workers, failures, the journal and every form of result.

use crate::convert::{seconds_until, to_table, to_vec};
use kmga_core::evaluation::{Evaluation, Order};
use kmga_core::model::likelihood::{LossTerms, Residuals};
use numpy::{PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;

/// Mirrors `kmga._evaluation.hooks.Evaluations`. A list is empty if the objective lacks that part.
#[derive(FromPyObject)]
struct Evaluations<'py> {
    values: Option<PyReadonlyArray1<'py, f64>>,
    residuals: Vec<PyReadonlyArray1<'py, f64>>,
    loss_terms: Vec<PyReadonlyArray2<'py, f64>>,
    gradients: Vec<PyReadonlyArray1<'py, f64>>,
    constraints: Vec<PyReadonlyArray1<'py, f64>>,
    objectives: Vec<PyReadonlyArray1<'py, f64>>,
    error: Option<Bound<'py, PyAny>>,
}

/// Reads the three rows that a callable loss returns, whose shape Python has checked.
fn loss_terms(table: &PyReadonlyArray2<f64>) -> Vec<LossTerms> {
    let table = table.as_array();
    let columns = table.columns().into_iter();
    columns
        .map(|terms| LossTerms { value: terms[0], slope: terms[1], curvature: terms[2] })
        .collect()
}

/// Appends the evaluations of the leading points, and then raises the error that ended them, if any.
pub fn evaluate(
    adapter: &Bound<PyAny>,
    order: &Order,
    dimension: usize,
    evaluations: &mut Vec<Evaluation>,
) -> PyResult<()> {
    let points = to_table(adapter.py(), order.points, dimension)?;
    let ahead = to_table(adapter.py(), order.ahead, dimension)?;
    let found: Evaluations =
        adapter.call1((points, seconds_until(order.pause_at), ahead))?.extract()?;
    let part = |arrays: &[PyReadonlyArray1<f64>], row: usize| -> Box<[f64]> {
        arrays.get(row).map(to_vec).unwrap_or_default().into()
    };
    let values = found.values.as_ref().map(to_vec);
    let vectors = found.residuals.len().max(found.objectives.len());
    for row in 0..values.as_ref().map_or(vectors, Vec::len) {
        let evaluation = match &values {
            Some(values) => Evaluation::of_value(values[row]),
            None if !found.objectives.is_empty() => {
                Evaluation::of_objectives(part(&found.objectives, row))
            }
            None => Evaluation::of_residuals(Residuals {
                values: to_vec(&found.residuals[row]),
                loss_terms: found.loss_terms.get(row).map(loss_terms).unwrap_or_default(),
            }),
        };
        evaluations.push(Evaluation {
            gradient: part(&found.gradients, row),
            constraints: part(&found.constraints, row),
            ..evaluation
        });
    }
    found.error.map_or(Ok(()), |error| Err(PyErr::from_value(error)))
}
