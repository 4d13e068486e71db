//! Moving a point with integer variables to one that meets the linear constraints, by the
//! feasibility jump of Luteberget and Sartor (2023): each move gives one variable the value that
//! breaks the weighted rows least, and the rows that stay broken gain weight.

use crate::math::linalg::norm;
use crate::math::matrix::digest;
use crate::math::random::Random;
use crate::model::region::{ROUNDING, Region, terms};

/// The moves for each variable, before a point is given up.
const MOVES: usize = 8;
/// A point that differs from the best in up to this many integers is a move from there, which the
/// repair should complete and not undo.
const MOST_HELD: usize = 3;

struct Jumps<'a> {
    region: &'a Region,
    point: Vec<f64>,
    values: Vec<f64>,
    weights: Vec<f64>,
    random: Random,
}

impl Jumps<'_> {
    fn is_broken(&self, j: usize) -> bool {
        self.region.violation(&self.point, j, &self.values[j..=j]) > 0.0
    }

    /// How much the weighted violation falls if a variable takes a value.
    fn gain(&self, i: usize, value: f64) -> f64 {
        let rows = self.region.linear.rows().enumerate().filter(|(_, row)| row[i] != 0.0);
        let of = |(j, row): (usize, &[f64])| {
            let (own, after) =
                (&self.region.known[j], self.values[j] + row[i] * (value - self.point[i]));
            self.weights[j] * (own.excess(self.values[j]) - own.excess(after))
        };
        rows.map(of).sum()
    }

    /// The values of a variable at which a broken row is just met, or nearly so.
    fn candidates(&self, j: usize, i: usize) -> [f64; 2] {
        let (row, own, (low, high)) =
            (self.region.linear.row(j), &self.region.known[j], self.region.bounds[i]);
        let change = own.limits.0.max(self.values[j].min(own.limits.1)) - self.values[j];
        let wanted = self.point[i] + change / row[i];
        if self.region.is_whole[i] {
            return [wanted.floor(), wanted.ceil()]
                .map(|x| x.clamp(low.ceil(), high.floor()) + 0.0);
        }
        let inside = if own.is_equality() { 0.0 } else { ROUNDING * terms(row, &self.point) };
        [(wanted + inside.copysign(change) / row[i]).clamp(low, high); 2]
    }

    fn succeeds(&mut self, held: &[usize]) -> bool {
        let region = self.region;
        for _ in 0..MOVES * self.point.len() {
            self.values = region.linear_values(&self.point).collect();
            let broken: Vec<usize> =
                (0..self.values.len()).filter(|&j| self.is_broken(j)).collect();
            if broken.is_empty() {
                return true;
            }
            let (j, mut best) = (broken[self.random.below(broken.len())], (0.0, None));
            for i in (0..self.point.len())
                .filter(|i| region.linear.row(j)[*i] != 0.0 && !held.contains(i))
            {
                for value in self.candidates(j, i) {
                    // Chance among nearly equal moves makes repairs differ.
                    let gain = self.gain(i, value) * self.random.between(0.5, 1.0);
                    best = if gain > best.0 { (gain, Some((i, value))) } else { best };
                }
            }
            match best.1 {
                Some((i, value)) => self.point[i] = value,
                None => self.weights[j] *= 2.0,
            }
        }
        false
    }
}

/// Leaves the point as it is if it finds no other. `salt` varies the repairs of equal points.
pub fn repair(region: &Region, point: &mut [f64], best: &[f64], salt: u64) {
    let changed = |&i: &usize| region.is_whole[i] && point[i] != best[i];
    let held: Vec<usize> = (0..best.len()).filter(changed).collect();
    if held.is_empty() && !best.is_empty() {
        // With the best point's integers it is a move of the real variables, which must stay smooth.
        return;
    }
    // A move keeps all its integers if the real variables can follow, and else those that it changed.
    let whole: Vec<usize> = (0..point.len()).filter(|&i| region.is_whole[i]).collect();
    let is_move = (1..=MOST_HELD).contains(&held.len());
    let first = if is_move { usize::from(whole.len() == point.len()) } else { 2 };
    for held in [&whole[..], &held, &[]].into_iter().skip(first) {
        let weight = |row: &[f64]| {
            let free = (0..row.len()).filter(|i| !held.contains(i)).map(|i| row[i]);
            1.0 / norm(&free.collect::<Vec<_>>()).max(f64::EPSILON * norm(row))
        };
        let weights = region.linear.rows().map(weight).collect();
        let random = Random::new(digest(point)[0] ^ salt);
        let mut jumps =
            Jumps { region, point: point.to_vec(), values: Vec::new(), weights, random };
        if jumps.succeeds(held) {
            return point.copy_from_slice(&jumps.point);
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
