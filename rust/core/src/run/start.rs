//! The user's own starting points.

use crate::math::matrix::Matrix;
use crate::model::space::Space;
use serde::{Deserialize, Serialize};

/// The map to genes and back can be off by a rounding, so the points are kept as given.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Start {
    points: Matrix,
    genes: Matrix,
    /// Whether they are the whole first population, or only its leading members.
    pub complete: bool,
}

impl Start {
    pub fn new(space: &Space, mut points: Matrix, complete: bool) -> Self {
        let mut genes = Matrix::empty(space.genes());
        for point in points.rows_mut() {
            space.admit(point);
            genes.push(&space.genes_of(point));
        }
        Self { points, genes, complete }
    }

    pub fn len(&self) -> usize {
        self.genes.len()
    }

    /// Puts the starting points at the head of a sample.
    pub fn lead(&self, sample: &mut Matrix) {
        sample.resize(sample.len().max(self.genes.len()));
        sample.flat_mut()[..self.genes.flat().len()].copy_from_slice(self.genes.flat());
    }

    /// Restores the exact coordinates in each row that still holds its starting point.
    pub fn restore(&self, genes: &Matrix, points: &mut Matrix) {
        let starts = self.genes.rows().zip(self.points.rows());
        for ((start, exact), (genes, point)) in starts.zip(genes.rows().zip(points.rows_mut())) {
            if start == genes {
                point.copy_from_slice(exact);
            }
        }
    }
}
