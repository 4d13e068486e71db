//! The constraints, as limits on one vector of values: first the linear ones, then those of separate
//! functions, and last those that the objective returns.

use crate::math::linalg::dot;
use crate::math::matrix::Matrix;

/// An equality that no survey has scaled holds within this, times its target if that is above 1.
pub const EQUALITY_TOLERANCE: f64 = 1e-8;
/// The error of a value, in round-offs of its terms.
pub const ROUNDING: f64 = 16.0 * f64::EPSILON;

#[derive(Clone, Copy, Debug)]
pub struct ConstraintRow {
    /// Equal for an equality, which holds within the tolerance.
    pub limits: (f64, f64),
    pub tolerance: f64,
    /// The largest size that a survey has seen it take.
    pub largest: f64,
    /// The value that sampled points are moved to: that of an equality, or the middle of a thin band.
    pub target: Option<f64>,
    pub has_jacobian: bool,
}

impl ConstraintRow {
    pub fn returned(limits: (f64, f64)) -> Self {
        let tolerance = EQUALITY_TOLERANCE * limits.0.abs().max(1.0);
        Self { limits, tolerance, largest: 0.0, target: None, has_jacobian: false }
    }

    pub fn is_equality(&self) -> bool {
        self.limits.0 == self.limits.1
    }

    /// How far a value lies beyond the limits; infinitely far if it is NaN.
    #[inline]
    pub fn excess(&self, value: f64) -> f64 {
        if value.is_nan() {
            f64::INFINITY
        } else {
            (self.limits.0 - value).max(value - self.limits.1).max(0.0)
        }
    }

    /// The same, less what an equality forgives. `terms` is the size of those that made the value.
    #[inline]
    pub fn violation(&self, value: f64, terms: impl FnOnce() -> f64) -> f64 {
        let excess = self.excess(value);
        let is_rounding = || excess <= ROUNDING * (terms() + self.limits.0.abs());
        if self.is_equality() && (excess <= self.tolerance || is_rounding()) { 0.0 } else { excess }
    }
}

#[derive(Clone, Debug)]
pub struct Region {
    /// By variable. A limit may be infinite.
    pub bounds: Vec<(f64, f64)>,
    pub is_whole: Vec<bool>,
    pub linear: Matrix,
    /// Of the linear rows and the separate functions.
    pub known: Vec<ConstraintRow>,
    /// One for each returned value, or one for all; none if the objective returns none.
    pub returned: Vec<ConstraintRow>,
}

/// The size of the terms of a dot product.
pub fn terms(slopes: &[f64], point: &[f64]) -> f64 {
    slopes
        .iter()
        .zip(point)
        .map(|(slope, x)| (slope * x).abs())
        .filter(|term| term.is_finite())
        .sum()
}

impl Region {
    #[inline]
    pub fn condition(&self, index: usize) -> &ConstraintRow {
        self.known
            .get(index)
            .unwrap_or_else(|| &self.returned[(index - self.known.len()) % self.returned.len()])
    }

    /// The indices of the separate functions' values.
    pub fn functions(&self) -> std::ops::Range<usize> {
        self.linear.len()..self.known.len()
    }

    /// The variables that are neither fixed nor whole.
    pub fn movable(&self) -> Vec<usize> {
        (0..self.bounds.len())
            .filter(|&i| !self.is_whole[i] && self.bounds[i].0 < self.bounds[i].1)
            .collect()
    }

    pub fn linear_values(&self, point: &[f64]) -> impl Iterator<Item = f64> {
        self.linear.rows().map(|row| dot(row, point))
    }

    /// The largest violation among the values that the objective has returned. A call that failed
    /// returns none, and so has met no constraint.
    pub fn returned_violation(&self, point: &[f64], returned: &[f64]) -> f64 {
        if returned.is_empty() && !self.returned.is_empty() {
            return f64::INFINITY;
        }
        self.violation(point, self.known.len(), returned)
    }

    /// The largest among values that begin at an index.
    pub fn violation(&self, point: &[f64], first: usize, values: &[f64]) -> f64 {
        let of = |(index, &value): (usize, &f64)| {
            let size = || {
                if index < self.linear.len() { terms(self.linear.row(index), point) } else { 0.0 }
            };
            self.condition(index).violation(value, size)
        };
        (first..).zip(values).map(of).fold(0.0, f64::max)
    }
}
