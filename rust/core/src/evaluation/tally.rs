//! The totals of a run's evaluations: the counts, the best point and its history, and the reasons
//! to stop that follow from them.

use super::stop::{Limits, Stop};
use crate::math::matrix::Digest;
use crate::model::score::{Candidate, Estimate, KnownScore, Score};
use crate::model::settings::Setup;
use crate::model::space::Space;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// The run gives up after this many points in a row that need no call, being known or infeasible.
const MOST_SKIPPED: u64 = 200_000;
/// A best value below this at the horizon is taken for a descent without end. A higher value may
/// just be nearing an asymptote, which a minimum elsewhere may yet beat.
const ENDLESS_DESCENT_VALUE: f64 = -1e12;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Tally {
    pub calls: u64,
    pub gradient_calls: u64,
    /// The best point evaluated, in the user's coordinates.
    pub best: Candidate,
    /// The best point's value as it was returned, which may be NaN.
    pub best_value: f64,
    /// The count of calls and the value at each improvement.
    pub history: Vec<(u64, f64)>,
    /// The points that need no second call, by digest: those of earlier work, and every point if
    /// the gate caches them all.
    pub known: BTreeMap<Digest, KnownScore>,
    /// How many points have been asked for since the last call.
    pub skipped: u64,
    pub saw_finite: bool,
    /// How many calls gave no finite value.
    pub failed: u64,
    /// The highest finite value seen.
    pub highest: f64,
    /// The point that the method recommends for a noisy function, with its mean.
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
        self.calls += 1;
        self.skipped = 0;
        if !value.is_finite() {
            self.failed += 1;
        }
    }

    /// Takes a point's score as it was returned.
    #[inline]
    pub(super) fn note(&mut self, point: &[f64], raw: Score) {
        if raw.value.is_finite() {
            self.saw_finite = true;
            self.highest = self.highest.max(raw.value);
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

    /// Takes an estimate as the run's answer. From the first estimate on, the history is that of
    /// the estimates.
    pub fn recommend(&mut self, estimate: Estimate) {
        if self.estimate.is_none() {
            self.history.clear();
        }
        self.history.push((self.calls, estimate.point.score.value));
        self.estimate = Some(estimate);
    }

    /// Takes another point as the best.
    pub fn prefer(&mut self, point: Candidate) {
        self.best_value = point.score.value;
        self.best = point;
    }

    /// The point that the run would return now.
    pub fn answer(&self) -> &Candidate {
        match &self.estimate {
            Some(estimate) if !self.is_unbounded() => &estimate.point,
            _ => &self.best,
        }
    }

    pub fn is_unbounded(&self) -> bool {
        self.best.score.cost() == f64::NEG_INFINITY
    }

    /// Returns the reason to stop that the evaluations so far give. The driver checks it between
    /// batches.
    pub fn stop_reason(&self, space: &Space, setup: &Setup, limits: &Limits) -> Option<Stop> {
        let can_be_judged =
            self.answer().score.is_usable() && (self.estimate.is_some() || !setup.problem.is_noisy);
        if self.is_unbounded() {
            Some(Stop::Unbounded)
        } else if can_be_judged
            && limits.target.is_some_and(|target| self.answer().score.cost() <= target)
        {
            Some(Stop::Target)
        } else if self.best.score.cost() < ENDLESS_DESCENT_VALUE && space.is_at_horizon(&self.best)
        {
            Some(Stop::Endless)
        } else if !(self.known.is_empty() || setup.problem.is_noisy)
            && self.known.len() as f64 >= space.size()
        {
            Some(Stop::Exhausted)
        } else if !self.saw_finite && self.calls >= setup.max_calls_without_signal(space.axes()) {
            Some(Stop::NeverFinite)
        } else {
            (self.skipped > MOST_SKIPPED).then_some(Stop::NoNewPoints)
        }
    }
}
