//! Strictly convex quadratic programs, by the dual active-set method of Goldfarb and Idnani (1983).
//!
//! It needs no feasible start, and passes over redundant rows. The one small crate for this is
//! under the GPL, and the conic solvers would double the build.

use super::linalg::{add_scaled, cholesky, dot, max_abs, solve_transposed};
use super::matrix::Matrix;

/// A row that keeps less than this share of its length beside the active ones depends on them.
const DEPENDENT: f64 = 1e-10;
/// A row is met within this share of the step: if it is exact, and if it is from differences.
const SLACK: (f64, f64) = (1e-14, 1e-6);
/// The method gives up, as cycling, after this many changes of the active set for each row and bound.
const MOST_CHANGES: usize = 10;
/// That limit counts at most this many rows per variable, since few rows of a large set become active.
const ROWS_IN_PLAY: usize = 50;

/// `low <= normal·step <= high`, with a normal of unit length.
#[derive(Clone, Copy)]
pub struct Row<'a> {
    pub normal: &'a [f64],
    pub limits: (f64, f64),
    pub is_exact: bool,
}

pub struct Solution {
    pub step: Vec<f64>,
    /// By row: positive at its high limit, and negative at its low one.
    pub multipliers: Vec<f64>,
}

/// The inverse transpose of a Hessian's Cholesky factor, by columns. `None` unless it is positive definite.
pub fn inverse_root(mut hessian: Matrix) -> Option<Matrix> {
    let mut columns = Matrix::diagonal(&vec![1.0; hessian.len()]);
    cholesky(&mut hessian).then(|| {
        columns.rows_mut().for_each(|column| solve_transposed(&hessian, column));
        columns
    })
}

/// A row or a bound that holds with equality: its index, its side as a sign, and its multiplier.
struct Active(usize, f64, f64);

struct Factors {
    basis: Matrix,
    /// The columns of R, one for each active row.
    triangle: Vec<Vec<f64>>,
}

impl Factors {
    /// Turns the basis vectors `k` and `k + 1` so that the second of two entries becomes zero.
    fn rotate(&mut self, k: usize, first: f64, second: f64) -> (f64, f64) {
        let (length, n) = (first.hypot(second), self.basis.width());
        let (cos, sin) = if second == 0.0 { (1.0, 0.0) } else { (first / length, second / length) };
        let (a, b) = self.basis.flat_mut()[k * n..][..2 * n].split_at_mut(n);
        for (a, b) in a.iter_mut().zip(b).take(if second == 0.0 { 0 } else { n }) {
            (*a, *b) = (cos * *a + sin * *b, cos * *b - sin * *a);
        }
        (cos, sin)
    }

    fn add(&mut self, mut parts: Vec<f64>) {
        let count = self.triangle.len();
        for k in (count..parts.len() - 1).rev() {
            let (cos, sin) = self.rotate(k, parts[k], parts[k + 1]);
            parts[k] = cos * parts[k] + sin * parts[k + 1];
        }
        parts.truncate(count + 1);
        self.triangle.push(parts);
    }

    fn drop(&mut self, place: usize) {
        self.triangle.remove(place);
        for k in place..self.triangle.len() {
            let (cos, sin) = self.rotate(k, self.triangle[k][k], self.triangle[k][k + 1]);
            for column in &mut self.triangle[k..] {
                let (a, b) = (column[k], column[k + 1]);
                (column[k], column[k + 1]) = (cos * a + sin * b, cos * b - sin * a);
            }
            self.triangle[k].truncate(k + 1);
        }
    }

    /// How fast each active multiplier falls as that of a row with these parts rises.
    fn rates(&self, parts: &[f64]) -> Vec<f64> {
        let mut rates = parts[..self.triangle.len()].to_vec();
        for (k, column) in self.triangle.iter().enumerate().rev() {
            let rate = rates[k] / column[k];
            add_scaled(&mut rates[..k], -rate, column);
            rates[k] = rate;
        }
        rates
    }
}

/// Minimises `gradient·s + ½ sᵀHs` for the H of an [`inverse_root`]. `None` if no step meets the
/// rows and the bounds.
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
    let along =
        |i: usize, vector: &[f64]| if i < m { dot(rows[i].normal, vector) } else { vector[i - m] };
    let limits = |i: usize| if i < m { rows[i].limits } else { bounds[i - m] };
    let (mut factors, mut active) = (Factors { basis: root, triangle: Vec::new() }, Vec::new());
    let (mut is_active, rounding) = (vec![false; m + n], f64::EPSILON * max_abs(&step));
    for _ in 0..MOST_CHANGES * (m.min(ROWS_IN_PLAY * n) + n + 2) {
        let size = max_abs(&step);
        // Exact rows go first, so that a copy from differences is never active beside them.
        let broken = (0..m + n).filter(|&i| !is_active[i]).filter_map(|i| {
            let (value, is_exact) = (along(i, &step), i >= m || rows[i].is_exact);
            let (below, above) = (limits(i).0 - value, value - limits(i).1);
            let slack = rounding + size * if is_exact { SLACK.0 } else { SLACK.1 };
            (below.max(above) > slack).then_some((is_exact, below.max(above), i, above > below))
        });
        let Some((_, mut excess, index, is_above)) =
            broken.max_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)))
        else {
            let mut multipliers = vec![0.0; m + n];
            active.iter().for_each(|&Active(i, side, size)| multipliers[i] = side * size);
            multipliers.truncate(m);
            return step.iter().all(|s| s.is_finite()).then_some(Solution { step, multipliers });
        };
        let mut entering = Active(index, if is_above { 1.0 } else { -1.0 }, 0.0);
        loop {
            let parts: Vec<f64> =
                factors.basis.rows().map(|column| -entering.1 * along(index, column)).collect();
            let (rates, free) = (factors.rates(&parts), &parts[active.len()..]);
            let room = |k: usize| (active[k].2 / rates[k], k);
            let falling = (0..active.len()).filter(|&k| rates[k] > 0.0).map(room);
            let leaving = falling.min_by(|a, b| a.0.total_cmp(&b.0));
            let gain = dot(free, free);
            let full = if gain > DEPENDENT.powi(2) * dot(&parts, &parts) {
                excess / gain
            } else {
                f64::INFINITY
            };
            let length = leaving.map_or(full, |leaving| leaving.0.min(full));
            length.is_finite().then_some(())?;
            if full.is_finite() {
                for (column, part) in factors.basis.rows().skip(active.len()).zip(free) {
                    add_scaled(&mut step, length * part, column);
                }
                excess -= length * gain;
            }
            active.iter_mut().zip(&rates).for_each(|(row, rate)| row.2 -= length * rate);
            entering.2 += length;
            let Some((_, place)) = leaving.filter(|_| length < full) else {
                factors.add(parts);
                break;
            };
            factors.drop(place);
            is_active[active.remove(place).0] = false;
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
