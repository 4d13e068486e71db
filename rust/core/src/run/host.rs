//! What a run needs from the program around it.

use super::Run;
use super::stop::Halt;
use crate::error::Foreign;
use crate::matrix::Matrix;
use crate::sampling::Plan;
use crate::score::Score;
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

    /// Called after each generation; true stops the run.
    fn on_generation(&mut self, run: &Run) -> Result<bool, Foreign>;

    /// When [`monitor`](Self::monitor) is next due, if ever.
    fn monitor_at(&self) -> Option<Instant>;

    /// A look at the run at a moment when it can be saved.
    fn monitor(&mut self, run: &Run) -> Result<(), Foreign>;
}
