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

    /// Shows the points that will follow those of the next call, for workers that finish early.
    fn foresee(&mut self, _points: &[f64]) {}

    /// Like [`score`](Self::score), and appends a row of residuals for each score. Only for fits.
    fn residuals(
        &mut self,
        _points: &[f64],
        _: &mut Vec<Score>,
        _: &mut Matrix,
        _: Option<Instant>,
    ) -> Result<(), Halt> {
        Err(Halt::Failed("the objective has no residuals".into()))
    }

    /// How far each point is from feasible. Called only if the run has constraints.
    fn violations(&mut self, points: &[f64]) -> Result<Vec<f64>, Foreign>;

    /// The points moved onto the run's equalities, if it has any.
    fn repair(&mut self, _points: &[f64]) -> Result<Option<Matrix>, Foreign> {
        Ok(None)
    }

    /// Called only if the run has a gradient, or in a fit a Jacobian.
    fn gradient(&mut self, point: &[f64], gradient: &mut Vec<f64>) -> Result<(), Foreign>;

    /// Draws a sample, which can take long enough to need polling.
    fn sample(&mut self, plan: &Plan) -> Result<Matrix, Foreign>;
}

/// A host for tests, which keeps the batches that it scored.
#[cfg(test)]
pub struct Closures {
    dimension: usize,
    value: fn(&[f64]) -> f64,
    violation: fn(&[f64]) -> f64,
    pub batches: Vec<Vec<f64>>,
}

#[cfg(test)]
impl Closures {
    pub fn new(dimension: usize, value: fn(&[f64]) -> f64, violation: fn(&[f64]) -> f64) -> Self {
        Self { dimension, value, violation, batches: Vec::new() }
    }
}

#[cfg(test)]
impl Host for Closures {
    fn score(
        &mut self,
        points: &[f64],
        scores: &mut Vec<Score>,
        _: Option<Instant>,
    ) -> Result<(), Halt> {
        self.batches.push(points.to_vec());
        scores.extend(points.chunks(self.dimension).map(self.value).map(Score::feasible));
        Ok(())
    }

    fn violations(&mut self, points: &[f64]) -> Result<Vec<f64>, Foreign> {
        Ok(points.chunks(self.dimension).map(self.violation).collect())
    }

    fn gradient(&mut self, _: &[f64], _: &mut Vec<f64>) -> Result<(), Foreign> {
        Err("no gradient".into())
    }

    fn sample(&mut self, plan: &Plan) -> Result<Matrix, Foreign> {
        plan.draw(crate::math::threads::Threads::ONE, &mut || Ok(()))
    }
}
