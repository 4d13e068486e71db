//! The constraints as a Python object, and the user's functions among them.

use crate::convert::{Table, Vector, guard, to_matrix, to_table, unwrap_foreign};
use kmga_core::error::Foreign;
use kmga_core::evaluation::{ConstraintEvaluator, ConstraintFunctions, project};
use kmga_core::math::matrix::Matrix;
use kmga_core::model::region::{self as core, ConstraintRow};
use numpy::{PyArray1, PyArrayMethods, PyReadonlyArray2};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyFloat, PyTuple};
use std::sync::Arc;

/// Low, high, tolerance, largest size, target, and whether it has a Jacobian.
type RowTuple = (f64, f64, f64, f64, Option<f64>, bool);

/// An object with the methods `function_values(points, all)` and `function_jacobian(point)`.
pub struct UserFunctions<'a> {
    pub object: Option<&'a Py<PyAny>>,
    pub region: Option<&'a core::Region>,
    pub direct: Option<&'a Direct>,
}

/// The same functions, if nothing need stand between them and the core; and the counts of their calls.
#[derive(FromPyObject)]
pub struct Direct(Vec<Plain>, Py<PyAny>);

/// A name, a function, its extra arguments, the count of its values, whether it has a Jacobian, and
/// the check of a result that is not of the usual kind.
#[derive(FromPyObject)]
struct Plain(Py<PyAny>, Py<PyAny>, Py<PyTuple>, usize, bool, Py<PyAny>);

impl Plain {
    fn append(&self, py: Python, point: &[f64], values: &mut Vec<f64>) -> PyResult<()> {
        let Self(_, function, args, width, _, check) = self;
        let (point, args) = (PyArray1::from_slice(py, point).into_any(), args.bind(py));
        let returned = if args.is_empty() {
            function.bind(py).call1((point,))?
        } else {
            function
                .bind(py)
                .call1(PyTuple::new(py, [point].into_iter().chain(args).collect::<Vec<_>>())?)?
        };
        let array =
            returned.cast_exact::<PyArray1<f64>>().ok().and_then(|array| array.to_vec().ok());
        match (returned.cast::<PyFloat>(), array) {
            (Ok(value), _) if *width == 1 => values.push(value.value()),
            (_, Some(array)) if array.len() == *width => values.extend(array),
            _ => values.extend(check.bind(py).call1((returned,))?.extract::<Vec<f64>>()?),
        }
        Ok(())
    }
}

impl Direct {
    fn values(
        &self,
        py: Python,
        points: std::slice::ChunksExact<f64>,
        all: bool,
    ) -> PyResult<Vec<f64>> {
        let (mut values, counts) = (Vec::new(), self.1.bind(py));
        let is_wanted = |part: &Plain| all || !part.4;
        for (point, part) in
            points.clone().flat_map(|point| self.0.iter().map(move |part| (point, part)))
        {
            if is_wanted(part) {
                part.append(py, point, &mut values)?
            } else {
                values.resize(values.len() + part.3, f64::NAN)
            }
        }
        for Plain(name, ..) in self.0.iter().filter(|part| is_wanted(part)) {
            counts.set_item(name, counts.get_item(name)?.extract::<usize>()? + points.len())?;
        }
        Ok(values)
    }
}

impl UserFunctions<'_> {
    fn table(
        &self,
        rows: usize,
        call: impl for<'py> FnOnce(&Bound<'py, PyAny>, usize) -> PyResult<Bound<'py, PyAny>>,
    ) -> Result<Vec<f64>, Foreign> {
        let (object, region) =
            self.object.zip(self.region).ok_or("the run has no constraint functions")?;
        let found = Python::attach(|py| {
            to_matrix(&call(object.bind(py), region.bounds.len())?.extract()?)
        })?;
        let fits = found.flat().len() == rows * region.functions().len();
        fits.then(|| found.into_flat()).ok_or_else(|| "the constraints changed their number".into())
    }

    fn dimension(&self) -> usize {
        self.region.map_or(1, |region| region.bounds.len())
    }
}

impl ConstraintFunctions for UserFunctions<'_> {
    fn values(&mut self, points: &[f64], all: bool) -> Result<Vec<f64>, Foreign> {
        if let Some(direct) = self.direct {
            return Ok(Python::attach(|py| {
                direct.values(py, points.chunks_exact(self.dimension()), all)
            })?);
        }
        self.table(points.len() / self.dimension(), |object, n| {
            let name = pyo3::intern!(object.py(), "function_values");
            object.call_method1(name, (to_table(object.py(), points, n)?, all))
        })
    }

    fn jacobian(&mut self, point: &[f64]) -> Result<Vec<f64>, Foreign> {
        self.table(point.len(), |object, _| {
            object.call_method1("function_jacobian", (PyArray1::from_slice(object.py(), point),))
        })
    }
}

#[pyclass(module = "kmga._core", frozen)]
pub struct Region(pub Arc<core::Region>);

impl Region {
    fn with_values<T>(
        &self,
        points: &PyReadonlyArray2<f64>,
        functions: &Py<PyAny>,
        work: impl FnOnce(&mut ConstraintEvaluator, Matrix, Vec<Vec<f64>>) -> Result<T, Foreign>,
    ) -> PyResult<T> {
        let (points, region) = (to_matrix(points)?, &*self.0);
        if points.width() != region.bounds.len() {
            return Err(PyValueError::new_err("the points do not match the bounds"));
        }
        let functions =
            &mut UserFunctions { object: Some(functions), region: Some(region), direct: None };
        let conditions = &mut ConstraintEvaluator { region, functions, calls: 0 };
        guard(|| {
            let values = conditions.values(points.flat(), true);
            values.and_then(|values| work(conditions, points, values)).map_err(unwrap_foreign)
        })
    }
}

#[pymethods]
impl Region {
    /// `variables` has low, high and whether it is whole; `returned` has low and high.
    #[new]
    fn new(
        variables: Vec<(f64, f64, bool)>,
        linear: PyReadonlyArray2<f64>,
        known: Vec<RowTuple>,
        returned: Vec<(f64, f64)>,
    ) -> PyResult<Self> {
        let linear = to_matrix(&linear)?;
        if linear.width() != variables.len() || linear.len() > known.len() {
            return Err(PyValueError::new_err("the linear rows do not match the rest"));
        }
        let condition = |(low, high, tolerance, largest, target, has_jacobian)| ConstraintRow {
            limits: (low, high),
            tolerance,
            largest,
            target,
            has_jacobian,
        };
        Ok(Self(Arc::new(core::Region {
            bounds: variables.iter().map(|row| (row.0, row.1)).collect(),
            is_whole: variables.iter().map(|row| row.2).collect(),
            linear,
            known: known.into_iter().map(condition).collect(),
            returned: returned.into_iter().map(ConstraintRow::returned).collect(),
        })))
    }

    /// The largest at each point, of those that the objective does not return.
    fn violations<'py>(
        &self,
        py: Python<'py>,
        points: PyReadonlyArray2<f64>,
        functions: Py<PyAny>,
    ) -> PyResult<Vector<'py>> {
        let found = self.with_values(&points, &functions, |conditions, points, values| {
            points
                .rows()
                .zip(&values)
                .map(|(point, values)| conditions.violation(point, values))
                .collect()
        })?;
        Ok(PyArray1::from_vec(py, found))
    }

    /// The points, with those off an equality or a thin band moved onto it.
    fn project<'py>(
        &self,
        py: Python<'py>,
        points: PyReadonlyArray2<f64>,
        functions: Py<PyAny>,
    ) -> PyResult<Table<'py>> {
        let moved =
            self.with_values(&points, &functions, |conditions, mut points, mut values| {
                project(conditions, &mut points, &mut values, &mut None).map(|()| points)
            })?;
        to_table(py, moved.flat(), moved.width())
    }
}
