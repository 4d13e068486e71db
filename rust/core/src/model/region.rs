//! The feasible region: bounds on the variables, and limits low ≤ c(x) ≤ high on a vector of values.
//!
//! That vector holds first the linear constraints, then the values of separate functions, and last
//! the values that the objective returns. The *excess* of a value is max(low − c, c − high, 0). The
//! *violation* of an inequality is its excess. The violation of an equality c(x) = b is zero if
//!
//! ```text
//! |c − b| ≤ max(tolerance, ROUNDING · (Σᵢ |xᵢ ∂c/∂xᵢ| + |b|)),
//! ```
//!
//! and is otherwise its excess too. The sum is left out where the gradient is not at hand.

use crate::math::linalg::dot;
use crate::math::matrix::Matrix;

/// An equality of unit scale holds within this tolerance.
pub const EQUALITY_TOLERANCE: f64 = 1e-8;
/// The rounding error of a value is taken to be this share of the magnitude of its terms.
pub const ROUNDING: f64 = 16.0 * f64::EPSILON;

/// What is known about one entry of the vector of constraint values.
#[derive(Clone, Copy, Debug)]
pub struct ConstraintRow {
    /// The lower and the upper limit, which are the same for an equality.
    pub limits: (f64, f64),
    /// An equality holds if its value is within this distance of its limit.
    pub tolerance: f64,
    /// The largest absolute value at the sample points, plus that of the limit.
    pub magnitude: f64,
    /// Points are projected onto this value, which is an equality's limit or a thin band's middle.
    pub target: Option<f64>,
    /// Whether the gradient is known, and needs no differences.
    pub has_jacobian: bool,
}

impl ConstraintRow {
    /// Makes a row that has not been calibrated, as those that the objective returns never are.
    pub fn returned(limits: (f64, f64)) -> Self {
        let tolerance = EQUALITY_TOLERANCE * limits.0.abs().max(1.0);
        Self { limits, tolerance, magnitude: 0.0, target: None, has_jacobian: false }
    }

    pub fn is_equality(&self) -> bool {
        self.limits.0 == self.limits.1
    }

    /// Returns how far a value lies beyond the limits. NaN lies infinitely far beyond them.
    #[inline]
    pub fn excess(&self, value: f64) -> f64 {
        if value.is_nan() {
            f64::INFINITY
        } else {
            (self.limits.0 - value).max(value - self.limits.1).max(0.0)
        }
    }

    /// Returns the excess, or zero if an equality forgives it. `term_magnitude` gives the sum of the
    /// absolute terms that made the value, and is called only if that matters.
    #[inline]
    pub fn violation(&self, value: f64, term_magnitude: impl FnOnce() -> f64) -> f64 {
        let excess = self.excess(value);
        let is_rounding = || excess <= ROUNDING * (term_magnitude() + self.limits.0.abs());
        if self.is_equality() && (excess <= self.tolerance || is_rounding()) { 0.0 } else { excess }
    }
}

#[derive(Clone, Debug)]
pub struct Region {
    /// The lower and upper bound of each variable, which may be infinite.
    pub bounds: Vec<(f64, f64)>,
    /// Whether each variable is an integer.
    pub is_whole: Vec<bool>,
    /// The coefficients of the linear constraints, with a row for each.
    pub linear: Matrix,
    /// The constraints that need no call of the objective: the linear ones, then the functions.
    pub known: Vec<ConstraintRow>,
    /// The constraints on the values that the objective returns. A single row applies to them all.
    pub returned: Vec<ConstraintRow>,
}

/// Returns Σ |aᵢ xᵢ| over the finite terms of a dot product, which sets its rounding error.
pub fn term_magnitude(gradient: &[f64], point: &[f64]) -> f64 {
    gradient
        .iter()
        .zip(point)
        .map(|(slope, x)| (slope * x).abs())
        .filter(|term| term.is_finite())
        .sum()
}

impl Region {
    /// Returns the constraint on the value at this index of the whole vector.
    #[inline]
    pub fn condition(&self, index: usize) -> &ConstraintRow {
        self.known
            .get(index)
            .unwrap_or_else(|| &self.returned[(index - self.known.len()) % self.returned.len()])
    }

    /// Returns the indices of the separate functions' values.
    pub fn functions(&self) -> std::ops::Range<usize> {
        self.linear.len()..self.known.len()
    }

    /// Returns the variables that are neither fixed nor integer.
    pub fn movable(&self) -> Vec<usize> {
        (0..self.bounds.len())
            .filter(|&i| !self.is_whole[i] && self.bounds[i].0 < self.bounds[i].1)
            .collect()
    }

    pub fn linear_values(&self, point: &[f64]) -> impl Iterator<Item = f64> {
        self.linear.rows().map(|row| dot(row, point))
    }

    /// Returns the largest violation among the values that the objective has returned. A call that
    /// failed returns none, and so has met no constraint.
    pub fn returned_violation(&self, point: &[f64], returned: &[f64]) -> f64 {
        if returned.is_empty() && !self.returned.is_empty() {
            return f64::INFINITY;
        }
        self.violation(point, self.known.len(), returned)
    }

    /// Returns the largest violation among consecutive values, which begin at the index `first`.
    pub fn violation(&self, point: &[f64], first: usize, values: &[f64]) -> f64 {
        let violation_of = |(index, &value): (usize, &f64)| {
            let magnitude = || {
                if index < self.linear.len() {
                    term_magnitude(self.linear.row(index), point)
                } else {
                    0.0
                }
            };
            self.condition(index).violation(value, magnitude)
        };
        (first..).zip(values).map(violation_of).fold(0.0, f64::max)
    }
}
