//! The trials between two gradients.

use super::frame::Point;
use super::model::Proposal;
use super::{MOST_SURVEYS, SLIGHT, Sqp, Stage};
use crate::local::Next;
use crate::math::linalg::{add_scaled, max_abs, norm};
use crate::model::axis::confine;
use crate::model::region::Region;
use crate::protocol::{Query, Request};
use serde::{Deserialize, Serialize};

/// A step must gain this share of what it promises.
const ENOUGH: f64 = 0.01;
/// One that gains the first share of it, and meets less than the second of the curvature that its
/// model has, is tried again with a model that is bolder by a factor within the limits.
const STRAIGHT: (f64, f64) = (0.8, 0.3);
const BOLDER: (f64, f64) = (3.0, 10.0);
/// A step may add this share of its length to the violation.
const STRAYING: f64 = 0.3;
const MOST_TRIALS: u32 = 10;
/// Corrections go on while each leaves less than the second share of the violation.
const CORRECTIONS: (u32, f64) = (3, 0.5);
/// After a whole step the radius grows to this many of its lengths, within the limits.
const GROWTH: f64 = 4.0;
const LARGEST_RADIUS: f64 = 1e3;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Trial {
    pub proposal: Proposal,
    /// The fall of the merit function to first order, over the whole step.
    pub promised: f64,
    /// The share of the step that is being tried.
    share: f64,
    count: u32,
    boldness: f64,
    /// What makes up for the constraints' curvature over the whole step. Shorter ones follow that arc.
    correction: Option<Vec<f64>>,
    /// At the end of the last whole step.
    violation: f64,
    /// A shorter step that has succeeded.
    held: Option<(Proposal, Point)>,
}

impl Trial {
    pub fn new(proposal: Proposal, search: &Sqp, region: &Region) -> Self {
        let mended = search.model.violation(region, &search.point.constraints) - proposal.left;
        let promised = search.penalty * mended - proposal.slope;
        Self {
            proposal,
            promised,
            share: 1.0,
            count: 0,
            boldness: 1.0,
            correction: None,
            violation: f64::INFINITY,
            held: None,
        }
    }
}

impl Sqp {
    pub(super) fn try_out(&mut self, mut trial: Box<Trial>, request: &mut Request) -> Next {
        let mut step = trial.proposal.step.clone();
        add_scaled(&mut step, trial.share, trial.correction.as_deref().unwrap_or_default());
        let position = self.frame.moved(&self.point.position, &step, trial.share);
        trial.count += 1;
        self.ask(Stage::Trying(trial), &position, Query::VALUES_AND_CONSTRAINTS, request)
    }

    pub(super) fn judge(
        &mut self,
        mut trial: Box<Trial>,
        found: Point,
        request: &mut Request,
        region: &Region,
    ) -> Next {
        let merit_of = |point: &Point| {
            if point.value.is_finite() { self.merit(point, region) } else { f64::INFINITY }
        };
        let (start, merit) = (merit_of(&self.point), merit_of(&found));
        let length = trial.share * max_abs(&trial.proposal.step);
        let violation_of = |point: &Point| self.model.violation(region, &point.constraints);
        let (violation, initial, left) =
            (violation_of(&found), violation_of(&self.point), trial.proposal.left);
        // No penalty holds back an objective that falls fast enough outside the region.
        let slack =
            if left > SLIGHT { 0.0 } else { STRAYING * trial.share * norm(&trial.proposal.step) };
        let merit = if violation > initial + slack + SLIGHT { merit.max(start) } else { merit };
        let is_faithful = violation - left <= 0.3 * (initial - left + slack) + SLIGHT;
        let is_worse = |held: &Point| {
            merit >= merit_of(held) || violation > violation_of(held) + slack + SLIGHT
        };
        if let Some((proposal, held)) = trial.held.take_if(|(_, held)| is_worse(held)) {
            return self.advance(proposal, held, request, region);
        }
        let ratio = (start - merit) / (trial.share * trial.promised);
        if ratio > ENOUGH || trial.held.is_some() {
            let is_whole = trial.share == 1.0;
            let least =
                if is_whole { self.radius.min(LARGEST_RADIUS * length) } else { 0.1 * self.radius };
            let before = std::mem::replace(
                &mut self.radius,
                (length * if is_whole { GROWTH } else { 2.0 }).max(least).min(LARGEST_RADIUS),
            );
            self.collisions *= u32::from(!is_whole);
            let is_plain =
                is_whole && is_faithful && trial.correction.is_none() && trial.count < MOST_TRIALS;
            if let Some(factor) =
                self.boldening(&trial.proposal, &found, ratio).filter(|_| is_plain)
            {
                let reach = if self.model.has_curvature() { length } else { before };
                let (boldness, radius) =
                    (factor * trial.boldness, before.max(factor * reach).min(LARGEST_RADIUS));
                let bolder = self
                    .model
                    .propose(&self.terms(region, &self.point.constraints, radius), boldness);
                if let Some(bolder) = bolder.filter(|bolder| max_abs(&bolder.step) > 1.5 * length) {
                    self.raise_penalty(
                        &bolder,
                        self.model.violation(region, &self.point.constraints),
                    );
                    let (held, count) = (Some((trial.proposal, found)), trial.count);
                    let next = Trial { boldness, held, count, ..Trial::new(bolder, self, region) };
                    self.radius = if self.model.has_curvature() { self.radius } else { radius };
                    return self.try_out(Box::new(next), request);
                }
            }
            return self.advance(trial.proposal, found, request, region);
        }
        if !merit.is_finite() && trial.count == 1 {
            self.collisions += 1;
            self.wall_needs_value = !(region.functions()).any(|j| found.constraints[j].is_nan());
            if self.collisions > 2 && self.surveys < MOST_SURVEYS {
                return self.begin_survey(length, request, region);
            }
        }
        let is_mending = trial.share == 1.0 && violation < CORRECTIONS.1 * trial.violation;
        if is_mending
            && trial.count <= CORRECTIONS.0
            && let Some(correction) = self.correction(&trial, &found, region)
        {
            (trial.correction, trial.violation) = (Some(correction), violation);
            return self.try_out(trial, request);
        }
        let rise = merit - start;
        let expected = trial.share * trial.promised;
        trial.share *= if rise.is_finite() {
            confine(0.5 * expected / (expected + rise), 0.1, 0.5)
        } else {
            0.3
        };
        if trial.count >= MOST_TRIALS || trial.share * trial.promised <= self.noise() {
            return self.stall(&trial, request, region);
        }
        self.try_out(trial, request)
    }

    /// By how much, if a step has shown that a longer one may do better.
    fn boldening(&self, proposal: &Proposal, found: &Point, ratio: f64) -> Option<f64> {
        let predicted = self.model.predicted(&self.point.constraints, &proposal.step, 1.0);
        let surprises = found.constraints.iter().zip(predicted).zip(&proposal.multipliers);
        let pulled = surprises
            .filter(|pair| *pair.1 != 0.0)
            .map(|((value, linear), multiplier)| multiplier * (value - linear));
        let bend = found.value - self.point.value - proposal.slope + pulled.sum::<f64>();
        let is_held_back = proposal.left > 0.0 || bend < STRAIGHT.1 * proposal.bend;
        let factor = confine(0.3 / (1.0 - ratio).abs(), BOLDER.0, BOLDER.1);
        (ratio > STRAIGHT.0 && is_held_back).then_some(factor)
    }

    /// What makes up for the constraints' curvature, if that alone has spoilt the step.
    fn correction(&self, trial: &Trial, found: &Point, region: &Region) -> Option<Vec<f64>> {
        let (step, start) = (&trial.proposal.step, self.merit(&self.point, region));
        let pairs = trial.proposal.multipliers.iter().zip(&found.constraints).enumerate();
        let pulled = pairs.filter(|(_, pair)| *pair.0 != 0.0).map(|(j, (multiplier, &value))| {
            let (low, high) = region.condition(j).limits;
            multiplier * (value - if *multiplier > 0.0 { high } else { low })
        });
        let is_promising = found.value.is_finite()
            && found.value + pulled.sum::<f64>() < start - ENOUGH * trial.promised;
        (is_promising && trial.proposal.left < SLIGHT).then_some(())?;
        let mut taken = found.position.clone();
        add_scaled(&mut taken, -1.0, &self.point.position);
        let shifted = self.model.predicted(&found.constraints, &taken, -1.0);
        let mut corrected = self.model.propose(&self.terms(region, &shifted, self.radius), 1.0)?;
        add_scaled(&mut corrected.step, -1.0, step);
        (corrected.left < SLIGHT && max_abs(&corrected.step) < max_abs(step))
            .then_some(corrected.step)
    }
}
