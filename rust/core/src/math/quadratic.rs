//! A quadratic model `m(s) = g·s + ½ sᵀHs`, fitted to scattered values by the least change of its
//! Hessian in a weighted Frobenius norm (after Powell, Mathematical Programming 100, 2004).
//!
//! Powell interpolates, and so must keep his points well poised. Here the model may miss each value
//! by an amount that grows with the cube of its distance, like the truncation error of a quadratic.
//! Any set of points will therefore do, and the near ones count most. For the scaled steps
//! `uᵢ = sᵢ / radius` and the changes `yᵢ` of the objective, a fit solves `K λ = r`, where
//!
//! ```text
//! rᵢ  = yᵢ − ½ sᵢᵀHsᵢ
//! Kᵢⱼ = GRADIENT_VARIANCE uᵢ·uⱼ + (uᵢ·uⱼ)² + Σₖ uᵢₖ² uⱼₖ² + δᵢⱼ (CUBIC_VARIANCE ‖uᵢ‖⁶ + jitter)
//! ```
//!
//! and then sets
//!
//! ```text
//! g  = GRADIENT_VARIANCE Σ λᵢ uᵢ / radius
//! H += 2 Σ λᵢ (uᵢuᵢᵀ + diag(uᵢuᵢᵀ)) / radius²
//! ```
//!
//! The third term of `K` lets the Hessian's diagonal change more readily than its other entries.

use super::linalg::{Rows, add_scaled, dot, with_avx2};
use super::matrix::Matrix;
use serde::{Deserialize, Serialize};

/// The prior variance of the linear term over one radius, relative to that of the change in the
/// Hessian. The value is large, so that the gradient is almost free, as in Powell's update.
const GRADIENT_VARIANCE: f64 = 1e4;
/// The variance of the neglected cubic term over one radius, on the same scale. A smaller value
/// comes nearer to interpolation, and a larger one discounts far points more.
const CUBIC_VARIANCE: f64 = 1e-6;
/// The diagonal of `K` grows by this fraction, so that nearly equal points can be factorised.
const RELATIVE_JITTER: f64 = 1e-13;
/// The diagonal also grows by this amount, for points so near the centre that their row vanishes.
const ABSOLUTE_JITTER: f64 = 1e-10;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Quadratic {
    pub gradient: Vec<f64>,
    pub hessian: Matrix,
}

impl Quadratic {
    /// Returns the zero model in `n` variables.
    pub fn flat(n: usize) -> Self {
        Self { gradient: vec![0.0; n], hessian: Matrix::zeros(n, n) }
    }

    /// Returns the predicted change `m(step)` of the objective.
    pub fn rise(&self, step: &[f64]) -> f64 {
        let curvature_terms = self.hessian.rows().zip(step).map(|(row, s)| s * dot(row, step));
        dot(&self.gradient, step) + 0.5 * curvature_terms.sum::<f64>()
    }

    /// Fits the model to the objective's changes over `steps`, for use within about `radius`.
    /// Returns false if there are no steps, the factorisation fails, or the result is not finite.
    pub fn fit(&mut self, steps: &Matrix, value_changes: &[f64], radius: f64) -> bool {
        debug_assert!(
            radius > 0.0
                && steps.len() == value_changes.len()
                && steps.width() == self.gradient.len()
        );
        if steps.is_empty() {
            return false;
        }
        self.gradient.fill(0.0);
        with_avx2(
            #[inline(always)]
            || self.least_change_update(steps, value_changes, radius),
        )
    }

    #[inline(always)]
    fn least_change_update(&mut self, steps: &Matrix, value_changes: &[f64], radius: f64) -> bool {
        let (m, n) = (steps.len(), steps.width());
        // The steps are transposed, so that the inner loops run over the points, which are many.
        let mut columns = Matrix::zeros(n, m);
        for (axis, column) in columns.rows_mut().enumerate() {
            column.iter_mut().zip(steps.rows()).for_each(|(s, step)| *s = step[axis]);
        }
        // `weights` first holds the residuals `r`, which `solve_kernel` replaces by `λ`.
        let (mut weights, mut sums) = (value_changes.to_vec(), vec![0.0; m]);
        for (hessian_row, column) in self.hessian.rows().zip(columns.rows()) {
            sums.fill(0.0);
            Rows::of(&columns).combine(&mut sums, |axis, _| hessian_row[axis]);
            weights.iter_mut().zip(column).zip(&sums).for_each(|((w, s), sum)| *w -= 0.5 * s * sum);
        }
        columns.flat_mut().iter_mut().for_each(|s| *s *= 1.0 / radius);
        if !solve_kernel(&columns, &mut weights) {
            return false;
        }
        for (i, column) in columns.rows().enumerate() {
            self.gradient[i] = GRADIENT_VARIANCE * dot(&weights, column) / radius;
            let factor = 2.0 / radius.powi(3);
            sums.iter_mut()
                .zip(&weights)
                .zip(column)
                .for_each(|((out, w), s)| *out = factor * w * s);
            let row = self.hessian.row_mut(i);
            let before = row[i];
            Rows::of(steps).combine(row, |point, _| sums[point]);
            // The diagonal entry receives its change twice.
            row[i] += row[i] - before;
        }
        self.hessian.flat().iter().chain(&self.gradient).all(|entry| entry.is_finite())
    }
}

/// Solves `K λ = r` in place in `weights`. The columns of `points` are the scaled steps. Each row
/// of `K` is turned into a row of the upper Cholesky factor as soon as it is formed. Returns false
/// if `K` is not numerically positive definite.
#[inline(always)]
fn solve_kernel(points: &Matrix, weights: &mut [f64]) -> bool {
    let m = weights.len();
    let squares = Matrix::from_flat(points.flat().iter().map(|s| s * s).collect(), m);
    let mut factor = Matrix::zeros(m, m);
    for i in 0..m {
        // The row is extended to the left to a multiple of four entries, because whole SIMD vectors
        // are quicker than the exact triangle. The entries left of the diagonal never affect the
        // result.
        let first = m.saturating_sub((m - i).next_multiple_of(4));
        let (above, rest) = factor.flat_mut().split_at_mut(i * m);
        let (row, diagonal) = (&mut rest[first..m], i - first);
        Rows { first, ..Rows::of(points) }.combine(row, |_, axis| axis[i]);
        let cubic = CUBIC_VARIANCE * row[diagonal].powi(3);
        row.iter_mut().for_each(|product| *product *= GRADIENT_VARIANCE + *product);
        Rows { first, ..Rows::of(&squares) }.combine(row, |_, axis| axis[i]);
        row[diagonal] += cubic + RELATIVE_JITTER * row[diagonal] + ABSOLUTE_JITTER;
        Rows { flat: above, width: m, first }.combine(row, |_, earlier| -earlier[i]);
        if !(row[diagonal] > 0.0 && row[diagonal].is_finite()) {
            return false;
        }
        let inverse = 1.0 / row[diagonal].sqrt();
        row.iter_mut().for_each(|entry| *entry *= inverse);
        let solved = weights[i] * inverse;
        add_scaled(&mut weights[i + 1..], -solved, &row[diagonal + 1..]);
        weights[i] = solved;
    }
    for i in (0..m).rev() {
        let row = &factor.row(i)[i..];
        weights[i] = (weights[i] - dot(&row[1..], &weights[i + 1..])) / row[0];
    }
    true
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
        let value_changes: Vec<f64> = steps.rows().map(|step| truth.rise(step)).collect();
        let mut model = Quadratic::flat(3);
        assert!(model.fit(&steps, &value_changes, 0.2));
        assert!(max_distance(&model.gradient, &truth.gradient) < 1e-3);
        assert!(max_distance(model.hessian.flat(), truth.hessian.flat()) < 1e-2);
    }
}
