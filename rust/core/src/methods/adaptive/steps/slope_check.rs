//! Before the run ends, this check walks from the best point along each axis of doubtful size, in
//! growing steps.
//!
//! The window of an unbounded axis is at least as large as the variable's start, and follows the
//! best point. If a start was tiny by accident, the whole window can change the value by less than
//! its rounding. If it was huge, difference steps and tolerances are too coarse. Either way, local
//! searches stop on what is a steep slope. The walks need no window. If one of them falls, a local
//! search follows in windows of the lengths that they have found.
//!
//! At an active constraint the way down runs along the boundary, and every walk that falls is
//! infeasible. Such a walk still shows a window of the wrong size, and SQP then tries another.

use crate::math::matrix::batch_limit;
use crate::methods::adaptive::finding::Finding;
use crate::methods::adaptive::knowledge::Knowledge;
use crate::methods::adaptive::part::{Action, History, Part, Search, SearchEnd, Spec};
use crate::model::axis::Axis;
use crate::model::score::Candidate;
use crate::model::settings::SearchKind;
use crate::model::space::Space;
use crate::protocol::{Context, Request};
use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// The first step of a walk, as a share of the variable's value.
const FIRST_WALK_STEP: f64 = 1e-5;
/// Each further step is this many times longer, so that a few calls cover many decades.
const WALK_GROWTH: f64 = 100.0;
/// Values are level if they differ by no more than this many times their rounding and noise.
const LEVEL_MARGIN_IN_ERRORS: f64 = 30.0;
/// While the function is level, steps grow up to this many times the variable's size or 1. Beyond
/// that the variable has no effect, and the function is spared huge arguments.
const LONGEST_LEVEL_STEP: f64 = 10.0;
/// A new window reaches this many times the last step of a walk, unless the variable is larger.
const WINDOW_REACH_IN_STEPS: f64 = 100.0;
/// A value is tiny beside its range, or beside its start, if it is below this share of it.
const TINY_SHARE_OF_SIZE: f64 = 1e-3;
/// The first step of the local search that follows a fall.
const RADIUS_AFTER_WALK: f64 = 0.01;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct SlopeCheck;

impl Part for SlopeCheck {
    const SPEC: Spec = Spec {
        suits: |setup, _| !setup.problem.is_noisy,
        needs_local_search: true,
        ..Spec::named("slope-check")
    };
    type Search = Walks;

    fn is_due(&self, history: &History, knowledge: &Knowledge) -> bool {
        // The Jacobian of a regular fit has already shown that it lies on no slope, and so have
        // searches by the user's gradient that agree on both the place and the value.
        let is_confirmed_by_gradient = knowledge.follows_given_gradient
            && !knowledge.is_constrained
            && knowledge.looks_unimodal();
        history.is_best_new(knowledge)
            && !(knowledge.fit.is_regular || is_confirmed_by_gradient)
            && knowledge.domain.contains(knowledge.incumbent.best.score)
            && doubtful_axes(knowledge).next().is_some()
    }

    fn start(&mut self, knowledge: &Knowledge, _: &mut Request, _: &Context) -> Walks {
        let centre = knowledge.incumbent.best.clone();
        let both_ways = |&axis: &Axis| {
            let length = FIRST_WALK_STEP
                * centre.coords[axis.variable].abs().max(FIRST_WALK_STEP * axis.size);
            [length, -length].map(|step| Walk { axis, step, lowest: centre.score.value, drop: 0.0 })
        };
        Walks {
            walks: doubtful_axes(knowledge).flat_map(both_ways).collect(),
            last_steps: vec![0.0; centre.coords.len()],
            has_wrong_window: false,
            best: centre.clone(),
            centre,
        }
    }
}

/// Returns the axes along which a local search may have stopped on a slope. An unbounded axis is
/// always one, since its window may have the wrong size. With `patience=0` only one search runs, so
/// a bounded axis is one too if its variable is tiny beside the bounds, or if the search is a
/// method of SciPy, such as Nelder–Mead, that can stall anywhere.
fn doubtful_axes(knowledge: &Knowledge) -> impl Iterator<Item = &Axis> {
    let is_one_search = knowledge.settings.patience == Some(0);
    let may_stall = knowledge.search == SearchKind::Boxed;
    knowledge.working_space.iter().filter(move |axis| {
        let is_tiny = size_at(axis, &knowledge.incumbent.best) < TINY_SHARE_OF_SIZE * axis.width();
        axis.is_continuous() && (axis.is_open() || (is_one_search && (is_tiny || may_stall)))
    })
}

fn size_at(axis: &Axis, point: &Candidate) -> f64 {
    point.coords[axis.variable].abs().max(axis.size)
}

/// A walk from the centre along one axis, in one direction.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Walk {
    axis: Axis,
    /// The next signed distance from the centre.
    step: f64,
    /// The lowest value on the way so far.
    lowest: f64,
    /// How far the last value was below the centre's.
    drop: f64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Walks {
    centre: Candidate,
    best: Candidate,
    /// The walks that have not risen yet.
    walks: Vec<Walk>,
    /// The length of the latest step along each variable.
    last_steps: Vec<f64>,
    /// Whether an infeasible walk has found its window too small or far too large.
    has_wrong_window: bool,
}

impl Walks {
    fn windows_around_best(&self, working_space: &Space) -> Space {
        working_space.reshaped(|axis| {
            let (x, step) = (self.best.coords[axis.variable], self.last_steps[axis.variable]);
            let reach = x.abs().max(WINDOW_REACH_IN_STEPS * step);
            if step > 0.0 { axis.scaled(None).windowed((x - reach, x + reach)) } else { axis }
        })
    }
}

impl Search for Walks {
    fn ask(&mut self, request: &mut Request, knowledge: &Knowledge) -> Action {
        let centre = &self.centre.coords;
        // A function may be singular on a bound, so a walk ends short of it.
        self.walks.retain(|Walk { axis, step, .. }| {
            let x = centre[axis.variable] + step;
            axis.limits.0 < x && x < axis.limits.1
        });
        if self.walks.is_empty() {
            let needs_search = self.best.score < self.centre.score || self.has_wrong_window;
            if needs_search {
                request.space = Arc::new(self.windows_around_best(&request.space));
            }
            return Action::End(SearchEnd::dependent(
                self.best.clone(),
                needs_search.then_some(RADIUS_AFTER_WALK),
            ));
        }
        let mut points = Vec::new();
        for walk in self.walks.iter().take(batch_limit(centre.len())) {
            let first = points.len();
            points.extend(centre);
            points[first + walk.axis.variable] += walk.step;
        }
        request.set_points(&points);
        Action::probe(knowledge)
    }

    fn tell(&mut self, request: &Request, knowledge: &Knowledge) -> Option<Finding> {
        let incumbent = &knowledge.incumbent;
        let at_centre = self.centre.score.value;
        let equality_margin =
            LEVEL_MARGIN_IN_ERRORS * (incumbent.rounding_error() + incumbent.noise.at(at_centre));
        let notable_drop = incumbent.same_minimum_tolerance().max(WALK_GROWTH * equality_margin);
        let answered: Vec<Walk> = self.walks.drain(..request.batch.len()).collect();
        for (row, walk) in answered.into_iter().enumerate() {
            let score = request.batch.scores[row];
            let axis = walk.axis;
            let length = walk.step.abs();
            let is_outside = knowledge.may_be_infeasible() && score.violation > 0.0;
            let value = if is_outside { score.value } else { score.cost() };
            let drop = at_centre - value;
            let has_fallen = value < walk.lowest - equality_margin;
            // A slope too gentle to pass for a fall still shows by a drop that grows with the step.
            let is_sloping = walk.drop > 0.0 && drop > WALK_GROWTH.sqrt() * walk.drop;
            let is_level = (value - walk.lowest).abs() <= equality_margin;
            self.last_steps[axis.variable] = length;
            let goes_on = if is_outside {
                let was_start_huge =
                    self.centre.coords[axis.variable].abs() < TINY_SHARE_OF_SIZE * axis.size;
                self.has_wrong_window |= was_start_huge || length > size_at(&axis, &self.centre);
                // If only constraints depend on the variable, its window is made at least of size
                // 1.
                let is_short = is_level && WINDOW_REACH_IN_STEPS * length < 1.0;
                is_short || ((has_fallen || is_sloping) && drop < notable_drop)
            } else {
                let is_near = WALK_GROWTH * length <= LONGEST_LEVEL_STEP * axis.size.max(1.0);
                has_fallen || (is_level && (is_near || is_sloping))
            };
            if has_fallen && !is_outside {
                let found = request.space.user_candidate(&request.batch.candidate(row));
                self.best.offer(&found.coords, found.score);
            }
            if goes_on {
                let lowest = if has_fallen { value } else { walk.lowest };
                self.walks.push(Walk { axis, step: WALK_GROWTH * walk.step, lowest, drop });
            }
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::methods::adaptive::rig::{Rig, bowl};
    use crate::model::axis::Variable;
    use crate::model::space::Space;

    fn open_around(start: f64) -> Space {
        let variable = Variable { start, ..Variable::real((f64::NEG_INFINITY, f64::INFINITY)) };
        Space::new(&[variable; 2]).unwrap()
    }

    #[test]
    fn leaves_a_window_in_which_the_function_looks_level() {
        let mut rig = Rig::in_space(&open_around(1e-30), bowl).at(&[1e-30; 2]);
        let end = rig.turn(&mut SlopeCheck);
        assert!(end.radius.is_some() && end.point.score.value < 0.99 * bowl(&[0.0; 2]));
    }

    #[test]
    fn costs_two_calls_for_each_axis_at_a_minimum() {
        let mut rig = Rig::in_space(&open_around(1.0), bowl).at(&[1.0; 2]);
        let (mut operator, calls) = (SlopeCheck, rig.calls);
        assert!(rig.turn(&mut operator).radius.is_none() && rig.calls == calls + 4);
        assert!(!rig.is_due_before_end(&operator));
    }
}
