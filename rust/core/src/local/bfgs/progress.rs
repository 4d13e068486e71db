//! The early stopping tests of a descent that does not beat the incumbent, which is the best value
//! of the run so far. Recent reductions are compared with the *gap*, value − incumbent. Larger
//! shares of the gap save calls, at the risk of ending a descent that would have won.

use crate::protocol::{ExitStatus, LocalProblem};
use serde::{Deserialize, Serialize};
use std::collections::VecDeque;

/// A descent has converged once two steps reduce the value by at most this share of the gap.
const CONVERGED_GAP_SHARE: f64 = 1e-4;
/// A stall is final if the last two steps reduced the value by less than this share of the gap.
const STALLED_GAP_SHARE: f64 = 1e-3;
/// A descent is abandoned once a window of steps closes less than this share of the gap.
const HOPELESS_GAP_SHARE: f64 = 0.03;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Progress {
    /// The values before the latest steps, oldest first.
    recent: VecDeque<f64>,
    window: usize,
}

impl Progress {
    pub fn new(variables: usize) -> Self {
        Self { recent: VecDeque::new(), window: variables + 4 }
    }

    /// Records the value at the point that a step is about to leave.
    pub fn record_departure(&mut self, value: f64) {
        if self.recent.len() == self.window {
            self.recent.pop_front();
        }
        self.recent.push_back(value);
    }

    pub fn clear(&mut self) {
        self.recent.clear();
    }

    /// The reduction over the last `steps`, or infinity until there have been that many.
    pub fn reduction(&self, steps: usize, value: f64) -> f64 {
        let earlier = self.recent.len().checked_sub(steps).map(|index| self.recent[index]);
        earlier.map_or(f64::INFINITY, |earlier| earlier - value)
    }

    /// Ends a descent that does not beat the incumbent, once more precision would tell nothing.
    /// `reduction_off_bounds` estimates a reduction that the bound transformation hides.
    pub fn after_step(
        &self,
        problem: &LocalProblem,
        value: f64,
        reduction_off_bounds: impl Fn() -> f64,
    ) -> Option<ExitStatus> {
        let gap = value - problem.incumbent;
        if gap < -problem.tolerance {
            return None;
        }
        let ties_incumbent =
            gap <= problem.tolerance && self.reduction(1, value) <= problem.tolerance;
        if ties_incumbent
            || (self.reduction(2, value) <= CONVERGED_GAP_SHARE * gap
                && reduction_off_bounds() <= CONVERGED_GAP_SHARE * gap)
        {
            return Some(ExitStatus::Converged);
        }
        (!problem.as_published && self.reduction(self.window, value) < HOPELESS_GAP_SHARE * gap)
            .then_some(ExitStatus::Abandoned)
    }

    /// Whether even more accurate gradients could not take a stalled descent below the incumbent.
    pub fn cannot_overtake(&self, problem: &LocalProblem, value: f64) -> bool {
        let (gap, steps) = (value - problem.incumbent, self.recent.len().clamp(1, 2));
        gap.abs() <= problem.tolerance || self.reduction(steps, value) < STALLED_GAP_SHARE * gap
    }
}
