//! Scores by which a population is steered under constraints. A point's own score ranks it by its
//! worst constraint in the user's units, which hides the others and, outside the region, the
//! objective.
//!
//! An infeasible point's total violation is V = Σⱼ excessⱼ / spreadⱼ, where a spread is the
//! interquartile range over the population. If its objective f is known, the point is scored by the
//! ℓ₁ penalty f + VIOLATION_WEIGHT · spread of f · V, and otherwise by V alone.

use super::region::Region;
use super::score::Score;

/// A smaller batch is no population, and has no spreads to steer by.
pub const LEAST_POPULATION: usize = 3;
/// A violation of one spread of its constraint costs this many spreads of the objective.
const VIOLATION_WEIGHT: f64 = 2.0;

/// Returns the distance between the quartiles of the finite values, or 1.
fn interquartile_range(values: impl Iterator<Item = f64>) -> f64 {
    let mut finite: Vec<f64> = values.filter(|value| value.is_finite()).collect();
    finite.sort_unstable_by(f64::total_cmp);
    let (count, quarter) = (finite.len(), finite.len() / 4);
    let width = if count == 0 { 0.0 } else { finite[count - 1 - quarter] - finite[quarter] };
    if width > 0.0 { width } else { 1.0 }
}

/// Returns the steering score of each point, from its own score and its constraints' values. A
/// feasible point keeps its own score.
pub fn scores(own: &[Score], constraints: &[Vec<f64>], region: &Region) -> Vec<Score> {
    let count = constraints.iter().map(Vec::len).max().unwrap_or(0);
    let spreads: Vec<f64> = (0..count)
        .map(|j| interquartile_range(constraints.iter().filter_map(|row| row.get(j).copied())))
        .collect();
    let weight = VIOLATION_WEIGHT * interquartile_range(own.iter().map(|score| score.value));
    let guide = |(score, values): (&Score, &Vec<f64>)| {
        if score.violation == 0.0 {
            return *score;
        }
        let each = values.iter().zip(&spreads).enumerate();
        let total: f64 =
            each.map(|(j, (&value, spread))| region.condition(j).excess(value) / spread).sum();
        match total {
            0.0 => Score::WORST,
            _ if (score.value + total).is_finite() => Score::feasible(score.value + weight * total),
            _ => Score { violation: total, value: f64::INFINITY },
        }
    };
    own.iter().zip(constraints).map(guide).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::matrix::Matrix;
    use crate::model::region::ConstraintRow;
    use crate::model::score::Ranking;

    #[test]
    fn a_constraint_in_large_units_does_not_hide_another() {
        let region = Region {
            bounds: vec![(0.0, 1.0)],
            is_whole: vec![false],
            linear: Matrix::empty(1),
            known: vec![ConstraintRow::returned((f64::NEG_INFINITY, 0.0)); 2],
            returned: Vec::new(),
        };
        let values = [vec![2e6, 0.1], vec![1e6, 0.9], vec![9e6, 0.0]];
        let own = values.clone().map(|row| Score { violation: row[0], value: f64::INFINITY });
        assert_eq!(Ranking::of(&scores(&own, &values, &region)).at(0), 0);
    }
}
