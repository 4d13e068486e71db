//! For fits: a [`Sweep`] along each nonlinear parameter of the best point, and local searches from
//! its lowest minima. It finds a period or a position among thousands of narrow basins.

use crate::methods::adaptive::finding::Finding;
use crate::methods::adaptive::knowledge::Knowledge;
use crate::methods::adaptive::operator::{End, Operator, Search, Step, Terms};
use crate::methods::adaptive::sweep::Sweep;
use crate::model::score::Candidate;
use crate::protocol::{Context, Query, Request, Role};
use serde::{Deserialize, Serialize};

/// An axis is swept again once the cost has fallen to this share. One that was left alone is weighed
/// again after any gain, which may have swapped its part of the model for a weak one.
const FALLEN: f64 = 0.95;
/// The effort of one turn, after which the sweep rests; and of all.
const EFFORT: (usize, usize) = (200, 15_000);
/// A sweep does not say where a coupled nonlinear parameter, such as a phase, should be.
const DRAWS: usize = 8;
const RADIUS: f64 = 0.03;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct DenseScan {
    /// By axis, the cost below which it is due again.
    due_below: Vec<f64>,
    resting: Option<Box<Sweep>>,
    /// The cost at its centre, or the lowest that its leads have reached.
    level: f64,
    is_running: bool,
    calls: usize,
}

fn is_solved(knowledge: &Knowledge, axis: usize) -> bool {
    knowledge.roles.get(axis) == Some(&Role::Linear)
}

impl DenseScan {
    fn next_axis(&self, knowledge: &Knowledge) -> Option<usize> {
        let cost = knowledge.incumbent.best.score.cost();
        knowledge.home.continuous().into_iter().find(|&axis| {
            !is_solved(knowledge, axis)
                && cost < *self.due_below.get(axis).unwrap_or(&f64::INFINITY)
        })
    }
}

impl Operator for DenseScan {
    const TERMS: Terms = Terms {
        newton_factor: 1.0,
        suits: |setup, _| setup.searches_residuals() && !setup.problem.is_noisy,
        is_attempt: false,
        ..Terms::new("dense-scan", 3.0, 40.0)
    };
    type Search = Slice;

    fn is_ready(&self, knowledge: &Knowledge) -> bool {
        !self.is_running
            && self.calls < EFFORT.1 * knowledge.gradient_cost
            && (self.resting.is_some() || self.next_axis(knowledge).is_some())
    }

    fn has_final_check(&self, knowledge: &Knowledge) -> bool {
        self.is_ready(knowledge)
    }

    fn start(
        &mut self,
        knowledge: &Knowledge,
        _: &mut Request,
        _: &Context,
    ) -> (Slice, Option<Finding>) {
        self.is_running = true;
        let best = &knowledge.incumbent.best;
        // Beside a fit that has become far better, a sweep would look through the old one's misfit.
        let is_current =
            |sweep: &Sweep| sweep.is_over() || best.score.cost() >= FALLEN * self.level;
        let sweep = self.resting.take().filter(|sweep| is_current(sweep)).unwrap_or_else(|| {
            let (axis, home) = (self.next_axis(knowledge).unwrap_or(0), &knowledge.home);
            let start = knowledge.guess.as_ref().map(|guess| guess.point[home[axis].variable]);
            self.level = best.score.cost();
            Box::new(Sweep::new(axis, &best.coords, 10_f64.powf(knowledge.decades()), start, home))
        });
        (Slice { sweep, calls: 0, lead: None }, None)
    }

    fn learn(
        &mut self,
        Slice { sweep, .. }: Slice,
        end: &End,
        knowledge: &Knowledge,
    ) -> Vec<Finding> {
        (self.is_running, self.calls) = (false, self.calls + knowledge.turn_calls);
        if end.radius.is_some() {
            self.level = self.level.min(end.point.score.cost());
        }
        if sweep.is_over() && sweep.leads.is_empty() {
            self.due_below.resize(knowledge.home.axes(), f64::INFINITY);
            self.due_below[sweep.axis] = if sweep.is_strong() {
                self.level - knowledge.incumbent.agreement()
            } else {
                FALLEN * self.level
            };
        } else {
            self.resting = Some(sweep);
        }
        Vec::new()
    }
}

/// A part of a sweep, or once that is over the start of a search from one of its leads.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Slice {
    sweep: Box<Sweep>,
    calls: usize,
    lead: Option<Candidate>,
}

impl Search for Slice {
    fn ask(&mut self, request: &mut Request, knowledge: &Knowledge) -> Step {
        let sweep = &mut self.sweep;
        if let Some(lead) = self.lead.take() {
            return Step::End(End::dependent(lead, Some(RADIUS)));
        } else if !sweep.is_over() && self.calls < EFFORT.0 * knowledge.gradient_cost {
            request.set_points(&sweep.ask(&request.space));
            return Step::Measure(Query::RESIDUALS);
        } else if !sweep.is_over() || sweep.leads.is_empty() {
            return Step::End(End::dependent(knowledge.incumbent.best.clone(), None));
        }
        let value = sweep.leads.remove(0).1;
        let centre = request.space.to_unit(&sweep.point(value, &request.space));
        request.batch.clear();
        request.batch.coords.push(&centre);
        for &axis in sweep.coupled.iter().filter(|&&axis| !is_solved(knowledge, axis)) {
            for draw in 0..DRAWS {
                let u = (draw as f64 + request.random.unit()) / DRAWS as f64;
                request.batch.coords.push(&centre)[axis] = u;
            }
        }
        Step::Evaluate
    }

    fn tell(&mut self, request: &Request, _: &Knowledge) -> Option<Finding> {
        if self.sweep.is_over() {
            self.lead =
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
    use super::super::rig::of_fit;
    use super::*;

    #[test]
    fn leads_to_the_narrow_minimum_and_then_leaves_the_axis_alone() {
        let residuals = |x: &[f64]| {
            let times = (0..40).map(|k| f64::from(k).powf(1.3));
            times.map(|t| (x[0] * t).sin() - (4.321 * t).sin()).collect()
        };
        let (mut rig, mut operator) = (of_fit(1, residuals).at(&[1.0]), DenseScan::default());
        let mut starts = Vec::new();
        while operator.has_final_check(&rig.knowledge) {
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
        assert_eq!(operator.resting.as_ref().unwrap().centre, [1.0, 4.0]);
        rig.at(&[1.0, 0.0]).turn(&mut operator);
        assert_eq!(operator.resting.unwrap().centre, [1.0, 0.0]);
    }
}
