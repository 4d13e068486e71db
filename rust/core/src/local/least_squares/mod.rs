//! A bounded Levenberg–Marquardt search (Moré 1978) with variable projection (Golub and Pereyra
//! 1973): at every trial the linear parameters are solved for, so only the others are searched.
//!
//! It is a state machine, for the same reasons as the native BFGS. A difference Jacobian is one
//! batch, and no more than two are held at once.

mod linearity;
mod model;
mod parameters;
#[cfg(test)]
mod tests;

pub use linearity::Linearity;

use crate::local::{LocalSearch, Next, SharedState};
use crate::math::linalg::{dot, norm};
use crate::model::problem::Derivatives;
use crate::model::score::{Candidate, Score};
use crate::model::space::Space;
use crate::protocol::{ExitStatus, LeastSquaresEnd, LocalProblem, Query, Request, Role};
use linearity::Survey;
use model::{Model, Proposal};
use parameters::Parameter;
use serde::{Deserialize, Serialize};
use std::sync::Arc;

const FIRST_DAMPING: f64 = 1e-2;
/// The most that one step lowers the damping: if it gains just what it promised, and otherwise.
const LOWERING: (f64, f64) = (1e-3, 0.1);
/// What a first failure raises it by.
const RAISING: f64 = 4.0;
/// Failed trials in a row after which the Jacobian is in doubt.
const MOST_FAILURES: u32 = 6;
/// The relative difference step: about √ε at first, and longer, by the third number, after a stall.
const DIFFERENCE_STEPS: (f64, f64, f64) = (3e-8, 1e-3, 300.0);
/// A parameter is dormant if crossing the box would change the residuals by less than this share.
const DORMANT: f64 = 0.01;
const MOST_STEPS: usize = 1000;
/// From a good start this many steps are enough, and cost less than finding the linear parameters.
const PLAIN_STEPS: usize = 10;
/// The error of a difference of residuals, in round-offs of the model's largest term.
const ROUNDING: f64 = 20.0 * f64::EPSILON;
/// Shares of the gap to the incumbent. A search has converged once a step gains less than the
/// first, and is too slow once three steps gain less than the second.
const CONVERGED: f64 = 1e-3;
const HOPELESS: f64 = 0.1;
/// After this many steps a leader rests, if so many of them have gained less than this share of the
/// cost. In a sloppy model one valley could take the whole budget.
const CRAWLING: (usize, usize, f64) = (15, 5, 3e-4);
/// A step is corrected up to this often, while that promises this share of its own promise.
const CORRECTIONS: (u32, f64) = (8, 0.03);

#[derive(Clone, Debug, Serialize, Deserialize)]
enum Stage {
    Start,
    Surveying(Box<Survey>),
    /// Waiting for the residuals at the trial, and for its linear parameters' columns.
    Projecting,
    /// Waiting for the residuals at the trial.
    Trying,
    /// Waiting for the Jacobian at the point.
    Differentiating,
    /// Waiting for the user's Jacobian at the trial.
    ProjectingWithJacobian,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Trial {
    point: Vec<f64>,
    cost: f64,
    residuals: Vec<f64>,
    linear_columns: Vec<Vec<f64>>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LevenbergMarquardt {
    problem: LocalProblem,
    space: Arc<Space>,
    has_jacobian: bool,
    stage: Stage,
    parameters: Vec<Parameter>,
    /// In the user's coordinates, as is the trial.
    point: Vec<f64>,
    cost: f64,
    trial: Vec<f64>,
    /// Those of the point or trial whose Jacobian is awaited.
    residuals: Vec<f64>,
    /// The linear parameters' columns at the trial, which do not depend on those parameters.
    linear_columns: Vec<Vec<f64>>,
    model: Option<Model>,
    damping: f64,
    /// Whether the search has stalled, and now damps all coordinates alike.
    is_damped_evenly: bool,
    promised: f64,
    /// The damping that would have halved the last step.
    curvature: f64,
    /// The most that a parameter's whole value changes the residuals, at the present slope.
    largest_effect: f64,
    failures: u32,
    difference_step: f64,
    /// The step under trial, the same corrected for its curve, and the best trial of this Jacobian.
    step: Vec<f64>,
    correction: Option<Proposal>,
    corrections: u32,
    held: Option<Trial>,
    /// The cost after each step.
    costs: Vec<f64>,
}

impl LevenbergMarquardt {
    pub fn new(problem: &LocalProblem, space: &Arc<Space>, derivatives: Derivatives) -> Self {
        let (point, value) =
            (space.user_candidate(&problem.start).coords, problem.start.score.value);
        let rough =
            if problem.noise.is_rough() { (problem.noise.at(value) / value).sqrt() } else { 0.0 };
        Self {
            space: Arc::clone(space),
            has_jacobian: derivatives != Derivatives::Differences,
            stage: Stage::Start,
            parameters: Vec::new(),
            trial: point.clone(),
            point,
            cost: f64::INFINITY,
            residuals: Vec::new(),
            linear_columns: Vec::new(),
            model: None,
            damping: FIRST_DAMPING,
            is_damped_evenly: false,
            promised: f64::INFINITY,
            curvature: 0.0,
            largest_effect: 0.0,
            failures: 0,
            difference_step: rough.max(DIFFERENCE_STEPS.0).min(DIFFERENCE_STEPS.1),
            step: Vec::new(),
            correction: None,
            corrections: 0,
            held: None,
            costs: Vec::new(),
            problem: problem.clone(),
        }
    }
}

impl LocalSearch for LevenbergMarquardt {
    fn step(&mut self, request: &mut Request, shared: &mut SharedState) -> Next {
        let linearity = &mut shared.linearity;
        match &mut self.stage {
            Stage::Start if !self.problem.cost(self.problem.start.score).is_finite() => {
                Next::End(ExitStatus::Abandoned)
            }
            Stage::Start if self.problem.keeps_to_basin => {
                self.begin(request, &Linearity::default())
            }
            Stage::Start => {
                let Some(survey) = linearity.survey(&self.space, &self.point) else {
                    return self.begin(request, linearity);
                };
                self.stage = Stage::Surveying(Box::new(survey));
                self.step(request, shared)
            }
            Stage::Surveying(survey) => {
                if survey.step(request, linearity) {
                    Next::Ask(Query::RESIDUALS)
                } else {
                    self.begin(request, linearity)
                }
            }
            Stage::Projecting | Stage::Trying
                if !self.problem.cost(request.batch.scores[0]).is_finite() =>
            {
                self.correction = None;
                self.after_trial(f64::INFINITY, request)
            }
            Stage::Projecting => {
                self.residuals.clone_from(&request.residuals[0]);
                self.plan_correction(request);
                if self.has_jacobian {
                    return self.ask(Stage::ProjectingWithJacobian, Query::DERIVATIVE, request);
                }
                self.project(request)
            }
            Stage::ProjectingWithJacobian => self.project(request),
            Stage::Trying => {
                if self.kinds().1.is_empty() {
                    self.plan_correction(request);
                }
                self.after_trial(request.batch.scores[0].cost(), request)
            }
            Stage::Differentiating
                if self.problem.keeps_to_basin && self.costs.len() > PLAIN_STEPS =>
            {
                self.forget();
                (self.problem.keeps_to_basin, self.stage) = (false, Stage::Start);
                self.step(request, shared)
            }
            Stage::Differentiating => {
                let mut columns = self.columns(request, self.has_jacobian);
                if !self.has_jacobian {
                    columns.splice(..0, self.linear_columns.drain(..));
                }
                let mut model = self.model_of(columns);
                if self.is_damped_evenly {
                    model.damp_evenly(self.linear_count());
                }
                self.measure_breadths(&model.lengths);
                self.model = Some(model);
                self.propose(request)
            }
        }
    }

    fn least_squares_end(&self) -> Option<LeastSquaresEnd> {
        let mut roles = vec![Role::Nonlinear; self.space.axes()];
        let lengths = self.model.iter().flat_map(|model| &model.lengths);
        for (parameter, &length) in self.parameters.iter().zip(lengths) {
            if parameter.is_linear {
                roles[parameter.axis] = Role::Linear;
            } else if length < DORMANT * (2.0 * self.cost).sqrt() {
                roles[parameter.axis] = Role::Inactive;
            }
        }
        let error = ROUNDING * self.largest_effect;
        let end = Candidate::new(&self.point, Score::feasible(self.cost));
        Some(LeastSquaresEnd { end, roles, rounding: error * (error + norm(&self.residuals)) })
    }
}

impl LevenbergMarquardt {
    fn begin(&mut self, request: &mut Request, linearity: &Linearity) -> Next {
        let parameter = |(index, axis)| Parameter {
            axis,
            is_linear: linearity.is_linear(index),
            breadth: f64::INFINITY,
        };
        self.parameters = self.space.continuous().into_iter().enumerate().map(parameter).collect();
        self.parameters.sort_by_key(|parameter| !parameter.is_linear);
        self.try_trial(request)
    }

    /// The parameters that are searched, and those that are solved for.
    fn kinds(&self) -> (&[Parameter], &[Parameter]) {
        let linear = self.parameters.partition_point(|parameter| parameter.is_linear);
        (&self.parameters[linear..], &self.parameters[..linear])
    }

    fn linear_count(&self) -> usize {
        self.kinds().1.len()
    }

    /// Of the trial, from columns in the order of the parameters.
    fn model_of(&self, columns: Vec<Vec<f64>>) -> Model {
        let (linear, value) =
            (self.kinds().1, |p: &Parameter| self.trial[self.space[p.axis].variable]);
        let lengths: Vec<f64> = columns[..linear.len()].iter().map(|column| norm(column)).collect();
        let terms = linear.iter().zip(&lengths).map(|(p, length)| value(p).abs() * length);
        let largest = terms.fold(norm(&self.residuals), f64::max);
        let error = |(p, length): (&Parameter, &f64)| {
            let step = (p.probe(&self.space, &self.trial, 0.0) - value(p)).abs();
            ROUNDING * if self.has_jacobian { *length } else { length.max(largest / step) }
        };
        let errors: Vec<f64> = linear.iter().zip(&lengths).map(error).collect();
        Model::new(columns, &errors, &self.residuals)
    }

    fn measure_breadths(&mut self, lengths: &[f64]) {
        let (space, point) = (&self.space, &self.point);
        let slopes: Vec<f64> = self
            .parameters
            .iter()
            .zip(lengths)
            .map(|(p, length)| length / p.slope(space, point))
            .collect();
        let effect = |(p, slope): (&Parameter, &f64)| point[space[p.axis].variable].abs() * slope;
        let mut effects: Vec<f64> = self.parameters.iter().zip(&slopes).map(effect).collect();
        effects.sort_by(f64::total_cmp);
        self.largest_effect = effects[effects.len() - 1];
        let typical = effects[(effects.len() - 1) / 2].max(norm(&self.residuals));
        for (parameter, slope) in self.parameters.iter_mut().zip(slopes) {
            parameter.breadth = if typical > 0.0 { typical / slope } else { f64::INFINITY };
        }
    }

    /// Those whose columns the present stage needs.
    fn probed(&self, all: bool) -> &[Parameter] {
        match self.stage {
            Stage::Differentiating if all => &self.parameters,
            Stage::Differentiating => self.kinds().0,
            Stage::Projecting | Stage::ProjectingWithJacobian => self.kinds().1,
            _ => &[],
        }
    }

    /// Posts the trial, unless its residuals are known, and the probes that the stage needs.
    fn ask(&mut self, stage: Stage, query: Query, request: &mut Request) -> Next {
        self.stage = stage;
        let is_known = matches!(self.stage, Stage::Differentiating) && query == Query::RESIDUALS;
        let mut points = if is_known { Vec::new() } else { self.trial.clone() };
        for parameter in self.probed(false).iter().filter(|_| !self.has_jacobian) {
            let row = points.len();
            points.extend(&self.trial);
            points[row + self.space[parameter.axis].variable] =
                parameter.probe(&self.space, &self.trial, self.difference_step);
        }
        request.set_points(&points);
        Next::Ask(query)
    }

    /// The columns that the stage asked for, with respect to the parameters' coordinates.
    fn columns(&self, request: &mut Request, all: bool) -> Vec<Vec<f64>> {
        let (probed, m) = (self.probed(all), self.residuals.len());
        let mut columns = std::mem::take(&mut request.residuals);
        columns.drain(..columns.len().saturating_sub(probed.len()));
        columns.resize(probed.len(), Vec::new());
        for (column, parameter) in columns.iter_mut().zip(probed) {
            column.resize(m, f64::NAN);
            let (variable, slope) =
                (self.space[parameter.axis].variable, parameter.slope(&self.space, &self.trial));
            if self.has_jacobian {
                let given = request.jacobian.iter().skip(variable).step_by(self.space.dimension());
                column.iter_mut().zip(given).for_each(|(entry, given)| *entry = slope * given);
            } else {
                let factor = slope
                    / (parameter.probe(&self.space, &self.trial, self.difference_step)
                        - self.trial[variable]);
                column
                    .iter_mut()
                    .zip(&self.residuals)
                    .for_each(|(entry, base)| *entry = factor * (*entry - base));
            }
        }
        columns
    }

    fn try_trial(&mut self, request: &mut Request) -> Next {
        let stage = if self.kinds().1.is_empty() { Stage::Trying } else { Stage::Projecting };
        self.ask(stage, Query::RESIDUALS, request)
    }

    /// Solves for the trial's linear parameters, and evaluates it if that would gain.
    fn project(&mut self, request: &mut Request) -> Next {
        self.linear_columns = self.columns(request, false);
        let model = self.model_of(self.linear_columns.clone());
        let linear = self.kinds().1.to_vec();
        let limits: Vec<_> =
            linear.iter().map(|parameter| parameter.limits(&self.space, &self.trial)).collect();
        let Proposal { step, gain, .. } =
            model.step(0.0, linear.len(), &limits).unwrap_or_default();
        let cost = 0.5 * dot(&self.residuals, &self.residuals);
        // Where the gain is nearly all of the cost, their difference is rounding.
        if cost * (1.0 - 1e-12) - gain >= self.held.as_ref().map_or(self.cost, |held| held.cost) {
            return self.after_trial(f64::INFINITY, request);
        }
        linear
            .iter()
            .zip(step)
            .for_each(|(parameter, step)| parameter.shift(&self.space, &mut self.trial, step));
        self.ask(Stage::Trying, Query::RESIDUALS, request)
    }

    fn limits(&self) -> Vec<(f64, f64)> {
        self.parameters.iter().map(|parameter| parameter.limits(&self.space, &self.point)).collect()
    }

    fn move_trial(&mut self, step: Vec<f64>) {
        self.trial.clone_from(&self.point);
        for (parameter, &step) in self.parameters.iter().zip(&step) {
            parameter.shift(&self.space, &mut self.trial, step);
        }
        self.step = step;
    }

    /// From the residuals at the end of the step. Its gain counts from the point.
    fn plan_correction(&mut self, request: &Request) {
        let (residuals, loss) = (&request.residuals[0], request.batch.scores[0].cost() - self.cost);
        let is_wanted =
            -loss < (1.0 - CORRECTIONS.1) * self.promised && self.corrections < CORRECTIONS.0;
        self.correction = self.model.as_ref().filter(|_| is_wanted).and_then(|model| {
            let found = model.corrected(
                &self.step,
                residuals,
                self.damping,
                self.linear_count(),
                &self.limits(),
            )?;
            Some(Proposal { gain: found.gain - loss, ..found })
        });
    }

    /// A trial costs far less than a Jacobian, so it is corrected for as long as that promises much.
    fn after_trial(&mut self, cost: f64, request: &mut Request) -> Next {
        let mut lowest = self.held.as_ref().map_or(self.cost, |held| held.cost);
        let is_progress = cost < lowest || self.held.is_none();
        if cost < lowest {
            let (residuals, linear_columns) =
                (request.residuals.swap_remove(0), std::mem::take(&mut self.linear_columns));
            self.held = Some(Trial { point: self.trial.clone(), cost, residuals, linear_columns });
            lowest = cost;
        }
        let wanted = self.cost - lowest + CORRECTIONS.1 * self.promised;
        if let Some(correction) =
            self.correction.take().filter(|found| is_progress && found.gain > wanted)
        {
            self.corrections += 1;
            self.move_trial(correction.step);
            return self.try_trial(request);
        }
        self.corrections = 0;
        match self.held.take() {
            Some(trial) => self.accept(trial, request),
            None => self.retreat(request),
        }
    }

    fn accept(
        &mut self,
        Trial { point, cost, residuals, linear_columns }: Trial,
        request: &mut Request,
    ) -> Next {
        (self.trial, self.residuals, self.linear_columns) = (point, residuals, linear_columns);
        if self.model.is_some() {
            // Nielsen 1999
            let ratio = (self.cost - cost) / self.promised;
            let least = (1.0 - ratio).abs().clamp(LOWERING.0, LOWERING.1);
            self.damping =
                (self.damping * (1.0 - (2.0 * ratio - 1.0).powi(3)).max(least)).max(model::RIDGE);
        }
        (self.cost, self.failures) = (cost, 0);
        self.point.clone_from(&self.trial);
        self.costs.push(cost);
        if let Some(status) = self.verdict() {
            return Next::End(status);
        }
        if !self.has_jacobian {
            return self.ask(Stage::Differentiating, Query::RESIDUALS, request);
        }
        // The user's Jacobian is checked against them.
        request.residuals = vec![self.residuals.clone()];
        self.ask(Stage::Differentiating, Query::DERIVATIVE, request)
    }

    /// Ends a search that does not lead, once more precision would tell nothing.
    fn verdict(&self) -> Option<ExitStatus> {
        let gain = |steps: usize| {
            self.costs.iter().rev().nth(steps).map_or(f64::INFINITY, |then| then - self.cost)
        };
        let (gap, tolerance) = (self.cost - self.problem.incumbent, self.problem.tolerance);
        if self.costs.len() > MOST_STEPS {
            Some(ExitStatus::Abandoned)
        } else if gap < -tolerance {
            let crawls = self.costs.len() > CRAWLING.0 && gain(CRAWLING.1) < CRAWLING.2 * self.cost;
            (crawls && self.problem.may_pause).then_some(ExitStatus::Paused)
        } else if gap <= tolerance || gain(1).max(self.promised) < CONVERGED * gap {
            Some(ExitStatus::Converged)
        } else {
            (gain(3) < HOPELESS * gap && !self.problem.as_published)
                .then_some(ExitStatus::Abandoned)
        }
    }

    /// Posts the damped step from the point.
    fn propose(&mut self, request: &mut Request) -> Next {
        let Some(model) = &self.model else { return Next::End(ExitStatus::Abandoned) };
        let proposal = model.step(self.damping, self.linear_count(), &self.limits());
        let has_blank = model.lengths.contains(&0.0);
        let Some(Proposal { step, gain: promised, curvature }) = proposal else {
            return Next::End(ExitStatus::Abandoned);
        };
        self.move_trial(step);
        (self.promised, self.curvature) = (promised, curvature);
        if promised > 4.0 * self.problem.noise.at(self.cost) && self.trial != self.point {
            return self.try_trial(request);
        }
        if self.failures == 0 && self.damping > model::RIDGE {
            // The damping, and not the minimum, may be what holds it back.
            self.damping = (self.damping * 1e-3).max(model::RIDGE);
            return self.propose(request);
        }
        if self.switch_to_even_damping() {
            self.propose(request)
        } else if self.costs.len() == 1 && has_blank {
            self.lengthen(request)
        } else {
            Next::End(ExitStatus::Converged)
        }
    }

    fn retreat(&mut self, request: &mut Request) -> Next {
        self.failures += 1;
        // A damping far below the curvature could be raised many times before the step changed.
        if self.curvature.is_finite() {
            self.damping = self.damping.max(self.curvature / RAISING);
        }
        self.damping *= RAISING * f64::from(self.failures).exp2() / 2.0;
        let is_beyond_help = self.promised < CONVERGED * (self.cost - self.problem.incumbent);
        let is_exhausted = self.promised < self.negligible_gain();
        let may_retry = !is_exhausted && (self.failures < MOST_FAILURES || self.model.is_none());
        if is_beyond_help {
            Next::End(ExitStatus::Converged)
        } else if may_retry || self.switch_to_even_damping() {
            self.propose(request)
        } else if is_exhausted {
            Next::End(ExitStatus::Converged)
        } else {
            self.lengthen(request)
        }
    }

    fn negligible_gain(&self) -> f64 {
        self.problem.tolerance.min(1e-10 * self.cost)
    }

    /// A column can vanish at the minimum, as that of a squared parameter does at zero. Scaled to
    /// unit length it draws long steps that fail, and the damping that stops them holds back all
    /// other parameters too. So a search switches to even damping once, if that promises a gain.
    /// Returns whether it did.
    fn switch_to_even_damping(&mut self) -> bool {
        let (linear_count, limits) = (self.linear_count(), self.limits());
        let least = self.negligible_gain().max(4.0 * self.problem.noise.at(self.cost));
        let Some(model) = self.model.as_mut().filter(|_| !self.is_damped_evenly) else {
            return false;
        };
        // The model may be changed in place, since without the switch it takes no further step.
        model.damp_evenly(linear_count);
        if model.step(FIRST_DAMPING, linear_count, &limits).is_some_and(|step| step.gain > least) {
            (self.is_damped_evenly, self.damping, self.failures) = (true, FIRST_DAMPING, 0);
        }
        self.is_damped_evenly
    }

    /// Starts again from the point with longer differences, in case the model is rough.
    fn lengthen(&mut self, request: &mut Request) -> Next {
        if self.has_jacobian
            || self.difference_step >= DIFFERENCE_STEPS.1
            || self.cost > self.problem.incumbent
        {
            return Next::End(ExitStatus::Converged);
        }
        self.difference_step = (self.difference_step * DIFFERENCE_STEPS.2).min(DIFFERENCE_STEPS.1);
        self.forget();
        self.try_trial(request)
    }

    fn forget(&mut self) {
        (self.model, self.cost, self.damping, self.promised) =
            (None, f64::INFINITY, FIRST_DAMPING, f64::INFINITY);
        self.is_damped_evenly = false;
        self.costs.clear();
        self.linear_columns.clear();
        self.trial.clone_from(&self.point);
    }
}
