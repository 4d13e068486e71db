//! Limits on the magnitudes of the real variables that have an open side.

use super::space::Space;
use serde::{Deserialize, Serialize};

/// A widened fence lies this many times as far out as the point that it was widened for.
const ROOM: f64 = 3.0;

/// Each limited variable with its largest magnitude. The default contains every point.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Fence(Vec<(usize, f64)>);

impl Fence {
    /// At `factor` times each variable's value at a point, or its size if that is larger.
    pub fn around(point: &[f64], space: &Space, factor: f64) -> Self {
        let open = space.iter().filter(|axis| axis.is_open() && axis.is_continuous());
        let limits =
            open.map(|axis| (axis.variable, factor * point[axis.variable].abs().max(axis.size)));
        Self(limits.collect())
    }

    /// Moves out so that it contains a point, with room to spare.
    pub fn widen_for(&mut self, point: &[f64]) {
        for (variable, limit) in &mut self.0 {
            *limit = limit.max(ROOM * point[*variable].abs());
        }
    }

    /// The variables of a point that lie beyond it.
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
