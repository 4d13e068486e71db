//! A descent's recent gains, judged against the gap to its incumbent.

use crate::protocol::{ExitStatus, LocalProblem};
use serde::{Deserialize, Serialize};
use std::collections::VecDeque;

/// Shares of the gap. Two steps that gain less have converged, as has a stall after such steps;
/// a window of steps that gains less will never close it.
const CONVERGED: f64 = 1e-4;
const STALLED: f64 = 1e-3;
const HOPELESS: f64 = 0.03;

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

    pub fn leave(&mut self, value: f64) {
        if self.recent.len() == self.window {
            self.recent.pop_front();
        }
        self.recent.push_back(value);
    }

    pub fn clear(&mut self) {
        self.recent.clear();
    }

    /// The gain over the last `steps`, or infinity until there have been that many.
    pub fn gain(&self, steps: usize, value: f64) -> f64 {
        let then = self.recent.len().checked_sub(steps).map(|index| self.recent[index]);
        then.map_or(f64::INFINITY, |then| then - value)
    }

    /// Ends a descent that does not lead, once more precision would tell nothing.
    /// `untapped` is a gain within easy reach that the steps do not show.
    pub fn after_step(
        &self,
        problem: &LocalProblem,
        value: f64,
        untapped: impl Fn() -> f64,
    ) -> Option<ExitStatus> {
        let gap = value - problem.incumbent;
        if gap < -problem.tolerance {
            return None;
        }
        let level = gap <= problem.tolerance && self.gain(1, value) <= problem.tolerance;
        if level || (self.gain(2, value) <= CONVERGED * gap && untapped() <= CONVERGED * gap) {
            return Some(ExitStatus::Converged);
        }
        (!problem.as_published && self.gain(self.window, value) < HOPELESS * gap)
            .then_some(ExitStatus::Abandoned)
    }

    /// Whether more accurate gradients could not make a stalled descent the leader.
    pub fn is_beyond_help(&self, problem: &LocalProblem, value: f64) -> bool {
        let (gap, steps) = (value - problem.incumbent, self.recent.len().clamp(1, 2));
        gap.abs() <= problem.tolerance || self.gain(steps, value) < STALLED * gap
    }
}
