//! What a run needs from the program around it.

use super::stop::Halt;
use crate::error::Foreign;
use crate::math::matrix::Matrix;
use crate::math::sampling::Plan;
use crate::model::score::Score;
use std::time::Instant;

/// Points are consecutive rows in the user's coordinates.
pub trait Host {
    /// Appends the scores of the leading points, in order.
    ///
    /// It may stop after any point once `pause_at` has passed or a value is -inf. What it appended
    /// before an error is kept.
    fn score(
        &mut self,
        points: &[f64],
        scores: &mut Vec<Score>,
        pause_at: Option<Instant>,
    ) -> Result<(), Halt>;

    /// How far each point is from feasible. Called only if the run has constraints.
    fn violations(&mut self, points: &[f64]) -> Result<Vec<f64>, Foreign>;

    /// Called only if the run has a gradient.
    fn gradient(&mut self, point: &[f64], gradient: &mut [f64]) -> Result<(), Foreign>;

    /// Draws a sample, which can take long enough to need polling.
    fn sample(&mut self, plan: &Plan) -> Result<Matrix, Foreign>;
}
