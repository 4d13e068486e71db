//! An approximate solution of the trust-region subproblem with bounds.
//!
//! ```text
//! minimise g·s + ½ sᵀHs   subject to   ‖s‖ ≤ radius,   low ≤ s ≤ high
//! ```
//!
//! Without bounds, the step solves `(H + λI) s = −g`. The shift `λ ≥ 0` comes from a safeguarded
//! Newton iteration on `1/‖s‖ = 1/radius` (Moré and Sorensen 1983):
//!
//! ```text
//! λ ← λ + ‖s‖² / sᵀ(H + λI)⁻¹s · (‖s‖ − radius) / radius
//! ```
//!
//! The iteration stops when `λ = 0` gives an interior step, or `‖s‖` is near the radius. The hard
//! case gets no special treatment. Variables that cross a bound are fixed on it for good, and the
//! problem is solved again for the others.

use super::linalg::{cholesky, cholesky_solve, dot, is_within, length, max_abs};
use super::matrix::Matrix;

/// A step is accepted if its length is within this fraction of the radius (σ₁ in the paper).
const RADIUS_TOLERANCE: f64 = 0.1;
/// The iteration gives up after this many shifts, as it does in the hard case.
const MAX_FACTORISATIONS: usize = 30;

/// The safeguarded shift is at least this fraction of its upper bound, as in the paper. The
/// geometric mean alone would stay at a lower bound of zero.
const MIN_SHIFT_FRACTION: f64 = 1e-3;

/// Returns the step, whose length may exceed `radius` by a tenth. The `limits` must contain zero.
pub fn minimise(
    hessian: &Matrix,
    gradient: &[f64],
    radius: f64,
    limits: &[(f64, f64)],
) -> Vec<f64> {
    let mut step = vec![0.0; gradient.len()];
    debug_assert!(radius > 0.0 && hessian.len() == step.len() && is_within(&step, limits));
    let mut free: Vec<usize> = (0..gradient.len()).collect();
    while !free.is_empty() {
        let mut reduced_hessian = Matrix::zeros(free.len(), free.len());
        for (entries, row) in reduced_hessian.rows_mut().zip(free.iter().map(|&i| hessian.row(i))) {
            entries.iter_mut().zip(&free).for_each(|(entry, &j)| *entry = row[j]);
        }
        let reduced_gradient: Vec<f64> =
            free.iter().map(|&i| gradient[i] + dot(hessian.row(i), &step)).collect();
        let remaining_radius = (radius * radius - dot(&step, &step)).max(0.0).sqrt();
        let reduced_step = minimise_in_ball(&reduced_hessian, &reduced_gradient, remaining_radius);
        let is_inside = |&(i, s): &(usize, f64)| limits[i].0 <= s && s <= limits[i].1;
        let (inside, outside): (Vec<_>, Vec<_>) =
            free.iter().copied().zip(reduced_step).partition(is_inside);
        if outside.is_empty() {
            inside.into_iter().for_each(|(i, s)| step[i] = s);
            break;
        }
        outside.into_iter().for_each(|(i, s)| step[i] = s.max(limits[i].0).min(limits[i].1));
        free = inside.into_iter().map(|(i, _)| i).collect();
    }
    debug_assert!(is_within(&step, limits));
    step
}

/// Solves the subproblem without bounds. If the iteration does not converge, the result is the last
/// step that lay inside the ball, or zero if there was none.
fn minimise_in_ball(hessian: &Matrix, gradient: &[f64], radius: f64) -> Vec<f64> {
    let n = gradient.len();
    let [mut last_interior_step, mut step, mut inverse_times_step] = [(); 3].map(|()| vec![0.0; n]);
    let hessian_norm_bound = n as f64 * max_abs(hessian.flat());
    // `low` and `high` bracket the shift.
    let (mut low, mut high) = (0.0, length(gradient) / radius + hessian_norm_bound);
    let mut shift = 0.0;
    let mut factor = hessian.clone();
    if !high.is_normal() {
        return last_interior_step;
    }
    for _ in 0..MAX_FACTORISATIONS {
        factor.copy_from(hessian);
        factor.rows_mut().enumerate().for_each(|(i, row)| row[i] += shift);
        let mut newton_shift = f64::NAN;
        if cholesky(&mut factor) {
            step.iter_mut().zip(gradient).for_each(|(s, g)| *s = -g);
            cholesky_solve(&factor, &mut step);
            let length = length(&step);
            if (length - radius).abs() <= RADIUS_TOLERANCE * radius
                || (shift == 0.0 && length < radius)
            {
                return step;
            }
            inverse_times_step.copy_from_slice(&step);
            cholesky_solve(&factor, &mut inverse_times_step);
            newton_shift = shift
                + length * length / dot(&step, &inverse_times_step) * (length - radius) / radius;
            if length < radius {
                high = shift;
                last_interior_step.copy_from_slice(&step);
            } else {
                low = shift;
            }
        } else {
            low = shift;
        }
        let safeguard_shift = (low * high).sqrt().max(MIN_SHIFT_FRACTION * high);
        shift =
            if low < newton_shift && newton_shift < high { newton_shift } else { safeguard_shift };
    }
    last_interior_step
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::random::Random;

    #[test]
    fn beats_random_points_of_a_slightly_smaller_ball() {
        let mut random = Random::new(1);
        for _ in 0..200 {
            let [a, b, c, g, h] = [(); 5].map(|()| random.normal());
            let hessian = Matrix::from_flat(vec![a, b, b, c], 2);
            let value = |s: &[f64]| {
                g * s[0] + h * s[1] + 0.5 * (a * s[0] * s[0] + c * s[1] * s[1]) + b * s[0] * s[1]
            };
            let step = minimise(&hessian, &[g, h], 1.0, &[(-9.0, 9.0); 2]);
            assert!(length(&step) <= 1.0 + RADIUS_TOLERANCE);
            for _ in 0..50 {
                let (length, angle) = (0.9 * random.unit(), 7.0 * random.unit());
                assert!(value(&step) <= value(&[length * angle.cos(), length * angle.sin()]));
            }
        }
    }

    #[test]
    fn slides_along_a_limit() {
        let hessian = Matrix::from_flat(vec![2.0, 1.0, 1.0, 2.0], 2);
        let step = minimise(&hessian, &[-6.0, -3.0], 9.0, &[(-1.0, 1.0), (-5.0, 5.0)]);
        assert!(step[0] == 1.0 && (step[1] - 1.0).abs() < 1e-14);
    }
}
