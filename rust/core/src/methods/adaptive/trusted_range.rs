//! Tracks how far along the unbounded axes a lower value is believed without a check.
//!
//! The terms of a function grow with x, and so does their rounding error. Where they cancel, as in
//! a multiplied-out sum of squares with a redundant variable, that error alone gives ever lower
//! values farther out. The [`RoundingCheck`](super::steps::rounding_check) judges an improvement
//! beyond this range.

use super::incumbent::{Comparison, Incumbent};
use crate::math::noise::Noise;
use crate::model::magnitude_limits::MagnitudeLimits;
use crate::model::score::Candidate;
use crate::model::space::Space;
use serde::{Deserialize, Serialize};

/// The range is this many times the size of a minimum. Squares of such values still have ten digits
/// to spare.
const TRUSTED_SIZE_FACTOR: f64 = 1e3;
/// A search may stall on its way down an endless slope. An end this low is not relied on.
const LOWEST_TRUSTED_VALUE: f64 = -1e12;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct TrustedRange {
    pub limits: MagnitudeLimits,
    /// The lowest minimum within the limits, exactly as it was evaluated.
    pub minimum: Option<Candidate>,
    /// The noise that was measured first, before rounding could draw the best point outwards.
    pub first_noise: Option<Noise>,
    /// The variables along which an improvement has proved to be rounding. If there are any, no
    /// point beyond the limits counts any more.
    pub cancelling: Vec<usize>,
}

impl TrustedRange {
    /// Takes the end of a converged search. The first one sets the range.
    pub fn note_minimum(&mut self, found: &Candidate, space: &Space) {
        if found.score.value < LOWEST_TRUSTED_VALUE {
            return;
        }
        match &mut self.minimum {
            None => {
                self.limits = MagnitudeLimits::around(&found.coords, space, TRUSTED_SIZE_FACTOR);
                self.minimum = Some(found.clone());
            }
            Some(held) if self.limits.contains(&found.coords) => {
                held.offer(&found.coords, found.score);
            }
            Some(_) => {}
        }
    }

    /// Whether a point lies beyond the range, and beats the minimum within it.
    pub fn needs_rounding_check(&self, point: &Candidate, incumbent: &Incumbent) -> bool {
        let is_beaten = |minimum: &Candidate| {
            point.score < minimum.score
                && (incumbent.compare(point.score) == Comparison::Better
                    || incumbent.compare(minimum.score) == Comparison::Worse)
        };
        !self.limits.contains(&point.coords) && self.minimum.as_ref().is_some_and(is_beaten)
    }

    /// Whether a point no longer counts, because values beyond the range have proved to be
    /// rounding.
    pub fn excludes(&self, point: &Candidate) -> bool {
        !self.cancelling.is_empty() && !self.limits.contains(&point.coords)
    }
}
