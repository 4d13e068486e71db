//! The lowest point of the separable quadratic that best fits a population's values.
//!
//! Ripples average out in the fit, so it sees the bottom of a funnel that no descent can reach.

use crate::math::brent_step::INSET;
use crate::math::linalg::{add_scaled, cholesky, cholesky_solve};
use crate::math::matrix::Matrix;
use crate::model::population::Population;

/// The fit is cubic in the axes, so it is skipped beyond this many.
pub const MOST_AXES: usize = 128;

/// Fits `c + Σ aᵢuᵢ + bᵢuᵢ²` by least squares. `None` if the members do not determine it.
pub fn vertex(population: &Population) -> Option<Vec<f64>> {
    let (n, costs) = (population.coords.width(), population.sorted_costs());
    let terms = 2 * n + 1;
    if n > MOST_AXES || costs.len() < terms + 2 {
        return None;
    }
    let (lowest, range) = (costs[0], costs[costs.len() - 1] - costs[0]);
    if !range.is_normal() {
        return None;
    }
    let (mut normal, mut fit, mut features) =
        (Matrix::zeros(terms, terms), vec![0.0; terms], vec![1.0; terms]);
    let members =
        population.coords.rows().zip(&population.scores).filter(|(_, score)| score.is_usable());
    for (coords, score) in members.take(8 * terms) {
        for (pair, u) in features.chunks_exact_mut(2).zip(coords) {
            pair[0] = 2.0 * u - 1.0;
            pair[1] = pair[0] * pair[0];
        }
        for (i, row) in normal.rows_mut().enumerate() {
            add_scaled(&mut row[..=i], features[i], &features);
        }
        add_scaled(&mut fit, (score.value - lowest) / range, &features);
    }
    if !cholesky(&mut normal) {
        return None;
    }
    cholesky_solve(&normal, &mut fit);
    let best = population.coords.row(population.best());
    let lowest_at = |(pair, &fallback): (&[f64], &f64)| {
        if pair[1] > 0.0 {
            (0.5 - 0.25 * pair[0] / pair[1]).clamp(INSET, 1.0 - INSET)
        } else {
            fallback
        }
    };
    Some(fit.chunks_exact(2).zip(best).map(lowest_at).collect())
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
