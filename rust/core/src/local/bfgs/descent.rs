//! One quasi-Newton descent, apart from its line searches: where it stands, how it gets a
//! gradient, and what it does when it gets stuck.
//!
//! It moves before the bound transformation (see [`crate::math::bound_transform`]), so the search itself is unbounded.

use super::differences::{Differences, Kind};
use super::inverse_hessian::DENSE_UP_TO;
use super::metric::Metric;
use super::progress::Progress;
use super::valley::Valley;
use crate::math::bound_transform::Fold;
use crate::math::linalg::{LinearMap, max_abs, max_distance};
use crate::model::axis::confine;
use crate::model::problem::Derivatives;
use crate::model::space::Space;
use crate::protocol::Request;
use crate::protocol::{ExitStatus, LocalProblem, Query};
use serde::{Deserialize, Serialize};

/// The bound transformation is flat on a bound, so a start there is moved this far inside.
const CLEARANCE: f64 = 1e-9;
/// A descent is given up after this many steps, plus so many per axis.
const MOST_STEPS: (usize, usize) = (2000, 20);
/// Shorter steps are lost in the error of forward differences, and of more accurate gradients.
const SHORTEST_STEPS: (f64, f64) = (1e-9, 1e-11);
/// A fresh metric's first step is ten times the last, within these limits.
const RESTART_RADII: (f64, f64) = (1e-6, 0.1);
/// The step away from a bound whose gain counts as within easy reach.
const INWARD_STEP: f64 = 1e-3;
/// Another restart must be earned by a gain of this many round-offs, and this share of the tolerance.
const WORTH_RESTARTING: (f64, f64) = (100.0, 1e-3);
const MOST_STALLS: usize = 6;
/// A stall on a slope this many times the function's spread shows noise or a cliff.
const IMPLAUSIBLE: f64 = 1e3;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Descent {
    pub problem: LocalProblem,
    /// The axes that move.
    free: Vec<usize>,
    folds: Vec<Fold>,
    pub position: Vec<f64>,
    /// NaN while the position, having been moved, waits to be scored.
    pub value: f64,
    pub gradient: Vec<f64>,
    pub status: Option<ExitStatus>,
    /// `None` with an analytic gradient.
    differences: Option<Differences>,
    /// Whether the gradient is as exact as it gets: analytic, or by central differences.
    accurate: bool,
    metric: Metric,
    value_at_restart: f64,
    progress: Progress,
    valley: Valley,
    steps: usize,
    /// The length of the last step, and its gain (infinite after a stall).
    last_step: f64,
    last_gain: f64,
    stalls: usize,
    misled: bool,
    #[serde(skip)]
    costs: Vec<f64>,
}

impl Descent {
    pub fn new(problem: &LocalProblem, space: &Space, derivatives: Derivatives) -> Self {
        let (free, start) = (space.continuous(), &problem.start);
        let reach = |axis: usize| space[axis].reach(start.coords[axis]);
        let inside = |&axis: &usize| {
            confine(start.coords[axis], reach(axis).0 + CLEARANCE, reach(axis).1 - CLEARANCE)
        };
        let moved = free.iter().any(|axis| inside(axis) != start.coords[*axis]);
        let resolutions = free.iter().map(|&axis| space[axis].resolution());
        let analytic = derivatives != Derivatives::Differences;
        Self {
            problem: problem.clone(),
            folds: free.iter().map(|&axis| Fold(reach(axis))).collect(),
            position: free.iter().map(|axis| Fold(reach(*axis)).position(inside(axis))).collect(),
            value: if moved { f64::NAN } else { start.score.value },
            gradient: vec![0.0; free.len()],
            status: (!problem.cost(start.score).is_finite()).then_some(ExitStatus::Abandoned),
            differences: (!analytic).then(|| Differences::new(resolutions)),
            accurate: analytic || problem.is_polish,
            metric: Metric::new(10.0 * problem.spread),
            value_at_restart: f64::INFINITY,
            progress: Progress::new(free.len()),
            valley: Valley::new(),
            free,
            steps: 0,
            last_step: problem.radius,
            last_gain: f64::INFINITY,
            stalls: 0,
            misled: false,
            costs: Vec::new(),
        }
    }

    /// The error to expect in the current value.
    pub fn noise(&self) -> f64 {
        self.problem.noise.at(self.value)
    }

    /// The cost of the request's one point.
    pub fn cost(&self, request: &Request) -> f64 {
        self.problem.cost(request.batch.scores[0])
    }

    pub fn costs(&mut self, request: &Request) -> &[f64] {
        self.costs.clear();
        self.costs.extend(request.batch.scores.iter().map(|&score| self.problem.cost(score)));
        &self.costs
    }

    /// Whether the next step is the first from a start whose basin it must not leave.
    pub fn keeps_to_basin(&self) -> bool {
        self.problem.keeps_to_basin && self.steps == 0
    }

    /// Whether a gradient costs much more than a value.
    pub fn gradient_is_expensive(&self) -> bool {
        self.differences.is_some()
    }

    /// Makes `position` the request's batch.
    pub fn post(&self, position: &[f64], request: &mut Request) {
        request.batch.clear();
        self.push(position, request);
    }

    pub fn push(&self, position: &[f64], request: &mut Request) {
        let coords = request.batch.coords.push(&self.problem.start.coords);
        for ((&axis, fold), &t) in self.free.iter().zip(&self.folds).zip(position) {
            coords[axis] = fold.value(t);
        }
    }

    /// Starts on the gradient at the current position.
    pub fn ask_gradient(&mut self, request: &mut Request) -> Query {
        if let Some(differences) = &mut self.differences {
            // A limited memory never learns the axes' scales, so it is given them at the start.
            let survey = self.metric.is_blank() && self.free.len() > DENSE_UP_TO;
            let cheap = if survey { Kind::Survey } else { Kind::Forward };
            let is_delicate =
                self.problem.noise.is_rough() || (self.accurate && !self.problem.as_published);
            if is_delicate && let Some(LinearMap::Triangular(factor)) = self.metric.frame() {
                differences.align(factor);
            }
            differences.begin(
                self.value,
                self.problem.noise,
                self.metric.curvature,
                if self.accurate { Kind::Central } else { cheap },
            );
        }
        self.next_query(request)
    }

    fn next_query(&self, request: &mut Request) -> Query {
        self.post(&self.position, request);
        let Some(differences) = &self.differences else { return Query::DERIVATIVE };
        let coords = &mut request.batch.coords;
        coords.repeat_first(differences.probes().len(), request.threads);
        for (row, (index, offset)) in coords.rows_mut().zip(differences.probes()) {
            for (axis, share) in differences.direction(index) {
                row[self.free[axis]] = self.folds[axis].value(self.position[axis] + offset * share);
            }
        }
        Query::SCORES
    }

    /// Takes an answer, and asks the next question until the gradient is complete.
    pub fn take_gradient(&mut self, request: &mut Request) -> Option<Query> {
        self.costs(request);
        if let Some(differences) = &mut self.differences {
            if !differences.absorb(self.value, &self.costs, &mut self.gradient) {
                return Some(self.next_query(request));
            }
        } else {
            for (k, g) in self.gradient.iter_mut().enumerate() {
                let slope = request.gradient[self.free[k]] * self.folds[k].slope(self.position[k]);
                *g = if slope.is_finite() { slope } else { 0.0 };
            }
        }
        None
    }

    /// Takes the complete gradient into the metric, and returns the factor by which the inverse
    /// Hessian grew as a whole: infinity if it starts afresh.
    pub fn learn(&mut self) -> f64 {
        let growth = self.metric.learn(&self.position, &self.gradient);
        if !self.metric.is_blank() {
            return growth;
        }
        let radius = if self.steps == 0 {
            self.problem.radius
        } else {
            (10.0 * self.last_step).clamp(RESTART_RADII.0, RESTART_RADII.1)
        };
        let curvatures = self.differences.as_ref().and_then(Differences::curvatures);
        match (curvatures, self.differences.as_ref().and_then(Differences::frame)) {
            (Some(curvatures), Some(frame)) => {
                self.metric.restart_in(frame, &self.gradient, curvatures)
            }
            _ => self.metric.restart(&self.gradient, radius, curvatures),
        }
        self.value_at_restart = self.value;
        f64::INFINITY
    }

    /// See [`Metric::aim`].
    pub fn aim(&self, direction: &mut Vec<f64>) -> Option<(f64, f64)> {
        self.metric.aim(&self.gradient, self.last_gain, direction)
    }

    pub fn frame(&self) -> Option<LinearMap> {
        self.metric.frame()
    }

    /// Moves to a lower point.
    pub fn advance(&mut self, position: &[f64], value: f64) {
        debug_assert!(value < self.value && position.iter().all(|t| t.is_finite()));
        self.metric.leave(&self.position, &self.gradient);
        self.progress.leave(self.value);
        (self.last_step, self.last_gain) =
            (max_distance(position, &self.position), self.value - value);
        self.position.copy_from_slice(position);
        self.value = value;
        self.steps += 1;
        if self.steps > MOST_STEPS.0 + MOST_STEPS.1 * self.free.len() {
            self.status = Some(ExitStatus::Abandoned);
        } else if self.valley.after_step(&mut self.position, value) {
            return self.after_leap();
        } else if !self.valley.is_behind(value) {
            self.status = self.progress.after_step(&self.problem, value, || self.gain_off_bounds());
        }
        let shortest = if self.accurate { SHORTEST_STEPS.1 } else { SHORTEST_STEPS.0 };
        if self.status.is_none()
            && (self.last_gain <= 4.0 * self.noise() || self.last_step < shortest)
        {
            self.stall();
        }
    }

    /// What a short step inwards would gain. The bound transformation is flat on a bound, so progress is slow
    /// there even where the function falls away from it.
    fn gain_off_bounds(&self) -> f64 {
        let gain = |((&t, &g), fold): ((&f64, &f64), &Fold)| {
            let (slope, inward) = (fold.slope(t), fold.inward(fold.value(t)));
            if slope.abs() < 0.5 { -INWARD_STEP * inward * g / slope } else { 0.0 }
        };
        self.position.iter().zip(&self.gradient).zip(&self.folds).map(gain).fold(0.0, f64::max)
    }

    fn after_leap(&mut self) {
        self.value = f64::NAN;
        self.metric.forget();
        self.progress.clear();
    }

    /// Takes the value at a position that was moved.
    pub fn land(&mut self, value: f64) {
        self.value = value;
        if value.is_finite() {
            return;
        }
        if self.valley.undo(&mut self.position, value) {
            self.after_leap();
        } else {
            self.status = Some(ExitStatus::Abandoned);
        }
    }

    /// A descent that never moved stands on a minimum only if the function curves up around it.
    fn status_here(&self) -> ExitStatus {
        let in_a_bowl = |curvatures: &[f64]| curvatures.iter().all(|&curvature| curvature > 0.0);
        match &self.differences {
            _ if self.misled => ExitStatus::UnreliableGradient,
            _ if self.steps > 0 => ExitStatus::Converged,
            None => ExitStatus::Abandoned,
            Some(differences) if differences.curvatures().is_some_and(in_a_bowl) => {
                ExitStatus::Converged
            }
            Some(_) => ExitStatus::UnreliableGradient,
        }
    }

    /// Reacts to a direction that leads no lower: by more accurate gradients, then by a fresh metric.
    pub fn stall(&mut self) {
        if self.valley.undo(&mut self.position, self.value) {
            return self.after_leap();
        }
        self.metric.skip_step();
        self.stalls += 1;
        self.last_gain = f64::INFINITY;
        let moved = self.steps > 0;
        // A sample's spread misses a narrow well, whose depth only the searches have seen.
        let depth = self.problem.start.score.value - self.value.min(self.problem.incumbent);
        let spread = self.problem.spread.max(depth);
        self.misled |= spread > 0.0 && max_abs(&self.gradient) > IMPLAUSIBLE * spread;
        let status = Some(self.status_here());
        if moved && self.progress.is_beyond_help(&self.problem, self.value) {
            self.status = status;
        } else if !self.accurate {
            self.accurate = true;
            if !moved {
                self.metric.forget();
            }
        } else {
            let least_gain = (WORTH_RESTARTING.0 * self.noise())
                .max(WORTH_RESTARTING.1 * self.problem.tolerance);
            if self.value_at_restart - self.value <= least_gain || self.stalls >= MOST_STALLS {
                self.status = status;
            }
            self.metric.forget();
        }
    }
}
