//! Scans each nonlinear parameter of a fit's best point with a [`Sweep`], and starts local searches
//! from the sweep's lowest minima. This finds a period or a position among thousands of narrow
//! basins.

use crate::methods::adaptive::finding::Finding;
use crate::methods::adaptive::knowledge::Knowledge;
use crate::methods::adaptive::part::{Action, History, Part, Search, SearchEnd, Spec};
use crate::methods::adaptive::sweep::Sweep;
use crate::model::score::{Candidate, Score};
use crate::protocol::{Context, Query, Request};
use serde::{Deserialize, Serialize};

/// An axis is swept again once the cost has fallen to this share. An axis whose sweep was skipped
/// is probed again after any improvement, which may have made its part of the model a weak one.
const RESCAN_COST_SHARE: f64 = 0.95;
/// After this much effort a sweep is paused, so that other operators get turns.
const SWEEP_EFFORT_PER_TURN: usize = 200;
/// The operator has no more turns once it has spent this much effort in the run.
const MAX_TOTAL_SWEEP_EFFORT: usize = 15_000;
/// A sweep does not say where a coupled nonlinear parameter, such as a phase, should be. So this
/// many stratified values of each are tried.
const DRAWS_PER_COUPLED_AXIS: usize = 8;
/// The first step of the local search from a minimum of a sweep.
const RADIUS_AFTER_SWEEP: f64 = 0.03;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct DenseScan {
    /// For each axis, the cost below which that axis is due for another sweep.
    due_below: Vec<f64>,
    /// The sweep that is unfinished, or that still has minima to search from.
    paused: Option<Box<Sweep>>,
    /// The cost at the sweep's centre, or the lowest that searches from its minima have reached.
    reference_cost: f64,
    /// The level of the fences at the last turn. Wider fences make every axis due again.
    fence_level: usize,
}

/// Fills the batch with a point, and with copies of it with other values of each coupled nonlinear
/// axis.
pub fn draw_coupled_axes(
    point: &[f64],
    coupled: &[usize],
    request: &mut Request,
    knowledge: &Knowledge,
) {
    let centre = request.space.to_unit(point);
    request.batch.clear();
    request.batch.coords.push(&centre);
    for &axis in coupled.iter().filter(|&&axis| !knowledge.is_linear(axis)) {
        for draw in 0..DRAWS_PER_COUPLED_AXIS {
            let u = (draw as f64 + request.random.unit()) / DRAWS_PER_COUPLED_AXIS as f64;
            request.batch.coords.push(&centre)[axis] = u;
        }
    }
}

impl DenseScan {
    fn next_axis(&self, knowledge: &Knowledge) -> Option<usize> {
        let cost = knowledge.incumbent.best.score.cost();
        knowledge.working_space.continuous().into_iter().find(|&axis| {
            let due_below =
                self.due_below.get(axis).filter(|_| knowledge.fences.level <= self.fence_level);
            !knowledge.is_linear(axis) && cost < *due_below.unwrap_or(&f64::INFINITY)
        })
    }
}

impl Part for DenseScan {
    const SPEC: Spec = Spec {
        suits: |setup, _| setup.searches_residuals() && !setup.problem.is_noisy,
        ..Spec::named("dense-scan")
    };
    type Search = SweepTurn;

    fn is_due(&self, history: &History, knowledge: &Knowledge) -> bool {
        history.running == 0
            && history.calls < MAX_TOTAL_SWEEP_EFFORT * knowledge.gradient_cost
            && (self.paused.is_some() || self.next_axis(knowledge).is_some())
    }

    fn start(&mut self, knowledge: &Knowledge, _: &mut Request, _: &Context) -> SweepTurn {
        if knowledge.fences.level != self.fence_level {
            // A paused sweep may have ended at a fence, or lie beyond one.
            *self = Self { fence_level: knowledge.fences.level, ..Self::default() };
        }
        let best = &knowledge.incumbent.best;
        // Once the fit has become far better, a paused sweep is dropped, since the misfit of its
        // old centre would hide the minima.
        let is_current = |sweep: &Sweep| {
            sweep.is_over() || best.score.cost() >= RESCAN_COST_SHARE * self.reference_cost
        };
        let sweep = self.paused.take().filter(|sweep| is_current(sweep)).unwrap_or_else(|| {
            let (axis, working_space) =
                (self.next_axis(knowledge).unwrap_or(0), &knowledge.working_space);
            let start =
                knowledge.guess.as_ref().map(|guess| guess.point[working_space[axis].variable]);
            self.reference_cost = best.score.cost();
            Box::new(Sweep::new(
                axis,
                &best.coords,
                10_f64.powf(knowledge.decades()),
                start,
                working_space,
            ))
        });
        SweepTurn { sweep, calls: 0, start_point: None }
    }

    fn learn(
        &mut self,
        SweepTurn { sweep, .. }: SweepTurn,
        end: &SearchEnd,
        knowledge: &Knowledge,
    ) -> Option<Finding> {
        if end.radius.is_some() {
            self.reference_cost = self.reference_cost.min(end.point.score.cost());
        }
        // If every value fits as well, this part of the model may only be fitting the noise.
        let is_flat = sweep.is_over()
            && !sweep.was_skipped()
            && knowledge.ties_with_best(Score::feasible(0.5 * sweep.highest_squares));
        let has_rivals = sweep.has_met_minimum || is_flat;
        if sweep.is_over() && sweep.lowest_minima.is_empty() {
            self.due_below.resize(knowledge.working_space.axes(), f64::INFINITY);
            self.due_below[sweep.axis] = if sweep.was_skipped() {
                self.reference_cost - knowledge.incumbent.same_minimum_tolerance()
            } else {
                RESCAN_COST_SHARE * self.reference_cost
            };
        } else {
            self.paused = Some(sweep);
        }
        has_rivals.then_some(Finding::RivalMinima)
    }
}

/// One turn: a part of a sweep or, once that is over, the choice of a start at one of its minima.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SweepTurn {
    sweep: Box<Sweep>,
    calls: usize,
    start_point: Option<Candidate>,
}

impl Search for SweepTurn {
    fn ask(&mut self, request: &mut Request, knowledge: &Knowledge) -> Action {
        let sweep = &mut self.sweep;
        if let Some(start_point) = self.start_point.take() {
            return Action::End(SearchEnd::dependent(start_point, Some(RADIUS_AFTER_SWEEP)));
        } else if !sweep.is_over() && self.calls < SWEEP_EFFORT_PER_TURN * knowledge.gradient_cost {
            request.set_points(&sweep.ask(&request.space));
            return Action::Measure(Query::SCORES.with_residuals());
        } else if !sweep.is_over() || sweep.lowest_minima.is_empty() {
            return Action::End(SearchEnd::dependent(knowledge.incumbent.best.clone(), None));
        }
        let value = sweep.lowest_minima.remove(0).1;
        draw_coupled_axes(&sweep.point(value, &request.space), &sweep.coupled, request, knowledge);
        Action::Evaluate
    }

    fn tell(&mut self, request: &Request, _: &Knowledge) -> Option<Finding> {
        if self.sweep.is_over() {
            self.start_point =
                Some(request.space.user_candidate(&request.batch.candidate(request.batch.best())));
        } else {
            self.calls += request.batch.len();
            self.sweep.tell(&request.residuals, &request.space);
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::methods::adaptive::rig::of_fit;

    #[test]
    fn leads_to_the_narrow_minimum_and_then_leaves_the_axis_alone() {
        let residuals = |x: &[f64]| {
            let times = (0..40).map(|k| f64::from(k).powf(1.3));
            times.map(|t| (x[0] * t).sin() - (4.321 * t).sin()).collect()
        };
        let (mut rig, mut operator) = (of_fit(1, residuals).at(&[1.0]), DenseScan::default());
        let mut starts = Vec::new();
        while rig.is_due_before_end(&operator) {
            let end = rig.turn(&mut operator);
            starts.extend(end.radius.map(|_| end.point.coords[0]));
        }
        assert!(starts.len() == 2 && (starts[0] - 4.321).abs() < 0.01, "{starts:?}");
    }

    #[test]
    fn begins_anew_once_the_fit_is_far_better() {
        let residuals = |x: &[f64]| {
            let times = (0..40).map(|k| f64::from(k).powf(2.3));
            times.map(|t| (x[0] * t).sin() - (4.321 * t).sin() + x[1]).collect()
        };
        let (mut rig, mut operator) = (of_fit(2, residuals).at(&[1.0, 4.0]), DenseScan::default());
        rig.turn(&mut operator);
        assert_eq!(operator.paused.as_ref().unwrap().centre, [1.0, 4.0]);
        rig.at(&[1.0, 0.0]).turn(&mut operator);
        assert_eq!(operator.paused.unwrap().centre, [1.0, 0.0]);
    }
}
