//! Before the end, a walk from the best point along each open axis, in growing steps.
//!
//! The window of an open axis is as large as the variable's start. If that start was tiny by
//! accident, the whole window can change the value by little more than its rounding. Local searches
//! then stop on what is a steep slope in the user's units. At a minimum the first step to each side
//! rises, so the check costs two calls for each axis.

use crate::math::matrix::batch_limit;
use crate::methods::adaptive::finding::Finding;
use crate::methods::adaptive::incumbent::Standing;
use crate::methods::adaptive::knowledge::Knowledge;
use crate::methods::adaptive::operator::{End, Operator, Search, Step, Terms};
use crate::model::axis::Axis;
use crate::model::score::Candidate;
use crate::protocol::{Context, Request};
use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// The first step as a share of the window, and the factor by which each further step grows.
const FIRST_STEP: f64 = 1e-3;
const GROWTH: f64 = 100.0;
/// While the function is level, steps grow up to this many times the variable's size or 1. Beyond
/// that the variable has no effect, and the function is spared huge arguments.
const LONGEST_LEVEL_STEP: f64 = 10.0;
/// The first step of the local search that follows a gain.
const RADIUS: f64 = 0.1;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct SlopeCheck {
    /// The count of gains at its last turn.
    checked: u64,
}

impl Operator for SlopeCheck {
    const TERMS: Terms = Terms {
        suits: |setup, space| space.is_open() && !setup.noisy,
        is_local: true,
        checks_local_minimum: true,
        ..Terms::unscheduled("slope-check")
    };
    type Search = Walks;

    fn has_final_check(&self, knowledge: &Knowledge) -> bool {
        self.checked < knowledge.gains && knowledge.domain.contains(knowledge.incumbent.best.score)
    }

    fn start(
        &mut self,
        knowledge: &Knowledge,
        _: &mut Request,
        _: &Context,
    ) -> (Walks, Option<Finding>) {
        self.checked = knowledge.gains;
        let centre = knowledge.incumbent.best.clone();
        let both_ways = |&axis: &Axis| {
            let (length, lowest) = (FIRST_STEP * axis.width(), centre.score.value);
            [length, -length].map(|step| Walk { axis, step, lowest })
        };
        let open = knowledge.home.iter().filter(|axis| axis.is_open() && axis.is_continuous());
        let walks = open.flat_map(both_ways).collect();
        (Walks { best: centre.clone(), centre, walks }, None)
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Walk {
    axis: Axis,
    /// The next signed distance from the centre.
    step: f64,
    /// The lowest value on the way so far.
    lowest: f64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Walks {
    centre: Candidate,
    best: Candidate,
    /// The walks that have not risen yet.
    walks: Vec<Walk>,
}

impl Search for Walks {
    fn ask(&mut self, request: &mut Request, knowledge: &Knowledge) -> Step {
        let centre = &self.centre.coords;
        // A function may be singular on a bound, so a walk ends short of it.
        self.walks.retain(|Walk { axis, step, .. }| {
            let x = centre[axis.variable] + step;
            axis.limits.0 < x && x < axis.limits.1
        });
        if self.walks.is_empty() {
            let has_gained = knowledge.incumbent.compare(self.best.score) == Standing::Better;
            if let Some(space) = request.space.refitted(&self.best.coords, Axis::suits) {
                request.space = Arc::new(space);
            }
            return Step::End(End::dependent(self.best.clone(), has_gained.then_some(RADIUS)));
        }
        let mut points = Vec::new();
        for walk in self.walks.iter().take(batch_limit(centre.len())) {
            let first = points.len();
            points.extend(centre);
            points[first + walk.axis.variable] += walk.step;
        }
        request.set_points(&points);
        Step::Evaluate
    }

    fn tell(&mut self, request: &Request, knowledge: &Knowledge) -> Option<Finding> {
        let slack = knowledge.incumbent.slack();
        let answered: Vec<Walk> = self.walks.drain(..request.batch.len()).collect();
        for (row, Walk { axis, step, lowest }) in answered.into_iter().enumerate() {
            let found = request.space.outside(&request.batch.candidate(row));
            let cost = found.score.cost();
            let has_fallen = cost < lowest - slack;
            let is_level = (cost - lowest).abs() <= slack;
            let step = GROWTH * step;
            if has_fallen || (is_level && step.abs() <= LONGEST_LEVEL_STEP * axis.size.max(1.0)) {
                self.walks.push(Walk {
                    axis,
                    step,
                    lowest: if has_fallen { cost } else { lowest },
                });
            }
            if has_fallen {
                self.best.offer(&found.coords, found.score);
            }
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::super::rig::{Rig, bowl};
    use super::*;
    use crate::model::axis::Variable;
    use crate::model::space::Space;

    fn open_around(start: f64) -> Space {
        let variable = Variable { start, ..Variable::real((f64::NEG_INFINITY, f64::INFINITY)) };
        Space::new(&[variable; 2]).unwrap()
    }

    #[test]
    fn leaves_a_window_in_which_the_function_looks_level() {
        let mut rig = Rig::in_space(&open_around(1e-30), bowl).at(&[1e-30; 2]);
        let end = rig.turn(&mut SlopeCheck::default());
        assert!(end.radius.is_some() && end.point.score.value < 0.99 * bowl(&[0.0; 2]));
    }

    #[test]
    fn costs_two_calls_for_each_axis_at_a_minimum() {
        let mut rig = Rig::in_space(&open_around(1.0), bowl).at(&[1.0; 2]);
        let (mut operator, calls) = (SlopeCheck::default(), rig.calls);
        assert!(rig.turn(&mut operator).radius.is_none() && rig.calls == calls + 4);
        assert!(!operator.has_final_check(&rig.knowledge));
    }
}
