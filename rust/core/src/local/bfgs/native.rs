//! BFGS as a state machine, so that ask/tell can step it and a checkpoint can hold it.
//!
//! A library solver would not do: it must be stepped from outside, be saved in mid-search, and
//! share [`Descent`] with the search that SciPy runs.

use super::descent::Descent;
use super::line_search::{LineSearch, Move};
use crate::local::{LocalSearch, Next, SharedState};
use crate::math::linalg::add_scaled;
use crate::model::problem::Derivatives;
use crate::model::space::Space;
use crate::protocol::{LocalProblem, Query, Request};
use serde::{Deserialize, Serialize};

/// When a gradient costs n calls, a step must be within this share of the line's estimated minimum.
const TIGHT_LENGTH_TOLERANCE: f64 = 0.3;
/// When the gradient is analytic, a new direction is cheap, so a rougher step is accepted.
const LOOSE_LENGTH_TOLERANCE: f64 = 1.0;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
enum Stage {
    Start,
    /// The search waits for the value at a position that was moved without a line search.
    Evaluating,
    /// The search waits for the gradient, or for a batch of its difference probes.
    Differentiating,
    /// The search waits for the values at the trial lengths.
    LineSearch,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Bfgs {
    descent: Descent,
    stage: Stage,
    direction: Vec<f64>,
    line: LineSearch,
    trial: Vec<f64>,
}

impl Bfgs {
    pub fn new(problem: &LocalProblem, space: &Space, derivatives: Derivatives) -> Self {
        Self {
            descent: Descent::new(problem, space, derivatives),
            stage: Stage::Start,
            direction: Vec::new(),
            line: LineSearch::default(),
            trial: Vec::new(),
        }
    }

    fn begin_line_search(&mut self, request: &mut Request) -> Option<Query> {
        self.descent.update_metric();
        let (slope, first_length) = self.descent.search_direction(&mut self.direction)?;
        let length_tolerance = if self.descent.gradient_is_expensive() {
            TIGHT_LENGTH_TOLERANCE
        } else {
            LOOSE_LENGTH_TOLERANCE
        };
        self.line = LineSearch::new(
            self.descent.value,
            slope,
            first_length,
            length_tolerance,
            self.descent.noise(),
        );
        self.line.keeps_to_basin = self.descent.keeps_to_basin();
        self.stage = Stage::LineSearch;
        Some(self.try_lengths(request))
    }

    fn place_trial(&mut self, length: f64) {
        self.trial.clone_from(&self.descent.position);
        add_scaled(&mut self.trial, length, &self.direction);
    }

    fn try_lengths(&mut self, request: &mut Request) -> Query {
        request.batch.clear();
        for length in self.line.lengths(request.width) {
            self.trial.clone_from(&self.descent.position);
            add_scaled(&mut self.trial, length, &self.direction);
            self.descent.push(&self.trial, request);
        }
        Query::SCORES
    }
}

impl LocalSearch for Bfgs {
    fn step(&mut self, request: &mut Request, _: &mut SharedState) -> Next {
        match self.stage {
            Stage::Start => {}
            Stage::Evaluating => self.descent.set_value(self.descent.cost(request)),
            Stage::Differentiating => {
                if let Some(query) =
                    self.descent.take_gradient(request).or_else(|| self.begin_line_search(request))
                {
                    return Next::Ask(query);
                }
                self.descent.stall();
            }
            Stage::LineSearch => match self.line.next(self.descent.costs(request)) {
                Move::Try(_) => return Next::Ask(self.try_lengths(request)),
                Move::Accept { length, value } => {
                    self.place_trial(length);
                    self.descent.advance(&self.trial, value);
                }
                Move::Fail => self.descent.stall(),
            },
        }
        if let Some(status) = self.descent.status {
            return Next::End(status);
        }
        if self.descent.value.is_nan() {
            self.stage = Stage::Evaluating;
            self.descent.post(&self.descent.position, request);
            return Next::Ask(Query::SCORES);
        }
        self.stage = Stage::Differentiating;
        Next::Ask(self.descent.ask_gradient(request))
    }
}
