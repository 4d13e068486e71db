//! The shape of a Gaussian brood: a full covariance, or just its diagonal where a full one would
//! cost quadratic memory.

use crate::linalg::{Frame, add_scaled, cholesky};
use crate::matrix::Matrix;
use serde::{Deserialize, Serialize};

const FULL_UP_TO: usize = 64;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Covariance {
    /// The lower triangle, or one row of variances.
    entries: Matrix,
    /// The Cholesky factor, which gives standard normal noise this shape.
    pub root: Frame,
}

impl Covariance {
    pub fn identity(n: usize) -> Self {
        if n > FULL_UP_TO {
            return Self {
                entries: Matrix::from_flat(vec![1.0; n], n),
                root: Frame::Diagonal(vec![1.0; n]),
            };
        }
        let entries = Matrix::diagonal(&vec![1.0; n]);
        Self { root: Frame::Triangular(entries.clone()), entries }
    }

    fn is_full(&self) -> bool {
        matches!(self.root, Frame::Triangular(_))
    }

    /// How much faster than a full covariance this one can be learnt (Ros and Hansen 2008).
    pub fn learning_boost(&self) -> f64 {
        if self.is_full() { 1.0 } else { (self.entries.width() as f64 + 2.0) / 3.0 }
    }

    pub fn scale(&mut self, factor: f64) {
        self.entries.flat_mut().iter_mut().for_each(|entry| *entry *= factor);
    }

    /// Adds `weight · step · stepᵀ`.
    #[inline]
    pub fn add(&mut self, weight: f64, step: &[f64]) {
        if self.is_full() {
            for (i, row) in self.entries.rows_mut().enumerate() {
                add_scaled(&mut row[..=i], weight * step[i], step);
            }
        } else {
            self.entries
                .flat_mut()
                .iter_mut()
                .zip(step)
                .for_each(|(variance, y)| *variance += weight * y * y);
        }
    }

    /// Makes the updates take effect. False if the shape has degenerated.
    pub fn refactor(&mut self) -> bool {
        match &mut self.root {
            Frame::Triangular(factor) => {
                factor.copy_from(&self.entries);
                cholesky(factor)
            }
            Frame::Diagonal(deviations) => {
                deviations.iter_mut().zip(self.entries.flat()).for_each(|(d, v)| *d = v.sqrt());
                deviations.iter().all(|deviation| deviation.is_normal())
            }
        }
    }

    /// The largest standard deviation along an axis.
    pub fn widest(&self) -> f64 {
        let stride = if self.is_full() { self.entries.width() + 1 } else { 1 };
        self.entries.flat().iter().step_by(stride).fold(0.0, |most: f64, &v| most.max(v)).sqrt()
    }
}
