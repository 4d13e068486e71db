//! Why a run ends or pauses, and the limits that can end it.

use crate::error::Foreign;
use serde::{Deserialize, Serialize};
use std::time::Instant;

/// Why a run has ended. Python knows the variants by their names, and gives each its `status` and
/// its message.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Stop {
    /// The method's own stopping rule was met.
    Converged,
    /// The answer has reached the user's target value.
    Target,
    /// Every point of a finite space is known.
    Exhausted,
    MaxCalls,
    MaxGenerations,
    MaxTime,
    /// The user's callback asked to stop.
    Callback,
    /// None of the calls allowed for finding a finite value gave one.
    NeverFinite,
    /// A feasible point has the value -inf.
    Unbounded,
    /// The best point lies at the horizon, which is as far out as an unbounded variable is
    /// searched.
    Endless,
    /// The searches keep proposing points that are known or infeasible.
    NoNewPoints,
}

/// Why the driver gave control back. The run's state is consistent, and the run can go on, after
/// any of these.
#[derive(Debug)]
pub enum Halt {
    Stopped(Stop),
    /// The round's evaluations will be told later.
    Paused,
    /// The caller must run an external local search, such as SciPy's.
    Search,
    Failed(Foreign),
}

impl From<Foreign> for Halt {
    fn from(error: Foreign) -> Self {
        Self::Failed(error)
    }
}

impl From<Stop> for Halt {
    fn from(stop: Stop) -> Self {
        Self::Stopped(stop)
    }
}

/// Limits are not part of a run's state, so raising one just continues it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Limits {
    /// The most calls of the search.
    pub calls: Option<u64>,
    /// The further calls that are held back for the final phase of a fit.
    pub reserved_calls: u64,
    /// Whether the user chose the number of calls, so that a method may plan to spend it.
    pub is_budget: bool,
    pub generations: Option<u64>,
    pub deadline: Option<Instant>,
    pub target: Option<f64>,
    /// The number of points that a stream keeps under evaluation. Without a capacity, the run works
    /// in rounds.
    pub capacity: Option<usize>,
}

impl Limits {
    /// Whether the user has said how long the run is to be, in calls, generations or time.
    pub fn are_given(&self) -> bool {
        self.is_budget || self.generations.is_some() || self.deadline.is_some()
    }
}
