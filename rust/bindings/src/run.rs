//! A run as a Python object, and the loop that alternates the driver with SciPy's searches.

use crate::convert::{Table, Vector, guard, invalid, to_matrix, to_table, unwrap_foreign};
use crate::hooks::Hooks;
use crate::host::PythonHost;
use crate::observer::PythonObserver;
use crate::record::{self, Snapshot};
use crate::report::report;
use crate::session::Session;
use crate::{front, probe};
use kmga_core::checkpoint;
use kmga_core::evaluation::{Evaluation, Halt, Limits};
use kmga_core::math::threads::Threads;
use kmga_core::model::population::UserPoints;
use kmga_core::run as core;
use numpy::{PyArray1, PyReadonlyArray2};
use pyo3::exceptions::{PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use std::time::{Duration, Instant};

/// The limits as Python passes them: `(maxfev, maxiter, maxtime, f_target, is_budget)`.
type LimitArguments = (Option<u64>, Option<u64>, Option<f64>, Option<f64>, bool);

/// A point's value, its residuals or its objectives, and the constraints that came with them.
type Measurement<'py> = (f64, Vector<'py>, Vector<'py>);

/// The state of a run. A `Run` holds no Python object between calls, so it is never part of a
/// reference cycle.
#[pyclass(module = "kmga._core")]
pub struct Run(Option<core::Run>);

impl Run {
    fn state(&self) -> PyResult<&core::Run> {
        self.0.as_ref().ok_or_else(lost)
    }

    fn state_mut(&mut self) -> PyResult<&mut core::Run> {
        self.0.as_mut().ok_or_else(lost)
    }

    fn give_region(&mut self, hooks: &Hooks) -> PyResult<()> {
        let Some((region, _)) = &hooks.constraints else { return Ok(()) };
        self.state_mut()?.constrain(&region.get().core).map_err(invalid)
    }

    /// Lends the run to a session, and takes it back whatever came of the work.
    fn in_session<T>(
        &mut self,
        mut hooks: Hooks,
        (limits, threads): (Limits, Option<usize>),
        work: impl FnOnce(Box<Session>) -> PyResult<(Box<Session>, Result<T, Halt>)>,
    ) -> PyResult<Result<T, Halt>> {
        self.give_region(&hooks)?;
        let (mut run, threads) = (self.0.take().ok_or_else(lost)?, Threads::new(threads));
        let observer = PythonObserver::new(&mut hooks);
        let host = PythonHost::new(hooks, run.space.dimension(), threads);
        run.use_threads(threads);
        let (session, outcome) = guard(|| work(Box::new(Session { run, host, observer, limits })))?;
        self.0 = Some(session.run);
        match outcome {
            Err(Halt::Failed(error)) => Err(unwrap_foreign(error)),
            outcome => Ok(outcome),
        }
    }
}

/// Reads a row that holds so many values, a violation and any returned constraints.
fn evaluation_of(row: &[f64], values: usize) -> Evaluation {
    let mut evaluation = match &row[..values] {
        &[value] => Evaluation::of_value(value),
        objectives => Evaluation::of_objectives(objectives.into()),
    };
    evaluation.score.violation = row[values];
    Evaluation { constraints: row[values + 1..].into(), ..evaluation }
}

fn lost() -> PyErr {
    PyRuntimeError::new_err("the run's state was lost in an internal error")
}

#[pymethods]
impl Run {
    #[new]
    fn new(
        variables: Vec<crate::settings::VariableRow>,
        setup: &Bound<PyAny>,
        start: PyReadonlyArray2<f64>,
        complete: bool,
    ) -> PyResult<Self> {
        let (space, setup) = (crate::settings::space(variables)?, crate::settings::setup(setup)?);
        Ok(Self(Some(core::Run::new(space, setup, to_matrix(&start)?, complete).map_err(invalid)?)))
    }

    #[staticmethod]
    fn load(state: &[u8], evaluations: PyReadonlyArray2<f64>) -> PyResult<Self> {
        let (mut run, rows) =
            (checkpoint::from_engine_state(state).map_err(invalid)?, to_matrix(&evaluations)?);
        if rows.width() != run.space.dimension() + 2 {
            return Err(PyValueError::new_err("the checkpoint's calls do not match the bounds"));
        }
        run.gate.log = run.setup.records.then(|| record::split_scores(&rows));
        Ok(Self(Some(run)))
    }

    /// Makes a new run go on from a record.
    fn restore(&mut self, fields: &Bound<PyAny>) -> PyResult<()> {
        let run = self.state_mut()?;
        let record = record::read(fields, run.space.dimension())?;
        guard(|| record.restore(run).map_err(invalid))
    }

    /// Takes rows of a point, its value or values, and its violation, from earlier work.
    fn inform(&mut self, rows: PyReadonlyArray2<f64>) -> PyResult<()> {
        let (rows, run) = (to_matrix(&rows)?, self.state_mut()?);
        guard(|| {
            let n = run.space.dimension();
            let (mut points, mut objectives) = (UserPoints::empty(n), Vec::new());
            for (point, rest) in rows.rows().map(|row| row.split_at(n)) {
                points.push(point, evaluation_of(rest, rest.len() - 1).score);
                objectives.push(&rest[..rest.len() - 1]);
            }
            run.inform(&points, &objectives).map_err(invalid)
        })
    }

    /// The points, values and violations of all calls, if the run keeps them.
    fn evaluations<'py>(
        &self,
        py: Python<'py>,
    ) -> PyResult<Option<(Table<'py>, Vector<'py>, Vector<'py>)>> {
        let Some(log) = self.state()?.call_log() else { return Ok(None) };
        let values = PyArray1::from_iter(py, log.scores.iter().map(|score| score.value));
        let violations = PyArray1::from_iter(py, log.scores.iter().map(|score| score.violation));
        Ok(Some((to_table(py, log.coords.flat(), log.coords.width())?, values, violations)))
    }

    /// The table of the designs of all calls, laid out as the front in a report.
    fn logged_designs<'py>(&self, py: Python<'py>) -> PyResult<Option<Table<'py>>> {
        let run = self.state()?;
        let designs = run.gate.designs.as_ref().filter(|designs| designs.log.is_some());
        designs.map(|designs| front::log(py, designs, run.space.dimension())).transpose()
    }

    fn snapshot<'py>(&self, py: Python<'py>) -> PyResult<Snapshot<'py>> {
        guard(|| record::snapshot(py, self.state()?))
    }

    fn report<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        guard(|| report(py, self.state()?))
    }

    /// Drives the run until it stops, and returns the name of the cause. If the hooks hold no
    /// objective, the result is `None` whenever the run waits for evaluations. A `capacity` makes
    /// the run a stream.
    #[pyo3(signature = (hooks, limits, threads, capacity = None))]
    fn solve(
        &mut self,
        py: Python,
        hooks: Hooks,
        limits: LimitArguments,
        threads: Option<usize>,
        capacity: Option<usize>,
    ) -> PyResult<Option<String>> {
        let (calls, generations, seconds, target, is_budget) = limits;
        let deadline =
            seconds.and_then(|s| Instant::now().checked_add(Duration::try_from_secs_f64(s).ok()?));
        let limits =
            Limits { calls, reserved_calls: 0, is_budget, generations, deadline, target, capacity };
        let stop = self.in_session(hooks, (limits, threads), |mut session| {
            session.limits = session.run.begin_session(limits);
            loop {
                let mut halt = session.work(py, |session| session.driver().drive());
                if matches!(halt, Halt::Search) {
                    (session, halt) = probe::search(py, session)?;
                    if let Halt::Stopped(stop) = halt {
                        halt = session.work(py, |session| session.driver().conclude(stop));
                    }
                }
                match halt {
                    Halt::Search => {}
                    Halt::Stopped(stop) => return Ok((session, Ok(format!("{stop:?}")))),
                    halt => return Ok((session, Err(halt))),
                }
            }
        })?;
        Ok(stop.ok())
    }

    /// Returns the points of the round that wait for their evaluations.
    fn asked<'py>(&self, py: Python<'py>, maxfev: Option<u64>) -> PyResult<Table<'py>> {
        let points = self.state()?.asked(maxfev);
        to_table(py, points.flat(), points.width())
    }

    /// Takes a row for each point that `asked` returned. The row has so many `values`, the
    /// violation and any returned constraints.
    fn tell(&mut self, rows: PyReadonlyArray2<f64>, values: usize) -> PyResult<()> {
        let (rows, run) = (to_matrix(&rows)?, self.state_mut()?);
        guard(|| {
            run.tell(rows.rows().map(|row| evaluation_of(row, values)));
            Ok(())
        })
    }

    /// Gives the run its constraints, which it needs for any evaluations that it receives before it
    /// is first driven.
    fn constrain(&mut self, hooks: Hooks) -> PyResult<()> {
        self.give_region(&hooks)
    }

    #[getter]
    fn calls(&self) -> PyResult<u64> {
        Ok(self.state()?.gate.tally.calls)
    }

    /// Returns all the points that have been handed out, and have no evaluations yet.
    fn out<'py>(&self, py: Python<'py>) -> PyResult<Table<'py>> {
        let points = self.state()?.out();
        to_table(py, points.flat(), points.width())
    }

    /// Takes the evaluations of any points, in any order. Each row is laid out as for `tell`.
    fn receive(
        &mut self,
        points: PyReadonlyArray2<f64>,
        rows: PyReadonlyArray2<f64>,
        values: usize,
    ) -> PyResult<()> {
        let (points, rows, run) = (to_matrix(&points)?, to_matrix(&rows)?, self.state_mut()?);
        if points.width() != run.space.dimension() {
            return Err(PyValueError::new_err("the points do not match the bounds"));
        }
        guard(|| {
            points
                .rows()
                .zip(rows.rows())
                .for_each(|(point, row)| run.receive(point, evaluation_of(row, values)));
            Ok(())
        })
    }

    /// Evaluates points that no search learns from. The run counts the calls only if `counts` is
    /// set.
    fn measure<'py>(
        &mut self,
        py: Python<'py>,
        hooks: Hooks,
        points: PyReadonlyArray2<f64>,
        counts: bool,
    ) -> PyResult<Vec<Measurement<'py>>> {
        let points = to_matrix(&points)?;
        let evaluations = self.in_session(hooks, (Limits::default(), Some(1)), |mut session| {
            let evaluations =
                session.work(py, |session| session.driver().measure(points.flat(), counts));
            Ok((session, evaluations))
        })?;
        let found =
            evaluations.map_err(|_| PyValueError::new_err("the hooks hold no objective"))?;
        let parts = |each: Evaluation| {
            let vector =
                each.residuals.map_or(each.objectives.into(), |residuals| residuals.values);
            let constraints = PyArray1::from_slice(py, &each.constraints);
            (each.score.value, PyArray1::from_vec(py, vector), constraints)
        };
        Ok(found.into_iter().map(parts).collect())
    }

    /// Returns the search's end, its cost at that time, the cost that a fit's final phase found
    /// there, and whether the phase found it in this process. The result is `None` until that phase
    /// has begun.
    fn repetition<'py>(&self, py: Python<'py>) -> PyResult<Option<(Vector<'py>, f64, f64, bool)>> {
        Ok(self.state()?.repetition().map(|found| {
            let end = found.search_end;
            (PyArray1::from_slice(py, &end.coords), end.score.value, found.cost, found.is_fresh)
        }))
    }

    /// Says whether a curve's fit may be a tied one, such as the start's, in place of the lowest.
    fn prefer_start(&mut self, prefers_start: bool) -> PyResult<()> {
        self.state_mut().map(|run| run.prefer_start(prefers_start))
    }

    fn undo_final_phase(&mut self) -> PyResult<()> {
        self.state_mut().map(core::Run::undo_final_phase)
    }
}
