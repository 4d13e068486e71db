//! The Python side of a run: its objective and hooks, as the core's `Host`.

use crate::compiled::{Code, Compiled};
use crate::convert::{seconds_until, to_sized_vec, to_table, to_vec};
use crate::hooks::Hooks;
use crate::interpreted::Interpreted;
use crate::region::UserFunctions;
use crate::signals::Signals;
use kmga_core::error::Foreign;
use kmga_core::evaluation::{Functions, Halt, Host, Order, Outcome};
use kmga_core::math::linalg::dot;
use kmga_core::math::matrix::Matrix;
use kmga_core::math::sampling::Plan;
use kmga_core::math::threads::Threads;
use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;
use std::time::Instant;

enum Objective {
    Interpreted(Interpreted),
    Batch(Py<PyAny>),
    Compiled(Compiled),
    /// Ask and tell.
    Absent,
}

pub struct PythonHost {
    objective: Objective,
    pub hooks: Hooks,
    dimension: usize,
    threads: Threads,
    signals: Signals,
}

impl PythonHost {
    pub fn new(mut hooks: Hooks, dimension: usize, threads: Threads) -> Self {
        let objective = if let Some((function, args, to_float)) = hooks.point.take() {
            Objective::Interpreted(Interpreted::new(function, args, to_float))
        } else if let Some(batch) = hooks.batch.take() {
            Objective::Batch(batch)
        } else if let Some(function) = &hooks.function {
            Objective::Compiled(Compiled::new(
                Code::Problem(function.get().problem.clone()),
                threads,
            ))
        } else if let Some((address, data)) = hooks.pointer {
            Objective::Compiled(Compiled::new(Code::Pointer { address, data }, threads))
        } else {
            Objective::Absent
        };
        Self { objective, hooks, dimension, threads, signals: Signals::new() }
    }

    fn functions(&self) -> UserFunctions<'_> {
        let constraints = self.hooks.constraints.as_ref();
        let (object, region) = (
            constraints.and_then(|pair| pair.1.as_ref()),
            constraints.map(|pair| &*pair.0.get().0),
        );
        UserFunctions { object, region, direct: self.hooks.direct.as_ref() }
    }

    /// A Python objective keeps the GIL between calls: retaking it can cost 5 ms each time.
    pub fn runs_detached(&self) -> bool {
        matches!(self.objective, Objective::Compiled(_))
    }
}

/// See `Hooks.batch`.
fn evaluate_batch(
    hook: &Bound<PyAny>,
    order: &Order,
    n: usize,
    outcomes: &mut Vec<Outcome>,
) -> PyResult<()> {
    type Array<'py> = PyReadonlyArray1<'py, f64>;
    let (points, ahead) =
        (to_table(hook.py(), order.points, n)?, to_table(hook.py(), order.ahead, n)?);
    type Outcomes<'py> =
        (Option<Array<'py>>, Vec<Array<'py>>, Vec<Array<'py>>, Option<Bound<'py, PyAny>>);
    let (values, vectors, constraints, error): Outcomes =
        hook.call1((points, seconds_until(order.pause_at), ahead))?.extract()?;
    let first = outcomes.len();
    let mut vectors = vectors.iter().map(|vector| to_vec(vector).into_boxed_slice());
    if let Some(values) = &values {
        let with =
            |value| Outcome { vector: vectors.next().unwrap_or_default(), ..Outcome::from(value) };
        outcomes.extend(to_vec(values).into_iter().map(with));
    } else {
        let costed = |vector: Box<[f64]>| {
            let plain = Outcome::from(0.5 * dot(&vector, &vector));
            Outcome { vector, ..plain }
        };
        outcomes.extend(vectors.map(costed));
    }
    for (outcome, values) in outcomes[first..].iter_mut().zip(&constraints) {
        outcome.constraints = to_vec(values).into();
    }
    error.map_or(Ok(()), |error| Err(PyErr::from_value(error)))
}

impl Host for PythonHost {
    fn evaluate(&mut self, order: Order, outcomes: &mut Vec<Outcome>) -> Result<(), Halt> {
        let (n, Order { points, pause_at, .. }) = (self.dimension, &order);
        let done = match &mut self.objective {
            Objective::Interpreted(function) => {
                Python::attach(|py| function.score(py, points.chunks_exact(n), outcomes, *pause_at))
            }
            Objective::Batch(hook) => {
                Python::attach(|py| evaluate_batch(hook.bind(py), &order, n, outcomes))
            }
            Objective::Compiled(code) => {
                return Ok(code.score(points, n, outcomes, &mut self.signals, *pause_at)?);
            }
            Objective::Absent => return Err(Halt::Paused),
        };
        done.map_err(|error| Halt::Failed(error.into()))
    }

    fn next_ready(
        &mut self,
        new: &[f64],
        pause_at: Option<Instant>,
    ) -> Result<Option<Vec<f64>>, Halt> {
        let (hook, n) = (self.hooks.stream.as_ref().ok_or(Halt::Paused)?, self.dimension);
        let ready = Python::attach(|py| {
            let found = hook.bind(py).call1((to_table(py, new, n)?, seconds_until(pause_at)))?;
            found.extract::<Option<_>>()?.map(|point| to_sized_vec(&point, n)).transpose()
        });
        ready.map_err(|error| Halt::Failed(error.into()))
    }

    fn gradient(&mut self, point: &[f64], vector: &[f64]) -> Result<Vec<f64>, Foreign> {
        match (&self.hooks.gradient, &self.hooks.function) {
            (Some(hook), _) => Ok(Python::attach(|py| -> PyResult<_> {
                let arrays = (PyArray1::from_slice(py, point), PyArray1::from_slice(py, vector));
                Ok(to_vec(&hook.bind(py).call1(arrays)?.extract()?))
            })?),
            (None, Some(function)) => {
                let mut gradient = vec![0.0; point.len()];
                function.get().problem.gradient(point, &mut gradient);
                Ok(gradient)
            }
            (None, None) => Err("the run has no gradient".into()),
        }
    }

    fn sample(&mut self, plan: &Plan) -> Result<Matrix, Foreign> {
        let (detached, signals, threads) = (self.runs_detached(), &mut self.signals, self.threads);
        let mut draw = || plan.draw(threads, &mut || signals.poll());
        if detached { draw() } else { Python::attach(|py| py.detach(draw)) }
    }

    fn idle(&mut self, wait: &mut (dyn FnMut() + Send)) -> Result<(), Foreign> {
        if self.runs_detached() {
            wait();
        } else {
            Python::attach(|py| py.detach(wait));
        }
        self.signals.poll()
    }
}

impl Functions for PythonHost {
    fn values(&mut self, points: &[f64], all: bool) -> Result<Vec<f64>, Foreign> {
        self.functions().values(points, all)
    }

    fn jacobian(&mut self, point: &[f64]) -> Result<Vec<f64>, Foreign> {
        self.functions().jacobian(point)
    }
}
