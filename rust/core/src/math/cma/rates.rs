//! The default strategy parameters of CMA-ES. Numbers in brackets are the equations of Hansen,
//! "The CMA Evolution Strategy: A Tutorial" (arXiv:1604.00772).

use crate::math::linalg::dot;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Rates {
    /// The weights are ordered by rank. The positive weights sum to 1, and the negative weights
    /// shrink the covariance.
    pub weights: Vec<f64>,
    /// The variance-effective selection mass of the positive weights.
    pub mu_eff: f64,
    /// The learning rate of the step size's evolution path.
    pub c_sigma: f64,
    /// The damping of the step size.
    pub d_sigma: f64,
    /// The learning rate of the covariance's evolution path.
    pub c_c: f64,
    /// The learning rate of the rank-one update.
    pub c_1: f64,
    /// The learning rate of the rank-μ update.
    pub c_mu: f64,
}

impl Rates {
    /// Computes the parameters for `n` variables. `learning_rate_factor` multiplies `c_1` and
    /// `c_mu`.
    pub fn new(n: f64, offspring: usize, learning_rate_factor: f64) -> Self {
        // The raw weights follow (49).
        let raw_weight =
            |rank: usize| ((offspring as f64 + 1.0) / 2.0).ln() - (rank as f64 + 1.0).ln();
        let mut weights: Vec<f64> = (0..offspring).map(raw_weight).collect();
        let (positive, negative) = weights.split_at_mut(offspring / 2);
        let total = |weights: &[f64]| weights.iter().sum::<f64>().abs();
        let effective_mass = |weights: &[f64]| total(weights).powi(2) / dot(weights, weights);
        let mu_eff = effective_mass(positive);
        // The learning rates follow (57) and (58), except that `c_1` is capped at ½. The numerator
        // of `c_mu` has the offset ¼ that pycma uses, so that it has −1.75 in place of −2.
        let c_1 = (learning_rate_factor * 2.0 / ((n + 1.3).powi(2) + mu_eff)).min(0.5);
        let c_mu = (learning_rate_factor * 2.0 * (mu_eff - 1.75 + 1.0 / mu_eff)
            / ((n + 2.0).powi(2) + mu_eff))
            .min(1.0 - c_1);
        // The weights are scaled by (50) to (53).
        let negative_scale = (1.0 + c_1 / c_mu)
            .min(1.0 + 2.0 * effective_mass(negative) / (mu_eff + 2.0))
            .min((1.0 - c_1 - c_mu) / (n * c_mu));
        let (positive_sum, negative_sum) = (total(positive), total(negative));
        positive.iter_mut().for_each(|weight| *weight /= positive_sum);
        negative.iter_mut().for_each(|weight| *weight *= negative_scale / negative_sum);
        // The step size's parameters follow (55), with 3 in place of 5 as in pycma, and `c_c`
        // follows (56).
        let c_sigma = (mu_eff + 2.0) / (n + mu_eff + 3.0);
        let d_sigma = 1.0 + c_sigma + 2.0 * (((mu_eff - 1.0) / (n + 1.0)).sqrt() - 1.0).max(0.0);
        let c_c = (4.0 + mu_eff / n) / (n + 4.0 + 2.0 * mu_eff / n);
        Self { weights, mu_eff, c_sigma, d_sigma, c_c, c_1, c_mu }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn agree_with_pycma() {
        // The expected values are those of pycma 4 for 10 variables and 10 offspring.
        let rates = Rates::new(10.0, 10, 1.0);
        let pairs = [
            (rates.mu_eff, 3.1672993),
            (rates.weights[0], 0.4562726),
            (rates.weights[9], -0.5497499),
            (rates.c_1, 0.0152838),
            (rates.c_mu, 0.0235518),
            (rates.c_c, 0.2949904),
            (rates.c_sigma, 0.3196143),
        ];
        for (ours, theirs) in pairs {
            assert!((ours - theirs).abs() < 1e-6, "{ours} against {theirs}");
        }
    }
}
