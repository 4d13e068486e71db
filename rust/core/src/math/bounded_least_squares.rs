//! Damped linear least squares within a box, by an active-set method (Stark and Parker 1995).
//!
//! ```text
//! minimise ‖A s + r‖² + ‖D s‖²   subject to   low ≤ s ≤ high,   for a diagonal D
//! ```
//!
//! Each iteration solves for the free variables by a QR factorisation of `[A; D]`. If a bound
//! blocks that step, the iterate moves to the first such bound, and the variable is fixed there.
//! Otherwise the first fixed variable whose gradient points into the box is freed. The method stops
//! when there is no such variable, or after `3n + 1` iterations.

use super::linalg::{add_scaled, dot, is_within};
use super::qr;

/// Returns the minimiser `s`, given the `columns` of `A`, the `offset` `r` and the diagonal
/// `weights` of `D`. The `limits` must contain zero. A column that is shorter than the offset is
/// padded with zeros.
pub fn minimise(
    columns: &[Vec<f64>],
    offset: &[f64],
    weights: &[f64],
    limits: &[(f64, f64)],
) -> Vec<f64> {
    let (m, n) = (offset.len(), columns.len());
    let mut step = vec![0.0; n];
    debug_assert!(weights.len() == n && is_within(&step, limits));
    let mut free: Vec<usize> = (0..n).filter(|&i| limits[i].0 < limits[i].1).collect();
    let residuals = |step: &[f64]| {
        let mut sum = offset.to_vec();
        columns.iter().zip(step).for_each(|(column, &s)| add_scaled(&mut sum, s, column));
        sum
    };
    // The iterations are limited because rounding could make the active set cycle. No iteration
    // raises the objective, so any iterate can be returned.
    for _ in 0..3 * n + 1 {
        let augmented_column = |(k, &i): (usize, &usize)| {
            let mut column = columns[i].clone();
            column.resize(m + free.len(), 0.0);
            column[m + k] = weights[i];
            column
        };
        let damping_residuals = free.iter().map(|&i| weights[i] * step[i]);
        let target =
            residuals(&step).into_iter().chain(damping_residuals).map(|entry| -entry).collect();
        let direction = qr::solve(free.iter().enumerate().map(augmented_column).collect(), target);
        let bound =
            |k: usize| if direction[k] > 0.0 { limits[free[k]].1 } else { limits[free[k]].0 };
        let length_to_bound = |k: usize| (bound(k) - step[free[k]]) / direction[k];
        let blocked = (0..free.len()).filter(|&k| direction[k] != 0.0 && length_to_bound(k) < 1.0);
        let first_blocking = blocked
            .min_by(|&a, &b| length_to_bound(a).total_cmp(&length_to_bound(b)))
            .map(|k| (k, length_to_bound(k), bound(k)));
        let step_length = first_blocking.map_or(1.0, |(_, length, _)| length.max(0.0));
        free.iter().zip(&direction).for_each(|(&i, direction)| step[i] += step_length * direction);
        if let Some((k, _, bound)) = first_blocking {
            step[free.remove(k)] = bound;
            continue;
        }
        let residual = residuals(&step);
        let can_descend = |&i: &usize| {
            let slope =
                dot(&columns[i], &residual[..columns[i].len()]) + weights[i].powi(2) * step[i];
            let room = if slope < 0.0 { limits[i].1 - step[i] } else { step[i] - limits[i].0 };
            !free.contains(&i) && slope != 0.0 && room > 0.0
        };
        let Some(released) = (0..n).find(can_descend) else { break };
        free.push(released);
    }
    debug_assert!(is_within(&step, limits));
    step
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::random::Random;

    #[test]
    fn meets_the_karush_kuhn_tucker_conditions() {
        let mut random = Random::new(1);
        for _ in 0..200 {
            let mut draw = |count| (0..count).map(|_| random.normal()).collect::<Vec<f64>>();
            let columns: Vec<_> = (0..5).map(|_| draw(7)).collect();
            let (mut residual, weights) = (draw(7), draw(5));
            let limits: Vec<_> =
                (0..5).map(|i| (-random.unit() * f64::from(i), 0.3 * random.unit())).collect();
            let step = minimise(&columns, &residual, &weights, &limits);
            columns.iter().zip(&step).for_each(|(column, &s)| add_scaled(&mut residual, s, column));
            for (i, &(low, high)) in limits.iter().enumerate() {
                let slope = dot(&columns[i], &residual) + weights[i].powi(2) * step[i];
                assert!(((step[i] - slope).clamp(low, high) - step[i]).abs() < 1e-9);
            }
        }
    }
}
