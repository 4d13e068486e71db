//! What the evaluations so far amount to.

use super::stop::{Limits, Stop};
use crate::math::matrix::Digest;
use crate::model::score::{Candidate, Estimate, Score};
use crate::model::settings::Setup;
use crate::model::space::Space;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// Points in a row that need no call, being known or infeasible, before the run gives up.
const MOST_SKIPPED: u64 = 200_000;
/// A function this low at the horizon is not just nearing a limit, which a minimum may yet beat.
const BOTTOMLESS: f64 = -1e12;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Tally {
    pub calls: u64,
    pub gradient_calls: u64,
    /// In the user's coordinates.
    pub best: Candidate,
    /// The best point's value as it was returned, which may be NaN.
    pub best_value: f64,
    /// Calls and value at each improvement.
    pub history: Vec<(u64, f64)>,
    /// The points of earlier work, and with integer variables all, and whether the objective saw each.
    pub known: BTreeMap<Digest, (Score, bool)>,
    pub skipped: u64,
    pub saw_finite: bool,
    /// The calls that gave no finite value, and the highest finite one.
    pub failed: u64,
    pub highest: f64,
    pub estimate: Option<Estimate>,
}

impl Default for Tally {
    fn default() -> Self {
        Self {
            calls: 0,
            gradient_calls: 0,
            best: Candidate::none(),
            best_value: f64::INFINITY,
            history: Vec::new(),
            known: BTreeMap::new(),
            skipped: 0,
            saw_finite: false,
            failed: 0,
            highest: f64::NEG_INFINITY,
            estimate: None,
        }
    }
}

impl Tally {
    /// Counts a call that returned this value.
    #[inline]
    pub(super) fn count(&mut self, value: f64) {
        (self.calls, self.skipped) = (self.calls + 1, 0);
        self.failed += u64::from(!value.is_finite());
    }

    /// Takes a point's score as it was returned.
    #[inline]
    pub(super) fn note(&mut self, point: &[f64], raw: Score) {
        if raw.value.is_finite() {
            (self.saw_finite, self.highest) = (true, self.highest.max(raw.value));
        }
        let score = raw.rankable();
        if self.best.offer(point, score) {
            self.best_value = raw.value;
            // The best point may have given way to an equal one that is higher by rounding.
            let lowest = self.history.last().map_or(f64::INFINITY, |&(_, value)| value);
            if score.cost() < lowest && self.estimate.is_none() {
                self.history.push((self.calls, score.value));
            }
        }
    }

    /// From the first estimate on, the history is that of the estimates.
    pub fn recommend(&mut self, estimate: Estimate) {
        if self.estimate.is_none() {
            self.history.clear();
        }
        self.history.push((self.calls, estimate.point.score.value));
        self.estimate = Some(estimate);
    }

    /// Takes another point as the best.
    pub fn prefer(&mut self, point: Candidate) {
        (self.best_value, self.best) = (point.score.value, point);
    }

    /// The point that the run would return now.
    pub fn answer(&self) -> &Candidate {
        self.estimate
            .as_ref()
            .filter(|_| !self.is_unbounded())
            .map_or(&self.best, |estimate| &estimate.point)
    }

    pub fn is_unbounded(&self) -> bool {
        self.best.score.cost() == f64::NEG_INFINITY
    }

    /// The reason to stop that the evaluations so far give, checked between batches.
    pub fn verdict(&self, space: &Space, setup: &Setup, limits: &Limits) -> Option<Stop> {
        let can_be_judged =
            self.answer().score.is_usable() && (self.estimate.is_some() || !setup.problem.is_noisy);
        if self.is_unbounded() {
            Some(Stop::Unbounded)
        } else if can_be_judged
            && limits.target.is_some_and(|target| self.answer().score.cost() <= target)
        {
            Some(Stop::Target)
        } else if self.best.score.cost() < BOTTOMLESS && space.is_at_horizon(&self.best) {
            Some(Stop::Endless)
        } else if !(self.known.is_empty() || setup.problem.is_noisy)
            && self.known.len() as f64 >= space.size()
        {
            Some(Stop::Exhausted)
        } else if !self.saw_finite && self.calls >= setup.blind_calls(space.axes()) {
            Some(Stop::NeverFinite)
        } else {
            (self.skipped > MOST_SKIPPED).then_some(Stop::NoNewPoints)
        }
    }
}
