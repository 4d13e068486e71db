//! A Gauss–Newton step from a fit's result, on the Jacobian that was measured for its covariance.
//!
//! The search's forward differences cannot resolve a valley as narrow as that of a rate and an
//! offset in Unix time, and it may stop a standard error or two from the bottom. The final Jacobian
//! can. The step is s = −J⁺r, where the pseudoinverse keeps only the significant singular values.
//! A robust loss weights the rows by √ρ′, as in iteratively reweighted least squares.
//!
//! A trial at a share t of the step should have the residuals r + t J s. What it misses of them is
//! the valley's curvature, and is corrected by −J⁺ of the miss. The step ends when some trial of a
//! share was lower, when all shares have failed, or at a bound.

use super::jacobian::{DirectionalJacobian, Linearisation, Observation};
use crate::math::linalg::{add_scaled, difference, dot, scaled};
use crate::model::likelihood::Likelihood;
use serde::{Deserialize, Serialize};

/// A change of the residuals matters if its square exceeds this many variances of one residual.
/// That is a move of about 0.03 standard errors.
pub const NOTABLE_REDUCTION: f64 = 1e-3;
/// The shares of the step that are tried in turn.
const SHARES: [f64; 3] = [1.0, 0.25, 0.0625];
/// Each share has one trial, and up to three corrected ones.
const TRIALS_PER_SHARE: usize = 4;
pub const MOST_TRIALS: u64 = (SHARES.len() * TRIALS_PER_SHARE) as u64;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct NewtonStep {
    /// With a robust loss, the factors on the rows and the Jacobian that has them.
    weighted: Option<(Vec<f64>, DirectionalJacobian)>,
    /// The significant singular vectors, each scaled to a unit effect.
    singular_vectors: Vec<Vec<f64>>,
    /// The weighted residuals at the centre, and the least square of a change that matters.
    residuals: Vec<f64>,
    notable: f64,
    /// The whole step, and its predicted change of the residuals.
    step: Vec<f64>,
    predicted_change: Vec<f64>,
    /// The index of the share on trial, its trials so far, and its step with their corrections.
    share: usize,
    trials: usize,
    corrected: Vec<f64>,
    pub has_succeeded: bool,
}

impl NewtonStep {
    /// Returns `None` unless the step predicts a notable reduction.
    pub fn new(at: &Linearisation, centre: &Observation, likelihood: Likelihood) -> Option<Self> {
        let weighted = likelihood.gradient_weights(&centre.residuals).map(|weights| {
            let factors: Vec<f64> = weights.into_iter().map(f64::sqrt).collect();
            let jacobian = at.directional.weighted(&factors);
            (factors, jacobian)
        });
        let weighted_spectrum = weighted.as_ref().map(|(_, jacobian)| jacobian.spectrum());
        let spectrum = weighted_spectrum.as_ref().unwrap_or(&at.spectrum);
        if spectrum.is_empty() {
            return None;
        }
        let significant = spectrum.iter().filter(|pair| pair.is_significant());
        let mut newton = Self {
            weighted,
            singular_vectors: significant.map(|pair| pair.of_unit_effect()).collect(),
            residuals: Vec::new(),
            notable: 0.0,
            step: Vec::new(),
            predicted_change: Vec::new(),
            share: 0,
            trials: 0,
            corrected: Vec::new(),
            has_succeeded: false,
        };
        newton.residuals = newton.weighted_residuals(centre);
        let variance = dot(&newton.residuals, &newton.residuals) / newton.residuals.len() as f64;
        newton.notable = NOTABLE_REDUCTION * variance;
        (newton.step, newton.predicted_change) = newton.solve(at, &newton.residuals);
        newton.corrected = newton.step.clone();
        let squared_change = dot(&newton.predicted_change, &newton.predicted_change);
        (squared_change > newton.notable + at.rounding().powi(2)).then_some(newton)
    }

    fn weighted_residuals(&self, observation: &Observation) -> Vec<f64> {
        let values = &observation.residuals.values;
        match &self.weighted {
            Some((factors, _)) => {
                values.iter().zip(factors).map(|(r, factor)| r * factor).collect()
            }
            None => values.clone(),
        }
    }

    /// The step −J⁺r that undoes these residuals, and its change of them.
    fn solve(&self, at: &Linearisation, residuals: &[f64]) -> (Vec<f64>, Vec<f64>) {
        let jacobian = self.weighted.as_ref().map_or(&at.directional, |(_, jacobian)| jacobian);
        let gradient: Vec<f64> =
            jacobian.columns.iter().map(|column| dot(column, residuals)).collect();
        let mut coefficients = vec![0.0; gradient.len()];
        for vector in &self.singular_vectors {
            add_scaled(&mut coefficients, -dot(vector, &gradient), vector);
        }
        (jacobian.step(&coefficients), jacobian.change(&coefficients))
    }

    /// Takes the last trial, if there was one, and returns the next until the step is over.
    pub fn next_trial(
        &mut self,
        at: &Linearisation,
        cost: f64,
        last: Option<&Observation>,
    ) -> Option<Vec<f64>> {
        match last {
            Some(trial) => {
                self.has_succeeded |= trial.cost < cost;
                if !self.correct(at, trial) {
                    if self.has_succeeded {
                        return None;
                    }
                    (self.share, self.trials) = (self.share + 1, 0);
                    self.corrected = scaled(&self.step, *SHARES.get(self.share)?);
                }
            }
            // A trial that was asked for has no answer only if the calls have run out.
            None if self.trials > 0 => return None,
            None => {}
        }
        self.trials += 1;
        at.directions.within_bounds(&self.corrected)
    }

    /// Corrects the step for what a trial has missed, and returns whether that is worth another.
    fn correct(&mut self, at: &Linearisation, trial: &Observation) -> bool {
        let mut miss = difference(&self.weighted_residuals(trial), &self.residuals);
        add_scaled(&mut miss, -SHARES[self.share], &self.predicted_change);
        let (correction, change) = self.solve(at, &miss);
        add_scaled(&mut self.corrected, 1.0, &correction);
        self.trials < TRIALS_PER_SHARE && dot(&change, &change) > self.notable
    }
}
