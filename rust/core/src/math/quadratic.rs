//! A quadratic model that learns from scattered values by the least change of its Hessian in the
//! Frobenius norm (Powell, Mathematical Programming 100, 2004).
//!
//! Powell interpolates, and so must keep his points well placed. Here each value may be missed by
//! the cube of its distance, as a quadratic must, so any points will do and the near ones count most.

use super::linalg::{add_scaled, cholesky, cholesky_solve, dot};
use super::matrix::Matrix;
use serde::{Deserialize, Serialize};

/// The variances of the slope and of the cubic term over one radius, beside that of the change in
/// the Hessian, whose diagonal changes more readily than the rest.
const SLOPE: f64 = 1e4;
const CUBIC: f64 = 1e-6;
/// Relative and absolute, so that points which nearly coincide can be factorised.
const JITTER: (f64, f64) = (1e-13, 1e-10);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Quadratic {
    pub gradient: Vec<f64>,
    pub hessian: Matrix,
}

impl Quadratic {
    pub fn flat(n: usize) -> Self {
        Self { gradient: vec![0.0; n], hessian: Matrix::zeros(n, n) }
    }

    pub fn rise(&self, step: &[f64]) -> f64 {
        let bent = self.hessian.rows().zip(step).map(|(row, s)| s * dot(row, step));
        dot(&self.gradient, step) + 0.5 * bent.sum::<f64>()
    }

    /// Learns from the rises over `steps`, for use within about `radius`. False if it cannot.
    pub fn fit(&mut self, steps: &Matrix, rises: &[f64], radius: f64) -> bool {
        let (m, n) = (steps.len(), steps.width());
        if m == 0 {
            return false;
        }
        self.gradient.fill(0.0);
        let mut weights: Vec<f64> =
            steps.rows().zip(rises).map(|(step, rise)| rise - self.rise(step)).collect();
        let scaled = Matrix::from_flat(steps.flat().iter().map(|s| s / radius).collect(), n);
        let squares = Matrix::from_flat(scaled.flat().iter().map(|s| s * s).collect(), n);
        let mut kernel = Matrix::zeros(m, m);
        for (i, row) in kernel.rows_mut().enumerate() {
            for (j, entry) in row[..=i].iter_mut().enumerate() {
                let along = dot(scaled.row(i), scaled.row(j));
                *entry = along * (SLOPE + along) + dot(squares.row(i), squares.row(j));
            }
            let cubic = CUBIC * dot(scaled.row(i), scaled.row(i)).powi(3);
            row[i] += cubic + JITTER.0 * row[i] + JITTER.1;
        }
        if !cholesky(&mut kernel) {
            return false;
        }
        cholesky_solve(&kernel, &mut weights);
        for (step, &weight) in scaled.rows().zip(&weights) {
            add_scaled(&mut self.gradient, SLOPE * weight / radius, step);
            for (i, row) in self.hessian.rows_mut().enumerate() {
                let factor = 2.0 * weight * step[i] / (radius * radius);
                add_scaled(row, factor, step);
                row[i] += factor * step[i];
            }
        }
        self.hessian.flat().iter().chain(&self.gradient).all(|entry| entry.is_finite())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::linalg::max_distance;
    use crate::math::random::Random;

    #[test]
    fn recovers_a_quadratic_from_as_many_points_as_it_has_terms() {
        let hessian = Matrix::from_flat(vec![4., 1., -2., 1., 3., 0.5, -2., 0.5, -1.], 3);
        let (truth, mut random) =
            (Quadratic { gradient: vec![1., -2., 3.], hessian }, Random::new(1));
        let steps = Matrix::from_flat((0..27).map(|_| 0.1 * random.normal()).collect(), 3);
        let rises: Vec<f64> = steps.rows().map(|step| truth.rise(step)).collect();
        let mut model = Quadratic::flat(3);
        assert!(model.fit(&steps, &rises, 0.2));
        assert!(max_distance(&model.gradient, &truth.gradient) < 1e-3);
        assert!(max_distance(model.hessian.flat(), truth.hessian.flat()) < 1e-2);
    }
}
