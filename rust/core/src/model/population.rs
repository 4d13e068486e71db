//! Points with their scores.

use crate::math::matrix::Matrix;
use crate::model::score::{Individual, Score};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Population {
    pub genes: Matrix,
    pub scores: Vec<Score>,
}

impl Population {
    pub fn empty(width: usize) -> Self {
        Self { genes: Matrix::empty(width), scores: Vec::new() }
    }

    pub fn len(&self) -> usize {
        self.scores.len()
    }

    pub fn is_empty(&self) -> bool {
        self.scores.is_empty()
    }

    pub fn individual(&self, index: usize) -> Individual {
        Individual::new(self.genes.row(index), self.scores[index])
    }

    pub fn push(&mut self, genes: &[f64], score: Score) {
        self.genes.push(genes);
        self.scores.push(score);
    }

    pub fn extend(&mut self, other: &Self) {
        other.genes.rows().zip(&other.scores).for_each(|(genes, &score)| self.push(genes, score));
    }

    pub fn set(&mut self, index: usize, genes: &[f64], score: Score) {
        self.genes.row_mut(index).copy_from_slice(genes);
        self.scores[index] = score;
    }

    pub fn clear(&mut self) {
        self.genes.clear();
        self.scores.clear();
    }

    pub fn copy_from(&mut self, other: &Self) {
        self.genes.copy_from(&other.genes);
        self.scores.clone_from(&other.scores);
    }

    /// The index of the first of the best members.
    pub fn best(&self) -> usize {
        (1..self.len()).fold(0, |best, i| if self.scores[i] < self.scores[best] { i } else { best })
    }

    /// The usable values, ascending.
    pub fn sorted_costs(&self) -> Vec<f64> {
        let usable = self.scores.iter().filter(|score| score.is_usable());
        let mut costs: Vec<f64> = usable.map(|score| score.value).collect();
        costs.sort_unstable_by(f64::total_cmp);
        costs
    }

    /// The lowest value's distance from the median: the scale on which the function varies.
    pub fn spread(&self) -> f64 {
        let costs = self.sorted_costs();
        costs.first().map_or(0.0, |lowest| costs[costs.len() / 2] - lowest)
    }

    /// Lets `holder` take the best member, if that is better.
    pub fn offer_best(&self, holder: &mut Individual) -> bool {
        let best = self.best();
        holder.offer(self.genes.row(best), self.scores[best])
    }
}
