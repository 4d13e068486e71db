//! The BFGS estimate of the inverse Hessian: dense for few variables, limited-memory for many.

use crate::math::linalg::{LinearMap, add_scaled, cholesky, dot};
use crate::math::matrix::Matrix;
use serde::{Deserialize, Serialize};
use std::collections::VecDeque;

pub const DENSE_UP_TO: usize = 100;
const MOST_GROWTH: f64 = 100.0;
const MEMORY: usize = 12;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Secant {
    step: Vec<f64>,
    change: Vec<f64>,
    product: f64,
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
    pub fn update(&mut self, step: Vec<f64>, change: Vec<f64>) -> f64 {
        let product = dot(&step, &change);
        if !(product > 0.0 && product.is_normal()) {
            return 1.0;
        }
        match self {
            Self::Dense(matrix) => {
                let mut image: Vec<f64> =
                    matrix.rows().map(|row| dot(row, &change) / product).collect();
                let growth = (1.0 / dot(&change, &image)).clamp(1.0, MOST_GROWTH);
                if growth > 1.0 {
                    matrix
                        .flat_mut()
                        .iter_mut()
                        .chain(&mut image)
                        .for_each(|entry| *entry *= growth);
                }
                // Nocedal and Wright, Numerical Optimization, (6.17).
                let weight = (1.0 + dot(&change, &image)) / product;
                for ((row, &s), &h) in matrix.rows_mut().zip(&step).zip(&image) {
                    for ((entry, &other_s), &other_h) in row.iter_mut().zip(&step).zip(&image) {
                        *entry += (weight * s - h) * other_s - s * other_h;
                    }
                }
                growth
            }
            Self::Limited { diagonal, secants } => {
                let scale =
                    product / diagonal.iter().zip(&change).map(|(h, y)| h * y * y).sum::<f64>();
                diagonal.iter_mut().for_each(|entry| *entry *= scale);
                if secants.len() == MEMORY {
                    secants.pop_front();
                }
                secants.push_back(Secant { step, change, product });
                1.0
            }
        }
    }

    /// Axes in which the estimate is the identity (or its diagonal part is), if it is positive.
    pub fn frame(&self) -> Option<LinearMap> {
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
                    *weight = dot(&secant.step, direction) / secant.product;
                    add_scaled(direction, -*weight, &secant.change);
                }
                direction.iter_mut().zip(diagonal).for_each(|(d, h)| *d *= h);
                for (secant, weight) in secants.iter().zip(weights) {
                    let correction = weight - dot(&secant.change, direction) / secant.product;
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
                let change: Vec<f64> =
                    step.iter().zip(1..).map(|(s, i)| s * f64::from(i)).collect();
                inverse.update(step.clone(), change.clone());
                let (uphill, mut back): (Vec<f64>, _) =
                    (change.iter().map(|y| -y).collect(), vec![]);
                inverse.direction(&uphill, &mut back);
                assert!(max_distance(&back, &step) < 1e-9);
            }
        }
    }
}
