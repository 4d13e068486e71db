//! The end of a constrained search. SQP approaches a curved boundary from outside, so the last
//! point is moved inside by the shortest step that meets the linearised constraints. The point is
//! then moved exactly onto the bounds that it has converged on.

use super::free_axes::{FreeAxes, Point};
use super::model::{QuadraticModel, StepConstraints};
use crate::model::region::Region;
use serde::{Deserialize, Serialize};

/// These distances from a bound are tried in turn. The bound itself, where the function may be
/// singular, is tried only if the function does not rise just beside it.
const INSETS: [f64; 2] = [1e-15, 0.0];
/// A coordinate that ends this close to its inset bound is tried on the bound.
const SNAP_DISTANCE: f64 = 1e-8;
/// The search gives up on making a point feasible after this many steps.
const MAX_RESTORATIONS: u32 = 7;
/// The first step aims this far inside the inequalities, which costs almost nothing in value.
const FIRST_CLEARANCE: f64 = 1e-14;
/// Each further step aims this many times farther inside.
const CLEARANCE_GROWTH: f64 = 10.0;
/// A value that has risen by at most this share counts as unchanged.
const VALUE_ROUNDING: f64 = 1e-12;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Finish {
    point: Point,
    /// The value at the last feasible point, or infinity if there has been none.
    feasible_value: f64,
    /// The number of `INSETS` that have been begun.
    insets_begun: usize,
    tries: u32,
}

impl Finish {
    /// Only a search that beats the incumbent is worth the calls that put it on the bounds.
    pub fn new(point: Point, beats_incumbent: bool) -> Self {
        Self {
            point,
            feasible_value: f64::INFINITY,
            insets_begun: if beats_incumbent { 0 } else { INSETS.len() },
            tries: 0,
        }
    }

    pub fn is_feasible(&self) -> bool {
        self.feasible_value.is_finite()
    }

    pub fn tell(&mut self, point: Point) {
        self.point = point;
    }

    /// The next position to try, or `None` if the finish is over.
    pub fn next(
        &mut self,
        free: &mut FreeAxes,
        model: &QuadraticModel,
        region: &Region,
    ) -> Option<Vec<f64>> {
        let Point { position, value, constraints, is_feasible, .. } = &self.point;
        let bounds = if *is_feasible && value.is_finite() {
            let is_no_worse =
                *value <= self.feasible_value + VALUE_ROUNDING * self.feasible_value.abs();
            if !is_no_worse {
                return None;
            }
            self.feasible_value = *value;
            free.inset = free.inset.min(*INSETS.get(self.insets_begun)?);
            self.insets_begun += 1;
            self.tries = 0;
            free.bounds_with_snapping(position, SNAP_DISTANCE)?
        } else {
            if !value.is_finite() || self.tries >= MAX_RESTORATIONS {
                return None;
            }
            let fix_if_on_bound = |(low, high): (f64, f64)| {
                if self.is_feasible() && low * high == 0.0 { (0.0, 0.0) } else { (low, high) }
            };
            free.bounds(position).into_iter().map(fix_if_on_bound).collect()
        };
        let clearance = FIRST_CLEARANCE * CLEARANCE_GROWTH.powi(self.tries as i32);
        self.tries += 1;
        let step_constraints =
            StepConstraints { region, values: constraints, bounds, radius: 1.0, clearance };
        Some(free.moved(position, &model.restoration_step(&step_constraints)?.step, 1.0))
    }
}
