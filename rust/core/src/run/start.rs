//! The user's own starting points.

use crate::math::matrix::Matrix;
use crate::model::space::Space;
use serde::{Deserialize, Serialize};

/// The map to the unit box and back can be off by a rounding, so the points are kept as given.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Start {
    points: Matrix,
    /// Whether they are the whole first population, or only its leading members.
    pub complete: bool,
}

impl Start {
    pub fn new(space: &Space, mut points: Matrix, complete: bool) -> Self {
        points.rows_mut().for_each(|point| space.admit(point));
        Self { points, complete }
    }

    pub fn len(&self) -> usize {
        self.points.len()
    }

    /// Puts the starting points at the head of a sample, and returns them as they were given.
    pub fn lead(&self, space: &Space, sample: &mut Matrix) -> &[f64] {
        sample.resize(sample.len().max(self.len()));
        for (row, point) in sample.rows_mut().zip(self.points.rows()) {
            row.copy_from_slice(&space.to_unit(point));
        }
        self.points.flat()
    }

    /// Restores the exact coordinates in each row that still holds its starting point.
    pub fn restore(&self, space: &Space, coords: &Matrix, points: &mut Matrix) {
        for (exact, (coords, point)) in self.points.rows().zip(coords.rows().zip(points.rows_mut()))
        {
            if space.to_unit(exact) == coords {
                point.copy_from_slice(exact);
            }
        }
    }
}
