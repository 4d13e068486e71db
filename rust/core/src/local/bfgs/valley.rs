//! Extrapolation along a narrow curved valley, in which quasi-Newton steps make slow progress.
//!
//! After a stretch of steps from x₀ to x₁, the position *leaps* to x₁ + c (x₁ − x₀). A leap lands
//! on the valley's side, higher than before, and is undone unless the next stretch gets lower than
//! x₁. The factor c doubles after a success and shrinks after a failure.

use crate::math::linalg::max_distance;
use serde::{Deserialize, Serialize};

/// No leap moves a coordinate farther than this, so that the search stays local.
const MAX_LEAP_LENGTH: f64 = 0.1;
/// A leap with a smaller factor c is not made, since it saves too little to pay for the restart.
const MIN_LEAP_FACTOR: f64 = 0.7;
/// The factor c grows to at most this, since a straight leap leaves a curved valley.
const MAX_LEAP_FACTOR: f64 = 4.0;
/// A leap that is undone multiplies the factor c by this.
const FAILED_LEAP_SHRINKAGE: f64 = 0.6;
/// A stretch has this many steps at least, so that it can learn the curvature anew.
const STRETCH_STEPS_BASE: usize = 15;
/// A stretch has this many more steps for each axis.
const STRETCH_STEPS_PER_AXIS: usize = 3;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ValleyExtrapolation {
    /// Where the last stretch ended, and the value there.
    last: Option<(Vec<f64>, f64)>,
    steps: usize,
    leap_factor: f64,
    in_leap: bool,
}

impl ValleyExtrapolation {
    pub fn new() -> Self {
        Self { last: None, steps: 0, leap_factor: 1.0, in_leap: false }
    }

    /// Counts a step. Returns true if `position` was moved, so that its value is unknown.
    pub fn after_step(&mut self, position: &mut [f64], value: f64) -> bool {
        self.steps += 1;
        if self.steps < STRETCH_STEPS_BASE + STRETCH_STEPS_PER_AXIS * position.len() {
            return false;
        }
        self.steps = 0;
        if self.undo(position, value) {
            return true;
        }
        let Some((before, _)) = self.last.replace((position.to_vec(), value)) else { return false };
        if self.in_leap {
            self.leap_factor = (2.0 * self.leap_factor).min(MAX_LEAP_FACTOR);
        }
        let leap_factor = self.leap_factor.min(MAX_LEAP_LENGTH / max_distance(&before, position));
        self.in_leap = (MIN_LEAP_FACTOR..=MAX_LEAP_FACTOR).contains(&leap_factor);
        if self.in_leap {
            position
                .iter_mut()
                .zip(before)
                .for_each(|(t, before)| *t += leap_factor * (*t - before));
        }
        self.in_leap
    }

    /// Whether the descent has leapt, and is not yet below the point that it left.
    pub fn is_behind(&self, value: f64) -> bool {
        self.in_leap && self.last.as_ref().is_some_and(|last| value >= last.1)
    }

    /// Goes back to the start of a leap that has brought no reduction. Returns whether it did.
    pub fn undo(&mut self, position: &mut [f64], value: f64) -> bool {
        if !self.is_behind(value) {
            return false;
        }
        let Some((start, _)) = &self.last else { return false };
        position.copy_from_slice(start);
        self.in_leap = false;
        self.steps = 0;
        self.leap_factor *= FAILED_LEAP_SHRINKAGE;
        true
    }
}
