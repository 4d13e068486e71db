//! The line search on the merit function, which makes all the trials between two gradients.
//!
//! For the step p, the predicted reduction is μ (v(x) − v of the linear models at p) − gᵀp. A share
//! α of the step is accepted if the actual reduction exceeds `SUFFICIENT_DECREASE` times α times
//! the prediction, which is Armijo's condition.
//!
//! A gradient costs n calls and a trial one, so trials are used freely. A full step that fails is
//! first given a second-order correction d against the Maratos effect (Nocedal and Wright,
//! Numerical Optimization, section 18.3), and is then shortened along the arc x + α p + α² d. A
//! full step that meets much less curvature than the model has is *extended*: the quadratic program
//! is solved again with a smaller Hessian.

use super::free_axes::Point;
use super::model::QpStep;
use super::{MAX_EDGE_SEARCHES, NEGLIGIBLE_VIOLATION, Sqp, Stage};
use crate::local::Next;
use crate::math::linalg::{add_scaled, max_abs, norm};
use crate::model::axis::confine;
use crate::model::region::Region;
use crate::protocol::{Query, Request};
use serde::{Deserialize, Serialize};

/// A step is accepted if its actual reduction exceeds this share of its predicted reduction.
const SUFFICIENT_DECREASE: f64 = 0.01;
/// A step is extended only if its actual reduction exceeds this share of the predicted one.
const EXTENSION_MIN_RATIO: f64 = 0.8;
/// A step that meets the linearised constraints is extended only if the Lagrangian showed less than
/// this share of the model's curvature.
const EXTENSION_MAX_CURVATURE_SHARE: f64 = 0.3;
/// An extension divides the Hessian by at least this, so that the step is worth another call.
const MIN_EXTENSION: f64 = 3.0;
/// An extension divides the Hessian by at most this, since one trial says little of points far
/// away.
const MAX_EXTENSION: f64 = 10.0;
/// An extended step is tried only if it is more than this many times as long as the last one.
const MIN_EXTENDED_LENGTH: f64 = 1.5;
/// A step is extended only if the linear models missed its violation by at most this share of the
/// predicted change plus the allowed increase.
const LINEARISATION_ERROR_SHARE: f64 = 0.3;
/// A step may add this share of its length to the violation.
const VIOLATION_INCREASE_SHARE: f64 = 0.3;
/// A line search ends after this many trials, which bounds the calls spent on a poor direction.
const MAX_TRIALS: u32 = 10;
/// A step gets at most this many second-order corrections, since each costs a call.
const MAX_CORRECTIONS: u32 = 3;
/// Corrections go on while each leaves less than this share of the violation.
const CORRECTION_CONTRACTION: f64 = 0.5;
/// Backtracking keeps at least this share of the step, since one huge value misleads the parabola.
const MIN_BACKTRACK_FACTOR: f64 = 0.1;
/// Backtracking keeps at most this share of the step, so that it ends soon.
const MAX_BACKTRACK_FACTOR: f64 = 0.5;
/// Backtracking from a trial without a value keeps this share of the step.
const BLIND_BACKTRACK_FACTOR: f64 = 0.3;
/// The edge of the domain is located, which costs many calls, after more hits than this.
const TOLERATED_EDGE_HITS: u32 = 2;
/// After a full step the radius is at least this many times the step's length.
const RADIUS_GROWTH: f64 = 4.0;
/// After a full step the radius is at most this many times the step's length.
const MAX_RADIUS_IN_STEPS: f64 = 1e3;
/// After a shortened step the radius keeps at least this share of its size.
const MIN_RADIUS_SHARE: f64 = 0.1;
/// The radius never grows beyond this, which is far wider than the unit box.
const MAX_RADIUS: f64 = 1e3;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct MeritLineSearch {
    pub qp_step: QpStep,
    /// The reduction of the merit function to first order, over the full step.
    pub predicted_reduction: f64,
    /// The share of the step that is being tried.
    share: f64,
    /// The number of trials so far.
    count: u32,
    /// The factor by which extensions have divided the Hessian.
    hessian_divisor: f64,
    /// The second-order correction of the full step, which makes up for the constraints' curvature.
    correction: Option<Vec<f64>>,
    /// The violation at the last full step that was corrected, or infinity before any.
    violation: f64,
    /// A shorter step that has succeeded, to which the search returns if its extension is worse.
    fallback: Option<(QpStep, Point)>,
}

impl MeritLineSearch {
    pub fn new(qp_step: QpStep, search: &Sqp, region: &Region) -> Self {
        let violation_reduction =
            search.model.violation(region, &search.point.constraints) - qp_step.remaining_violation;
        let predicted_reduction = search.penalty * violation_reduction - qp_step.slope;
        Self {
            qp_step,
            predicted_reduction,
            share: 1.0,
            count: 0,
            hessian_divisor: 1.0,
            correction: None,
            violation: f64::INFINITY,
            fallback: None,
        }
    }
}

/// How one trial compares with the current point.
struct TrialMeasures {
    /// The length of the step that was tried, in the maximum norm and without its correction.
    length: f64,
    start_merit: f64,
    merit: f64,
    /// The actual reduction of the merit function divided by the predicted one.
    ratio: f64,
    violation: f64,
    /// The amount by which the trial may exceed the current violation.
    allowed_increase: f64,
    /// Whether the violation is about as low as the linear models predicted.
    follows_linearisation: bool,
}

impl Sqp {
    /// Asks for the point x + α p + α² d, where α is the share and d the correction, if there is
    /// one.
    pub(super) fn evaluate_trial(
        &mut self,
        mut line: Box<MeritLineSearch>,
        request: &mut Request,
        region: &Region,
    ) -> Next {
        let mut step = line.qp_step.step.clone();
        add_scaled(&mut step, line.share, line.correction.as_deref().unwrap_or_default());
        let mut position = self.free.moved(&self.point.position, &step, line.share);
        line.count += 1;
        self.move_onto_linear_constraints(&mut position, &request.space, region);
        self.ask(Stage::LineSearch(line), &position, Query::VALUES_AND_CONSTRAINTS, request)
    }

    /// Decides what follows a trial: acceptance, a correction, a shorter step or a stall.
    pub(super) fn take_trial(
        &mut self,
        mut line: Box<MeritLineSearch>,
        found: Point,
        request: &mut Request,
        region: &Region,
    ) -> Next {
        let trial = self.measure(&line, &found, region);
        let is_worse_than = |fallback: &Point| {
            trial.merit >= self.merit_or_infinity(fallback, region)
                || trial.violation
                    > self.model.violation(region, &fallback.constraints)
                        + trial.allowed_increase
                        + NEGLIGIBLE_VIOLATION
        };
        if let Some((qp_step, point)) = line.fallback.take_if(|(_, point)| is_worse_than(point)) {
            return self.advance(qp_step, point, request, region);
        }
        if trial.ratio > SUFFICIENT_DECREASE || line.fallback.is_some() {
            return self.accept_or_extend(*line, found, &trial, request, region);
        }
        if !trial.merit.is_finite() && line.count == 1 {
            self.edge_hits += 1;
            self.edge_needs_value = !(region.functions()).any(|j| found.constraints[j].is_nan());
            if self.edge_hits > TOLERATED_EDGE_HITS && self.edge_searches < MAX_EDGE_SEARCHES {
                return self.begin_edge_search(trial.length, request, region);
            }
        }
        let is_contracting =
            line.share == 1.0 && trial.violation < CORRECTION_CONTRACTION * line.violation;
        if is_contracting
            && line.count <= MAX_CORRECTIONS
            && let Some(correction) = self.second_order_correction(&line, &found, region)
        {
            line.correction = Some(correction);
            line.violation = trial.violation;
            return self.evaluate_trial(line, request, region);
        }
        self.backtrack(line, trial.merit - trial.start_merit, request, region)
    }

    fn merit_or_infinity(&self, point: &Point, region: &Region) -> f64 {
        if point.value.is_finite() { self.merit(point, region) } else { f64::INFINITY }
    }

    /// Compares the point that a trial found with the current point and with the models.
    fn measure(&self, line: &MeritLineSearch, found: &Point, region: &Region) -> TrialMeasures {
        let start_merit = self.merit_or_infinity(&self.point, region);
        let mut merit = self.merit_or_infinity(found, region);
        let start_violation = self.model.violation(region, &self.point.constraints);
        let violation = self.model.violation(region, &found.constraints);
        let remaining = line.qp_step.remaining_violation;
        // No penalty holds back an objective that falls fast enough outside the region, so a trial
        // that adds too much violation counts as no reduction.
        let allowed_increase = if remaining > NEGLIGIBLE_VIOLATION {
            0.0
        } else {
            VIOLATION_INCREASE_SHARE * line.share * norm(&line.qp_step.step)
        };
        if violation > start_violation + allowed_increase + NEGLIGIBLE_VIOLATION {
            merit = merit.max(start_merit);
        }
        let allowed_error = LINEARISATION_ERROR_SHARE
            * (start_violation - remaining + allowed_increase)
            + NEGLIGIBLE_VIOLATION;
        let actual_reduction = start_merit - merit;
        TrialMeasures {
            length: line.share * max_abs(&line.qp_step.step),
            start_merit,
            merit,
            ratio: actual_reduction / (line.share * line.predicted_reduction),
            violation,
            allowed_increase,
            follows_linearisation: violation - remaining <= allowed_error,
        }
    }

    /// Moves to a successful trial, or first tries a longer step with the trial as its fallback.
    fn accept_or_extend(
        &mut self,
        line: MeritLineSearch,
        found: Point,
        trial: &TrialMeasures,
        request: &mut Request,
        region: &Region,
    ) -> Next {
        let is_full_step = line.share == 1.0;
        let old_radius = self.radius;
        self.update_radius(trial.length, is_full_step);
        if is_full_step {
            self.edge_hits = 0;
        }
        let may_extend = is_full_step
            && trial.follows_linearisation
            && line.correction.is_none()
            && line.count < MAX_TRIALS;
        if may_extend
            && let Some(factor) = self.extension_factor(&line.qp_step, &found, trial.ratio)
        {
            let reach = if self.model.has_curvature() { trial.length } else { old_radius };
            let radius = old_radius.max(factor * reach).min(MAX_RADIUS);
            let hessian_divisor = factor * line.hessian_divisor;
            let constraints = self.step_constraints(region, &self.point.constraints, radius);
            if let Some(longer) = self.model.solve_subproblem(&constraints, hessian_divisor)
                && max_abs(&longer.step) > MIN_EXTENDED_LENGTH * trial.length
            {
                self.raise_penalty(&longer, self.model.violation(region, &self.point.constraints));
                let extended = MeritLineSearch {
                    hessian_divisor,
                    count: line.count,
                    fallback: Some((line.qp_step, found)),
                    ..MeritLineSearch::new(longer, self, region)
                };
                if !self.model.has_curvature() {
                    self.radius = radius;
                }
                return self.evaluate_trial(Box::new(extended), request, region);
            }
        }
        self.advance(line.qp_step, found, request, region)
    }

    /// Adapts the radius to the length of a successful step.
    fn update_radius(&mut self, length: f64, is_full_step: bool) {
        let radius = if is_full_step {
            (length * RADIUS_GROWTH).max(self.radius.min(MAX_RADIUS_IN_STEPS * length))
        } else {
            (length * 2.0).max(MIN_RADIUS_SHARE * self.radius)
        };
        self.radius = radius.min(MAX_RADIUS);
    }

    /// Shortens the step to the vertex of the parabola through the merit function's slope and its
    /// `rise` at the trial. The search stalls if no shorter step is worth a call.
    fn backtrack(
        &mut self,
        mut line: Box<MeritLineSearch>,
        rise: f64,
        request: &mut Request,
        region: &Region,
    ) -> Next {
        let expected = line.share * line.predicted_reduction;
        line.share *= if rise.is_finite() {
            confine(0.5 * expected / (expected + rise), MIN_BACKTRACK_FACTOR, MAX_BACKTRACK_FACTOR)
        } else {
            BLIND_BACKTRACK_FACTOR
        };
        if line.count >= MAX_TRIALS || line.share * line.predicted_reduction <= self.noise() {
            return self.stall(&line, request, region);
        }
        self.evaluate_trial(line, request, region)
    }

    /// The factor by which to divide the Hessian, if a step has shown that a longer one may do
    /// better.
    fn extension_factor(&self, qp_step: &QpStep, found: &Point, ratio: f64) -> Option<f64> {
        let linearised_values =
            self.model.linearised_values(&self.point.constraints, &qp_step.step, 1.0);
        let constraint_pairs =
            found.constraints.iter().zip(linearised_values).zip(&qp_step.multipliers);
        let multiplier_terms = constraint_pairs
            .filter(|pair| *pair.1 != 0.0)
            .map(|((value, linear), multiplier)| multiplier * (value - linear));
        let actual_quadratic_term =
            found.value - self.point.value - qp_step.slope + multiplier_terms.sum::<f64>();
        let is_held_back = qp_step.remaining_violation > 0.0
            || actual_quadratic_term < EXTENSION_MAX_CURVATURE_SHARE * qp_step.quadratic_term;
        let factor = confine(0.3 / (1.0 - ratio).abs(), MIN_EXTENSION, MAX_EXTENSION);
        (ratio > EXTENSION_MIN_RATIO && is_held_back).then_some(factor)
    }

    /// The second-order correction, if the constraints' curvature alone has spoilt the step. The
    /// quadratic program is solved again with the constraint values c(x + p) − A p.
    fn second_order_correction(
        &self,
        line: &MeritLineSearch,
        found: &Point,
        region: &Region,
    ) -> Option<Vec<f64>> {
        let step = &line.qp_step.step;
        let start_merit = self.merit(&self.point, region);
        let pairs = line.qp_step.multipliers.iter().zip(&found.constraints).enumerate();
        let multiplier_terms =
            pairs.filter(|(_, pair)| *pair.0 != 0.0).map(|(j, (multiplier, &value))| {
                let (low, high) = region.condition(j).limits;
                multiplier * (value - if *multiplier > 0.0 { high } else { low })
            });
        let is_promising = found.value.is_finite()
            && found.value + multiplier_terms.sum::<f64>()
                < start_merit - SUFFICIENT_DECREASE * line.predicted_reduction;
        let is_worth_correcting =
            is_promising && line.qp_step.remaining_violation < NEGLIGIBLE_VIOLATION;
        if !is_worth_correcting {
            return None;
        }
        let mut taken = found.position.clone();
        add_scaled(&mut taken, -1.0, &self.point.position);
        let shifted = self.model.linearised_values(&found.constraints, &taken, -1.0);
        let mut corrected = self
            .model
            .solve_subproblem(&self.step_constraints(region, &shifted, self.radius), 1.0)?;
        add_scaled(&mut corrected.step, -1.0, step);
        (corrected.remaining_violation < NEGLIGIBLE_VIOLATION
            && max_abs(&corrected.step) < max_abs(step))
        .then_some(corrected.step)
    }
}
