//! A lane: the place of one search, with its request and what the driver is doing for it.

use super::replay::ReplayLog;
use crate::local::bfgs::Native;
use crate::local::least_squares::LevenbergMarquardt;
use crate::local::snap::Snap;
use crate::math::sampling::Plan;
use crate::model::population::Population;
use crate::model::settings::Setup;
use crate::model::space::Space;
use crate::protocol::{LocalProblem, LocalResult, Request};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Task {
    /// Ask the method what it wants.
    Think,
    Sample(Plan),
    Descend(Box<Native>, LocalResult),
    Fit(Box<LevenbergMarquardt>, LocalResult),
    /// A search that runs outside, which a resumed run replays from its log.
    Await(LocalProblem, ReplayLog),
    Snap(Snap),
    /// Hand the method these points of a record, and the batch that was pending in it.
    Resume(Population),
    /// Between searches. The next begins when a round needs more points.
    Vacant,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Lane {
    pub request: Request,
    pub task: Task,
    /// Set while the request's batch waits for its scores.
    pub is_queued: bool,
    /// Set while it waits for the gradient at the batch's one row, which comes after any scores.
    pub gradient: bool,
    /// With joint gradients, the unit coordinates of a single call in the last round.
    pub last_called: Vec<f64>,
}

impl Lane {
    pub fn new(space: &Space, setup: &Setup, seed: u64) -> Self {
        let request = Request::new(space, setup.width(), seed);
        Self {
            request,
            task: Task::Vacant,
            is_queued: false,
            gradient: false,
            last_called: Vec::new(),
        }
    }

    pub fn is_answered(&self) -> bool {
        !self.is_queued && !self.gradient
    }

    pub fn awaits_search(&self) -> bool {
        matches!(self.task, Task::Await(..))
    }

    /// Whether the driver can take it on without an evaluation or a search outside.
    pub fn is_ready(&self) -> bool {
        !self.is_queued && (self.gradient || !matches!(self.task, Task::Await(..) | Task::Vacant))
    }
}
