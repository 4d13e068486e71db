//! A smooth map of the real line onto [0, 1], so that an unconstrained search stays in the box.
//!
//! The map is even and periodic. For the margin `m` and `t` in the half period `[0, 1 + 2m]`, it is
//!
//! ```text
//! u = t² / 4m                   if t < 2m
//! u = t − m                     if 2m ≤ t ≤ 1
//! u = 1 − (1 + 2m − t)² / 4m    if t > 1
//! ```
//!
//! The linear middle keeps a quadratic objective quadratic. The parabolas turn a minimum on a bound
//! into a stationary point, and resolve values that are tiny beside their range.

use serde::{Deserialize, Serialize};
use std::hint::select_unpredictable as select;

/// The fraction of the box, at each bound, that the parabola covers. A wider margin bends the
/// objective more gently, but distorts more of the box.
const MARGIN: f64 = 0.05;
/// Half a period spans the box and one more margin at each bound.
const HALF_PERIOD: f64 = 1.0 + 2.0 * MARGIN;

/// Reduces `|t|` modulo the period.
#[inline]
fn phase(t: f64) -> f64 {
    if t.abs() < 2.0 * HALF_PERIOD { t.abs() } else { t.abs() % (2.0 * HALF_PERIOD) }
}

/// Maps an unconstrained coordinate into [0, 1].
#[inline]
pub fn to_box(t: f64) -> f64 {
    phase_to_box(phase(t))
}

/// Applies [`to_box`] in place. The range is tested once for all values, so that the loop can be
/// vectorised.
#[inline(always)]
pub fn all_to_box(values: &mut [f64]) {
    if values
        .iter()
        .fold(false, |needs_reduction, t| needs_reduction | (t.abs() >= 2.0 * HALF_PERIOD))
    {
        values.iter_mut().for_each(|t| *t = phase(*t));
    }
    values.iter_mut().for_each(|t| *t = phase_to_box(t.abs()));
}

/// Evaluates the map within one period. The code has no branches, because the processor could not
/// predict them for random offspring.
#[inline(always)]
fn phase_to_box(phase: f64) -> f64 {
    let s = select(phase < HALF_PERIOD, phase, 2.0 * HALF_PERIOD - phase);
    let (low, high) = (s * s * (0.25 / MARGIN), 1.0 - (HALF_PERIOD - s).powi(2) * (0.25 / MARGIN));
    select(s < 2.0 * MARGIN, low, select(s > 1.0, high, s - MARGIN))
}

/// Returns the derivative of [`to_box`].
fn to_box_slope(t: f64) -> f64 {
    let phase = phase(t);
    let (s, sign) =
        if phase < HALF_PERIOD { (phase, 1.0) } else { (2.0 * HALF_PERIOD - phase, -1.0) };
    sign * t.signum() * (s.min(HALF_PERIOD - s) / (2.0 * MARGIN)).min(1.0)
}

/// Inverts [`to_box`] on the first half period. A value outside [0, 1] counts as the nearer bound.
pub fn from_box(u: f64) -> f64 {
    let u = u.clamp(0.0, 1.0);
    if u < MARGIN {
        (4.0 * MARGIN * u).sqrt()
    } else if u > 1.0 - MARGIN {
        HALF_PERIOD - (4.0 * MARGIN * (1.0 - u)).sqrt()
    } else {
        u + MARGIN
    }
}

/// The bound transformation onto an interval `(low, high)` that contains [0, 1]. Only the
/// transformation onto [0, 1] itself is periodic.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Fold(pub (f64, f64));

impl Fold {
    /// Returns the nearer end of the interval, the sign of the direction from that end into the
    /// interval, and the depth of `t` in that direction. Measuring from the farther end would lose
    /// the digits that the parabola is there to resolve.
    fn locate(self, t: f64) -> (f64, f64, f64) {
        let (low, high) = self.0;
        let from_low = t - low;
        let from_high = high + 2.0 * MARGIN - t;
        if from_low < from_high { (low, 1.0, from_low) } else { (high, -1.0, from_high) }
    }

    fn is_unit(self) -> bool {
        self.0 == (0.0, 1.0)
    }

    /// Maps an unconstrained coordinate into the interval.
    #[inline]
    pub fn value(self, t: f64) -> f64 {
        if self.is_unit() {
            return to_box(t);
        }
        let (end, inward, depth) = self.locate(t);
        match depth {
            _ if depth >= 2.0 * MARGIN => t - MARGIN,
            _ if depth > -2.0 * MARGIN => end + inward * depth * depth * (0.25 / MARGIN),
            _ => (end - inward * (depth + MARGIN)).clamp(self.0.0, self.0.1),
        }
    }

    /// Returns the derivative of [`value`](Self::value).
    pub fn slope(self, t: f64) -> f64 {
        if self.is_unit() {
            return to_box_slope(t);
        }
        (self.locate(t).2 / (2.0 * MARGIN)).clamp(-1.0, 1.0)
    }

    /// Inverts [`value`](Self::value).
    pub fn position(self, u: f64) -> f64 {
        let (low, high) = self.0;
        if u - low < MARGIN {
            low + (4.0 * MARGIN * (u - low)).sqrt()
        } else if high - u < MARGIN {
            high + 2.0 * MARGIN - (4.0 * MARGIN * (high - u)).sqrt()
        } else {
            u + MARGIN
        }
    }

    /// Returns the sign of a step from `u` towards the middle of the interval.
    pub fn inward(self, u: f64) -> f64 {
        (0.5 * (self.0.0 + self.0.1) - u).signum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn is_smooth_bounded_and_invertible() {
        for (fold, steps) in [(Fold((0.0, 1.0)), -4000..4000), (Fold((-0.5, 2.0)), -2500..4000)] {
            for t in steps.map(|step| f64::from(step) * 1.013e-3) {
                let (u, slope) = (fold.value(t), fold.slope(t));
                assert!((fold.0.0..=fold.0.1).contains(&u));
                assert!((fold.value(fold.position(u)) - u).abs() < 1e-15);
                assert!(
                    ((fold.value(t + 1e-7) - fold.value(t - 1e-7)) / 2e-7 - slope).abs() < 1e-5
                );
            }
        }
    }
}
