//! The covariance matrix `C` of CMA-ES. In many dimensions only its diagonal is kept (Ros and
//! Hansen 2008), since a full matrix costs quadratic memory.

use crate::math::linalg::{LinearMap, Rows, add_scaled, cholesky, dot};
use crate::math::matrix::Matrix;
use serde::{Deserialize, Serialize};

/// Beyond this many axes, a full covariance takes more calls to learn than a run has.
const MAX_FULL_DIMENSION: usize = 64;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Covariance {
    /// The entries are the lower triangle of `C`, or one row of variances if `C` is diagonal.
    entries: Matrix,
    /// The Cholesky factor `L` of `C`.
    root: LinearMap,
}

impl Covariance {
    pub fn identity(n: usize) -> Self {
        if n > MAX_FULL_DIMENSION {
            return Self {
                entries: Matrix::from_flat(vec![1.0; n], n),
                root: LinearMap::Diagonal(vec![1.0; n]),
            };
        }
        let entries = Matrix::diagonal(&vec![1.0; n]);
        Self { root: LinearMap::Triangular(entries.clone()), entries }
    }

    fn is_full(&self) -> bool {
        matches!(self.root, LinearMap::Triangular(_))
    }

    /// Returns the factor on the learning rates: a diagonal can be learnt `(n + 2) / 3` times as
    /// fast as a full matrix (Ros and Hansen 2008).
    pub fn learning_rate_factor(&self) -> f64 {
        if self.is_full() { 1.0 } else { (self.entries.width() as f64 + 2.0) / 3.0 }
    }

    /// Computes `steps = L·draws`, which turns standard normal columns into columns of covariance
    /// `C`.
    #[inline(always)]
    pub fn correlate(&self, draws: &Matrix, steps: &mut Matrix) {
        for (i, step) in steps.rows_mut().enumerate() {
            step.fill(0.0);
            match &self.root {
                LinearMap::Triangular(factor) => {
                    let (entries, flat) = (factor.row(i), &draws.flat()[..(i + 1) * draws.width()]);
                    Rows { flat, ..Rows::of(draws) }.combine(step, |j, _| entries[j]);
                }
                LinearMap::Diagonal(deviations) => add_scaled(step, deviations[i], draws.row(i)),
            }
        }
    }

    /// Sets `C ← decay·C + c_1·path·pathᵀ + Σ weight·step·stepᵀ`, summed over the columns of
    /// `steps`.
    #[inline(always)]
    pub fn update(&mut self, decay: f64, c_1: f64, path: &[f64], weights: &[f64], steps: &Matrix) {
        let (full, mut weighted) = (self.is_full(), weights.to_vec());
        for (i, step) in steps.rows().enumerate() {
            weighted
                .iter_mut()
                .zip(weights.iter().zip(step))
                .for_each(|(out, (w, y))| *out = w * y);
            let (row, first) = if full { (i, 0) } else { (0, i) };
            for (entry, j) in self.entries.row_mut(row)[first..=i].iter_mut().zip(first..) {
                *entry = decay * *entry + c_1 * path[i] * path[j] + dot(&weighted, steps.row(j));
            }
        }
    }

    /// Recomputes `L` after an update. Returns false if `C` is no longer positive definite.
    pub fn refactor(&mut self) -> bool {
        match &mut self.root {
            LinearMap::Triangular(factor) => {
                factor.copy_from(&self.entries);
                cholesky(factor)
            }
            LinearMap::Diagonal(deviations) => {
                deviations.iter_mut().zip(self.entries.flat()).for_each(|(d, v)| *d = v.sqrt());
                deviations.iter().all(|deviation| deviation.is_normal())
            }
        }
    }

    /// Returns the largest standard deviation along an axis.
    pub fn largest_deviation(&self) -> f64 {
        let stride = if self.is_full() { self.entries.width() + 1 } else { 1 };
        self.entries.flat().iter().step_by(stride).fold(0.0, |most: f64, &v| most.max(v)).sqrt()
    }
}
