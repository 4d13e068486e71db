//! Tables of points with their scores, either in a unit box or in the user's coordinates.

use crate::math::matrix::Matrix;
use crate::math::statistics::ranked;
use crate::model::coordinates::{Unit, User};
use crate::model::score::{Score, Scored};
use serde::{Deserialize, Serialize};
use std::marker::PhantomData;

/// Points with their scores, in the system of coordinates `C`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ScoredRows<C> {
    pub coords: Matrix,
    pub scores: Vec<Score>,
    system: PhantomData<C>,
}

/// Scored points in the unit box of some `Space`.
pub type Population = ScoredRows<Unit>;
/// Scored points in the user's coordinates.
pub type UserPoints = ScoredRows<User>;

impl<C> ScoredRows<C> {
    pub fn new(coords: Matrix, scores: Vec<Score>) -> Self {
        Self { coords, scores, system: PhantomData }
    }

    pub fn empty(width: usize) -> Self {
        Self::new(Matrix::empty(width), Vec::new())
    }

    pub fn len(&self) -> usize {
        self.scores.len()
    }

    pub fn is_empty(&self) -> bool {
        self.scores.is_empty()
    }

    pub fn candidate(&self, index: usize) -> Scored<C> {
        Scored::new(self.coords.row(index), self.scores[index])
    }

    pub fn push(&mut self, coords: &[f64], score: Score) {
        self.coords.push(coords);
        self.scores.push(score);
    }

    pub fn extend(&mut self, other: &Self) {
        other
            .coords
            .rows()
            .zip(&other.scores)
            .for_each(|(coords, &score)| self.push(coords, score));
    }

    pub fn set(&mut self, index: usize, coords: &[f64], score: Score) {
        self.coords.row_mut(index).copy_from_slice(coords);
        self.scores[index] = score;
    }

    pub fn clear(&mut self) {
        self.coords.clear();
        self.scores.clear();
    }

    pub fn copy_from(&mut self, other: &Self) {
        self.coords.copy_from(&other.coords);
        self.scores.clone_from(&other.scores);
    }

    /// The index of the first of the best members.
    pub fn best(&self) -> usize {
        (1..self.len()).fold(0, |best, i| if self.scores[i] < self.scores[best] { i } else { best })
    }

    /// Returns the finite values of the feasible members.
    pub fn usable_costs(&self) -> Vec<f64> {
        let mut costs = Vec::with_capacity(self.len());
        costs.extend(self.scores.iter().filter(|score| score.is_usable()).map(|score| score.value));
        costs
    }

    /// The lowest value's distance from the median: the scale on which the function varies.
    pub fn spread(&self) -> f64 {
        let mut costs = self.usable_costs();
        let (lowest, middle) =
            (costs.iter().copied().fold(f64::INFINITY, f64::min), costs.len() / 2);
        ranked(&mut costs, middle).map_or(0.0, |median| median - lowest)
    }

    /// Returns a copy of the members that have these indices.
    pub fn members(&self, indices: impl ExactSizeIterator<Item = usize>) -> Self {
        let (count, width) = (indices.len(), self.coords.width());
        let mut kept = Self::new(Matrix::zeros(count, width), Vec::with_capacity(count));
        for (row, index) in kept.coords.rows_mut().zip(indices) {
            row.copy_from_slice(self.coords.row(index));
            kept.scores.push(self.scores[index]);
        }
        kept
    }

    /// Lets `holder` take the best member, if that is better.
    pub fn offer_best(&self, holder: &mut Scored<C>) -> bool {
        let best = self.best();
        holder.offer(self.coords.row(best), self.scores[best])
    }
}
