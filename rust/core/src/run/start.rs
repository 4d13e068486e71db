//! The user's own starting points.

use crate::math::matrix::Matrix;
use crate::model::space::Space;
use serde::{Deserialize, Serialize};

/// The map to the unit box and back can be off by a rounding, so the points are kept as given.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Start {
    points: Matrix,
    coords: Matrix,
    /// Whether they are the whole first population, or only its leading members.
    pub complete: bool,
}

impl Start {
    pub fn new(space: &Space, mut points: Matrix, complete: bool) -> Self {
        let mut coords = Matrix::empty(space.axes());
        for point in points.rows_mut() {
            space.admit(point);
            coords.push(&space.to_unit(point));
        }
        Self { points, coords, complete }
    }

    pub fn len(&self) -> usize {
        self.coords.len()
    }

    /// Puts the starting points at the head of a sample, and returns them as they were given.
    pub fn lead(&self, sample: &mut Matrix) -> &[f64] {
        sample.resize(sample.len().max(self.coords.len()));
        sample.flat_mut()[..self.coords.flat().len()].copy_from_slice(self.coords.flat());
        self.points.flat()
    }

    /// Restores the exact coordinates in each row that still holds its starting point.
    pub fn restore(&self, coords: &Matrix, points: &mut Matrix) {
        let starts = self.coords.rows().zip(self.points.rows());
        for ((start, exact), (coords, point)) in starts.zip(coords.rows().zip(points.rows_mut())) {
            if start == coords {
                point.copy_from_slice(exact);
            }
        }
    }
}
