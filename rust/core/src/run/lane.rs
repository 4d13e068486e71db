//! A *lane* is the slot in which one search runs. A lane holds that search's request, and the task
//! that the driver is doing for it.

use crate::local::Refinement;
use crate::math::sampling::SamplingPlan;
use crate::model::population::UserPoints;
use crate::model::settings::Setup;
use crate::model::space::Space;
use crate::protocol::{Query, Request};
use serde::{Deserialize, Serialize};

/// What the driver does next for a lane, once the lane's request has its answer.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Task {
    /// Ask the method what it wants.
    StepMethod,
    /// Draw this sample, and have it scored.
    Sample(SamplingPlan),
    /// Step this local search until it ends.
    Refine(Box<Refinement>),
    /// Hand the method these points of a record, and the batch that was pending in it.
    Resume(UserPoints),
    /// Do nothing, since the lane has no search. The next one begins when more points are needed.
    Vacant,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Lane {
    pub request: Request,
    pub task: Task,
    /// Whether the request's batch is waiting at the gate for its scores.
    pub is_queued: bool,
    /// The query for derivatives that the lane waits for. Derivatives are fetched after any scores.
    pub awaited_derivative: Option<Query>,
    /// Whether the lane's local search is external, and is running or waiting to be run.
    pub awaits_search: bool,
    /// The gradient at the last single point, if the objective returns gradients with its values.
    pub last_gradient: JointGradient,
}

/// A gradient that the objective returned together with its value.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct JointGradient {
    /// The unit coordinates of the point, or nothing if no gradient is held.
    pub coords: Vec<f64>,
    /// The gradient with respect to the user's variables.
    pub gradient: Vec<f64>,
}

impl Lane {
    pub fn new(space: &Space, setup: &Setup, seed: u64) -> Self {
        let request = Request::new(space, setup.width(), seed);
        Self {
            request,
            task: Task::Vacant,
            is_queued: false,
            awaited_derivative: None,
            awaits_search: false,
            last_gradient: JointGradient::default(),
        }
    }

    pub fn is_answered(&self) -> bool {
        !self.is_queued && self.awaited_derivative.is_none()
    }

    /// Whether the driver can advance the lane without an evaluation or an external search.
    pub fn is_ready(&self) -> bool {
        !self.is_queued
            && (self.awaited_derivative.is_some()
                || !(self.awaits_search || matches!(self.task, Task::Vacant)))
    }
}
