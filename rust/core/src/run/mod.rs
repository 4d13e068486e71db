//! A run: a method, the gate and the work in progress, as plain data that can be saved.

mod driver;
mod external;
mod findings;
mod gate;
mod host;
mod minima;
mod report;
mod start;
mod stop;

use crate::population::Population;
pub use driver::Driver;
pub use external::Service;
pub use findings::Findings;
use gate::Admit;
pub use gate::Gate;
pub use host::Host;
pub use stop::{Halt, Limits, Stop};

use crate::error::{InvalidInput, check_size, require};
use crate::local::{Job, Native, Trail};
use crate::matrix::Matrix;
use crate::method::{Board, Method, Settings};
use crate::sampling::{Plan, Sampler};
use crate::space::Space;
use crate::threads::Threads;
use external::Tape;
pub(crate) use minima::Minima;
use serde::{Deserialize, Serialize};
pub(crate) use start::Start;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum SearchKind {
    None,
    Native,
    /// SciPy's BFGS, through a relay.
    Relayed,
    /// Any other search outside, which stops by its own, looser rules.
    Boxed,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Gradients {
    Differences,
    Separate,
    /// They come with the value, so one can cost a call.
    Joint,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Setup {
    pub method: Settings,
    pub sampler: Sampler,
    pub search: SearchKind,
    pub gradients: Gradients,
    pub constrained: bool,
    pub seed: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Task {
    /// Hand the method these points of a record, and the batch that was pending in it.
    Resume(Population),
    /// Ask the method what it wants.
    Think,
    Seed(Plan),
    Descend(Box<Native>, Trail),
    /// A search that runs outside, which a resumed run replays from its tape.
    Await(Job, Tape),
    /// Try a search's end on the faces that it nearly touches.
    Snap(Trail),
    Conclude(Trail),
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
    pub(crate) method: Method,
    board: Board,
    pub(crate) task: Task,
    pending: Pending,
    /// With joint gradients, the genes of the last single call.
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
            method: Method::new(&setup, &space)?,
            board: Board::new(space.genes(), setup.seed),
            task: Task::Think,
            pending: Pending::Nothing,
            last_called: Vec::new(),
            minima: Minima::default(),
            space,
            setup,
        })
    }

    pub fn use_threads(&mut self, threads: Threads) {
        self.board.threads = threads;
    }

    /// Opens the pending points of a record as the next batch.
    pub(crate) fn resume(&mut self, told: Population, pending: &Matrix) {
        let genes = pending.rows().flat_map(|point| self.space.genes_of(point)).collect();
        self.board.batch.genes = Matrix::from_flat(genes, self.space.genes());
        self.gate.place(&self.space, &self.board.batch.genes, Threads::ONE).copy_from(pending);
        // They have been counted once already.
        self.gate.findings.barren = self.gate.findings.barren.saturating_sub(pending.len() as u64);
        self.gate.open(Admit::Feasible, self.setup.constrained);
        (self.task, self.pending) = (Task::Resume(told), Pending::Scores);
    }
}
