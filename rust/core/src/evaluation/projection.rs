//! Moving points onto equalities, by quasi-Newton steps of least length (Broyden 1965).
//!
//! The equations c(x) = t are the constraints that have a target. Each step s solves
//!
//! ```text
//! minimise ‖D⁻¹ s‖  subject to  J s = t − c(x),    Dᵢᵢ = √((xᵢ − lowᵢ) (highᵢ − xᵢ)).
//! ```
//!
//! D measures length by each variable's room within its bounds, as in affine scaling (Dikin 1967).
//! So points stay inside the box and do not pile up on its bounds: for weights that must sum to one,
//! the projection is much like dividing by their sum. After a step, the rows of the functions in J
//! get Broyden's update in the same metric,
//!
//! ```text
//! J ← J + (Δc − J s) (D⁻² s)ᵀ / (sᵀ D⁻² s).
//! ```
//!
//! The *residual* is maxⱼ |cⱼ − tⱼ| / toleranceⱼ. A point stops when that reaches `TARGET_RESIDUAL`,
//! when it is at most 1 and no longer falls, after `MAX_FAILURES` failed Newton steps, or after
//! `MAX_STEPS` steps. The result is the iterate with the least residual.

use super::constraints::ConstraintEvaluator;
use crate::error::Foreign;
use crate::math::linalg::{add_scaled, dot};
use crate::math::matrix::Matrix;
use crate::math::qr;
use crate::model::region::Region;

/// This limit trades the rescue of slowly converging points against calls of the constraints.
const MAX_STEPS: usize = 60;
/// A point is given up after this many steps from a fresh Jacobian without progress between them.
const MAX_FAILURES: u32 = 4;
/// A step makes progress if it leaves less than this share of the residual.
const PROGRESS_RATIO: f64 = 0.9;
/// The Jacobian is computed anew after a step that leaves more than this share of the residual.
const REFRESH_RATIO: f64 = 0.5;
/// One step may go this share of the way to a bound.
const FRACTION_TO_BOUNDARY: f64 = 0.95;
/// An equation is redundant if its unit normal is this near the span of the earlier ones. The
/// distance is well above the error of a difference Jacobian.
const DEPENDENCE_TOLERANCE: f64 = 1e-6;
/// The steps go on to this share of the tolerance, so that the objective at projected points is
/// smooth along the equalities.
const TARGET_RESIDUAL: f64 = 1e-4;

/// The state of one point that is being projected.
struct Projection {
    /// The index of the point in its batch.
    row: usize,
    point: Vec<f64>,
    /// The values of all the constraints at `point`.
    values: Vec<f64>,
    least_residual: f64,
    /// The Jacobian is absent when it must be computed anew.
    jacobian: Option<Matrix>,
    /// Whether the Jacobian was computed at `point`, and has had no update.
    is_jacobian_fresh: bool,
    failures: u32,
}

/// Yields the index and the target of each constraint that has one.
fn equations(region: &Region) -> impl Iterator<Item = (usize, f64)> {
    region.known.iter().enumerate().filter_map(|(j, row)| Some((j, row.target?)))
}

/// Returns the largest distance of a value from its target, in tolerances.
fn residual(region: &Region, values: &[f64]) -> f64 {
    equations(region)
        .map(|(j, target)| (values[j] - target).abs() / region.known[j].tolerance)
        .map(|distance| if distance.is_nan() { f64::INFINITY } else { distance })
        .fold(0.0, f64::max)
}

/// Returns the diagonal of D. An integer gets zero, and so stays where it is. On an open side, the
/// distance to the bound is taken as max(|x|, 1).
fn affine_scales(region: &Region, point: &[f64]) -> Vec<f64> {
    let scale = |((&x, &(low, high)), &is_whole): ((&f64, &(f64, f64)), &bool)| {
        let root = |gap: f64| if gap.is_finite() { gap } else { x.abs().max(1.0) }.sqrt();
        if is_whole { 0.0 } else { root(x - low) * root(high - x) }
    };
    point.iter().zip(&region.bounds).zip(&region.is_whole).map(scale).collect()
}

impl Projection {
    /// Returns the end of the least step that solves the linearised equations, kept inside the box.
    fn trial_point(&self, region: &Region, jacobian: &Matrix) -> Vec<f64> {
        let scales = affine_scales(region, &self.point);
        // Gram–Schmidt keeps only independent equations, so redundant ones cost little.
        let mut basis = Vec::new();
        let mut step_in_basis = Vec::new();
        let mut scaled_step = vec![0.0; scales.len()];
        for (j, target) in equations(region) {
            let mut normal: Vec<f64> =
                jacobian.row(j).iter().zip(&scales).map(|(a, b)| a * b).collect();
            let distance = (target - self.values[j]) / qr::normalise(&mut normal, 0.0);
            let normal_in_basis = qr::project_out(&basis, &mut normal);
            let remainder = qr::normalise(&mut normal, DEPENDENCE_TOLERANCE);
            if remainder > 0.0 {
                let coefficient = (distance - dot(&normal_in_basis, &step_in_basis)) / remainder;
                add_scaled(&mut scaled_step, coefficient, &normal);
                basis.push(normal);
                step_in_basis.push(coefficient);
            }
        }
        let moved = |i: usize| {
            let x = self.point[i];
            let (low, high) = region.bounds[i];
            let change = (scales[i] * scaled_step[i])
                .clamp(FRACTION_TO_BOUNDARY * (low - x), FRACTION_TO_BOUNDARY * (high - x));
            if change.is_finite() { (x + change).clamp(low, high) } else { x }
        };
        (0..scaled_step.len()).map(moved).collect()
    }

    fn broyden_update(&mut self, region: &Region, trial: &[f64], trial_values: &[f64]) {
        let mut step = trial.to_vec();
        add_scaled(&mut step, -1.0, &self.point);
        let weigh = |(s, scale): (&f64, f64)| if scale > 0.0 { s / scale / scale } else { 0.0 };
        let weighted: Vec<f64> =
            step.iter().zip(affine_scales(region, &self.point)).map(weigh).collect();
        if let Some(jacobian) = &mut self.jacobian {
            for j in region.functions() {
                let secant_error = trial_values[j] - self.values[j] - dot(jacobian.row(j), &step);
                add_scaled(jacobian.row_mut(j), secant_error / dot(&weighted, &step), &weighted);
            }
        }
    }

    /// Accepts or rejects a trial point, and returns whether to take another step.
    fn advance(&mut self, region: &Region, trial: &[f64], trial_values: &[f64]) -> bool {
        let before = residual(region, &self.values);
        let after = residual(region, trial_values);
        self.broyden_update(region, trial, trial_values);

        let is_newton_step =
            self.is_jacobian_fresh || equations(region).all(|(j, _)| j < region.linear.len());
        if after < PROGRESS_RATIO * self.least_residual {
            self.failures = 0;
        } else if is_newton_step {
            self.failures += 1;
        }
        // Only a Newton step is trusted to lead through higher residuals.
        if after < before || (is_newton_step && after.is_finite()) {
            self.point = trial.to_vec();
            self.values = trial_values.to_vec();
        }

        let is_jacobian_analytic = equations(region).all(|(j, _)| region.known[j].has_jacobian);
        if after > REFRESH_RATIO * before || is_jacobian_analytic {
            self.jacobian = None;
        }
        self.is_jacobian_fresh = false;
        self.least_residual = self.least_residual.min(after);

        let has_stalled_within_tolerance =
            after >= PROGRESS_RATIO * before && self.least_residual <= 1.0;
        self.least_residual > TARGET_RESIDUAL
            && self.failures < MAX_FAILURES
            && !has_stalled_within_tolerance
    }
}

/// Moves the points that break an equality or a thin band onto it, or as near as it can, and keeps
/// their `values` up to date. `recent_jacobian` is tried first, and receives the last one computed.
pub fn project(
    evaluator: &mut ConstraintEvaluator,
    points: &mut Matrix,
    values: &mut [Vec<f64>],
    recent_jacobian: &mut Option<Matrix>,
) -> Result<(), Foreign> {
    let region = evaluator.region;
    let mut active = Vec::new();
    for (row, (point, values)) in points.rows().zip(&*values).enumerate() {
        let is_violated =
            equations(region).any(|(j, _)| region.violation(point, j, &values[j..=j]) > 0.0);
        let least_residual = residual(region, values);
        if is_violated && least_residual.is_finite() && !region.movable().is_empty() {
            active.push(Projection {
                row,
                point: point.to_vec(),
                values: values.clone(),
                least_residual,
                jacobian: recent_jacobian.clone(),
                is_jacobian_fresh: false,
                failures: 0,
            });
        }
    }
    // All the points step together, so that the user's functions are called in batches.
    for _ in 0..MAX_STEPS {
        if active.is_empty() {
            break;
        }
        let without_jacobian: Vec<_> = active
            .iter()
            .filter(|projection| projection.jacobian.is_none())
            .map(|projection| (&projection.point[..], &projection.values[..]))
            .collect();
        let mut fresh_jacobians = evaluator.jacobians(&without_jacobian)?.into_iter();
        let mut trials = Matrix::empty(points.width());
        for projection in &mut active {
            if projection.jacobian.is_none() {
                projection.jacobian = fresh_jacobians.next();
                projection.is_jacobian_fresh = true;
                recent_jacobian.clone_from(&projection.jacobian);
            }
            match &projection.jacobian {
                Some(jacobian) => trials.push(&projection.trial_point(region, jacobian)),
                None => trials.push(&projection.point),
            };
        }
        let mut evaluated = trials.rows().zip(evaluator.values(trials.flat(), true)?);
        active.retain_mut(|projection| {
            let Some((trial, trial_values)) = evaluated.next() else { return false };
            let least_before = projection.least_residual;
            let continues = projection.advance(region, trial, &trial_values);
            if projection.least_residual < least_before {
                points.row_mut(projection.row).copy_from_slice(trial);
                values[projection.row] = trial_values;
            }
            continues
        });
    }
    Ok(())
}
