//! A [`Descent`] served to SciPy's BFGS or L-BFGS-B, which choose the steps.
//!
//! SciPy is restarted often: each time at z = 0, on axes in which its unit Hessian is the descent's
//! metric, until this side returns a zero gradient. A restart is the only way to give
//! SciPy a rescaled Hessian or a more accurate gradient.
//!
//! SciPy asks for a gradient at every trial of a line search, yet of a trial that it rejects it
//! uses only the slope along the line. A parabola gives that slope free of calls.

use super::Oracle;
use crate::local::bfgs::Descent;
use crate::math::linalg::{LinearMap, dot};
use crate::model::problem::Derivatives;
use crate::model::space::Space;
use crate::protocol::{ExitStatus, LocalProblem, Query};

/// SciPy's constant for sufficient decrease, at its strictest (L-BFGS-B).
const DECREASE: f64 = 1e-3;
const MOST_TRIALS: usize = 10;
/// Trials that gain but lie off the line's minimum get an estimated slope this many times.
const MOST_GUESSES: usize = 3;
/// A restart ends once the descent's inverse Hessian has grown this much beyond SciPy's.
const MOST_DRIFT: f64 = 10.0;
/// SciPy would overflow on the squares of larger values.
const HUGE: f64 = 1e100;

pub struct ScipyAdapter {
    descent: Descent,
    /// SciPy's constant for the curvature condition.
    wolfe_c2: f64,
    /// Whether the last restart left a gradient that the next can start from.
    has_gradient: bool,
    /// How much the descent's inverse Hessian has been scaled up since the restart began.
    drift: f64,
    /// position = origin + stretch·frame·z, and SciPy sees value / unit.
    origin: Vec<f64>,
    frame: LinearMap,
    stretch: f64,
    unit: f64,
    line: Line,
    answer: Seen,
    running: bool,
    trial: Vec<f64>,
    step: Vec<f64>,
}

/// A point as SciPy sees it.
#[derive(Clone, Default)]
struct Seen {
    z: Vec<f64>,
    value: f64,
    gradient: Vec<f64>,
}

/// The line search that SciPy is in.
#[derive(Default)]
struct Line {
    from: Seen,
    trials: usize,
    /// The lowest trial that did not become the descent's position.
    spare: Option<(Vec<f64>, f64)>,
}

impl ScipyAdapter {
    pub fn new(
        problem: &LocalProblem,
        space: &Space,
        derivatives: Derivatives,
        wolfe_c2: f64,
    ) -> Self {
        Self {
            descent: Descent::new(problem, space, derivatives),
            wolfe_c2,
            origin: Vec::new(),
            frame: LinearMap::Diagonal(Vec::new()),
            stretch: 1.0,
            has_gradient: false,
            drift: 1.0,
            unit: 1.0,
            line: Line::default(),
            answer: Seen::default(),
            running: false,
            trial: Vec::new(),
            step: Vec::new(),
        }
    }

    pub fn status(&self) -> Option<ExitStatus> {
        self.descent.status
    }

    /// Prepares a restart. False if the search is over.
    pub fn next_restart<O: Oracle>(&mut self, oracle: &mut O) -> Result<bool, O::Error> {
        if self.running {
            self.give_up_line();
        }
        while self.descent.status.is_none() {
            if self.descent.value.is_nan() {
                self.trial.clone_from(&self.descent.position);
                let value = self.score_trial(oracle)?;
                self.descent.land(value);
                continue;
            }
            if !std::mem::take(&mut self.has_gradient) {
                self.differentiate(oracle)?;
            }
            if self.begin_restart().is_some() {
                return Ok(true);
            }
            self.descent.stall();
        }
        Ok(false)
    }

    /// SciPy starts from a unit Hessian and a step of unit length, so the axes and the unit of
    /// value are chosen to make these the descent's own.
    fn begin_restart(&mut self) -> Option<()> {
        let (slope, first) = self.descent.aim(&mut self.step)?;
        // A polish mostly finds nothing left to gain, and setting SciPy up would outlast a cheap run.
        let problem = &self.descent.problem;
        if problem.is_polish && -slope * first <= problem.tolerance {
            return None;
        }
        self.frame = self.descent.frame()?;
        self.stretch = first * (-slope).sqrt();
        self.unit = self.stretch * self.stretch;
        if !(self.unit.is_normal()
            && (self.descent.value / self.unit).abs() < HUGE
            && first > 1e-30)
        {
            return None;
        }
        self.origin.clone_from(&self.descent.position);
        self.begin_line(&vec![0.0; self.origin.len()]);
        (self.answer, self.running, self.drift) = (self.line.from.clone(), true, 1.0);
        Some(())
    }

    /// The value that SciPy sees at `z`. Asking twice costs nothing.
    pub fn evaluate<O: Oracle>(&mut self, z: &[f64], oracle: &mut O) -> Result<f64, O::Error> {
        if self.answer.z != z {
            let mut gradient = std::mem::take(&mut self.answer.gradient);
            gradient.resize(z.len(), 0.0);
            self.answer.value = self.respond(z, &mut gradient, oracle)?;
            self.answer.gradient = gradient;
            z.clone_into(&mut self.answer.z);
        }
        Ok(self.answer.value)
    }

    /// The gradient that SciPy sees at the `z` last evaluated.
    pub fn gradient(&self) -> &[f64] {
        &self.answer.gradient
    }

    fn respond<O: Oracle>(
        &mut self,
        z: &[f64],
        gradient: &mut [f64],
        oracle: &mut O,
    ) -> Result<f64, O::Error> {
        self.step.clear();
        self.step.extend(z.iter().zip(&self.line.from.z).map(|(z, from)| z - from));
        let slope = dot(&self.step, &self.line.from.gradient);
        self.line.trials += 1;
        let futile = -slope * self.unit <= self.descent.noise() || !slope.is_finite();
        if self.running && (self.line.trials > MOST_TRIALS || futile) {
            self.give_up_line();
        }
        if !self.running {
            return Ok(self.stop_response(slope, gradient));
        }
        self.trial.resize(z.len(), 0.0);
        self.frame.apply(z, &mut self.trial);
        self.trial
            .iter_mut()
            .zip(&self.origin)
            .for_each(|(t, origin)| *t = origin + self.stretch * *t);
        let cost = self.score_trial(oracle)?;
        // A huge or missing value would make SciPy shrink the step to nothing, or overflow.
        let value = (cost / self.unit).min(self.line.from.value - 3.0 * slope);
        let estimate = 2.0 * (value - self.line.from.value) - slope;
        let decreased =
            value <= self.line.from.value + DECREASE * slope && cost < self.descent.value;
        let off_target =
            estimate.abs() > self.wolfe_c2 * -slope && self.descent.gradient_is_expensive();
        let overshot = self.line.spare.as_ref().is_some_and(|spare| spare.1 < cost);
        if overshot || value < -HUGE {
            self.keep_spare(cost);
            self.give_up_line();
        } else if !decreased || (off_target && self.line.trials <= MOST_GUESSES) {
            self.keep_spare(cost);
            let factor = (estimate - slope) / dot(&self.step, &self.step);
            for ((g, old), step) in
                gradient.iter_mut().zip(&self.line.from.gradient).zip(&self.step)
            {
                *g = old + factor * step;
            }
            if factor.is_finite() {
                return Ok(value);
            }
            self.give_up_line();
        } else if self.step_to_trial(cost, oracle)? {
            self.scaled_gradient(gradient);
            if dot(gradient, &self.step).abs() <= self.wolfe_c2 * -slope {
                self.begin_line(z);
                return Ok(value);
            }
            // SciPy would search on along this line and waste the gradient; a new restart uses it.
            (self.running, self.has_gradient) = (false, true);
        }
        Ok(self.stop_response(slope, gradient))
    }

    /// Moves the descent to the trial. False if that ends the restart.
    fn step_to_trial<O: Oracle>(&mut self, cost: f64, oracle: &mut O) -> Result<bool, O::Error> {
        self.descent.advance(&self.trial, cost);
        self.running = self.descent.status.is_none() && !self.descent.value.is_nan();
        if self.running {
            self.differentiate(oracle)?;
            self.running = self.drift < MOST_DRIFT;
            self.has_gradient = !self.running;
        }
        Ok(self.running)
    }

    /// An answer that SciPy accepts and takes for the minimum.
    fn stop_response(&self, slope: f64, gradient: &mut [f64]) -> f64 {
        gradient.fill(0.0);
        self.line.from.value - if slope.is_finite() { slope.abs() } else { 1.0 }
    }

    fn keep_spare(&mut self, cost: f64) {
        if cost < self.line.spare.as_ref().map_or(self.descent.value, |spare| spare.1) {
            self.line.spare = Some((self.trial.clone(), cost));
        }
    }

    fn give_up_line(&mut self) {
        self.running = false;
        if let Some((position, cost)) =
            self.line.spare.take().filter(|spare| spare.1 < self.descent.value)
        {
            self.descent.advance(&position, cost);
        } else {
            self.descent.stall();
        }
    }

    fn begin_line(&mut self, z: &[f64]) {
        let mut gradient = std::mem::take(&mut self.line.from.gradient);
        gradient.resize(z.len(), 0.0);
        self.scaled_gradient(&mut gradient);
        let from = Seen { z: z.to_vec(), value: self.descent.value / self.unit, gradient };
        self.line = Line { from, ..Line::default() };
    }

    fn scaled_gradient(&self, gradient: &mut [f64]) {
        self.frame.apply_transposed(&self.descent.gradient, gradient);
        gradient.iter_mut().for_each(|g| *g /= self.stretch);
    }

    fn score_trial<O: Oracle>(&mut self, oracle: &mut O) -> Result<f64, O::Error> {
        self.descent.post(&self.trial, oracle.request());
        oracle.answer(Query::SCORES)?;
        Ok(self.descent.cost(oracle.request()))
    }

    fn differentiate<O: Oracle>(&mut self, oracle: &mut O) -> Result<(), O::Error> {
        let mut query = Some(self.descent.ask_gradient(oracle.request()));
        while let Some(question) = query {
            oracle.answer(question)?;
            query = self.descent.take_gradient(oracle.request());
        }
        self.drift *= self.descent.learn();
        Ok(())
    }
}
