//! Leaps along a narrow curved valley, through which quasi-Newton steps only crawl.
//!
//! A leap extrapolates the last stretch of steps. It lands on the valley's wall, higher than
//! before, and is undone unless the next stretch gets lower than the point it left.

use crate::math::linalg::max_distance;
use serde::{Deserialize, Serialize};

const LONGEST_LEAP: f64 = 0.1;
/// A leap's length as a multiple of the last stretch's. One that would be shorter is not made.
const REACH: std::ops::RangeInclusive<f64> = 0.7..=4.0;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Valley {
    /// Where the last stretch ended, and the value there.
    last: Option<(Vec<f64>, f64)>,
    steps: usize,
    reach: f64,
    in_leap: bool,
}

impl Valley {
    pub fn new() -> Self {
        Self { last: None, steps: 0, reach: 1.0, in_leap: false }
    }

    /// Counts a step. True if it has moved `position`, whose value is then unknown.
    pub fn after_step(&mut self, position: &mut [f64], value: f64) -> bool {
        self.steps += 1;
        // Long enough to learn the curvature anew.
        if self.steps < 15 + 3 * position.len() {
            return false;
        }
        self.steps = 0;
        if self.undo(position, value) {
            return true;
        }
        let Some((before, _)) = self.last.replace((position.to_vec(), value)) else { return false };
        if self.in_leap {
            self.reach = (2.0 * self.reach).min(*REACH.end());
        }
        let reach = self.reach.min(LONGEST_LEAP / max_distance(&before, position));
        self.in_leap = REACH.contains(&reach);
        if self.in_leap {
            position.iter_mut().zip(before).for_each(|(t, before)| *t += reach * (*t - before));
        }
        self.in_leap
    }

    /// Whether a leap has yet to pay.
    pub fn is_behind(&self, value: f64) -> bool {
        self.in_leap && self.last.as_ref().is_some_and(|last| value >= last.1)
    }

    /// Goes back to the start of a leap that has not paid.
    pub fn undo(&mut self, position: &mut [f64], value: f64) -> bool {
        let Some((start, _)) = self.last.as_ref().filter(|_| self.is_behind(value)) else {
            return false;
        };
        position.copy_from_slice(start);
        (self.in_leap, self.steps, self.reach) = (false, 0, 0.6 * self.reach);
        true
    }
}
