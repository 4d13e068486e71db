//! What kind of problem a run solves. The local search, the operators and the final phase of the
//! run are all chosen from this description.

use super::likelihood::Likelihood;
use serde::{Deserialize, Serialize};

/// What one call of the user's function returns.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Objective {
    /// One number, which is to be minimised.
    Value,
    /// The residuals of a fit, from which its likelihood makes the cost.
    Residuals(Likelihood),
    /// Two or more numbers, which are all to be minimised. Where the run needs a single value, as
    /// to tell a failed call, it takes the first.
    Several,
}

/// Where the objective's derivative comes from: the gradient of a value, or the Jacobian of
/// residuals.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Derivatives {
    /// The user supplies no derivative, so it is estimated by finite differences.
    Differences,
    /// A separate function computes the derivative.
    Separate,
    /// The derivative comes with the value, so asking for one can cost a call of the objective.
    Joint,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Problem {
    pub objective: Objective,
    pub derivatives: Derivatives,
    pub is_constrained: bool,
    /// Whether the values are random, so that a point is worth evaluating again.
    pub is_noisy: bool,
    /// Whether a call is known to be so slow that choosing its point may take a millisecond.
    pub is_expensive: bool,
}

impl Problem {
    /// A smooth, unconstrained value without derivatives.
    pub const PLAIN: Self = Self {
        objective: Objective::Value,
        derivatives: Derivatives::Differences,
        is_constrained: false,
        is_noisy: false,
        is_expensive: false,
    };

    pub fn is_fit(&self) -> bool {
        self.likelihood().is_some()
    }

    pub fn likelihood(&self) -> Option<Likelihood> {
        match self.objective {
            Objective::Value | Objective::Several => None,
            Objective::Residuals(likelihood) => Some(likelihood),
        }
    }
}
