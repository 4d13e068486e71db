//! The continuous axes that a constrained search moves, and its points on them.

use crate::model::axis::confine;
use crate::model::region::Region;
use crate::model::space::Space;
use crate::protocol::{LocalProblem, Request};
use serde::{Deserialize, Serialize};

/// A step that ends this near a limit was meant to reach it.
const BOUND_ROUNDING: f64 = 1e-13;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Point {
    pub position: Vec<f64>,
    /// The objective's value, or infinity if the objective or any constraint has no value.
    pub value: f64,
    pub constraints: Vec<f64>,
    pub is_feasible: bool,
    /// A fit's residuals, or nothing.
    pub residuals: Vec<f64>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct FreeAxes {
    pub axes: Vec<usize>,
    reach: Vec<(f64, f64)>,
    /// A function may be singular on a bound, so steps stop this far short of it.
    pub inset: f64,
    start: Vec<f64>,
    failure_value: Option<f64>,
}

impl FreeAxes {
    pub fn new(problem: &LocalProblem, space: &Space, inset: f64) -> Self {
        let (axes, start) = (space.continuous(), problem.start.coords.clone());
        let reach = axes.iter().map(|&axis| space[axis].reach(start[axis])).collect();
        Self { axes, reach, inset, start, failure_value: problem.failure_value }
    }

    pub fn start(&self) -> Vec<f64> {
        self.axes.iter().map(|&axis| self.start[axis]).collect()
    }

    pub fn coords(&self, position: &[f64]) -> Vec<f64> {
        let mut coords = self.start.clone();
        self.axes.iter().zip(position).for_each(|(&axis, &u)| coords[axis] = u);
        coords
    }

    pub fn post<'a>(&self, positions: impl IntoIterator<Item = &'a [f64]>, request: &mut Request) {
        request.batch.clear();
        positions
            .into_iter()
            .for_each(|position| _ = request.batch.coords.push(&self.coords(position)));
    }

    /// The request's point in a row, once it has been answered.
    pub fn read(&self, row: usize, request: &mut Request, region: &Region) -> Point {
        let (score, constraints) =
            (request.batch.scores[row], std::mem::take(&mut request.constraints[row]));
        let has_values = self.failure_value != Some(score.value)
            && (region.returned.is_empty() || constraints.len() > region.known.len())
            && constraints
                .iter()
                .enumerate()
                .all(|(j, &value)| region.condition(j).excess(value).is_finite());
        Point {
            position: self.axes.iter().map(|&axis| request.batch.coords.row(row)[axis]).collect(),
            value: if has_values { score.value } else { f64::INFINITY },
            is_feasible: score.violation == 0.0,
            constraints,
            residuals: request.residuals.get_mut(row).map(std::mem::take).unwrap_or_default(),
        }
    }

    /// The least and the greatest step along each axis. An axis that is already nearer to a bound
    /// than the inset may stay there, since the function has a value at that position.
    pub fn bounds(&self, position: &[f64]) -> Vec<(f64, f64)> {
        let room = |(u, (low, high)): (&f64, &(f64, f64))| {
            ((low + self.inset - u).min(0.0), (high - self.inset - u).max(0.0))
        };
        position.iter().zip(&self.reach).map(room).collect()
    }

    /// The limits of [`bounds`](Self::bounds), except that an axis within `near` of a bound must go
    /// to the inset. Returns `None` if that would move no axis.
    pub fn bounds_with_snapping(&self, position: &[f64], near: f64) -> Option<Vec<(f64, f64)>> {
        let press = |(low, high): (f64, f64)| match (-low < near, high < near) {
            (true, _) => (low, low),
            (_, true) => (high, high),
            _ => (low, high),
        };
        let bounds: Vec<_> = self.bounds(position).into_iter().map(press).collect();
        bounds.iter().any(|&(low, high)| low == high && low != 0.0).then_some(bounds)
    }

    /// The position after a multiple of a step, kept within the inset bounds.
    pub fn moved(&self, position: &[f64], step: &[f64], multiple: f64) -> Vec<f64> {
        let moved = |k: usize| {
            let (u, (low, high)) = (position[k] + multiple * step[k], self.reach[k]);
            let (low, high) =
                ((low + self.inset).min(position[k]), (high - self.inset).max(position[k]));
            if u < low + BOUND_ROUNDING {
                low
            } else if u > high - BOUND_ROUNDING {
                high
            } else {
                confine(u, low, high)
            }
        };
        (0..position.len()).map(moved).collect()
    }

    /// Whether a probe this far along an axis stays off the bounds.
    pub fn has_room(&self, k: usize, u: f64) -> bool {
        self.reach[k].0 < u && u < self.reach[k].1
    }

    /// Converts derivatives by the user's variables to derivatives along the free axes at a
    /// position.
    pub fn slopes_along_axes(&self, slopes: &[f64], position: &[f64], space: &Space) -> Vec<f64> {
        let of = |(&axis, &u): (&usize, &f64)| slopes[space[axis].variable] * space[axis].slope(u);
        self.axes
            .iter()
            .zip(position)
            .map(of)
            .map(|slope| if slope.is_finite() { slope } else { 0.0 })
            .collect()
    }
}
