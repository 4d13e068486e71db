//! The user's own starting points.

use crate::math::linalg::squared_distance;
use crate::math::matrix::Matrix;
use crate::model::space::Space;
use serde::{Deserialize, Serialize};

/// The points that lead the first population. The map to the unit box and back can be off by a
/// rounding error, so the points are kept as they were given.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Start {
    points: Matrix,
    /// Whether the points are the whole first population, and not only its leading members.
    pub complete: bool,
    /// Points whose values are known, best first, until the first population has drawn on them.
    pub earlier: Matrix,
}

impl Start {
    pub fn new(space: &Space, mut points: Matrix, complete: bool) -> Self {
        points.rows_mut().for_each(|point| space.admit(point));
        Self { earlier: Matrix::empty(points.width()), points, complete }
    }

    pub fn len(&self) -> usize {
        self.points.len()
    }

    /// Adds the best earlier point, and fills a population with those farthest from the ones chosen
    /// (Gonzalez 1985), since most of an earlier run's points crowd around its minima.
    pub fn draw_on_earlier(&mut self, space: &Space, size: usize) {
        let earlier = std::mem::replace(&mut self.earlier, Matrix::empty(space.dimension()));
        let coords: Vec<Vec<f64>> = earlier.rows().map(|point| space.to_unit(point)).collect();
        let mut gaps = vec![f64::INFINITY; coords.len()];
        for _ in 0..size.saturating_sub(self.len()).max(1) {
            let farthest = (0..gaps.len()).rev().max_by(|&a, &b| gaps[a].total_cmp(&gaps[b]));
            let Some(chosen) = farthest.filter(|&index| gaps[index] > 0.0) else { break };
            self.points.push(earlier.row(chosen));
            for (gap, other) in gaps.iter_mut().zip(&coords) {
                *gap = gap.min(squared_distance(other, &coords[chosen]));
            }
        }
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
