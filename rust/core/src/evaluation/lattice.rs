//! Moving a point with integer variables to one that meets the linear constraints, by a variant of
//! the feasibility jump of Luteberget and Sartor (2023).
//!
//! The search lowers the weighted violation Σⱼ wⱼ excessⱼ(aⱼ · x), starting from wⱼ = 1 / ‖aⱼ‖, where
//! the norm leaves out the variables that are held. Each move picks a violated row at random, and
//! tries for each of its variables the values that just meet it. The jump that lowers the sum most,
//! up to a random factor, is made. If none lowers it, the row's weight grows. The search stops when
//! no row is violated, or after `MOVES_PER_VARIABLE` moves for each variable.

use crate::math::linalg::norm;
use crate::math::matrix::digest;
use crate::math::random::Random;
use crate::model::region::{ROUNDING, Region, term_magnitude};

/// This limit trades the share of points that are repaired against the time spent on hopeless ones.
const MOVES_PER_VARIABLE: usize = 8;
/// A point that differs from the best in up to this many integers is a neighbour of it. The repair
/// should complete such a change and not undo it.
const MAX_NEIGHBOUR_CHANGES: usize = 3;
/// Each jump's reduction is multiplied by a random factor between this and 1, so that chance decides
/// among nearly equal jumps and repairs differ.
const MIN_RANDOM_FACTOR: f64 = 0.5;
/// A violated row that no jump improves has its weight multiplied by this.
const WEIGHT_GROWTH: f64 = 2.0;

struct FeasibilityJump<'a> {
    region: &'a Region,
    point: Vec<f64>,
    /// The values of the linear rows at `point`.
    values: Vec<f64>,
    weights: Vec<f64>,
    random: Random,
}

impl FeasibilityJump<'_> {
    fn is_violated(&self, j: usize) -> bool {
        self.region.violation(&self.point, j, &self.values[j..=j]) > 0.0
    }

    /// Returns how much the weighted violation falls if variable `i` takes a value.
    fn reduction(&self, i: usize, value: f64) -> f64 {
        let rows = self.region.linear.rows().enumerate().filter(|(_, row)| row[i] != 0.0);
        let reduction_in = |(j, row): (usize, &[f64])| {
            let constraint = &self.region.known[j];
            let after = self.values[j] + row[i] * (value - self.point[i]);
            self.weights[j] * (constraint.excess(self.values[j]) - constraint.excess(after))
        };
        rows.map(reduction_in).sum()
    }

    /// Returns the values of variable `i` at which the violated row `j` is just met, or nearly so.
    /// An integer is rounded both ways, and a real variable gives the same value twice.
    fn jump_values(&self, j: usize, i: usize) -> [f64; 2] {
        let row = self.region.linear.row(j);
        let constraint = &self.region.known[j];
        let (low, high) = self.region.bounds[i];
        let nearest_allowed = constraint.limits.0.max(self.values[j].min(constraint.limits.1));
        let change = nearest_allowed - self.values[j];
        let exact = self.point[i] + change / row[i];
        if self.region.is_whole[i] {
            // Adding zero turns −0 into +0.
            return [exact.floor(), exact.ceil()].map(|x| x.clamp(low.ceil(), high.floor()) + 0.0);
        }
        // An inequality must hold exactly, so the jump overshoots by the row's rounding error.
        let clearance = if constraint.is_equality() {
            0.0
        } else {
            ROUNDING * term_magnitude(row, &self.point)
        };
        [(exact + clearance.copysign(change) / row[i]).clamp(low, high); 2]
    }

    /// Moves the variables that are not `held`, and returns whether the point became feasible.
    fn search(&mut self, held: &[usize]) -> bool {
        let region = self.region;
        for _ in 0..MOVES_PER_VARIABLE * self.point.len() {
            self.values = region.linear_values(&self.point).collect();
            let violated: Vec<usize> =
                (0..self.values.len()).filter(|&j| self.is_violated(j)).collect();
            if violated.is_empty() {
                return true;
            }
            let j = violated[self.random.below(violated.len())];
            let mut best_reduction = 0.0;
            let mut best_jump = None;
            for i in (0..self.point.len())
                .filter(|i| region.linear.row(j)[*i] != 0.0 && !held.contains(i))
            {
                for value in self.jump_values(j, i) {
                    let reduction =
                        self.reduction(i, value) * self.random.between(MIN_RANDOM_FACTOR, 1.0);
                    if reduction > best_reduction {
                        best_reduction = reduction;
                        best_jump = Some((i, value));
                    }
                }
            }
            match best_jump {
                Some((i, value)) => self.point[i] = value,
                None => self.weights[j] *= WEIGHT_GROWTH,
            }
        }
        false
    }
}

/// Moves a point to one that meets the linear constraints, or leaves it as it is if none is found.
/// `best` is the run's best point, or empty. `salt` varies the repairs of equal points.
pub fn repair(region: &Region, point: &mut [f64], best: &[f64], salt: u64) {
    let changed: Vec<usize> =
        (0..best.len()).filter(|&i| region.is_whole[i] && point[i] != best[i]).collect();
    if changed.is_empty() && !best.is_empty() {
        // Only real variables differ from the best point, and a search over them must stay smooth.
        return;
    }
    // A neighbour keeps all its integers if the real variables can follow, and otherwise those that
    // it changed. The last attempt, and the only one for any other point, holds nothing.
    let integers: Vec<usize> = (0..point.len()).filter(|&i| region.is_whole[i]).collect();
    let is_neighbour = (1..=MAX_NEIGHBOUR_CHANGES).contains(&changed.len());
    let has_real_variables = integers.len() < point.len();
    let attempts: &[&[usize]] = match (is_neighbour, has_real_variables) {
        (true, true) => &[&integers, &changed, &[]],
        (true, false) => &[&changed, &[]],
        (false, _) => &[&[]],
    };
    for held in attempts {
        let initial_weight = |row: &[f64]| {
            let free = (0..row.len()).filter(|i| !held.contains(i)).map(|i| row[i]);
            1.0 / norm(&free.collect::<Vec<_>>()).max(f64::EPSILON * norm(row))
        };
        let mut jump = FeasibilityJump {
            region,
            point: point.to_vec(),
            values: Vec::new(),
            weights: region.linear.rows().map(initial_weight).collect(),
            random: Random::new(digest(point)[0] ^ salt),
        };
        if jump.search(held) {
            point.copy_from_slice(&jump.point);
            return;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::matrix::Matrix;
    use crate::model::region::ConstraintRow;

    #[test]
    fn completes_one_change_of_an_assignment_to_a_swap() {
        let entry =
            |k: usize| f64::from(if k < 64 { k % 16 / 4 == k / 16 } else { k % 4 == k / 16 - 4 });
        let region = Region {
            bounds: vec![(0.0, 1.0); 16],
            is_whole: vec![true; 16],
            linear: Matrix::from_flat((0..128).map(entry).collect(), 16),
            known: vec![ConstraintRow::returned((1.0, 1.0)); 8],
            returned: Vec::new(),
        };
        let best = Matrix::diagonal(&[1.0; 4]).into_flat();
        for salt in 0..20 {
            let mut point = best.clone();
            point[1] = 1.0;
            repair(&region, &mut point, &best, salt);
            assert!(point[1] == 1.0 && region.linear_values(&point).all(|sum| sum == 1.0));
        }
    }

    #[test]
    fn keeps_a_swap_of_plants_and_shares_out_their_loads() {
        let (most, mut linear) = ([41.6, 53.5, 30.0, 60.0, 25.0, 54.2], Matrix::zeros(7, 12));
        for (k, most) in most.iter().enumerate() {
            (linear.row_mut(k)[k], linear.row_mut(k)[6 + k]) = (-most, 1.0);
            linear.row_mut(6)[6 + k] = 1.0;
        }
        let mut known = vec![ConstraintRow::returned((f64::NEG_INFINITY, 0.0)); 6];
        known.push(ConstraintRow::returned((110.0, 110.0)));
        let region = Region {
            bounds: [[1.0; 6], most].concat().into_iter().map(|high| (0.0, high)).collect(),
            is_whole: (0..12).map(|i| i < 6).collect(),
            linear,
            known,
            returned: Vec::new(),
        };
        let best = [0., 1., 0., 1., 0., 1., 0., 53.5, 0., 2.3, 0., 54.2];
        for salt in 0..100 {
            let mut point = best;
            (point[0], point[5]) = (1.0, 0.0);
            repair(&region, &mut point, &best, salt);
            let values: Vec<f64> = region.linear_values(&point).collect();
            assert!(point[..6] == [1., 1., 0., 1., 0., 0.], "{salt}: {point:?}");
            assert_eq!(region.violation(&point, 0, &values), 0.0);
        }
    }
}
