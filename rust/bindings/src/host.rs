//! The Python side of a run: its objective and hooks, as the core's `Host`.

use crate::compiled::{Code, Compiled};
use crate::convert::{Table, seconds_until, to_matrix, to_sized_vec, to_table, to_vec};
use crate::hooks::Hooks;
use crate::interpreted::Interpreted;
use crate::residuals;
use crate::signals::Signals;
use kmga_core::error::Foreign;
use kmga_core::evaluation::{Halt, Host};
use kmga_core::math::matrix::Matrix;
use kmga_core::math::sampling::Plan;
use kmga_core::math::threads::Threads;
use kmga_core::model::score::Score;
use numpy::{PyArray1, PyReadonlyArray1, PyUntypedArrayMethods};
use pyo3::prelude::*;
use std::time::Instant;

enum Objective {
    Interpreted(Interpreted),
    Batch(Py<PyAny>),
    Residuals(Py<PyAny>),
    Compiled(Compiled),
    /// Ask/tell: the scores told and not yet taken, and the points last asked.
    Told {
        scores: Option<Vec<Score>>,
        asked: Vec<f64>,
    },
}

pub struct PythonHost {
    objective: Objective,
    pub hooks: Hooks,
    /// The points that will follow the next batch.
    ahead: Vec<f64>,
    dimension: usize,
    threads: Threads,
    signals: Signals,
}

impl PythonHost {
    /// Without an objective among the hooks, the scores come from `told`.
    pub fn new(
        mut hooks: Hooks,
        told: Option<Vec<Score>>,
        dimension: usize,
        threads: Threads,
    ) -> Self {
        let objective = if let Some((function, args, to_float)) = hooks.point.take() {
            Objective::Interpreted(Interpreted::new(function, args, to_float))
        } else if let Some(batch) = hooks.batch.take() {
            Objective::Batch(batch)
        } else if let Some(residuals) = hooks.residuals.take() {
            Objective::Residuals(residuals)
        } else if let Some(function) = &hooks.function {
            Objective::Compiled(Compiled::new(
                Code::Problem(function.get().problem.clone()),
                threads,
            ))
        } else if let Some((address, data)) = hooks.pointer {
            Objective::Compiled(Compiled::new(Code::Pointer { address, data }, threads))
        } else {
            Objective::Told { scores: told, asked: Vec::new() }
        };
        Self { objective, hooks, ahead: Vec::new(), dimension, threads, signals: Signals::new() }
    }

    /// A Python objective keeps the GIL between calls: retaking it can cost 5 ms each time.
    pub fn runs_detached(&self) -> bool {
        matches!(self.objective, Objective::Compiled(_))
    }

    pub fn asked(&self) -> &[f64] {
        if let Objective::Told { asked, .. } = &self.objective { asked } else { &[] }
    }
}

/// See `Hooks.batch`.
fn score_batch(
    hook: &Bound<PyAny>,
    (table, ahead): (Table, Table),
    scores: &mut Vec<Score>,
    pause_at: Option<Instant>,
) -> PyResult<()> {
    let count = table.shape()[0];
    let (values, error): (PyReadonlyArray1<f64>, Option<Bound<PyAny>>) =
        hook.call1((table, seconds_until(pause_at), ahead))?.extract()?;
    let expected = values.len().clamp(usize::from(error.is_none()), count);
    scores.extend(to_sized_vec(&values, expected)?.into_iter().map(Score::feasible));
    error.map_or(Ok(()), |error| Err(PyErr::from_value(error)))
}

impl Host for PythonHost {
    fn score(
        &mut self,
        points: &[f64],
        scores: &mut Vec<Score>,
        pause_at: Option<Instant>,
    ) -> Result<(), Halt> {
        let n = self.dimension;
        match &mut self.objective {
            Objective::Interpreted(function) => {
                Python::attach(|py| function.score(py, points.chunks_exact(n), scores, pause_at))
                    .map_err(Foreign::from)?;
            }
            Objective::Batch(hook) => {
                Python::attach(|py| {
                    let tables = (to_table(py, points, n)?, to_table(py, &self.ahead, n)?);
                    score_batch(hook.bind(py), tables, scores, pause_at)
                })
                .map_err(Foreign::from)?;
            }
            Objective::Residuals(hook) => {
                Python::attach(|py| {
                    residuals::score(
                        hook.bind(py),
                        (points, &self.ahead, n),
                        scores,
                        None,
                        pause_at,
                    )
                })
                .map_err(Foreign::from)?;
            }
            Objective::Compiled(code) => {
                code.score(points, n, scores, &mut self.signals, pause_at)?
            }
            Objective::Told { scores: told, asked } => {
                let Some(told) = told.take().filter(|told| told.len() * n == points.len()) else {
                    points.clone_into(asked);
                    return Err(Halt::Paused);
                };
                scores.extend(told);
            }
        }
        Ok(())
    }

    fn foresee(&mut self, points: &[f64]) {
        points.clone_into(&mut self.ahead);
    }

    fn residuals(
        &mut self,
        points: &[f64],
        scores: &mut Vec<Score>,
        kept: &mut Matrix,
        pause_at: Option<Instant>,
    ) -> Result<(), Halt> {
        let Objective::Residuals(hook) = &self.objective else {
            return Err(Halt::Failed("the objective has no residuals".into()));
        };
        let rows = (points, &self.ahead[..], self.dimension);
        Python::attach(|py| residuals::score(hook.bind(py), rows, scores, Some(kept), pause_at))
            .map_err(|error| Halt::Failed(error.into()))
    }

    fn violations(&mut self, points: &[f64]) -> Result<Vec<f64>, Foreign> {
        let hook = self.hooks.violations.as_ref().ok_or("the run has no constraints")?;
        Ok(Python::attach(|py| {
            let result = hook.bind(py).call1((to_table(py, points, self.dimension)?,))?;
            to_sized_vec(&result.extract()?, points.len() / self.dimension)
        })?)
    }

    fn repair(&mut self, points: &[f64]) -> Result<Option<Matrix>, Foreign> {
        let Some(hook) = &self.hooks.repair else { return Ok(None) };
        let repaired = Python::attach(|py| {
            let result = hook.bind(py).call1((to_table(py, points, self.dimension)?,))?;
            result.extract::<Option<_>>()?.as_ref().map(to_matrix).transpose()
        })?;
        if repaired.is_none() {
            self.hooks.repair = None;
        }
        Ok(repaired)
    }

    fn gradient(&mut self, point: &[f64], gradient: &mut Vec<f64>) -> Result<(), Foreign> {
        match (&self.hooks.gradient, &self.hooks.function) {
            (Some(hook), _) => {
                *gradient = Python::attach(|py| -> PyResult<_> {
                    Ok(to_vec(&hook.bind(py).call1((PyArray1::from_slice(py, point),))?.extract()?))
                })?;
            }
            (None, Some(function)) => {
                gradient.resize(point.len(), 0.0);
                function.get().problem.gradient(point, gradient);
            }
            (None, None) => return Err("the run has no gradient".into()),
        }
        Ok(())
    }

    fn sample(&mut self, plan: &Plan) -> Result<Matrix, Foreign> {
        let (detached, signals, threads) = (self.runs_detached(), &mut self.signals, self.threads);
        let mut draw = || plan.draw(threads, &mut || signals.poll());
        if detached { draw() } else { Python::attach(|py| py.detach(draw)) }
    }
}
