//! The handle through which a local search in Python evaluates the objective.

use crate::convert::{Table, Vector, guard, to_sized_vec, to_table};
use crate::session::Session;
use kmga_core::evaluation::Halt;
use kmga_core::local::external::{Boxed, Relay};
use kmga_core::math::matrix::Matrix;
use kmga_core::protocol::{Ending, Job, Trail};
use kmga_core::run::Service;
use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::exceptions::{PyBaseException, PyRuntimeError};
use pyo3::prelude::*;

pyo3::create_exception!(
    kmga._core,
    Halted,
    PyBaseException,
    "Unwinds a local search when the run must stop. No `except Exception` can swallow it."
);

struct Search {
    session: Box<Session>,
    job: Job,
    trail: Trail,
    boxed: Boxed,
    relay: Option<Relay>,
    /// Kept here, not raised, since SciPy would take a user's `StopIteration` for its own.
    halt: Option<Halt>,
}

/// Empty once its search is over.
#[pyclass(module = "kmga._core")]
pub struct Probe(Option<Search>);

/// Lends the session to the Python search hook. `Halt::Search` means that the run goes on.
pub fn search(py: Python, session: Box<Session>) -> PyResult<(Box<Session>, Halt)> {
    let hook = session.host.hooks.search.as_ref().map(|hook| hook.clone_ref(py));
    let (Some(hook), Some(job)) = (hook, session.run.awaited_job().cloned()) else {
        return Ok((session, Halt::Failed("the run has no local search".into())));
    };
    let boxed = Boxed::new(&job, &session.run.space, session.run.setup.gradients);
    let search = Search { session, trail: Trail::new(&job), job, boxed, relay: None, halt: None };
    let probe = Bound::new(py, Probe(Some(search)))?;
    let converged = hook.bind(py).call1((&probe,)).and_then(|flag| flag.is_truthy());
    let Search { mut session, trail, halt, relay, .. } =
        probe.try_borrow_mut()?.0.take().ok_or_else(over)?;
    let halt = match (halt, converged) {
        (Some(halt), _) => halt,
        (None, Err(error)) => Halt::Failed(error.into()),
        (None, Ok(converged)) => {
            let reported = if converged { Ending::Converged } else { Ending::Abandoned };
            let ending = relay.and_then(|relay| relay.ending()).unwrap_or(reported);
            session.run.end_search(Trail { ending, ..trail });
            Halt::Search
        }
    };
    Ok((session, halt))
}

fn over() -> PyErr {
    PyRuntimeError::new_err("this local search is over")
}

impl Probe {
    fn search(&self) -> PyResult<&Search> {
        self.0.as_ref().ok_or_else(over)
    }

    fn position(&self, array: &PyReadonlyArray1<f64>) -> PyResult<Vec<f64>> {
        to_sized_vec(array, self.search()?.boxed.size())
    }

    fn serve<T: Send>(
        &mut self,
        py: Python,
        work: impl FnOnce(&mut Boxed, &mut Option<Relay>, &mut Service) -> Result<T, Halt> + Send,
    ) -> PyResult<T> {
        let Search { session, trail, boxed, relay, halt, .. } = self.0.as_mut().ok_or_else(over)?;
        if halt.is_some() {
            return Err(Halted::new_err(()));
        }
        let taped = session.observer.saves();
        let serve = |session: &mut Session| {
            work(boxed, relay, &mut Service { driver: session.driver(), trail, taped })
        };
        guard(|| {
            session.work(py, serve).map_err(|reason| {
                *halt = Some(reason);
                Halted::new_err(())
            })
        })
    }
}

/// A *position* holds the continuous genes, each in [0, 1]. A leg's `z` is unbounded.
#[pymethods]
impl Probe {
    #[getter]
    fn start<'py>(&self, py: Python<'py>) -> PyResult<Vector<'py>> {
        let search = self.search()?;
        Ok(PyArray1::from_vec(py, search.boxed.select(&search.job.start.genes)))
    }

    /// The scale on which the objective varies across the box, or 0 if unknown.
    #[getter]
    fn spread(&self) -> PyResult<f64> {
        Ok(self.search()?.job.spread)
    }

    /// The variable behind each coordinate of a position.
    #[getter]
    fn variables(&self) -> PyResult<Vec<usize>> {
        let space = &self.search()?.session.run.space;
        Ok(space.continuous().into_iter().map(|gene| space.variable(gene)).collect())
    }

    fn point<'py>(
        &self,
        py: Python<'py>,
        position: PyReadonlyArray1<f64>,
    ) -> PyResult<Vector<'py>> {
        let (search, position) = (self.search()?, self.position(&position)?);
        let points = search.session.run.space.points(&search.boxed.complete(&position));
        Ok(PyArray1::from_slice(py, points.flat()))
    }

    /// The points that a difference gradient at `position` evaluates, and their signed steps.
    fn stencil<'py>(
        &self,
        py: Python<'py>,
        position: PyReadonlyArray1<f64>,
    ) -> PyResult<(Table<'py>, Vector<'py>)> {
        let (search, position) = (self.search()?, self.position(&position)?);
        let (space, genes) = (&search.session.run.space, search.boxed.complete(&position));
        let mut probes = Matrix::empty(genes.len());
        search.boxed.push_probes(&genes, 0..position.len(), &mut probes);
        let points = to_table(py, space.points(probes.flat()).flat(), space.dimension())?;
        Ok((points, PyArray1::from_vec(py, search.boxed.offsets(&genes))))
    }

    fn value(&mut self, py: Python, position: PyReadonlyArray1<f64>) -> PyResult<f64> {
        let position = self.position(&position)?;
        self.serve(py, |boxed, _, service| boxed.value(&position, service))
    }

    fn gradient<'py>(
        &mut self,
        py: Python<'py>,
        position: PyReadonlyArray1<f64>,
    ) -> PyResult<Vector<'py>> {
        let position = self.position(&position)?;
        let gradient = self.serve(py, |boxed, _, service| boxed.gradient(&position, service))?;
        Ok(PyArray1::from_slice(py, &gradient))
    }

    /// Prepares a leg of BFGS whose curvature condition has the constant `flatness`. False if the
    /// search is over.
    fn next_leg(&mut self, py: Python, flatness: f64) -> PyResult<bool> {
        let job = self.search()?.job.clone();
        self.serve(py, |_, relay, service| {
            let run = &service.driver.run;
            let relay = relay
                .get_or_insert_with(|| Relay::new(&job, &run.space, run.setup.gradients, flatness));
            relay.next_leg(service)
        })
    }

    fn leg_value(&mut self, py: Python, z: PyReadonlyArray1<f64>) -> PyResult<f64> {
        let z = self.position(&z)?;
        self.serve(py, |_, relay, service| {
            relay
                .as_mut()
                .ok_or_else(|| Halt::Failed("no leg has begun".into()))?
                .evaluate(&z, service)
        })
    }

    /// The gradient that goes with `leg_value(z)`.
    fn leg_gradient<'py>(
        &mut self,
        py: Python<'py>,
        z: PyReadonlyArray1<f64>,
    ) -> PyResult<Vector<'py>> {
        self.leg_value(py, z)?;
        Ok(PyArray1::from_slice(py, self.search()?.relay.as_ref().map_or(&[], Relay::gradient)))
    }
}
