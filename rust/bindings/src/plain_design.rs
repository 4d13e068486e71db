//! Reading several objectives from a function's result without Python's checks, which take longer
//! than the rest of a call. Only results of the plainest form are read here.

use kmga_core::evaluation::Evaluation;
use numpy::{PyArray1, PyArrayMethods};
use pyo3::prelude::*;
use pyo3::types::{PyFloat, PyList, PyTuple};

/// How many objectives a function returns, and how many constraints with them.
#[derive(Clone, Copy)]
pub struct DesignShape {
    pub objectives: usize,
    pub constraints: usize,
}

impl DesignShape {
    /// Returns the evaluation, or `None` if the result is of another shape or type.
    pub fn read(self, result: &Bound<PyAny>) -> Option<Evaluation> {
        if self.constraints == 0 {
            return floats(result, self.objectives).map(Evaluation::of_objectives);
        }
        let pair = result.cast_exact::<PyTuple>().ok().filter(|pair| pair.len() == 2)?;
        let objectives = floats(&pair.get_item(0).ok()?, self.objectives)?;
        let constraints = floats(&pair.get_item(1).ok()?, self.constraints)?;
        Some(Evaluation { constraints, ..Evaluation::of_objectives(objectives) })
    }
}

/// Reads so many floats from a tuple, a list or an array, or a single one from a float.
fn floats(item: &Bound<PyAny>, count: usize) -> Option<Box<[f64]>> {
    let float = |item: Bound<PyAny>| item.cast::<PyFloat>().ok().map(|float| float.value());
    let values: Vec<f64> = if let Ok(tuple) = item.cast_exact::<PyTuple>() {
        tuple.iter().map(float).collect::<Option<_>>()?
    } else if let Ok(list) = item.cast_exact::<PyList>() {
        list.iter().map(float).collect::<Option<_>>()?
    } else if let Ok(array) = item.cast_exact::<PyArray1<f64>>() {
        array.to_vec().ok()?
    } else {
        vec![float(item.clone())?]
    };
    (values.len() == count).then(|| values.into())
}
