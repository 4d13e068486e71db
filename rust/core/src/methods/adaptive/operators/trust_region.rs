//! A trust-region search on quadratic models of the points evaluated so far, after Powell's BOBYQA.
//!
//! It takes a step for each call where differences take one for n + 1, so it has the first turn.
//! After a few calls per axis BFGS gains more from a call, and at a hundredth of the arithmetic.

use crate::math::linalg::{add_scaled, dot, norm, squared_distance};
use crate::math::matrix::Matrix;
use crate::math::quadratic::Quadratic;
use crate::math::random::Random;
use crate::math::{qr, trust_step};
use crate::methods::adaptive::finding::Finding;
use crate::methods::adaptive::knowledge::Knowledge;
use crate::methods::adaptive::operator::{End, Operator, Search, Step, Terms};
use crate::model::axis::{Axis, confine};
use crate::model::population::Population;
use crate::model::settings::Setup;
use crate::model::space::Space;
use crate::protocol::{Context, Request};
use serde::{Deserialize, Serialize};

/// Per axis: the calls before BFGS takes over, and the points that a model rests on.
const CALLS: usize = 6;
const MODEL_POINTS: usize = 4;
/// The first radius, and the smallest.
const RADII: (f64, f64) = (0.2, 1e-8);
/// A step that gains less than the first share of its promise has failed; above the second, the
/// model is good.
const RATIOS: (f64, f64) = (0.1, 0.7);
/// Each step shrinks the radius by this, since one point can spoil or mend a model. Success undoes it.
const SHRINKAGE: f64 = 0.7;
/// In radii: a point tells of the slope if it lies within the first, and adds the second to the
/// span of the nearer ones (Wild, Regis and Shoemaker 2008).
const POISED: (f64, f64) = (5.0, 0.05);
/// A step leaves this share of the way to a bound, where the function may be singular.
const CLEARANCE: f64 = 1e-4;
/// A promise below this share of the function's spread is rounding.
const LEAST_GAIN: f64 = 1e-13;
/// The first step of the local search, in radii and at most.
const HANDOVER: (f64, f64) = (3.0, 0.1);

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct TrustRegion {
    has_run: bool,
}

impl Operator for TrustRegion {
    const TERMS: Terms = Terms {
        suits: Setup::opens_with_models,
        account: "multistart",
        ..Terms::unscheduled("trust-region")
    };
    type Search = Steps;

    fn is_urgent(&self, _: &Knowledge) -> bool {
        !self.has_run
    }

    fn start(
        &mut self,
        knowledge: &Knowledge,
        request: &mut Request,
        context: &Context,
    ) -> (Steps, Option<Finding>) {
        self.has_run = true;
        let seeds = &knowledge.seeds;
        request.space.clone_from(&seeds.site.space);
        let leader = seeds.leaders.last().cloned().unwrap_or_else(|| seeds.fittest());
        let (n, radius) = (leader.coords.len(), RADII.0 * seeds.site.width());
        let mut points = Population::empty(n);
        points.push(&leader.coords, leader.score);
        for (point, score) in context.archive.newest_first() {
            if knowledge.domain.contains(score) && score > leader.score {
                points.push(&request.space.to_unit(point), score);
            }
        }
        let calls_left = if leader.score.is_usable() { CALLS * n } else { 0 };
        let model = Quadratic::flat(n);
        let steps =
            Steps { points, centre: 0, radius, model, trial: None, has_failed: false, calls_left };
        (steps, Some(Finding::TookLeader))
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Steps {
    points: Population,
    /// The index of the best point.
    centre: usize,
    radius: f64,
    model: Quadratic,
    /// The length of the step under trial and the gain that it promises, unless it is only meant
    /// to improve the model.
    trial: Option<(f64, f64)>,
    has_failed: bool,
    calls_left: usize,
}

impl Steps {
    /// The steps to the nearest points, and the rises over them. After a failure they are in order.
    fn neighbours(&self) -> (Matrix, Vec<f64>) {
        let (points, centre) = (&self.points, self.points.candidate(self.centre));
        let distances = points.coords.rows().map(|row| squared_distance(row, &centre.coords));
        let mut order: Vec<(u64, usize)> =
            distances.map(f64::to_bits).zip(0..).filter(|entry| entry.0 > 0).collect();
        // With few axes, one more than a quadratic has terms.
        let n = centre.coords.len();
        let most = (n * (n + 3) / 2 + 1).min(MODEL_POINTS * n);
        if order.len() > most {
            order.select_nth_unstable(most);
            order.truncate(most);
        }
        if self.has_failed {
            order.sort_unstable();
        }
        let (mut steps, mut rises) = (Matrix::with_capacity(most, n), Vec::with_capacity(most));
        for (_, index) in order {
            add_scaled(steps.push(points.coords.row(index)), -1.0, &centre.coords);
            rises.push(points.scores[index].value - centre.score.value);
        }
        (steps, rises)
    }

    /// A unit vector along which the near points tell nothing of the slope, if there is one.
    fn blind_direction(&self, steps: &Matrix, random: &mut Random) -> Option<Vec<f64>> {
        let n = steps.width();
        let (mut basis, mut rest) = (Matrix::with_capacity(n, n), vec![0.0; n]);
        let remainder = |rest: &mut [f64], basis: &Matrix| {
            for row in basis.rows() {
                add_scaled(rest, -dot(row, rest), row);
            }
            qr::normalise(rest, 0.0)
        };
        let reach = (POISED.0 * self.radius).powi(2);
        for step in steps.rows().take_while(|step| dot(step, step) <= reach) {
            rest.copy_from_slice(step);
            if remainder(&mut rest, &basis) > POISED.1 * self.radius {
                basis.push(&rest);
            }
            if basis.len() == n {
                return None;
            }
        }
        random.fill_normal(&mut rest);
        remainder(&mut rest, &basis);
        Some(rest)
    }

    fn next_step(
        &mut self,
        space: &Space,
        random: &mut Random,
        least_gain: f64,
    ) -> Option<Vec<f64>> {
        self.calls_left = self.calls_left.checked_sub(1).filter(|_| self.radius > RADII.1)?;
        let (steps, rises) = self.neighbours();
        self.model.fit(&steps, &rises, self.radius).then_some(())?;
        let room = |(&u, axis): (&f64, &Axis)| {
            let (low, high) = axis.reach(u);
            ((low - u) * (1.0 - CLEARANCE), (high - u) * (1.0 - CLEARANCE))
        };
        let limits: Vec<(f64, f64)> =
            self.points.coords.row(self.centre).iter().zip(space.iter()).map(room).collect();
        let Quadratic { gradient, hessian } = &self.model;
        if std::mem::take(&mut self.has_failed)
            && let Some(direction) = self.blind_direction(&steps, random)
        {
            let length = -self.radius.copysign(dot(&direction, gradient));
            let inside = |(d, &(low, high)): (&f64, &(f64, f64))| match length * d {
                s if (low..high).contains(&s) => s,
                s => confine(-s, 0.5 * low, 0.5 * high),
            };
            self.trial = None;
            return Some(direction.iter().zip(&limits).map(inside).collect());
        }
        let step = trust_step::minimise(hessian, gradient, self.radius, &limits);
        let gain = -self.model.rise(&step);
        self.trial = Some((norm(&step), gain));
        (gain > least_gain).then_some(step)
    }
}

impl Search for Steps {
    fn ask(&mut self, request: &mut Request, knowledge: &Knowledge) -> Step {
        let step = self.next_step(
            &request.space,
            &mut request.random,
            LEAST_GAIN * knowledge.incumbent.spread,
        );
        let centre = self.points.candidate(self.centre);
        let Some(step) = step else {
            let radius = Some((HANDOVER.0 * self.radius).min(HANDOVER.1));
            let point = request.space.user_candidate(&centre);
            return Step::End(End::independent(point, radius));
        };
        request.batch.clear();
        add_scaled(request.batch.coords.push(&centre.coords), 1.0, &step);
        Step::Evaluate
    }

    fn tell(&mut self, request: &Request, _: &Knowledge) -> Option<Finding> {
        let score = request.batch.scores[0];
        let gain = self.points.scores[self.centre].cost() - score.cost();
        if score.is_usable() {
            if gain > 0.0 {
                self.centre = self.points.len();
            }
            self.points.extend(&request.batch);
        }
        // Equal values mean steps, which no smaller radius resolves.
        self.calls_left >>= usize::from(gain == 0.0);
        let (length, promised) = self.trial?;
        let shrunk = SHRINKAGE * self.radius;
        self.has_failed = gain < RATIOS.0 * promised;
        self.radius = if self.has_failed {
            confine(2.0 * length, 0.1 * self.radius, shrunk)
        } else {
            shrunk.max(if gain < RATIOS.1 * promised { length } else { 2.0 * length })
        };
        None
    }
}

#[cfg(test)]
mod tests {
    use super::super::rig::{Rig, bowl};
    use super::*;

    #[test]
    fn solves_a_quadratic_in_a_few_calls_per_axis() {
        let mut rig = Rig::new(3, bowl);
        let (first, calls) = (rig.knowledge.seeds.fittest().score.value, rig.calls);
        let end = rig.turn(&mut TrustRegion::default());
        assert!(end.point.score.value < 1e-4 * first && rig.calls - calls <= 3 * CALLS);
    }
}
