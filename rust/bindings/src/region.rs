//! The constraints as a Python object, and the user's functions among them.

use crate::convert::{
    Table, Vector, guard, to_matrix, to_sized_vec, to_table, to_vec, unwrap_foreign,
};
use kmga_core::error::Foreign;
use kmga_core::evaluation::{
    ConstraintEvaluator, ConstraintFunctions, HiddenEquality, calibrate, project,
};
use kmga_core::math::matrix::Matrix;
use kmga_core::model::region::{self as core, ConstraintRow};
use numpy::{PyArray1, PyArrayMethods, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyFloat, PyTuple};
use pyo3::{PyTraverseError, PyVisit};
use std::sync::Arc;

/// The user's constraint functions, as the core calls them.
pub struct UserFunctions<'a> {
    /// An object with the methods `function_values(points, wants_all)` and
    /// `function_jacobian(point)`.
    object: Option<&'a Py<PyAny>>,
    direct: Option<&'a DirectCalls>,
    dimension: usize,
    /// The number of values that the functions return together at one point.
    value_count: usize,
}

/// The user's functions for the core to call without a wrapper, which saves most of the time of a
/// quick one. Python's `DirectCalls` has the same fields.
#[derive(FromPyObject)]
pub struct DirectCalls {
    functions: Vec<DirectFunction>,
    /// A dict from each function's name to the number of its calls.
    call_counts: Py<PyAny>,
}

/// One constraint function. Python's `DirectFunction` has the same fields.
#[derive(FromPyObject)]
struct DirectFunction {
    name: Py<PyAny>,
    function: Py<PyAny>,
    extra_arguments: Py<PyTuple>,
    value_count: usize,
    has_jacobian: bool,
    /// This callable checks and converts a result that is not a float or a float array of the right
    /// length.
    convert: Py<PyAny>,
}

impl DirectFunction {
    /// Calls the function at a point, and appends what it returns to `values`.
    fn append_values(&self, py: Python, point: &[f64], values: &mut Vec<f64>) -> PyResult<()> {
        let function = self.function.bind(py);
        let point = PyArray1::from_slice(py, point).into_any();
        let extra = self.extra_arguments.bind(py);
        let returned = if extra.is_empty() {
            function.call1((point,))?
        } else {
            function
                .call1(PyTuple::new(py, [point].into_iter().chain(extra).collect::<Vec<_>>())?)?
        };
        let array =
            returned.cast_exact::<PyArray1<f64>>().ok().and_then(|array| array.to_vec().ok());
        match (returned.cast::<PyFloat>(), array) {
            (Ok(value), _) if self.value_count == 1 => values.push(value.value()),
            (_, Some(array)) if array.len() == self.value_count => values.extend(array),
            _ => values.extend(self.convert.bind(py).call1((returned,))?.extract::<Vec<f64>>()?),
        }
        Ok(())
    }
}

impl DirectCalls {
    fn values(
        &self,
        py: Python,
        points: std::slice::ChunksExact<f64>,
        wants_all: bool,
    ) -> PyResult<Vec<f64>> {
        let is_wanted = |function: &DirectFunction| wants_all || !function.has_jacobian;
        let mut values = Vec::new();
        for point in points.clone() {
            for function in &self.functions {
                if is_wanted(function) {
                    function.append_values(py, point, &mut values)?;
                } else {
                    values.resize(values.len() + function.value_count, f64::NAN);
                }
            }
        }
        let counts = self.call_counts.bind(py);
        for function in self.functions.iter().filter(|function| is_wanted(function)) {
            let earlier: usize = counts.get_item(&function.name)?.extract()?;
            counts.set_item(&function.name, earlier + points.len())?;
        }
        Ok(values)
    }
}

impl<'a> UserFunctions<'a> {
    pub fn new(
        object: Option<&'a Py<PyAny>>,
        region: Option<&core::Region>,
        direct: Option<&'a DirectCalls>,
    ) -> Self {
        let dimension = region.map_or(1, |region| region.bounds.len());
        let value_count = region.map_or(0, |region| region.functions().len());
        Self { object, direct, dimension, value_count }
    }

    /// Calls a method of the object, which must return `numbers_per_value` for each value.
    fn call_for_table(
        &self,
        numbers_per_value: usize,
        call: impl for<'py> FnOnce(&Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>>,
    ) -> Result<Vec<f64>, Foreign> {
        let object = self.object.ok_or("the run has no constraint functions")?;
        let table = Python::attach(|py| to_matrix(&call(object.bind(py))?.extract()?))?;
        if table.flat().len() != numbers_per_value * self.value_count {
            return Err("the constraints changed their number".into());
        }
        Ok(table.into_flat())
    }
}

impl ConstraintFunctions for UserFunctions<'_> {
    fn values(&mut self, points: &[f64], wants_all: bool) -> Result<Vec<f64>, Foreign> {
        if let Some(direct) = self.direct {
            let points = points.chunks_exact(self.dimension);
            return Ok(Python::attach(|py| direct.values(py, points, wants_all))?);
        }
        self.call_for_table(points.len() / self.dimension, |object| {
            let name = pyo3::intern!(object.py(), "function_values");
            object.call_method1(name, (to_table(object.py(), points, self.dimension)?, wants_all))
        })
    }

    fn jacobian(&mut self, point: &[f64]) -> Result<Vec<f64>, Foreign> {
        self.call_for_table(point.len(), |object| {
            object.call_method1("function_jacobian", (PyArray1::from_slice(object.py(), point),))
        })
    }
}

/// The feasible region. Its methods cover the linear rows and the separate functions, in that
/// order, and leave out the constraints that the objective returns.
#[pyclass(module = "kmga._core", frozen)]
pub struct Region {
    pub core: Arc<core::Region>,
    functions: Py<PyAny>,
    hidden_equalities: Vec<HiddenEquality>,
}

fn to_points(points: &PyReadonlyArray2<f64>, dimension: usize) -> PyResult<Matrix> {
    let points = to_matrix(points)?;
    if points.width() != dimension {
        return Err(PyValueError::new_err("the points do not match the bounds"));
    }
    Ok(points)
}

impl Region {
    fn evaluate<T>(
        &self,
        work: impl FnOnce(&mut ConstraintEvaluator) -> Result<T, Foreign>,
    ) -> PyResult<T> {
        let region = &*self.core;
        let functions = &mut UserFunctions::new(Some(&self.functions), Some(region), None);
        let evaluator = &mut ConstraintEvaluator { region, functions, calls: 0 };
        guard(|| work(evaluator).map_err(unwrap_foreign))
    }
}

#[pymethods]
impl Region {
    /// Evaluates the constraints at the `sample` points, to set their tolerances and to find thin
    /// bands and hidden equalities.
    ///
    /// An item of `variables` is a lower bound, an upper bound, and whether the variable is an
    /// integer. `limits` holds all the lower limits and all the upper ones. Like `offsets` and
    /// `has_jacobian`, they have an entry for each linear row and each value of a function. An item
    /// of `returned_limits` is a lower and an upper limit.
    #[new]
    #[pyo3(signature = (
        *, variables, linear, limits, offsets, has_jacobian, returned_limits, sample, functions
    ))]
    #[expect(clippy::too_many_arguments, reason = "Python passes them by keyword")]
    fn new(
        variables: Vec<(f64, f64, bool)>,
        linear: PyReadonlyArray2<f64>,
        limits: (PyReadonlyArray1<f64>, PyReadonlyArray1<f64>),
        offsets: PyReadonlyArray1<f64>,
        has_jacobian: Vec<bool>,
        returned_limits: Vec<(f64, f64)>,
        sample: PyReadonlyArray2<f64>,
        functions: Py<PyAny>,
    ) -> PyResult<Self> {
        let low = to_vec(&limits.0);
        let high = to_sized_vec(&limits.1, low.len())?;
        let offsets = to_sized_vec(&offsets, low.len())?;
        let linear = to_matrix(&linear)?;
        if linear.width() != variables.len() || linear.len() > low.len() {
            return Err(PyValueError::new_err("the linear rows do not match the rest"));
        }
        if has_jacobian.len() != low.len() {
            return Err(PyValueError::new_err("has_jacobian does not match the limits"));
        }
        let sample = to_points(&sample, variables.len())?;
        if sample.is_empty() {
            return Err(PyValueError::new_err("the sample needs at least one point"));
        }
        let row = |(limits, has_jacobian)| ConstraintRow {
            has_jacobian,
            ..ConstraintRow::returned(limits)
        };
        let mut region = core::Region {
            bounds: variables.iter().map(|&(low, high, _)| (low, high)).collect(),
            is_whole: variables.iter().map(|&(_, _, is_whole)| is_whole).collect(),
            linear,
            known: low.into_iter().zip(high).zip(has_jacobian).map(row).collect(),
            returned: returned_limits.into_iter().map(ConstraintRow::returned).collect(),
        };
        let mut user_functions = UserFunctions::new(Some(&functions), Some(&region), None);
        let hidden_equalities = guard(|| {
            calibrate(&mut region, &offsets, &sample, &mut user_functions).map_err(unwrap_foreign)
        })?;
        Ok(Self { core: Arc::new(region), functions, hidden_equalities })
    }

    /// A user's function may refer to what holds this region, so the collector must see it.
    fn __traverse__(&self, visit: PyVisit) -> Result<(), PyTraverseError> {
        visit.call(&self.functions)
    }

    /// The lower and the upper limits in effect, in which each hidden equality is explicit.
    #[getter]
    fn limits<'py>(&self, py: Python<'py>) -> (Vector<'py>, Vector<'py>) {
        let (low, high) = self.core.known.iter().map(|row| row.limits).unzip();
        (PyArray1::from_vec(py, low), PyArray1::from_vec(py, high))
    }

    /// The indices of the two values behind each pair of inequalities that leaves no room.
    #[getter]
    fn hidden_equalities(&self) -> Vec<(usize, usize)> {
        self.hidden_equalities.iter().map(|pair| (pair.row, pair.mirror_row)).collect()
    }

    /// Returns the values of the constraints, with a row for each point.
    fn values<'py>(&self, py: Python<'py>, points: PyReadonlyArray2<f64>) -> PyResult<Table<'py>> {
        let points = to_points(&points, self.core.bounds.len())?;
        let values = self.evaluate(|evaluator| evaluator.values(points.flat(), true))?;
        PyArray1::from_vec(py, values.concat()).reshape([points.len(), self.core.known.len()])
    }

    /// Returns the Jacobian, with a row for each value. Entries that are not finite are zero, and
    /// so are differences along variables that are fixed or integer.
    fn jacobian<'py>(&self, py: Python<'py>, point: PyReadonlyArray1<f64>) -> PyResult<Table<'py>> {
        let point = to_sized_vec(&point, self.core.bounds.len())?;
        let jacobian = self.evaluate(|evaluator| evaluator.jacobian(&point))?;
        PyArray1::from_vec(py, jacobian.into_flat()).reshape([self.core.known.len(), point.len()])
    }

    /// Returns the largest violation at each point.
    fn violations<'py>(
        &self,
        py: Python<'py>,
        points: PyReadonlyArray2<f64>,
    ) -> PyResult<Vector<'py>> {
        let points = to_points(&points, self.core.bounds.len())?;
        let violations = self.evaluate(|evaluator| {
            let values = evaluator.values(points.flat(), true)?;
            let pairs = points.rows().zip(&values);
            pairs.map(|(point, values)| evaluator.violation(point, values)).collect()
        })?;
        Ok(PyArray1::from_vec(py, violations))
    }

    /// Returns the points, with those that are off an equality or a thin band moved onto it.
    fn project<'py>(&self, py: Python<'py>, points: PyReadonlyArray2<f64>) -> PyResult<Table<'py>> {
        let mut points = to_points(&points, self.core.bounds.len())?;
        if self.core.known.iter().any(|row| row.target.is_some()) {
            self.evaluate(|evaluator| {
                let mut values = evaluator.values(points.flat(), true)?;
                project(evaluator, &mut points, &mut values, &mut None)
            })?;
        }
        to_table(py, points.flat(), points.width())
    }
}
