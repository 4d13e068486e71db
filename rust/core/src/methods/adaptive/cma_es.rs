//! Multi-parent crossover: children are drawn around the weighted mean of the better half, from a
//! covariance and step size learnt as in active CMA-ES.
//!
//! A Cholesky factor stands in for the matrix root, which spares the eigendecomposition.

use super::covariance::Covariance;
use crate::math::bound_transform::{from_box, to_box};
use crate::math::linalg::dot;
use crate::math::matrix::Matrix;
use crate::math::random::Random;
use crate::model::score::Ranking;
use serde::{Deserialize, Serialize};

/// Wider than this, the bound transformation would wrap children around the box.
const WIDEST: f64 = 0.4;

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Rates {
    /// By rank: positive ones sum to 1, and negative ones shrink the covariance.
    weights: Vec<f64>,
    effective: f64,
    step: f64,
    damping: f64,
    path: f64,
    rank_one: f64,
    rank_many: f64,
}

impl Rates {
    fn new(n: f64, size: usize, boost: f64) -> Self {
        let raw = |rank: usize| ((size as f64 + 1.0) / 2.0).ln() - (rank as f64 + 1.0).ln();
        let mut weights: Vec<f64> = (0..size).map(raw).collect();
        let (good, bad) = weights.split_at_mut(size / 2);
        let total = |weights: &[f64]| weights.iter().sum::<f64>().abs();
        let count = |weights: &[f64]| total(weights).powi(2) / dot(weights, weights);
        let effective = count(good);
        let rank_one = (boost * 2.0 / ((n + 1.3).powi(2) + effective)).min(0.5);
        let many =
            boost * 2.0 * (effective - 1.75 + 1.0 / effective) / ((n + 2.0).powi(2) + effective);
        let rank_many = many.min(1.0 - rank_one);
        let shrink = (1.0 + rank_one / rank_many)
            .min(1.0 + 2.0 * count(bad) / (effective + 2.0))
            .min((1.0 - rank_one - rank_many) / (n * rank_many));
        let (good_total, bad_total) = (total(good), total(bad));
        good.iter_mut().for_each(|weight| *weight /= good_total);
        bad.iter_mut().for_each(|weight| *weight *= shrink / bad_total);
        let step = (effective + 2.0) / (n + effective + 3.0);
        let damping = 1.0 + step + 2.0 * (((effective - 1.0) / (n + 1.0)).sqrt() - 1.0).max(0.0);
        let path = (4.0 + effective / n) / (n + 4.0 + 2.0 * effective / n);
        Self { weights, effective, step, damping, path, rank_one, rank_many }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Gaussian {
    rates: Rates,
    /// In unfolded coordinates.
    mean: Vec<f64>,
    sigma: f64,
    covariance: Covariance,
    step_path: Vec<f64>,
    shape_path: Vec<f64>,
    generation: i32,
    /// The standard normal draws and the steps they became. A row is an axis and a column a child,
    /// so that the inner loops run over the children, which are many.
    noise: Matrix,
    steps: Matrix,
}

impl Gaussian {
    pub fn new(centre: &[f64], sigma: f64, size: usize) -> Self {
        let n = centre.len();
        let covariance = Covariance::identity(n);
        Self {
            rates: Rates::new(n as f64, size, covariance.learning_boost()),
            mean: centre.iter().map(|&axis| from_box(axis)).collect(),
            sigma,
            covariance,
            step_path: vec![0.0; n],
            shape_path: vec![0.0; n],
            generation: 0,
            noise: Matrix::zeros(n, size),
            steps: Matrix::zeros(n, size),
        }
    }

    /// The brood's largest standard deviation along an axis.
    pub fn width(&self) -> f64 {
        self.sigma * self.covariance.widest()
    }

    pub fn propose(&mut self, random: &mut Random, children: &mut Matrix) {
        children.resize(self.noise.width());
        self.noise.flat_mut().fill_with(|| random.normal());
        self.covariance.shape(&self.noise, &mut self.steps);
        for (axis, (mean, steps)) in self.mean.iter().zip(self.steps.rows()).enumerate() {
            for (child, step) in children.rows_mut().zip(steps) {
                child[axis] = to_box(mean + self.sigma * step);
            }
        }
    }

    /// Learns from the children's order. False if the distribution has degenerated.
    pub fn absorb(&mut self, ranking: &Ranking) -> bool {
        let (rates, n) = (&self.rates, self.mean.len() as f64);
        let gain = |rate: f64| (rate * (2.0 - rate) * rates.effective).sqrt();
        let size = rates.weights.len();
        let (mut parents, mut weights) = (vec![0.0; size], vec![0.0; size]);
        for noise in self.noise.rows() {
            weights.iter_mut().zip(noise).for_each(|(square, z)| *square += z * z);
        }
        for (&weight, child) in rates.weights.iter().zip(ranking.iter()) {
            parents[child] = weight.max(0.0);
            // A negative weight is scaled by the draw's squared length.
            weights[child] =
                rates.rank_many * if weight < 0.0 { weight * n / weights[child] } else { weight };
        }
        self.generation = self.generation.saturating_add(1);

        for (path, noise) in self.step_path.iter_mut().zip(self.noise.rows()) {
            *path = (1.0 - rates.step) * *path + gain(rates.step) * dot(&parents, noise);
        }
        let expected = n.sqrt() * (1.0 - 0.25 / n + 1.0 / (21.0 * n * n));
        let travel = dot(&self.step_path, &self.step_path).sqrt() / expected;
        let warmed_up = 1.0 - (1.0 - rates.step).powi(self.generation).powi(2);
        let steady = travel < (1.4 + 2.0 / (n + 1.0)) * warmed_up.sqrt();

        let path_gain = if steady { gain(rates.path) } else { 0.0 };
        for ((mean, path), steps) in
            self.mean.iter_mut().zip(&mut self.shape_path).zip(self.steps.rows())
        {
            let step = dot(&parents, steps);
            *mean += self.sigma * step;
            *path = (1.0 - rates.path) * *path + path_gain * step;
        }
        let withheld = if steady { 0.0 } else { rates.path * (2.0 - rates.path) };
        let total: f64 = rates.weights.iter().sum();
        let keep = 1.0 - rates.rank_one * (1.0 - withheld) - rates.rank_many * total;
        self.covariance.update(keep, rates.rank_one, &self.shape_path, &weights, &self.steps);

        self.sigma *= (rates.step / rates.damping * (travel - 1.0)).min(1.0).exp();
        self.sigma = self.sigma.min(WIDEST / self.covariance.widest());
        self.covariance.refactor()
    }
}
