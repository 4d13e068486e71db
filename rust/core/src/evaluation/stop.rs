//! Why a run ends or pauses, and the limits that can end it.

use crate::error::Foreign;
use serde::{Deserialize, Serialize};
use std::time::Instant;

/// Python knows these by their names, and gives each its `status` and its message.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Stop {
    Converged,
    Target,
    Exhausted,
    MaxCalls,
    MaxGenerations,
    MaxTime,
    Callback,
    NeverFinite,
    Unbounded,
    /// The best point lies as far out as an open side goes.
    Endless,
    NoNewPoints,
}

/// Why the driver gave control back. The run is whole, and can go on, after each of them.
#[derive(Debug)]
pub enum Halt {
    Stopped(Stop),
    /// The round's evaluations will be told later.
    Paused,
    /// A local search must be run from outside.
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
    /// With this, as many points are kept out, and there are no rounds.
    pub capacity: Option<usize>,
}
