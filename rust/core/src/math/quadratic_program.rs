//! Strictly convex quadratic programs, by the dual active-set method of Goldfarb and Idnani (1983).
//!
//! ```text
//! minimise g·s + ½ sᵀHs   subject to   low ≤ normal·s ≤ high for each row, and bounds on s
//! ```
//!
//! The method starts at the unconstrained minimum, so it needs no feasible start. Each iteration
//! adds the most violated constraint to the active set, and on the way drops any constraint whose
//! multiplier falls to zero. The method stops when no constraint is violated beyond its tolerance,
//! and fails when no primal or dual step is possible. The active normals stay linearly independent,
//! so redundant rows do no harm. The letters `J`, `R`, `d` and `r` in the comments are those of the
//! paper.
//!
//! The one small crate for this method is under the GPL, and the conic solvers would double the
//! build time.

use super::linalg::{add_scaled, cholesky, dot, is_finite, max_abs, solve_transposed};
use super::matrix::Matrix;

/// A normal counts as linearly dependent on the active normals if less than this fraction of its
/// length lies outside their span, in the metric of `H⁻¹`.
const DEPENDENCE_TOLERANCE: f64 = 1e-10;
/// A bound or an exact row may be violated by this fraction of the step, which allows for rounding.
const EXACT_ROW_TOLERANCE: f64 = 1e-14;
/// A row from finite differences may be violated by this fraction, which allows for their error.
const INEXACT_ROW_TOLERANCE: f64 = 1e-6;
/// The method is taken to cycle, and gives up, after this many iterations for each row and bound.
const ITERATIONS_PER_CONSTRAINT: usize = 10;
/// The iteration limit counts at most this many rows for each variable, since few rows of a large
/// set become active.
const COUNTED_ROWS_PER_VARIABLE: usize = 50;

/// The linear constraint `low <= normal·step <= high`, whose normal has unit length.
#[derive(Clone, Copy)]
pub struct Row<'a> {
    pub normal: &'a [f64],
    pub limits: (f64, f64),
    /// This flag is false if the normal comes from finite differences.
    pub is_exact: bool,
}

pub struct Solution {
    pub step: Vec<f64>,
    /// The Lagrange multiplier of each row is positive at its high limit and negative at its low
    /// limit.
    pub multipliers: Vec<f64>,
}

/// Returns the columns of `L⁻ᵀ` for `H = LLᵀ`, or `None` if `H` is not positive definite.
pub fn inverse_root(mut hessian: Matrix) -> Option<Matrix> {
    let mut columns = Matrix::diagonal(&vec![1.0; hessian.len()]);
    cholesky(&mut hessian).then(|| {
        columns.rows_mut().for_each(|column| solve_transposed(&hessian, column));
        columns
    })
}

/// A row or a bound that holds with equality.
struct ActiveConstraint {
    /// The rows are numbered first, and the bounds after them.
    index: usize,
    /// The side is 1 at the high limit and -1 at the low limit.
    side: f64,
    multiplier: f64,
}

/// A constraint that the current step violates.
struct Violation {
    index: usize,
    amount: f64,
    is_exact: bool,
    is_above: bool,
}

/// The matrices `J = L⁻ᵀQ` and `R`, where `QR` factorises `L⁻¹N` for the active normals `N`.
struct Factors {
    /// Each row of this matrix is a column of `J`.
    basis: Matrix,
    /// The columns of R, one for each active row.
    r_columns: Vec<Vec<f64>>,
}

impl Factors {
    /// Applies to columns `k` and `k + 1` of `J` the Givens rotation that zeroes `second` against
    /// `first`. Returns the cosine and the sine.
    fn rotate(&mut self, k: usize, first: f64, second: f64) -> (f64, f64) {
        if second == 0.0 {
            return (1.0, 0.0);
        }
        let length = first.hypot(second);
        let n = self.basis.width();
        let (cos, sin) = (first / length, second / length);
        let (a, b) = self.basis.flat_mut()[k * n..][..2 * n].split_at_mut(n);
        for (a, b) in a.iter_mut().zip(b) {
            (*a, *b) = (cos * *a + sin * *b, cos * *b - sin * *a);
        }
        (cos, sin)
    }

    /// Updates the factors for a new active constraint, whose normal has the components `d = Jᵀn`.
    fn add(&mut self, mut components: Vec<f64>) {
        let count = self.r_columns.len();
        for k in (count..components.len() - 1).rev() {
            let (cos, sin) = self.rotate(k, components[k], components[k + 1]);
            components[k] = cos * components[k] + sin * components[k + 1];
        }
        components.truncate(count + 1);
        self.r_columns.push(components);
    }

    /// Updates the factors for the removal of the constraint at this position in the active set.
    fn drop(&mut self, position: usize) {
        self.r_columns.remove(position);
        for k in position..self.r_columns.len() {
            let (cos, sin) = self.rotate(k, self.r_columns[k][k], self.r_columns[k][k + 1]);
            for column in &mut self.r_columns[k..] {
                let (a, b) = (column[k], column[k + 1]);
                (column[k], column[k + 1]) = (cos * a + sin * b, cos * b - sin * a);
            }
            self.r_columns[k].truncate(k + 1);
        }
    }

    /// Returns `r = R⁻¹d₁`: the rate at which each active multiplier falls as the multiplier of the
    /// entering constraint rises.
    fn dual_direction(&self, components: &[f64]) -> Vec<f64> {
        let mut dual_direction = components[..self.r_columns.len()].to_vec();
        for (k, column) in self.r_columns.iter().enumerate().rev() {
            let rate = dual_direction[k] / column[k];
            add_scaled(&mut dual_direction[..k], -rate, column);
            dual_direction[k] = rate;
        }
        dual_direction
    }
}

/// Solves the program for the `H` whose [`inverse_root`] is `root`. Returns `None` if the
/// constraints are inconsistent, the iteration limit is reached, or the step is not finite.
pub fn minimise(
    root: Matrix,
    gradient: &[f64],
    rows: &[Row],
    bounds: &[(f64, f64)],
) -> Option<Solution> {
    let (n, m) = (gradient.len(), rows.len());
    debug_assert!(root.len() == n && bounds.len() == n);
    let mut step = vec![0.0; n];
    root.rows().for_each(|column| add_scaled(&mut step, -dot(column, gradient), column));
    let normal_dot =
        |i: usize, vector: &[f64]| if i < m { dot(rows[i].normal, vector) } else { vector[i - m] };
    let limits = |i: usize| if i < m { rows[i].limits } else { bounds[i - m] };
    let mut factors = Factors { basis: root, r_columns: Vec::new() };
    let mut active: Vec<ActiveConstraint> = Vec::new();
    let mut is_active = vec![false; m + n];
    let rounding = f64::EPSILON * max_abs(&step);
    for _ in 0..ITERATIONS_PER_CONSTRAINT * (m.min(COUNTED_ROWS_PER_VARIABLE * n) + n + 2) {
        let size = max_abs(&step);
        // Exact rows go first, so that a copy from differences is never active beside them.
        let violations = (0..m + n).filter(|&i| !is_active[i]).filter_map(|i| {
            let (value, is_exact) = (normal_dot(i, &step), i >= m || rows[i].is_exact);
            let (below, above) = (limits(i).0 - value, value - limits(i).1);
            let tolerance = rounding
                + size * if is_exact { EXACT_ROW_TOLERANCE } else { INEXACT_ROW_TOLERANCE };
            let amount = below.max(above);
            (amount > tolerance).then_some(Violation {
                index: i,
                amount,
                is_exact,
                is_above: above > below,
            })
        });
        let Some(Violation { index, amount: mut violation, is_above, .. }) = violations
            .max_by(|a, b| a.is_exact.cmp(&b.is_exact).then(a.amount.total_cmp(&b.amount)))
        else {
            let mut multipliers = vec![0.0; m + n];
            for constraint in &active {
                multipliers[constraint.index] = constraint.side * constraint.multiplier;
            }
            multipliers.truncate(m);
            return is_finite(&step).then_some(Solution { step, multipliers });
        };
        let side = if is_above { 1.0 } else { -1.0 };
        let mut entering = ActiveConstraint { index, side, multiplier: 0.0 };
        loop {
            let components: Vec<f64> =
                factors.basis.rows().map(|column| -side * normal_dot(index, column)).collect();
            let dual_direction = factors.dual_direction(&components);
            let null_space_components = &components[active.len()..];
            // The partial step ends where the first active multiplier reaches zero.
            let length_to_zero = |k: usize| (active[k].multiplier / dual_direction[k], k);
            let falling =
                (0..active.len()).filter(|&k| dual_direction[k] > 0.0).map(length_to_zero);
            let leaving = falling.min_by(|a, b| a.0.total_cmp(&b.0));
            // The full step satisfies the entering constraint. A dependent normal allows no primal
            // step, so only the multipliers move.
            let violation_rate = dot(null_space_components, null_space_components);
            let full_length =
                if violation_rate > DEPENDENCE_TOLERANCE.powi(2) * dot(&components, &components) {
                    violation / violation_rate
                } else {
                    f64::INFINITY
                };
            let length = leaving.map_or(full_length, |leaving| leaving.0.min(full_length));
            if !length.is_finite() {
                return None;
            }
            if full_length.is_finite() {
                for (column, component) in
                    factors.basis.rows().skip(active.len()).zip(null_space_components)
                {
                    add_scaled(&mut step, length * component, column);
                }
                violation -= length * violation_rate;
            }
            active
                .iter_mut()
                .zip(&dual_direction)
                .for_each(|(row, rate)| row.multiplier -= length * rate);
            entering.multiplier += length;
            let position = match leaving {
                Some((_, position)) if length < full_length => position,
                _ => {
                    factors.add(components);
                    break;
                }
            };
            factors.drop(position);
            is_active[active.remove(position).index] = false;
        }
        is_active[index] = true;
        active.push(entering);
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::qr::normalise;
    use crate::math::random::Random;

    #[test]
    fn meets_the_karush_kuhn_tucker_conditions_with_equal_and_repeated_rows() {
        let mut random = Random::new(1);
        for _ in 0..300 {
            let mut draw = |count| (0..count).map(|_| random.normal()).collect::<Vec<f64>>();
            let (root, gradient, inside) = (Matrix::from_flat(draw(35), 7), draw(5), draw(5));
            let entries = root.rows().flat_map(|a| root.rows().map(|b| dot(a, b)));
            let (hessian, mut normals) =
                (Matrix::from_flat(entries.collect(), 5), Matrix::from_flat(draw(40), 5));
            normals.rows_mut().for_each(|normal| _ = normalise(normal, 0.0));
            let row = |k: usize| {
                let (normal, width) = (normals.row(k % 8), 0.1 * (k % 4) as f64);
                let middle = dot(normal, &inside);
                Row { normal, limits: (middle - width, middle + 2.0 * width), is_exact: k < 8 }
            };
            let (rows, bounds): (Vec<_>, _) = ((0..10).map(row).collect(), [(-9.0, 9.0); 5]);
            let found = minimise(inverse_root(hessian.clone()).unwrap(), &gradient, &rows, &bounds)
                .unwrap();
            let mut slope: Vec<f64> =
                hessian.rows().zip(&gradient).map(|(h, g)| g + dot(h, &found.step)).collect();
            for (row, &multiplier) in rows.iter().zip(&found.multipliers) {
                let value = dot(row.normal, &found.step);
                assert!(
                    ((value + multiplier).clamp(row.limits.0, row.limits.1) - value).abs() < 1e-9
                );
                add_scaled(&mut slope, multiplier, row.normal);
            }
            assert!(max_abs(&slope) < 1e-8);
        }
    }

    #[test]
    fn tells_when_the_rows_contradict_each_other() {
        let row = |limits| Row { normal: &[0.6, 0.8], limits, is_exact: true };
        let rows = [row((1.0, 2.0)), row((-1.0, 0.9))];
        assert!(
            minimise(Matrix::diagonal(&[1.0; 2]), &[1.0; 2], &rows, &[(-9.0, 9.0); 2]).is_none()
        );
    }
}
