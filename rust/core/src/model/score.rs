//! How good a point is: feasibility first, then the value.

use super::coordinates::{Unit, User};
use serde::{Deserialize, Serialize};
use std::marker::PhantomData;

/// A point's violation of the constraints and its value. A lower score is better, and the fields
/// are compared in their order. Scores from the gate hold no NaN.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd, Serialize, Deserialize)]
pub struct Score {
    pub violation: f64,
    pub value: f64,
}

impl Score {
    pub const WORST: Self = Self { violation: f64::INFINITY, value: f64::INFINITY };

    pub fn feasible(value: f64) -> Self {
        Self { violation: 0.0, value }
    }

    /// Returns this score with infinity in place of NaN, so that a failed call ranks last.
    pub fn rankable(self) -> Self {
        let last_if_nan = |number: f64| if number.is_nan() { f64::INFINITY } else { number };
        Self { violation: last_if_nan(self.violation), value: last_if_nan(self.value) }
    }

    /// The value, or infinity at an infeasible point.
    pub fn cost(self) -> f64 {
        if self.violation > 0.0 { f64::INFINITY } else { self.value }
    }

    pub fn is_usable(self) -> bool {
        self.cost().is_finite()
    }

    /// Returns an integer that sorts as the score does, except that it ignores the value at an
    /// infeasible point.
    ///
    /// Bit 64 marks an infeasible point. The low 64 bits hold the violation, or else the value,
    /// whose bits are flipped so that they sort as an unsigned integer. Adding 0.0 turns -0.0 into
    /// 0.0.
    #[inline]
    fn key(self) -> u128 {
        if self.violation > 0.0 {
            return 1 << 64 | u128::from(self.violation.to_bits());
        }
        let bits = (self.value + 0.0).to_bits();
        u128::from(if bits >> 63 == 1 { !bits } else { bits | 1 << 63 })
    }
}

/// The cached outcome at a point, which saves evaluating the point again.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct KnownScore {
    pub score: Score,
    /// Whether the objective was called. Otherwise the point was left out as infeasible, and only
    /// its violation is known.
    pub was_called: bool,
}

impl KnownScore {
    /// Returns the outcome of a call that gave this score, which may hold NaN.
    pub fn of_call(raw: Score) -> Self {
        Self { score: raw.rankable(), was_called: true }
    }
}

/// The indices of scores from best to worst, with ties in index order. A ranking can be updated
/// without allocating. Each entry holds a score's key above a 32-bit index.
#[derive(Clone, Debug, Default)]
pub struct Ranking(Vec<u128>);

impl Ranking {
    pub fn of(scores: &[Score]) -> Self {
        let mut ranking = Self::default();
        ranking.update(scores);
        ranking
    }

    pub fn update(&mut self, scores: &[Score]) {
        self.0.clear();
        self.0.extend(scores.iter().enumerate().map(|(i, score)| score.key() << 32 | i as u128));
        self.0.sort_unstable();
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    #[inline]
    pub fn at(&self, rank: usize) -> usize {
        self.0[rank] as u32 as usize
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = usize> + '_ {
        (0..self.0.len()).map(|rank| self.at(rank))
    }
}

/// A point with its score, in the system of coordinates `C`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Scored<C> {
    pub coords: Vec<f64>,
    pub score: Score,
    system: PhantomData<C>,
}

/// A scored point in the user's coordinates.
pub type Candidate = Scored<User>;
/// A scored point in the unit box of some `Space`.
pub type UnitCandidate = Scored<Unit>;

impl<C> Scored<C> {
    pub fn from_vec(coords: Vec<f64>, score: Score) -> Self {
        Self { coords, score, system: PhantomData }
    }

    pub fn new(coords: &[f64], score: Score) -> Self {
        Self::from_vec(coords.to_vec(), score)
    }

    /// A placeholder that any scored point replaces.
    pub fn none() -> Self {
        Self::new(&[], Score::WORST)
    }

    /// Takes the offered point if it is better, or if no point is held yet. Returns whether it was
    /// taken.
    pub fn offer(&mut self, coords: &[f64], score: Score) -> bool {
        let better = score < self.score || self.coords.is_empty();
        if better {
            self.coords.clear();
            self.coords.extend_from_slice(coords);
            self.score = score;
        }
        better
    }
}

/// A point of a noisy function, in the user's coordinates, scored by the mean of fresh values.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Estimate {
    pub point: Candidate,
    pub standard_error: f64,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ranks_values_then_nan_then_violations() {
        let broken = |violation| Score { violation, value: -9.0 };
        let [nan, two, minus] = [f64::NAN, 2.0, -1.0].map(|v| Score::feasible(v).rankable());
        let ranking = Ranking::of(&[broken(2.0), nan, two, broken(1.0), minus, two]);
        assert_eq!(ranking.iter().collect::<Vec<_>>(), [4, 2, 5, 1, 3, 0]);
    }
}
