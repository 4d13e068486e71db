//! Limits on the magnitudes of the real variables that have an unbounded side.
//!
//! These limits bound the adaptive method's *trusted range*, within which a lower value is believed
//! without a check for rounding error.

use super::space::Space;
use serde::{Deserialize, Serialize};

/// A widened limit lies this many times as far out as the point that it was widened for.
const WIDENING_FACTOR: f64 = 3.0;

/// The index of each limited variable, with its largest magnitude. The default contains every
/// point.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct MagnitudeLimits(Vec<(usize, f64)>);

impl MagnitudeLimits {
    /// Sets each limit at `factor` times the variable's magnitude at a point, or times its typical
    /// size if that is larger.
    pub fn around(point: &[f64], space: &Space, factor: f64) -> Self {
        let open = space.iter().filter(|axis| axis.is_open() && axis.is_continuous());
        let limits =
            open.map(|axis| (axis.variable, factor * point[axis.variable].abs().max(axis.size)));
        Self(limits.collect())
    }

    /// Moves the limits out so that they contain a point, with room to spare.
    pub fn widen_for(&mut self, point: &[f64]) {
        for (variable, limit) in &mut self.0 {
            *limit = limit.max(WIDENING_FACTOR * point[*variable].abs());
        }
    }

    /// Returns the variables in which a point lies beyond the limits.
    #[inline]
    pub fn crossed_by(&self, point: &[f64]) -> impl Iterator<Item = usize> {
        let is_crossed = |&&(variable, limit): &&(usize, f64)| {
            point.get(variable).is_some_and(|x| x.abs() > limit)
        };
        self.0.iter().filter(is_crossed).map(|&(variable, _)| variable)
    }

    #[inline]
    pub fn contains(&self, point: &[f64]) -> bool {
        self.crossed_by(point).next().is_none()
    }
}
