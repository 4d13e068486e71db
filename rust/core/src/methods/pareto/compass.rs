//! Compass search (Kolda, Lewis and Torczon 2003) from a member of the front, its *centre*.
//!
//! The search takes the axes in turn, and steps along each one way and then the other. A step
//! succeeds if it dominates the centre, which then moves there. If both ways fail, the axis's step
//! shrinks. The search needs no slopes, so it converges on kinks, steps and integers. After a run
//! of failures it moves to the next parent, and keeps the sizes of its steps.

use super::breeding::{admitted, integer_step};
use super::parents::Parents;
use crate::math::matrix::Matrix;
use crate::math::random::Random;
use crate::model::front::{Arrival, Front};
use crate::model::space::Space;
use serde::{Deserialize, Serialize};

/// The first step along each axis, in the unit box.
const FIRST_STEP: f64 = 0.1;
/// A step shrinks by this factor when it has failed both ways.
const SHRINKAGE: f64 = 0.4;
/// A step that has shrunk below this begins again, with a random size.
const LEAST_STEP: f64 = 1e-5;
/// That size lies in this range, so that the search may also leave a local optimum.
const RESTART_STEPS: (f64, f64) = (0.01, 0.5);

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Compass {
    centre: Option<usize>,
    /// The next step along each axis, with its sign.
    steps: Vec<f64>,
    axis: usize,
    /// Whether the step along the current axis has already failed in the other direction.
    has_turned: bool,
    /// The steps that have failed since the centre last moved.
    failures: usize,
}

impl Compass {
    /// The number of the member from which the search steps.
    pub fn centre(&self) -> Option<usize> {
        self.centre
    }

    /// Whether the search has no centre on the front, or has tried every step from it.
    pub fn needs_centre(&self, front: &Front) -> bool {
        self.failures > 2 * self.steps.len()
            || self.centre.is_none_or(|centre| front.member(centre).is_none())
    }

    pub fn move_to(&mut self, member: usize) {
        self.centre = Some(member);
        self.failures = 0;
    }

    /// Appends the next point to the batch. Returns `None` if the search has no centre.
    pub fn ask(
        &mut self,
        space: &Space,
        parents: &Parents,
        batch: &mut Matrix,
        random: &mut Random,
    ) -> Option<()> {
        self.steps.resize(space.axes(), FIRST_STEP);
        let (axis, step) = (&space[self.axis], &mut self.steps[self.axis]);
        let u = &mut batch.push(parents.coords(self.centre?))[self.axis];
        if step.abs() < LEAST_STEP.max(0.5 * integer_step(axis)) {
            *step = random.log_between(RESTART_STEPS.0, RESTART_STEPS.1).max(integer_step(axis));
        }
        if admitted(axis, *u + *step) == *u {
            *step = -*step;
        }
        *u = admitted(axis, if axis.is_nominal() { random.unit() } else { *u + *step });
        Some(())
    }

    /// Takes the answer: how the point has changed the front, if it has joined.
    pub fn tell(&mut self, arrival: Option<Arrival>, front: &Front) {
        let is_centre_dominated = self.centre.is_some_and(|centre| front.member(centre).is_none());
        if let Some(arrival) = arrival.filter(|_| is_centre_dominated) {
            self.move_to(arrival.member);
        } else if self.has_turned {
            self.steps[self.axis] *= SHRINKAGE;
            self.failures += 1;
        } else {
            self.steps[self.axis] *= -1.0;
            self.failures += 1;
            self.has_turned = true;
            return;
        }
        self.has_turned = false;
        self.axis = (self.axis + 1) % self.steps.len();
    }
}
