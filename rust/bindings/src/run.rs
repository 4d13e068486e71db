//! A run as a Python object, and the loop that alternates the driver with SciPy's searches.

use crate::convert::{
    Table, Vector, guard, invalid, to_matrix, to_sized_vec, to_table, to_vec, unwrap_foreign,
};
use crate::hooks::Hooks;
use crate::host::PythonHost;
use crate::observer::PythonObserver;
use crate::probe;
use crate::record::{self, Snapshot};
use crate::report::report;
use crate::session::Session;
use kmga_core::checkpoint;
use kmga_core::evaluation::{Halt, Limits, Stop};
use kmga_core::math::threads::Threads;
use kmga_core::model::score::Score;
use kmga_core::model::space::Space;
use kmga_core::run as core;
use numpy::{PyArray1, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::exceptions::{PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use std::time::{Duration, Instant};

/// `(maxfev, maxiter, maxtime, f_target)`
type LimitArguments = (Option<u64>, Option<u64>, Option<f64>, Option<f64>);

/// It holds no Python object between calls, so it is never part of a reference cycle.
#[pyclass(module = "kmga._core")]
pub struct Run(Option<core::Run>);

impl Run {
    fn state(&self) -> PyResult<&core::Run> {
        self.0.as_ref().ok_or_else(lost)
    }

    /// Drives the run until it stops (`Some`) or waits to be told (`None`).
    fn advance(
        &mut self,
        py: Python,
        mut hooks: Hooks,
        told: Option<Vec<Score>>,
        limits: LimitArguments,
        threads: Option<usize>,
    ) -> PyResult<(Option<Stop>, Vec<f64>)> {
        let mut run = self.0.take().ok_or_else(lost)?;
        let (calls, generations, seconds, target) = limits;
        let deadline =
            seconds.and_then(|s| Instant::now().checked_add(Duration::try_from_secs_f64(s).ok()?));
        let (limits, threads) =
            (Limits { calls, generations, deadline, target }, Threads::new(threads));
        let observer = PythonObserver::new(&mut hooks);
        let host = PythonHost::new(hooks, told, run.space.dimension(), threads);
        run.use_threads(threads);
        let mut session = Box::new(Session { run, host, observer, limits });
        guard(|| {
            let outcome = loop {
                let mut halt = session.work(py, |session| session.driver().drive());
                if matches!(halt, Halt::Search) {
                    (session, halt) = probe::search(py, session)?;
                }
                match halt {
                    Halt::Search => {}
                    Halt::Stopped(stop) => break Ok((Some(stop), Vec::new())),
                    Halt::Paused => break Ok((None, session.host.asked().to_vec())),
                    Halt::Failed(error) => break Err(unwrap_foreign(error)),
                }
            };
            self.0 = Some(session.run);
            outcome
        })
    }
}

fn lost() -> PyErr {
    PyRuntimeError::new_err("the run's state was lost in an internal error")
}

#[pymethods]
impl Run {
    #[new]
    fn new(
        low: PyReadonlyArray1<f64>,
        high: PyReadonlyArray1<f64>,
        integer: Vec<bool>,
        setup: &Bound<PyAny>,
        start: PyReadonlyArray2<f64>,
        complete: bool,
    ) -> PyResult<Self> {
        let space = Space::new(&to_vec(&low), &to_vec(&high), &integer).map_err(invalid)?;
        let space = space.with_scales(&crate::settings::scales(setup)?).map_err(invalid)?;
        let setup = crate::settings::setup(setup)?;
        Ok(Self(Some(core::Run::new(space, setup, to_matrix(&start)?, complete).map_err(invalid)?)))
    }

    #[staticmethod]
    fn load(state: &[u8]) -> PyResult<Self> {
        Ok(Self(Some(checkpoint::from_engine_state(state).map_err(invalid)?)))
    }

    /// Makes a new run go on from a record.
    fn restore(&mut self, fields: &Bound<PyAny>) -> PyResult<()> {
        let (record, run) = (record::read(fields)?, self.0.as_mut().ok_or_else(lost)?);
        guard(|| record.restore(run).map_err(invalid))
    }

    /// Takes rows of a point, its value and its violation, from earlier work.
    fn inform(&mut self, rows: PyReadonlyArray2<f64>) -> PyResult<()> {
        let (rows, run) = (to_matrix(&rows)?, self.0.as_mut().ok_or_else(lost)?);
        guard(|| run.inform(&record::split_scores(&rows)).map_err(invalid))
    }

    /// The points and values of all calls, if the run keeps them.
    fn evaluations<'py>(&self, py: Python<'py>) -> PyResult<Option<(Table<'py>, Vector<'py>)>> {
        let Some(log) = &self.state()?.gate.log else { return Ok(None) };
        let values = PyArray1::from_iter(py, log.scores.iter().map(|score| score.value));
        Ok(Some((to_table(py, log.coords.flat(), log.coords.width())?, values)))
    }

    fn snapshot<'py>(&self, py: Python<'py>) -> PyResult<Snapshot<'py>> {
        guard(|| record::snapshot(py, self.state()?))
    }

    fn report<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        guard(|| report(py, self.state()?))
    }

    fn solve(
        &mut self,
        py: Python,
        hooks: Hooks,
        limits: LimitArguments,
        threads: Option<usize>,
    ) -> PyResult<u8> {
        let stop = self.advance(py, hooks, None, limits, threads)?.0;
        stop.map(|stop| stop as u8)
            .ok_or_else(|| PyValueError::new_err("the hooks hold no objective"))
    }

    /// Takes the values and violations of the points last asked, if given, and returns the status
    /// (if the run has ended) and the next points.
    fn exchange<'py>(
        &mut self,
        py: Python<'py>,
        hooks: Hooks,
        told: Option<(PyReadonlyArray1<f64>, PyReadonlyArray1<f64>)>,
        limits: LimitArguments,
        threads: Option<usize>,
    ) -> PyResult<(Option<u8>, Table<'py>)> {
        let to_scores =
            |(values, violations): (PyReadonlyArray1<f64>, PyReadonlyArray1<f64>)| -> PyResult<_> {
                let values = to_vec(&values);
                let violations = to_sized_vec(&violations, values.len())?;
                Ok(values
                    .into_iter()
                    .zip(violations)
                    .map(|(value, violation)| Score { violation, value })
                    .collect())
            };
        let (stop, asked) =
            self.advance(py, hooks, told.map(to_scores).transpose()?, limits, threads)?;
        Ok((stop.map(|stop| stop as u8), to_table(py, &asked, self.state()?.space.dimension())?))
    }
}
