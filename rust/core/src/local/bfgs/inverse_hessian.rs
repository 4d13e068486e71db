//! The BFGS estimate H of the inverse Hessian: dense for few variables, limited-memory for many.
//!
//! For a step s over which the gradient changes by y, and ρ = 1 / sᵀy, the update is
//!
//! ```text
//!     H ← (I − ρ s yᵀ) τH (I − ρ y sᵀ) + ρ s sᵀ
//! ```
//!
//! (Nocedal and Wright, Numerical Optimization, (6.17)). The update is skipped unless sᵀy > 0. The
//! dense form is self-scaling, with τ = sᵀy / yᵀHy kept between 1 and `MAX_SELF_SCALING` (Al-Baali
//! 1998). The limited-memory form (Nocedal 1980) has τ = 1, and applies its latest pairs (s, y) to
//! a diagonal matrix D, which each update multiplies by sᵀy / yᵀDy.

use crate::math::linalg::{LinearMap, add_scaled, cholesky, dot};
use crate::math::matrix::Matrix;
use serde::{Deserialize, Serialize};
use std::collections::VecDeque;

/// The estimate is dense up to this many variables. A dense update takes O(n²) operations.
pub const DENSE_UP_TO: usize = 100;
/// One update scales the estimate up by at most this factor, since one step may mislead.
const MAX_SELF_SCALING: f64 = 100.0;
/// The limited-memory form keeps this many pairs. More pairs give better steps, but cost more time.
const MEMORY: usize = 12;

/// One pair (s, y) of the limited-memory form.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Secant {
    step: Vec<f64>,
    gradient_change: Vec<f64>,
    s_dot_y: f64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum InverseHessian {
    Dense(Matrix),
    Limited { diagonal: Vec<f64>, secants: VecDeque<Secant> },
}

impl InverseHessian {
    pub fn new(diagonal: Vec<f64>) -> Self {
        debug_assert!(diagonal.iter().all(|&entry| entry > 0.0));
        if diagonal.len() > DENSE_UP_TO {
            return Self::Limited { diagonal, secants: VecDeque::new() };
        }
        Self::Dense(Matrix::diagonal(&diagonal))
    }

    /// Learns from a step and the gradient's change over it, if they show positive curvature.
    ///
    /// BFGS is slow to correct an estimate that is too small, so a dense one is first scaled up
    /// if the step shows that it is (Al-Baali 1998). Returns that factor.
    pub fn update(&mut self, step: Vec<f64>, gradient_change: Vec<f64>) -> f64 {
        let s_dot_y = dot(&step, &gradient_change);
        if !(s_dot_y > 0.0 && s_dot_y.is_normal()) {
            return 1.0;
        }
        match self {
            Self::Dense(matrix) => {
                let mut rho_h_y: Vec<f64> =
                    matrix.rows().map(|row| dot(row, &gradient_change) / s_dot_y).collect();
                let growth = (1.0 / dot(&gradient_change, &rho_h_y)).clamp(1.0, MAX_SELF_SCALING);
                if growth > 1.0 {
                    matrix
                        .flat_mut()
                        .iter_mut()
                        .chain(&mut rho_h_y)
                        .for_each(|entry| *entry *= growth);
                }
                // Nocedal and Wright, Numerical Optimization, (6.17).
                let weight = (1.0 + dot(&gradient_change, &rho_h_y)) / s_dot_y;
                for ((row, &s), &h) in matrix.rows_mut().zip(&step).zip(&rho_h_y) {
                    for ((entry, &other_s), &other_h) in row.iter_mut().zip(&step).zip(&rho_h_y) {
                        *entry += (weight * s - h) * other_s - s * other_h;
                    }
                }
                growth
            }
            Self::Limited { diagonal, secants } => {
                let scale = s_dot_y
                    / diagonal.iter().zip(&gradient_change).map(|(h, y)| h * y * y).sum::<f64>();
                diagonal.iter_mut().for_each(|entry| *entry *= scale);
                if secants.len() == MEMORY {
                    secants.pop_front();
                }
                secants.push_back(Secant { step, gradient_change, s_dot_y });
                1.0
            }
        }
    }

    /// The Cholesky factor of the estimate, or the square root of a limited-memory estimate's
    /// diagonal. Returns `None` if a dense estimate is not positive definite.
    pub fn factor(&self) -> Option<LinearMap> {
        match self {
            Self::Dense(matrix) => {
                let mut factor = matrix.clone();
                cholesky(&mut factor).then_some(LinearMap::Triangular(factor))
            }
            Self::Limited { diagonal, .. } => {
                Some(LinearMap::Diagonal(diagonal.iter().map(|h| h.sqrt()).collect()))
            }
        }
    }

    /// Writes the quasi-Newton direction `-H·gradient`.
    pub fn direction(&self, gradient: &[f64], direction: &mut Vec<f64>) {
        direction.clear();
        match self {
            Self::Dense(matrix) => direction.extend(matrix.rows().map(|row| -dot(row, gradient))),
            Self::Limited { diagonal, secants } => {
                // The two-loop recursion (Nocedal 1980).
                direction.extend(gradient.iter().map(|g| -g));
                let mut weights = [0.0; MEMORY];
                for (secant, weight) in secants.iter().zip(&mut weights).rev() {
                    *weight = dot(&secant.step, direction) / secant.s_dot_y;
                    add_scaled(direction, -*weight, &secant.gradient_change);
                }
                direction.iter_mut().zip(diagonal).for_each(|(d, h)| *d *= h);
                for (secant, weight) in secants.iter().zip(weights) {
                    let correction =
                        weight - dot(&secant.gradient_change, direction) / secant.s_dot_y;
                    add_scaled(direction, correction, &secant.step);
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::linalg::max_distance;

    #[test]
    fn both_forms_satisfy_the_secant_equation() {
        for n in [5, DENSE_UP_TO + 1] {
            let mut random = crate::math::random::Random::new(1);
            let mut inverse = InverseHessian::new(vec![1.0; n]);
            for _ in 0..20 {
                let step: Vec<f64> = (0..n).map(|_| random.normal()).collect();
                let gradient_change: Vec<f64> =
                    step.iter().zip(1..).map(|(s, i)| s * f64::from(i)).collect();
                inverse.update(step.clone(), gradient_change.clone());
                let (uphill, mut back): (Vec<f64>, _) =
                    (gradient_change.iter().map(|y| -y).collect(), vec![]);
                inverse.direction(&uphill, &mut back);
                assert!(max_distance(&back, &step) < 1e-9);
            }
        }
    }
}
