//! The step that comes nearest to satisfying inconsistent linear constraints.
//!
//! ```text
//! minimise ½‖s‖² + ½ PENALTY_WEIGHT Σ excess(row, s)²   over the soft rows,
//! subject to the hard rows and the bounds
//! ```
//!
//! A row is *soft* unless the shortest step within the bounds satisfies it strictly. The objective
//! is convex and piecewise quadratic, so Newton's method with an exact line search ends after
//! finitely many steps (Mangasarian 2002). The iteration stops when a step leaves the set of
//! violated limits unchanged.
//!
//! Each Newton step is a quadratic program in the variables alone, so work and memory are linear in
//! the number of rows. A slack variable for each row would make them cubic and quadratic.

use super::linalg::{add_scaled, dot, max_abs};
use super::matrix::Matrix;
use super::quadratic_program::{self, Row, inverse_root};

/// The weight of a squared violation relative to the squared length of the step. A larger weight
/// leaves less violation, but worsens the condition of the Newton system.
const PENALTY_WEIGHT: f64 = 1e8;
/// Newton's method mostly needs under five steps, and a rough solution is of use too.
const MAX_NEWTON_STEPS: usize = 30;
/// The line search halves its interval this often, which finds the step length to about 1e-12.
const BISECTIONS: usize = 40;

/// Returns the signed distance by which a value lies beyond a row's limits.
fn excess(row: &Row, value: f64) -> f64 {
    value - value.max(row.limits.0).min(row.limits.1)
}

/// Returns the limit of the row that a step has reached or passed, if there is one.
fn reached_limit(row: &Row, step: &[f64]) -> Option<f64> {
    let (value, (low, high)) = (dot(row.normal, step), row.limits);
    if value <= low {
        Some(low)
    } else if value >= high {
        Some(high)
    } else {
        None
    }
}

/// Returns the step of least violation, or `None` if rounding defeats the first quadratic program
/// or the step is not finite.
pub fn least_violation(rows: &[Row], bounds: &[(f64, f64)]) -> Option<Vec<f64>> {
    let mut step: Vec<f64> = bounds.iter().map(|&(low, high)| 0.0_f64.max(low).min(high)).collect();
    // An equality is soft even if it holds, since it may nearly repeat another.
    let (soft, hard): (Vec<Row>, Vec<Row>) =
        rows.iter().partition(|row| reached_limit(row, &step).is_some());
    let limits_at = |step: &[f64]| soft.iter().map(|row| reached_limit(row, step)).collect();
    let mut targets: Vec<Option<f64>> = limits_at(&step);
    for iteration in 0..MAX_NEWTON_STEPS {
        let Some(mut direction) = newton_point(&soft, &targets, &hard, bounds) else {
            return (iteration > 0).then_some(step);
        };
        if limits_at(&direction) == targets {
            return Some(direction);
        }
        add_scaled(&mut direction, -1.0, &step);
        let length = exact_line_search(&soft, &step, &direction);
        add_scaled(&mut step, length, &direction);
        let before = std::mem::replace(&mut targets, limits_at(&step));
        if targets == before {
            break;
        }
    }
    max_abs(&step).is_finite().then_some(step)
}

/// Minimises the quadratic piece on which each soft row is penalised for its distance from its
/// entry in `targets`. A row without a target is not penalised.
fn newton_point(
    soft: &[Row],
    targets: &[Option<f64>],
    hard: &[Row],
    bounds: &[(f64, f64)],
) -> Option<Vec<f64>> {
    let n = bounds.len();
    let (mut hessian, mut gradient) = (Matrix::diagonal(&vec![1.0; n]), vec![0.0; n]);
    for (row, target) in soft.iter().zip(targets) {
        let Some(target) = target else { continue };
        for (hessian_row, entry) in hessian.rows_mut().zip(row.normal) {
            add_scaled(hessian_row, PENALTY_WEIGHT * entry, row.normal);
        }
        add_scaled(&mut gradient, -PENALTY_WEIGHT * target, row.normal);
    }
    Some(quadratic_program::minimise(inverse_root(hessian)?, &gradient, hard, bounds)?.step)
}

/// Returns the step length in (0, 1] that minimises the objective along `direction`, by bisection
/// on the sign of the directional derivative.
fn exact_line_search(soft: &[Row], step: &[f64], direction: &[f64]) -> f64 {
    let lines: Vec<(f64, f64)> =
        soft.iter().map(|row| (dot(row.normal, step), dot(row.normal, direction))).collect();
    let slope = |length: f64| {
        let each = soft.iter().zip(&lines);
        let penalty_slope: f64 =
            each.map(|(row, (at, rate))| rate * excess(row, at + length * rate)).sum();
        dot(step, direction) + length * dot(direction, direction) + PENALTY_WEIGHT * penalty_slope
    };
    let (mut short, mut long) = (0.0, 1.0);
    for _ in 0..BISECTIONS {
        let middle = 0.5 * (short + long);
        if slope(middle) > 0.0 { long = middle } else { short = middle }
    }
    long
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::qr::normalise;
    use crate::math::random::Random;

    #[test]
    fn meets_contradicting_rows_halfway_and_keeps_one_that_holds() {
        let row = |normal, limits| Row { normal, limits, is_exact: true };
        let inf = f64::INFINITY;
        let rows = [
            row(&[1.0, 0.0], (3.0, inf)),
            row(&[1.0, 0.0], (-inf, -1.0)),
            row(&[0.0, 1.0], (2.0, 2.0)),
            row(&[0.0, 1.0], (-inf, 0.5)),
        ];
        let step = least_violation(&rows, &[(-9.0, 9.0); 2]).unwrap();
        assert!((step[0] - 1.0).abs() < 1e-7 && (step[1] - 0.5).abs() < 1e-12);
    }

    #[test]
    fn the_violation_of_many_random_rows_is_stationary() {
        let mut random = Random::new(1);
        for count in [5, 50, 5000] {
            let mut normals =
                Matrix::from_flat((0..3 * count).map(|_| random.normal()).collect(), 3);
            normals.rows_mut().for_each(|normal| _ = normalise(normal, 0.0));
            let row =
                |normal| Row { normal, limits: (random.unit(), f64::INFINITY), is_exact: true };
            let rows: Vec<Row> = normals.rows().map(row).collect();
            let step = least_violation(&rows, &[(-1e3, 1e3); 3]).unwrap();
            let mut gradient: Vec<f64> = step.iter().map(|s| s / PENALTY_WEIGHT).collect();
            for row in &rows {
                add_scaled(&mut gradient, excess(row, dot(row.normal, &step)), row.normal);
            }
            assert!(max_abs(&gradient) < 1e-9, "{count} rows: {gradient:?}");
        }
    }
}
