//! What the final phase of a fit reports.

use super::hessian::{Hessian, Irregularities};
use super::jacobian::{Linearisation, Observation, weigh_rows};
use super::uncertainty::{Effects, Uncertainty};
use crate::differences::ladder::STEADY;
use crate::math::linalg::{combination, dot, is_finite};
use crate::model::likelihood::Likelihood;
use crate::model::space::Space;
use serde::{Deserialize, Serialize};

/// Above this leverage, the other points predict the value at a point with a standard error of over
/// 30 times the noise.
const HIGH_LEVERAGE: f64 = 0.999;
/// A search may end a few roundings short of a bound, so a value within this share of it is on it.
pub const ON_BOUND_SHARE: f64 = 4.0 * f64::EPSILON;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct FitSummary {
    /// The residuals at the run's answer, as the user's function returned them.
    pub residuals: Vec<f64>,
    /// The Jacobian's column for each variable. Its rows have the likelihood's information factors.
    pub jacobian: Vec<Vec<f64>>,
    /// For each variable: −1 on its lower bound, 1 on its upper one, and otherwise 0. A Hessian
    /// also marks a variable that stopped just short of the bound that holds it.
    pub active_bounds: Vec<i64>,
    /// The gradient of the cost, and its largest entry among the parameters that are not at an
    /// active bound. That entry need not vanish at an active constraint.
    pub gradient: Vec<f64>,
    pub optimality: f64,
    /// The covariance and the parameters in doubt, or `None` if no feasible point was found.
    pub uncertainty: Option<Uncertainty>,
    /// With a robust loss, the uncertainty from the Jacobian without the information factors,
    /// and that Jacobian times each column of its `root`. Those products are orthonormal.
    pub unweighted: Option<(Uncertainty, Vec<Vec<f64>>)>,
    /// The ways in which a likelihood has no ordinary maximum. Only its Hessian shows them.
    pub irregularities: Irregularities,
    /// The residuals that the fit would follow wherever they were: see [`high_leverage_rows`].
    pub high_leverage_rows: Vec<usize>,
    /// Whether the Jacobian came from differences that all settled, which shows that the model has
    /// no noise. To the search, a narrow peak can look like noise.
    pub is_smooth: bool,
}

impl FitSummary {
    pub(super) fn of_infeasible(answer: &Observation, space: &Space) -> Self {
        let residuals = answer.residuals.values.clone();
        Self {
            jacobian: vec![vec![f64::NAN; residuals.len()]; answer.point.len()],
            residuals,
            active_bounds: active_bounds(&answer.point, space),
            gradient: Vec::new(),
            optimality: f64::NAN,
            uncertainty: None,
            unweighted: None,
            irregularities: Irregularities::default(),
            high_leverage_rows: Vec::new(),
            is_smooth: false,
        }
    }

    /// `is_outdated` says that the answer is notably lower than the point of the Jacobian.
    pub(super) fn new(
        at: Linearisation,
        answer: Observation,
        is_outdated: bool,
        likelihood: Likelihood,
        space: &Space,
    ) -> Self {
        let Linearisation { by_variable: mut jacobian, mut directional, spectrum, .. } = at;
        let directions = &at.directions;
        let is_smooth = at.is_differenced
            && directional.errors.iter().all(|&error| error < STEADY)
            && jacobian.iter().all(|column| is_finite(column));
        let mut weighted_residuals = [answer.residuals.values.clone()];
        if let Some(weights) = likelihood.gradient_weights(&answer.residuals) {
            weigh_rows(&mut weighted_residuals, &weights);
        }
        let gradient: Vec<f64> =
            jacobian.iter().map(|column| dot(column, &weighted_residuals[0])).collect();
        let effects = Effects::of_jacobian(&jacobian, directions);
        let mut uncertainty = Uncertainty::new(&directional.basis, &spectrum, &effects, directions);
        let mut unweighted = None;
        if let Some(factors) = likelihood.information_factors(&answer.residuals) {
            let changes =
                uncertainty.root.iter().map(|step| combination(&jacobian, step, factors.len()));
            unweighted = Some((uncertainty.clone(), changes.collect()));
            weigh_rows(&mut jacobian, &factors);
            weigh_rows(&mut directional.columns, &factors);
            let effects = Effects::of_jacobian(&jacobian, directions);
            let weighted =
                Uncertainty::new(&directional.basis, &directional.spectrum(), &effects, directions);
            // What the data cannot identify is a matter of the model. A parameter that only the
            // loss has made unknown is doubtful.
            let doubts = [&uncertainty.doubtful[..], &weighted.unidentified].concat();
            uncertainty = Uncertainty { unidentified: uncertainty.unidentified, ..weighted };
            uncertainty.doubt(doubts);
        }
        if is_outdated {
            uncertainty.doubt(directions.free_variables());
            unweighted.iter_mut().for_each(|(each, _)| each.doubt(directions.free_variables()));
        }
        let active_bounds = active_bounds(&answer.point, space);
        let is_held = |&i: &usize| active_bounds[i] as f64 * gradient[i] < 0.0;
        let free = space.iter().filter(|axis| axis.is_continuous()).map(|axis| axis.variable);
        let slopes = free.filter(|i| !is_held(i)).map(|i| gradient[i].abs());
        Self {
            // Unlike `f64::max`, this order keeps a NaN.
            optimality: slopes.max_by(f64::total_cmp).unwrap_or(0.0),
            high_leverage_rows: high_leverage_rows(&jacobian, &uncertainty),
            residuals: answer.residuals.values,
            jacobian,
            active_bounds,
            gradient,
            uncertainty: Some(uncertainty),
            unweighted,
            irregularities: Irregularities::default(),
            is_smooth,
        }
    }

    /// Replaces the Jacobian's uncertainty by the Hessian's. Without a complete Hessian, the
    /// Jacobian's stays as a doubtful estimate. `is_outdated` is as in [`new`](Self::new).
    pub(super) fn take_hessian(&mut self, hessian: Hessian, is_outdated: bool) {
        let free = hessian.directions.free_variables();
        let Some(uncertainty) = &mut self.uncertainty else { return };
        if hessian.is_complete() {
            *uncertainty = hessian.uncertainty();
            // A search that was cut short can end just before the bound that holds a parameter.
            for (variable, side) in hessian.held_by_bounds() {
                self.active_bounds[variable] = side;
            }
        } else if self.residuals.is_empty() {
            // Nothing at all was measured, so nothing is known to be unidentified.
            uncertainty.unidentified.clear();
        }
        if is_outdated || !hessian.is_complete() {
            uncertainty.doubt(free);
        }
        self.irregularities = hessian.irregularities.clone();
    }
}

/// Returns the residuals that the fit would follow wherever they were, since some combination of
/// the parameters depends on one of them alone. Their *leverage*, which is their diagonal entry of
/// J (JᵀJ)⁺ Jᵀ, is 1.
fn high_leverage_rows(jacobian: &[Vec<f64>], uncertainty: &Uncertainty) -> Vec<usize> {
    let rows = jacobian.first().map_or(0, Vec::len);
    let mut leverages = vec![0.0; rows];
    for step in &uncertainty.root {
        let change = combination(jacobian, step, rows);
        leverages.iter_mut().zip(change).for_each(|(leverage, entry)| *leverage += entry * entry);
    }
    (0..rows).filter(|&row| leverages[row] > HIGH_LEVERAGE).collect()
}

fn active_bounds(point: &[f64], space: &Space) -> Vec<i64> {
    let mut active = vec![0; point.len()];
    for axis in space.iter().filter(|axis| axis.variable < point.len()) {
        active[axis.variable] = active_side(point[axis.variable], axis.limits);
    }
    active
}

/// Returns −1 for a value on its lower bound, 1 for one on its upper bound, and otherwise 0.
#[inline]
pub fn active_side(value: f64, (low, high): (f64, f64)) -> i64 {
    let is_on = |bound: f64| i64::from((value - bound).abs() <= ON_BOUND_SHARE * value.abs());
    is_on(high) - is_on(low)
}
