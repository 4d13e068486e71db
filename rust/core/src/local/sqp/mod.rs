//! Sequential quadratic programming (Han 1977, Powell 1978), as a state machine: a damped BFGS
//! estimate of the Lagrangian's Hessian, steps within a radius, and a search on an exact penalty.
//!
//! A gradient costs n calls and a trial one, so a step that fails is corrected to second order or
//! shortened, and one along which nothing bends is tried again with a bolder model.

mod derivatives;
mod finish;
mod frame;
mod model;
#[cfg(test)]
mod tests;
mod trial;
mod wall;

use crate::local::{LocalSearch, Next, SharedState};
use crate::math::linalg::{add_scaled, dot, max_abs, norm};
use crate::model::problem::Derivatives;
use crate::model::region::Region;
use crate::model::space::Space;
use crate::protocol::{ExitStatus, LocalProblem, Query, Request, WantedConstraints};
use derivatives::Linearisation;
use finish::Finish;
use frame::{Frame, Point};
use model::{Model, Proposal, Terms};
use serde::{Deserialize, Serialize};
use trial::Trial;
use wall::Survey;

const INSET: f64 = 1e-9;
const CLEARANCE: f64 = 1e-13;
/// A violation below this is rounding, or is due to the inset.
const SLIGHT: f64 = 1e-8;
/// The limits of a difference step, and the factor by which each stall lengthens it.
const DIFFERENCE_STEPS: (f64, f64, f64) = (1e-9, 1e-7, 100.0);
const LONGEST_DIFFERENCE: f64 = 1e-2;
/// In all, and for each axis.
const MOST_STEPS: (usize, usize) = (200, 30);
/// As a share of the objective's slope.
const LEAST_PENALTY: f64 = 0.7;
const MOST_STALLS: u32 = 3;
const MOST_SURVEYS: u32 = 12;
/// Shares of the gap to the incumbent: a step that gains less has converged, and a window of steps
/// that gains less will never close it.
const CONVERGED: f64 = 1e-3;
const HOPELESS: f64 = 0.03;

#[derive(Clone, Debug, Serialize, Deserialize)]
enum Stage {
    Start,
    Landing,
    /// No point meets the linear constraints, and the nearest is being scored.
    Excluded,
    Differentiating(Linearisation),
    Trying(Box<Trial>),
    Surveying(Survey),
    Finishing(Finish),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Sqp {
    problem: LocalProblem,
    has_gradient: bool,
    stage: Stage,
    frame: Frame,
    point: Point,
    model: Model,
    radius: f64,
    /// On the violation, in the merit function.
    penalty: f64,
    /// The step that led here, until it has been learnt from; and its multipliers.
    last: Option<Proposal>,
    multipliers: Vec<f64>,
    /// The value and the violation at each point so far.
    path: Vec<(f64, f64)>,
    stalls: u32,
    /// Steps in a row that met a point without values, and surveys of that edge.
    collisions: u32,
    surveys: u32,
    wall_needs_value: bool,
    wall_distance: f64,
}

impl LocalSearch for Sqp {
    fn step(&mut self, request: &mut Request, shared: &mut SharedState) -> Next {
        let Some(region) = shared.region.as_deref() else {
            return Next::End(ExitStatus::Abandoned);
        };
        match std::mem::replace(&mut self.stage, Stage::Excluded) {
            Stage::Start => self.begin(request, region),
            Stage::Excluded => Next::End(ExitStatus::Abandoned),
            Stage::Landing => {
                self.point = self.frame.read(0, request, region);
                if !self.point.value.is_finite() {
                    return Next::End(ExitStatus::Abandoned);
                }
                self.differentiate(request, region)
            }
            Stage::Differentiating(derivatives) => self.gather(derivatives, request, region),
            Stage::Trying(trial) => {
                let found = self.frame.read(0, request, region);
                self.judge(trial, found, request, region)
            }
            Stage::Surveying(mut survey) => {
                let has_values = |row| {
                    let (score, found) =
                        (request.batch.scores[row], self.frame.read(row, request, region));
                    if survey.needs_value { found.value } else { score.violation }.is_finite()
                };
                let flags: Vec<bool> =
                    (0..survey.probes(&self.point.position).len()).map(has_values).collect();
                survey.tell(&flags);
                self.survey(survey, request, region)
            }
            Stage::Finishing(mut finish) => {
                finish.tell(self.frame.read(0, request, region));
                self.finish(finish, request, region)
            }
        }
    }

    fn multipliers(&self) -> Vec<f64> {
        if matches!(self.stage, Stage::Finishing(_)) {
            self.multipliers.clone()
        } else {
            Vec::new()
        }
    }
}

impl Sqp {
    pub fn new(problem: &LocalProblem, space: &Space, derivatives: Derivatives) -> Self {
        Self {
            has_gradient: derivatives != Derivatives::Differences,
            stage: Stage::Start,
            frame: Frame::new(problem, space, INSET),
            point: Point::default(),
            model: Model::default(),
            radius: problem.radius,
            penalty: 0.0,
            last: None,
            multipliers: Vec::new(),
            path: Vec::new(),
            stalls: 0,
            collisions: 0,
            surveys: 0,
            wall_needs_value: false,
            wall_distance: 0.0,
            problem: problem.clone(),
        }
    }

    /// About how many multiplications a quadratic program takes. It factorises the Hessian, and
    /// looks at every constraint each time that one becomes active. Until the search has seen its
    /// constraints, `expected` stands for their number.
    pub fn work_per_step(&self, expected: usize) -> usize {
        let (n, m) = (self.frame.axes.len(), self.point.constraints.len().max(expected));
        n.saturating_mul(n).saturating_mul(n + m)
    }

    fn ask(&mut self, stage: Stage, position: &[f64], query: Query, request: &mut Request) -> Next {
        self.frame.post([position], request);
        self.stage = stage;
        Next::Ask(query)
    }

    /// Meeting the linear constraints costs no call, and every step keeps them met.
    fn begin(&mut self, request: &mut Request, region: &Region) -> Next {
        let (start, space) = (self.frame.start(), request.space.clone());
        let point = space.points(&self.problem.start.coords);
        let values: Vec<f64> = region.linear_values(point.flat()).collect();
        let mut linear = Model::default();
        linear.update(
            Vec::new(),
            region.linear.rows().map(|row| self.frame.along(row, &start, &space)).collect(),
            None,
        );
        let is_stuck = |j: usize| {
            linear.lengths[j] == 0.0 && region.violation(point.flat(), j, &values[j..=j]) > 0.0
        };
        if (0..values.len()).any(is_stuck) {
            return Next::End(ExitStatus::Abandoned);
        }
        let terms = Terms {
            region,
            values: &values,
            bounds: self.frame.bounds(&start),
            radius: 1.0,
            clearance: CLEARANCE,
        };
        let Some(Proposal { step, left, .. }) =
            (linear.violation(region, &values) > SLIGHT).then(|| linear.restore(&terms)).flatten()
        else {
            request.exact.clone_from(&self.problem.exact);
            return self.ask(Stage::Landing, &start, Query::VALUES_AND_CONSTRAINTS, request);
        };
        let moved = self.frame.moved(&start, &step, 1.0);
        let is_excluded = left > 1e3 * SLIGHT
            && space.iter().all(|axis| axis.floor().is_none() && !axis.is_window());
        let (stage, query) = if is_excluded {
            (Stage::Excluded, Query::SCORES)
        } else {
            (Stage::Landing, Query::VALUES_AND_CONSTRAINTS)
        };
        self.ask(stage, &moved, query, request)
    }

    fn noise(&self) -> f64 {
        let terms =
            self.multipliers.iter().zip(&self.point.constraints).filter(|pair| *pair.0 != 0.0);
        self.problem.noise.at(self.point.value)
            + f64::EPSILON * terms.map(|(a, b)| (a * b).abs()).sum::<f64>()
    }

    fn differentiate(&mut self, request: &mut Request, region: &Region) -> Next {
        let (noise, lengthening) =
            (self.problem.noise, DIFFERENCE_STEPS.2.powi(self.stalls as i32));
        let longest = if noise.is_rough() { LONGEST_DIFFERENCE } else { DIFFERENCE_STEPS.1 };
        let step = |(k, &axis): (usize, &usize)| {
            let curvature = self.model.curvature(k).unwrap_or(10.0 * self.problem.spread);
            let balanced =
                (4.0 * self.noise() / curvature).sqrt().max(DIFFERENCE_STEPS.0).min(longest);
            let least = noise.spacing.max(1e4 * request.space[axis].resolution());
            (lengthening * balanced).max(least).min(LONGEST_DIFFERENCE)
        };
        let steps: Vec<f64> = self.frame.axes.iter().enumerate().map(step).collect();
        let derivatives = Linearisation::new(
            &self.point,
            &steps,
            self.stalls > 0,
            self.has_gradient,
            &self.frame,
        );
        self.gather(derivatives, request, region)
    }

    fn gather(
        &mut self,
        mut derivatives: Linearisation,
        request: &mut Request,
        region: &Region,
    ) -> Next {
        if let Some(query) = derivatives.step(&self.point, &self.frame, region, request) {
            self.stage = Stage::Differentiating(derivatives);
            return Next::Ask(query);
        }
        self.model.update(derivatives.gradient, derivatives.normals, self.last.take().as_ref());
        self.path.push((self.point.value, self.model.violation(region, &self.point.constraints)));
        self.aim(request, region)
    }

    fn terms<'a>(&self, region: &'a Region, values: &'a [f64], radius: f64) -> Terms<'a> {
        let clearance = if self.frame.inset > 0.0 { CLEARANCE } else { 0.0 };
        Terms { region, values, bounds: self.frame.bounds(&self.point.position), radius, clearance }
    }

    /// Makes the step from the point, unless the search is over.
    fn aim(&mut self, request: &mut Request, region: &Region) -> Next {
        let Some(proposal) =
            self.model.propose(&self.terms(region, &self.point.constraints, self.radius), 1.0)
        else {
            if !self.model.has_curvature() {
                return Next::End(ExitStatus::Abandoned);
            }
            self.model.forget_curvature();
            return self.aim(request, region);
        };
        if 0.0 < proposal.left && proposal.left < SLIGHT && self.frame.inset > 0.0 {
            // The constraints leave no room but on a bound, as for the output of a plant that is off.
            self.frame.inset = 0.0;
            return self.aim(request, region);
        }
        let violation = self.model.violation(region, &self.point.constraints);
        let wanted = 1.2 * self.model.least_penalty(&proposal.multipliers);
        self.penalty = wanted.max(0.5 * (self.penalty + wanted));
        self.raise_penalty(&proposal, violation);
        if proposal.left < SLIGHT {
            self.multipliers.clone_from(&proposal.multipliers);
        }
        let trial = Trial::new(proposal, self, region);
        match self.verdict(&trial, violation) {
            None => self.try_out(Box::new(trial), request),
            Some(ExitStatus::Converged) => self.conclude(&trial.proposal, request, region),
            Some(status) => Next::End(status),
        }
    }

    /// As far as it takes for a step towards feasibility to lower the merit function.
    fn raise_penalty(&mut self, proposal: &Proposal, violation: f64) {
        // Without a multiplier, a constraint that a step is about to cross would count for nothing.
        let (mended, least) = (violation - proposal.left, norm(&self.model.gradient).max(1e-100));
        self.penalty = self.penalty.max(LEAST_PENALTY * least);
        if mended > 1e-3 * violation {
            self.penalty = self.penalty.max((proposal.slope + proposal.bend) / (0.7 * mended));
        }
    }

    fn merit(&self, point: &Point, region: &Region) -> f64 {
        point.value + self.penalty * self.model.violation(region, &point.constraints)
    }

    fn gap(&self) -> f64 {
        self.point.value - self.problem.incumbent
    }

    fn verdict(&self, trial: &Trial, violation: f64) -> Option<ExitStatus> {
        let (n, promised, tolerance) =
            (self.frame.axes.len(), trial.promised, self.problem.tolerance);
        let then = |steps: usize| self.path.iter().rev().nth(steps);
        let gain = |steps| {
            then(steps).map_or(f64::INFINITY, |then| {
                (then.0 - self.point.value).abs() + self.penalty * (then.1 - violation).abs()
            })
        };
        if trial.proposal.left > SLIGHT {
            let is_stuck = trial.proposal.left > (1.0 - 1e-4 * self.radius.min(1.0)) * violation
                || then(n + 8).is_some_and(|then| violation > 0.9 * then.1);
            return is_stuck.then_some(ExitStatus::Abandoned);
        }
        let is_done = promised <= (4.0 * self.noise()).max(1e-4 * tolerance)
            || max_abs(&trial.proposal.step) < 1e-12;
        let gap = self.gap() - self.penalty * violation;
        let is_settled = self.gap() > -tolerance
            && promised.max(0.1 * gain(1)) <= tolerance.max(CONVERGED * gap);
        if is_done || (is_settled && violation < 1e-4) {
            return Some(ExitStatus::Converged);
        }
        let is_hopeless = !self.problem.as_published && gain(n + 4) < HOPELESS * gap;
        (is_hopeless || self.path.len() > MOST_STEPS.0 + MOST_STEPS.1 * n)
            .then_some(ExitStatus::Abandoned)
    }

    /// Moves to the end of a trial.
    fn advance(
        &mut self,
        mut proposal: Proposal,
        found: Point,
        request: &mut Request,
        region: &Region,
    ) -> Next {
        proposal.step.clone_from(&found.position);
        add_scaled(&mut proposal.step, -1.0, &self.point.position);
        if let Some((normal, room)) = &mut self.model.wall {
            *room = (*room - dot(normal, &proposal.step)).max(0.0);
        }
        (self.point, self.last) = (found, Some(proposal));
        self.differentiate(request, region)
    }

    /// Reacts to a step that leads no lower: by central differences, then longer ones, with the
    /// curvature learnt anew.
    fn stall(&mut self, trial: &Trial, request: &mut Request, region: &Region) -> Next {
        let is_slight = trial.promised
            < (100.0 * self.noise()).max(self.problem.tolerance).max(CONVERGED * self.gap());
        if is_slight || self.stalls >= MOST_STALLS {
            return self.conclude(&trial.proposal, request, region);
        }
        if self.stalls > 0 || self.has_gradient {
            self.model.forget_curvature();
        }
        self.stalls += 1;
        self.differentiate(request, region)
    }

    fn begin_survey(&mut self, length: f64, request: &mut Request, region: &Region) -> Next {
        (self.surveys, self.collisions) = (self.surveys + 1, 0);
        self.survey(
            Survey::new(&self.point.position, length, self.wall_needs_value, &self.frame),
            request,
            region,
        )
    }

    fn survey(&mut self, survey: Survey, request: &mut Request, region: &Region) -> Next {
        let probes = survey.probes(&self.point.position);
        if probes.is_empty() {
            self.model.wall = survey.plane(self.frame.axes.len());
            self.wall_distance = self.model.wall.as_ref().map_or(0.0, |wall| wall.1);
            return self.aim(request, region);
        }
        self.frame.post(probes.iter().map(|probe| &probe[..]), request);
        let query = Query::constraints(WantedConstraints::All, survey.needs_value);
        self.stage = Stage::Surveying(survey);
        Next::Ask(query)
    }

    fn conclude(&mut self, proposal: &Proposal, request: &mut Request, region: &Region) -> Next {
        // Each survey lets a search that presses on the wall come a hundred times nearer.
        let kept = self.wall_distance * wall::KEPT;
        let worth =
            self.problem.tolerance.max(CONVERGED * self.gap()).max(1e-9 * self.point.value.abs());
        if proposal.pressure * kept > worth && self.surveys < MOST_SURVEYS {
            return self.begin_survey(kept, request, region);
        }
        // A step that could not meet the constraints has zeros in place of multipliers.
        self.multipliers = if proposal.left == 0.0 {
            self.model.final_multipliers(proposal, &self.frame.bounds(&self.point.position))
        } else {
            Vec::new()
        };
        let leads = self.gap() < -self.problem.tolerance;
        self.finish(Finish::new(self.point.clone(), leads), request, region)
    }

    fn finish(&mut self, mut finish: Finish, request: &mut Request, region: &Region) -> Next {
        if let Some(position) = finish.next(&mut self.frame, &self.model, region) {
            return self.ask(
                Stage::Finishing(finish),
                &position,
                Query::VALUES_AND_CONSTRAINTS,
                request,
            );
        }
        let status = match finish.is_feasible() {
            true if self.stalls >= MOST_STALLS && self.path.len() <= self.stalls as usize + 2 => {
                ExitStatus::UnreliableGradient
            }
            // On a plateau there is no step to take either.
            true if self.path.len() == 1 && max_abs(&self.model.gradient) == 0.0 => {
                ExitStatus::UnreliableGradient
            }
            true => ExitStatus::Converged,
            false => return Next::End(ExitStatus::Abandoned),
        };
        self.stage = Stage::Finishing(finish);
        Next::End(status)
    }
}
