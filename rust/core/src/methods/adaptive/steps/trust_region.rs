//! A derivative-free trust-region search on quadratic models of the points evaluated so far, after
//! Powell's BOBYQA.
//!
//! Each step s minimises the model m(s) = gᵀs + ½sᵀHs within the radius Δ and the bounds, and costs
//! one call. With ρ = actual reduction / predicted reduction, the radius becomes
//!
//! ```text
//! 2‖s‖, kept within [0.1Δ, 0.7Δ]   if ρ < 0.1
//! max(0.7Δ, ‖s‖)                   if 0.1 ≤ ρ < 0.7
//! max(0.7Δ, 2‖s‖)                  otherwise
//! ```
//!
//! After a failed step, a geometry step is taken if the near points do not span all directions. The
//! search ends when its calls are spent, the radius is tiny, or the model predicts no reduction.
//!
//! A step costs one call where finite differences cost n + 1, so this search has the first turn.
//! After a few calls per axis BFGS gains more from a call, at a hundredth of the arithmetic.

use crate::math::linalg::{add_scaled, dot, norm, squared_distance};
use crate::math::matrix::Matrix;
use crate::math::quadratic::Quadratic;
use crate::math::random::Random;
use crate::math::{qr, trust_step};
use crate::methods::adaptive::finding::Finding;
use crate::methods::adaptive::knowledge::Knowledge;
use crate::methods::adaptive::part::{Action, History, Part, Search, SearchEnd, SeedUse, Spec};
use crate::model::axis::{Axis, confine};
use crate::model::population::Population;
use crate::model::settings::Setup;
use crate::model::space::Space;
use crate::protocol::{Context, Request};
use serde::{Deserialize, Serialize};

/// BFGS takes over after this many calls for each axis.
const CALLS_PER_AXIS: usize = 6;
/// A model rests on at most this many points for each axis, which bounds the time of its fit.
const MODEL_POINTS_PER_AXIS: usize = 3;
/// The first radius, as a share of the width of the sampled area.
const INITIAL_TRUST_RADIUS: f64 = 0.2;
/// The search ends once the radius is down to this.
const MIN_TRUST_RADIUS: f64 = 1e-8;
/// A step has failed if it achieves less than this share of its predicted reduction (η₁).
const FAILED_STEP_RATIO: f64 = 0.1;
/// A step that achieves this share shows a good model, and the radius may grow (η₂).
const GOOD_STEP_RATIO: f64 = 0.7;
/// Each step shrinks the radius by this factor, and a successful step of full length undoes that.
/// The factor is mild, since one point can spoil or mend a model.
const RADIUS_SHRINK_FACTOR: f64 = 0.7;
/// Only points within this many radii count towards a well-poised set (Wild, Regis and Shoemaker
/// 2008).
const POISED_DISTANCE_IN_RADII: f64 = 5.0;
/// Such a point adds a direction if it lies this many radii outside the span of the nearer ones.
const POISED_PIVOT_IN_RADII: f64 = 0.05;
/// A step leaves this share of the way to a bound, where the function may be singular.
const BOUND_CLEARANCE: f64 = 1e-4;
/// A predicted reduction below this share of the function's spread is rounding.
const MIN_REDUCTION_SHARE: f64 = 1e-13;
/// The first step of the local search that follows is this many final radii.
const HANDOVER_STEP_IN_RADII: f64 = 3.0;
/// That first step is at most this long in the unit box.
const MAX_HANDOVER_STEP: f64 = 0.1;
/// A failed step leaves at least this share of the radius, however short the step was.
const STRONGEST_SHRINK_FACTOR: f64 = 0.1;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct TrustRegion;

impl Part for TrustRegion {
    const SPEC: Spec = Spec {
        suits: Setup::opens_with_models,
        seed_use: SeedUse::StartPoint,
        ..Spec::named("trust-region")
    };
    type Search = TrustRegionSearch;

    fn is_due(&self, history: &History, _: &Knowledge) -> bool {
        history.turns == 0
    }

    fn start(
        &mut self,
        knowledge: &Knowledge,
        request: &mut Request,
        context: &Context,
    ) -> TrustRegionSearch {
        let seeds = &knowledge.seeds;
        request.space.clone_from(&seeds.area.space);
        let start_point = seeds.start_points.last().cloned().unwrap_or_else(|| seeds.fittest());
        let n = start_point.coords.len();
        let radius = INITIAL_TRUST_RADIUS * seeds.area.width();
        let mut points = Population::empty(n);
        points.push(&start_point.coords, start_point.score);
        for (point, score) in context.archive.newest_first() {
            if knowledge.domain.contains(score) && score > start_point.score {
                points.push(&request.space.to_unit(point), score);
            }
        }
        let calls_left = if start_point.score.is_usable() { CALLS_PER_AXIS * n } else { 0 };
        let model = Quadratic::flat(n);
        TrustRegionSearch {
            points,
            centre: 0,
            radius,
            model,
            trial: None,
            has_failed: false,
            calls_left,
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct TrustRegionSearch {
    points: Population,
    /// The index of the best point.
    centre: usize,
    radius: f64,
    model: Quadratic,
    /// The step under trial, or `None` for a geometry step, which is only meant to improve the
    /// model.
    trial: Option<TrialStep>,
    has_failed: bool,
    calls_left: usize,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct TrialStep {
    length: f64,
    predicted_reduction: f64,
}

impl TrustRegionSearch {
    /// Returns the steps from the centre to the nearest points, and the rise of the value over
    /// each. After a failed step they are sorted by length.
    fn neighbours(&self) -> (Matrix, Vec<f64>) {
        let (points, centre) = (&self.points, self.points.candidate(self.centre));
        let distances = points.coords.rows().map(|row| squared_distance(row, &centre.coords));
        let mut order: Vec<(u64, usize)> =
            distances.map(f64::to_bits).zip(0..).filter(|entry| entry.0 > 0).collect();
        // If the axes are few, there are as many neighbours as a full quadratic has terms.
        let n = centre.coords.len();
        let most = (n * (n + 3) / 2 + 1).min(MODEL_POINTS_PER_AXIS * n);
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

    /// Returns a unit vector along which the near points tell nothing of the slope, if there is
    /// one.
    fn missing_direction(&self, steps: &Matrix, random: &mut Random) -> Option<Vec<f64>> {
        let n = steps.width();
        let (mut basis, mut rest) = (Matrix::with_capacity(n, n), vec![0.0; n]);
        let remainder = |rest: &mut [f64], basis: &Matrix| {
            for row in basis.rows() {
                add_scaled(rest, -dot(row, rest), row);
            }
            qr::normalise(rest, 0.0)
        };
        let reach = (POISED_DISTANCE_IN_RADII * self.radius).powi(2);
        for step in steps.rows().take_while(|step| dot(step, step) <= reach) {
            rest.copy_from_slice(step);
            if remainder(&mut rest, &basis) > POISED_PIVOT_IN_RADII * self.radius {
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

    /// Returns the next step from the centre, or `None` if the search is over.
    fn next_step(
        &mut self,
        space: &Space,
        random: &mut Random,
        min_reduction: f64,
    ) -> Option<Vec<f64>> {
        let may_continue = self.calls_left > 0 && self.radius > MIN_TRUST_RADIUS;
        if !may_continue {
            return None;
        }
        self.calls_left -= 1;
        let (steps, rises) = self.neighbours();
        if !self.model.fit(&steps, &rises, self.radius) {
            return None;
        }
        let room = |(&u, axis): (&f64, &Axis)| {
            let (low, high) = axis.reach(u);
            ((low - u) * (1.0 - BOUND_CLEARANCE), (high - u) * (1.0 - BOUND_CLEARANCE))
        };
        let limits: Vec<(f64, f64)> =
            self.points.coords.row(self.centre).iter().zip(space.iter()).map(room).collect();
        let Quadratic { gradient, hessian } = &self.model;
        if std::mem::take(&mut self.has_failed)
            && let Some(direction) = self.missing_direction(&steps, random)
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
        let predicted_reduction = -self.model.rise(&step);
        self.trial = Some(TrialStep { length: norm(&step), predicted_reduction });
        (predicted_reduction > min_reduction).then_some(step)
    }
}

impl Search for TrustRegionSearch {
    fn ask(&mut self, request: &mut Request, knowledge: &Knowledge) -> Action {
        let step = self.next_step(
            &request.space,
            &mut request.random,
            MIN_REDUCTION_SHARE * knowledge.incumbent.spread,
        );
        let centre = self.points.candidate(self.centre);
        let Some(step) = step else {
            let radius = Some((HANDOVER_STEP_IN_RADII * self.radius).min(MAX_HANDOVER_STEP));
            let point = request.space.user_candidate(&centre);
            return Action::End(SearchEnd::independent(point, radius));
        };
        request.batch.clear();
        add_scaled(request.batch.coords.push(&centre.coords), 1.0, &step);
        Action::Evaluate
    }

    fn tell(&mut self, request: &Request, _: &Knowledge) -> Option<Finding> {
        let score = request.batch.scores[0];
        let actual_reduction = self.points.scores[self.centre].cost() - score.cost();
        if score.is_usable() {
            if actual_reduction > 0.0 {
                self.centre = self.points.len();
            }
            self.points.extend(&request.batch);
        }
        // Equal values suggest a piecewise constant function, which no smaller radius resolves.
        if actual_reduction == 0.0 {
            self.calls_left /= 2;
        }
        let TrialStep { length, predicted_reduction } = self.trial?;
        let shrunk = RADIUS_SHRINK_FACTOR * self.radius;
        self.has_failed = actual_reduction < FAILED_STEP_RATIO * predicted_reduction;
        self.radius = if self.has_failed {
            confine(2.0 * length, STRONGEST_SHRINK_FACTOR * self.radius, shrunk)
        } else {
            shrunk.max(if actual_reduction < GOOD_STEP_RATIO * predicted_reduction {
                length
            } else {
                2.0 * length
            })
        };
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::methods::adaptive::rig::{Rig, bowl};

    #[test]
    fn solves_a_quadratic_in_a_few_calls_per_axis() {
        let mut rig = Rig::new(3, bowl);
        let (first, calls) = (rig.knowledge.seeds.fittest().score.value, rig.calls);
        let end = rig.turn(&mut TrustRegion);
        assert!(end.point.score.value < 1e-4 * first && rig.calls - calls <= 3 * CALLS_PER_AXIS);
    }
}
