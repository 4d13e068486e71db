//! Chooses where to start local searches, by nearest-better clustering (Preuss 2010).
//!
//! A member's isolation is its distance to the nearest better member. The most isolated members
//! probably lie in basins of their own.

use crate::math::linalg::squared_distance;
use crate::model::population::Population;
use crate::model::score::{Ranking, Score, UnitCandidate};

/// Only this many of the best members are compared, which bounds the quadratic cost.
const MAX_COMPARED: usize = 96;

/// Returns up to `count` members of the better half, ordered so that popping gives first the best
/// and then the most isolated ones.
pub fn start_points(population: &Population, scores: &[Score], count: usize) -> Vec<UnitCandidate> {
    let ranking = Ranking::of(scores);
    let last = population.len() - 1;
    let worst = if last > 0 { scores[ranking.at(last)] } else { Score::WORST };
    // A member no better than the worst stands on a plateau, or where there are no values.
    let good = ranking.iter().take_while(|&index| scores[index] < worst);
    let good: Vec<usize> = good.take(population.len().div_ceil(2).min(MAX_COMPARED)).collect();
    let isolation = |rank: usize| {
        let to = |&better: &usize| {
            squared_distance(population.coords.row(good[rank]), population.coords.row(better))
        };
        good[..rank].iter().map(to).fold(f64::INFINITY, f64::min)
    };
    let mut order: Vec<(f64, usize)> =
        (0..good.len()).map(|rank| (isolation(rank), good[rank])).collect();
    order.sort_by(|a, b| a.0.total_cmp(&b.0));
    order
        .into_iter()
        .skip(good.len().saturating_sub(count))
        .map(|(_, index)| population.candidate(index))
        .collect()
}
