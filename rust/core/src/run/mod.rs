//! A run: a method, the gate and the work in progress, as plain data that can be saved.

mod driver;
mod minima;
mod observer;
mod replay;
mod report;
mod start;

pub use driver::Driver;
pub use observer::Observer;
pub use replay::Service;

use crate::error::{InvalidInput, check_size, require};
use crate::evaluation::{Admit, Gate};
use crate::local::bfgs::Native;
use crate::math::matrix::Matrix;
use crate::math::sampling::Plan;
use crate::math::threads::Threads;
use crate::methods::AnyMethod;
use crate::model::population::Population;
use crate::model::settings::{SearchKind, Setup};
use crate::model::space::Space;
use crate::protocol::{LocalProblem, LocalResult, Request};
pub(crate) use minima::Minima;
use replay::ReplayLog;
use serde::{Deserialize, Serialize};
pub(crate) use start::Start;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Task {
    /// Hand the method these points of a record, and the batch that was pending in it.
    Resume(Population),
    /// Ask the method what it wants.
    Think,
    Seed(Plan),
    Descend(Box<Native>, LocalResult),
    /// A search that runs outside, which a resumed run replays from its log.
    Await(LocalProblem, ReplayLog),
    /// Try a search's end on the bounds that it nearly touches.
    Snap(LocalResult),
    Conclude(LocalResult),
    Ended,
}

/// The evaluation that must complete before the task goes on.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
enum Pending {
    Nothing,
    Scores,
    Gradient,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Run {
    pub space: Space,
    pub setup: Setup,
    pub gate: Gate,
    pub generations: u64,
    pub(crate) start: Start,
    pub(crate) seeded: bool,
    pub(crate) method: AnyMethod,
    request: Request,
    pub(crate) task: Task,
    pending: Pending,
    /// With joint gradients, the axes of the last single call.
    last_called: Vec<f64>,
    pub(crate) minima: Minima,
}

impl Run {
    /// `start` holds the user's points; if `complete`, they are the whole first population.
    pub fn new(
        space: Space,
        mut setup: Setup,
        start: Matrix,
        complete: bool,
    ) -> Result<Self, InvalidInput> {
        require!(start.width() == space.dimension(), "the starting points do not match the bounds");
        if complete {
            check_size("the number of points in init", start.len(), start.width())?;
        }
        if space.continuous().is_empty() {
            setup.search = SearchKind::None;
        }
        Ok(Self {
            gate: Gate::new(&space),
            generations: 0,
            start: Start::new(&space, start, complete),
            seeded: false,
            method: AnyMethod::new(&setup, &space)?,
            request: Request::new(space.axes(), setup.seed),
            task: Task::Think,
            pending: Pending::Nothing,
            last_called: Vec::new(),
            minima: Minima::default(),
            space,
            setup,
        })
    }

    pub fn use_threads(&mut self, threads: Threads) {
        self.request.threads = threads;
    }

    /// Opens the pending points of a record as the next batch.
    pub(crate) fn resume(&mut self, told: Population, pending: &Matrix) {
        let coords = pending.rows().flat_map(|point| self.space.to_unit(point)).collect();
        self.request.batch.coords = Matrix::from_flat(coords, self.space.axes());
        self.gate.place(&self.space, &self.request.batch.coords, Threads::ONE).copy_from(pending);
        // They have been counted once already.
        self.gate.findings.skipped =
            self.gate.findings.skipped.saturating_sub(pending.len() as u64);
        self.gate.open(Admit::Feasible, self.setup.constrained);
        (self.task, self.pending) = (Task::Resume(told), Pending::Scores);
    }
}
