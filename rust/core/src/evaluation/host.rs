//! What a run needs from the program around it, which is called the *host*.
//!
//! The host calls the user's functions: in Python, on workers or on threads. For ask and tell, the
//! host pauses the driver instead.

use super::constraints::ConstraintFunctions;
use super::stop::Halt;
use crate::error::Foreign;
use crate::math::linalg::is_finite;
use crate::math::matrix::Matrix;
use crate::math::sampling::SamplingPlan;
use crate::math::threads::Threads;
use crate::model::likelihood::{Likelihood, Residuals};
use crate::model::score::Score;
use std::time::Instant;

/// What one call of the objective gave. A part that the objective does not return is empty, and a
/// call that failed has the value NaN.
#[derive(Clone, Debug)]
pub struct Evaluation {
    pub score: Score,
    /// A fit's residuals. Such an evaluation has no value until [`with_cost`](Self::with_cost)
    /// finds it from the residuals.
    pub residuals: Option<Box<Residuals>>,
    /// The gradient by variable, if the objective returns it with its value.
    pub gradient: Box<[f64]>,
    /// The values of the constraints that the objective returns.
    pub constraints: Box<[f64]>,
    /// The values of all objectives, if there are several.
    pub objectives: Box<[f64]>,
}

impl Evaluation {
    #[inline]
    pub fn of_value(value: f64) -> Self {
        Self {
            score: Score::feasible(value),
            residuals: None,
            gradient: Box::default(),
            constraints: Box::default(),
            objectives: Box::default(),
        }
    }

    /// A call fails as a whole if any of its objectives is not finite.
    pub fn of_objectives(objectives: Box<[f64]>) -> Self {
        let first = objectives.first().filter(|_| is_finite(&objectives));
        let evaluation = Self::of_value(first.copied().unwrap_or(f64::NAN));
        Self { objectives, ..evaluation }
    }

    pub fn of_residuals(residuals: Residuals) -> Self {
        Self { residuals: Some(Box::new(residuals)), ..Self::of_value(f64::NAN) }
    }

    /// Sets the value to the cost of the residuals, if this is the evaluation of a fit.
    #[inline]
    pub fn with_cost(mut self, likelihood: Option<Likelihood>) -> Self {
        if let (Some(likelihood), Some(residuals)) = (likelihood, &self.residuals) {
            self.score.value = likelihood.cost(residuals);
        }
        self
    }
}

/// The points that the driver asks the host to evaluate.
pub struct Order<'a> {
    pub points: &'a [f64],
    /// The points that the next round will ask for, on which workers that finish early can start.
    pub ahead: &'a [f64],
    /// The time after which the host should give control back, even if points are left.
    pub pause_at: Option<Instant>,
}

/// The program that evaluates points for a run. Points are passed as consecutive rows, in the
/// user's coordinates.
pub trait Host: ConstraintFunctions {
    /// Appends the evaluations of the leading points, in order.
    ///
    /// The host may stop after any point once `pause_at` has passed or a value is -inf. Evaluations
    /// that were appended before an error are kept.
    fn evaluate(&mut self, order: Order, evaluations: &mut Vec<Evaluation>) -> Result<(), Halt>;

    /// Starts on the new points of a stream, and waits until any point that the host holds is done.
    /// Returns that point, which [`evaluate`](Self::evaluate) then answers at once, or `None` if
    /// `pause_at` comes first.
    fn next_ready(
        &mut self,
        _new: &[f64],
        _pause_at: Option<Instant>,
    ) -> Result<Option<Vec<f64>>, Halt> {
        Err(Halt::Paused)
    }

    /// Calls the user's separate derivative: the gradient, or in a fit the Jacobian, row by row.
    fn derivative(&mut self, point: &[f64]) -> Result<Vec<f64>, Foreign>;

    /// Gives up the calls that are under way on workers, since the search no longer needs them.
    fn abandon_calls(&mut self) -> Result<(), Foreign> {
        Ok(())
    }

    /// Returns how many calls the host has interrupted, since they took far too long.
    fn interruptions(&self) -> u64 {
        0
    }

    /// Draws a sample, which can take long enough to need polling.
    fn sample(&mut self, plan: &SamplingPlan) -> Result<Matrix, Foreign>;

    /// Calls `wait` while the program's other threads may run, and then looks for an interruption.
    fn idle(&mut self, wait: &mut (dyn FnMut() + Send)) -> Result<(), Foreign> {
        wait();
        Ok(())
    }
}

/// A host without an objective, so that a run pauses for every evaluation.
pub struct Pausing;

impl Host for Pausing {
    fn evaluate(&mut self, _: Order, _: &mut Vec<Evaluation>) -> Result<(), Halt> {
        Err(Halt::Paused)
    }

    fn derivative(&mut self, _: &[f64]) -> Result<Vec<f64>, Foreign> {
        Err("no derivative".into())
    }

    fn sample(&mut self, plan: &SamplingPlan) -> Result<Matrix, Foreign> {
        plan.draw(Threads::ONE, &mut || Ok(()))
    }
}

impl ConstraintFunctions for Pausing {
    fn values(&mut self, _: &[f64], _: bool) -> Result<Vec<f64>, Foreign> {
        Err("no constraints".into())
    }

    fn jacobian(&mut self, _: &[f64]) -> Result<Vec<f64>, Foreign> {
        Err("no constraints".into())
    }
}

/// A host for tests, which keeps the batches that it scored.
#[cfg(test)]
pub struct Closures {
    dimension: usize,
    value: fn(&[f64]) -> f64,
    constraint: fn(&[f64]) -> f64,
    pub batches: Vec<Vec<f64>>,
}

#[cfg(test)]
impl Closures {
    pub fn new(dimension: usize, value: fn(&[f64]) -> f64, constraint: fn(&[f64]) -> f64) -> Self {
        Self { dimension, value, constraint, batches: Vec::new() }
    }
}

#[cfg(test)]
impl Host for Closures {
    fn evaluate(&mut self, order: Order, evaluations: &mut Vec<Evaluation>) -> Result<(), Halt> {
        self.batches.push(order.points.to_vec());
        evaluations
            .extend(order.points.chunks(self.dimension).map(self.value).map(Evaluation::of_value));
        Ok(())
    }

    fn derivative(&mut self, _: &[f64]) -> Result<Vec<f64>, Foreign> {
        Err("no gradient".into())
    }

    fn sample(&mut self, plan: &SamplingPlan) -> Result<Matrix, Foreign> {
        plan.draw(Threads::ONE, &mut || Ok(()))
    }
}

#[cfg(test)]
impl ConstraintFunctions for Closures {
    fn values(&mut self, points: &[f64], _: bool) -> Result<Vec<f64>, Foreign> {
        Ok(points.chunks(self.dimension).map(self.constraint).collect())
    }

    fn jacobian(&mut self, _: &[f64]) -> Result<Vec<f64>, Foreign> {
        Err("no Jacobian".into())
    }
}
