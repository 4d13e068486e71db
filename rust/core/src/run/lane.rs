//! A lane: the place of one search, with its request and what the driver is doing for it.

use crate::local::Refinement;
use crate::math::sampling::SamplingPlan;
use crate::model::population::UserPoints;
use crate::model::settings::Setup;
use crate::model::space::Space;
use crate::protocol::{Query, Request};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Task {
    /// Ask the method what it wants.
    Think,
    Sample(SamplingPlan),
    Refine(Box<Refinement>),
    /// Hand the method these points of a record, and the batch that was pending in it.
    Resume(UserPoints),
    /// Between searches. The next begins when a round needs more points.
    Vacant,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Lane {
    pub request: Request,
    pub task: Task,
    /// Set while the request's batch waits for its scores.
    pub is_queued: bool,
    /// The query for derivatives that the lane waits for. They come after any scores.
    pub awaited_derivative: Option<Query>,
    /// Set while its local search waits to be run outside, or is running there.
    pub awaits_search: bool,
    /// With joint gradients, the unit coordinates of the last single point, and its gradient.
    pub last_gradient: (Vec<f64>, Vec<f64>),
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
            last_gradient: Default::default(),
        }
    }

    pub fn is_answered(&self) -> bool {
        !self.is_queued && self.awaited_derivative.is_none()
    }

    /// Whether the driver can take it on without an evaluation or a search outside.
    pub fn is_ready(&self) -> bool {
        !self.is_queued
            && (self.awaited_derivative.is_some()
                || !(self.awaits_search || matches!(self.task, Task::Vacant)))
    }
}
