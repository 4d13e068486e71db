//! The default strategy parameters of CMA-ES. Numbers in brackets are the equations of Hansen,
//! "The CMA Evolution Strategy: A Tutorial" (arXiv:1604.00772).

use crate::math::linalg::dot;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Rates {
    /// By rank: positive ones sum to 1, and negative ones shrink the covariance.
    pub weights: Vec<f64>,
    pub mu_eff: f64,
    pub c_sigma: f64,
    pub d_sigma: f64,
    pub c_c: f64,
    pub c_1: f64,
    pub c_mu: f64,
}

impl Rates {
    /// `boost` multiplies the covariance's learning rates.
    pub fn new(n: f64, offspring: usize, boost: f64) -> Self {
        // (49)
        let raw = |rank: usize| ((offspring as f64 + 1.0) / 2.0).ln() - (rank as f64 + 1.0).ln();
        let mut weights: Vec<f64> = (0..offspring).map(raw).collect();
        let (good, bad) = weights.split_at_mut(offspring / 2);
        let total = |weights: &[f64]| weights.iter().sum::<f64>().abs();
        let effective = |weights: &[f64]| total(weights).powi(2) / dot(weights, weights);
        let mu_eff = effective(good);
        // (57), (58)
        let c_1 = (boost * 2.0 / ((n + 1.3).powi(2) + mu_eff)).min(0.5);
        let c_mu = (boost * 2.0 * (mu_eff - 1.75 + 1.0 / mu_eff) / ((n + 2.0).powi(2) + mu_eff))
            .min(1.0 - c_1);
        // (50) to (53)
        let shrink = (1.0 + c_1 / c_mu)
            .min(1.0 + 2.0 * effective(bad) / (mu_eff + 2.0))
            .min((1.0 - c_1 - c_mu) / (n * c_mu));
        let (good_total, bad_total) = (total(good), total(bad));
        good.iter_mut().for_each(|weight| *weight /= good_total);
        bad.iter_mut().for_each(|weight| *weight *= shrink / bad_total);
        // (55), with 3 for 5 as in pycma, and (56)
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
        // What pycma 4 has for 10 variables and 10 offspring.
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
