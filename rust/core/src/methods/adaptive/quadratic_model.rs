//! The separable quadratic that best fits a population's values.
//!
//! Ripples average out in the fit, so it sees the bottom of a funnel that no descent can reach.
//!
//! With tᵢ = 2uᵢ − 1 for the unit coordinates u, the model is c + Σ (aᵢtᵢ + bᵢtᵢ²). It is fitted by
//! least squares, through a Cholesky factorisation of the normal equations.

use crate::math::brent_step::INSET;
use crate::math::linalg::{Rows, cholesky, cholesky_solve, is_finite, max_abs, with_avx2};
use crate::math::matrix::Matrix;
use crate::model::population::Population;
use serde::{Deserialize, Serialize};

/// The fit is cubic in the axes, so it is skipped beyond this many.
pub const MAX_QUADRATIC_AXES: usize = 128;
/// The fit uses at most this many members for each coefficient, which bounds its time.
const MAX_MEMBERS_PER_TERM: usize = 8;

/// The model's coefficients, stored as the pairs (aᵢ, bᵢ) and then c.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SeparableQuadratic(Vec<f64>);

impl SeparableQuadratic {
    /// Fits the members that are `chosen`, and returns `None` if they do not determine the model.
    pub fn fit(population: &Population, chosen: impl Fn(usize) -> bool) -> Option<Self> {
        let n = population.coords.width();
        let (terms, scores) = (2 * n + 1, &population.scores);
        let members = (0..population.len()).filter(|&i| scores[i].is_usable() && chosen(i));
        let members: Vec<usize> = members.take(MAX_MEMBERS_PER_TERM * terms).collect();
        if n > MAX_QUADRATIC_AXES || members.len() < terms + 2 {
            return None;
        }
        let lowest = members.iter().map(|&i| scores[i].value).fold(f64::INFINITY, f64::min);
        let mut features = Matrix::from_flat(vec![1.0; members.len() * terms], terms);
        for (row, &index) in features.rows_mut().zip(&members) {
            for (pair, u) in row.chunks_exact_mut(2).zip(population.coords.row(index)) {
                pair[0] = 2.0 * u - 1.0;
                pair[1] = pair[0] * pair[0];
            }
        }
        let (mut normal, mut fit) = (Matrix::zeros(terms, terms), vec![0.0; terms]);
        with_avx2(
            #[inline(always)]
            || {
                for (i, sums) in normal.rows_mut().enumerate() {
                    let end = (i + 1).next_multiple_of(4).min(terms);
                    Rows::of(&features).combine(&mut sums[..end], |_, row| row[i]);
                }
                Rows::of(&features).combine(&mut fit, |k, _| scores[members[k]].value - lowest);
            },
        );
        if !cholesky(&mut normal) {
            return None;
        }
        cholesky_solve(&normal, &mut fit);
        let has_shape = max_abs(&fit).is_normal() && is_finite(&fit);
        fit[2 * n] += lowest;
        has_shape.then_some(Self(fit))
    }

    pub fn at(&self, coords: &[f64]) -> f64 {
        let along =
            |(pair, u): (&[f64], &f64)| (pair[0] + pair[1] * (2.0 * u - 1.0)) * (2.0 * u - 1.0);
        self.0[2 * coords.len()] + self.0.chunks_exact(2).zip(coords).map(along).sum::<f64>()
    }
}

/// Returns the minimum of the quadratic that fits a population, tᵢ = −aᵢ / 2bᵢ, kept inside the
/// box. An axis along which the model does not curve up keeps the best member's coordinate.
pub fn vertex(population: &Population) -> Option<Vec<f64>> {
    let trend = SeparableQuadratic::fit(population, |_| true)?;
    let best = population.coords.row(population.best());
    let lowest_at = |(pair, &fallback): (&[f64], &f64)| {
        if pair[1] > 0.0 {
            (0.5 - 0.25 * pair[0] / pair[1]).clamp(INSET, 1.0 - INSET)
        } else {
            fallback
        }
    };
    Some(trend.0.chunks_exact(2).zip(best).map(lowest_at).collect())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::score::Score;

    #[test]
    fn recovers_the_vertex_of_a_bowl() {
        let (mut random, mut population) =
            (crate::math::random::Random::new(1), Population::empty(2));
        for _ in 0..12 {
            let (a, b) = (random.unit(), random.unit());
            population
                .push(&[a, b], Score::feasible(7.0 + (a - 0.9).powi(2) + 50.0 * (b - 0.2).powi(2)));
        }
        assert!(
            crate::math::linalg::max_distance(&vertex(&population).unwrap(), &[0.9, 0.2]) < 1e-10
        );
    }
}
