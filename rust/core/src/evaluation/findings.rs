//! What the evaluations so far amount to.

use super::stop::{Limits, Stop};
use crate::math::matrix::{Digest, digest};
use crate::model::score::{Candidate, Score};
use crate::model::space::Space;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// Points in a row that need no call, being known or infeasible, before the run gives up.
const MOST_SKIPPED: u64 = 200_000;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Findings {
    pub calls: u64,
    pub gradient_calls: u64,
    /// In the user's coordinates.
    pub best: Candidate,
    /// The best point's value as it was returned, which may be NaN.
    pub best_value: f64,
    /// Calls and value at each improvement.
    pub history: Vec<(u64, f64)>,
    /// With integer variables, every point seen and whether the objective saw it.
    pub known: BTreeMap<Digest, (Score, bool)>,
    pub skipped: u64,
    pub saw_finite: bool,
}

impl Default for Findings {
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
        }
    }
}

impl Findings {
    pub fn remember(&mut self, point: &[f64], score: Score, called: bool) {
        self.known.insert(digest(point), (score, called));
    }

    /// Takes a point's score as it was returned.
    #[inline]
    pub fn note(&mut self, point: &[f64], raw: Score, called: bool) {
        if called {
            self.calls += 1;
            self.skipped = 0;
            self.saw_finite |= raw.value.is_finite();
        }
        let score = raw.rankable();
        if self.best.offer(point, score) {
            self.best_value = raw.value;
            if score.cost() < f64::INFINITY {
                self.history.push((self.calls, score.value));
            }
        }
    }

    pub fn is_unbounded(&self) -> bool {
        self.best.score.cost() == f64::NEG_INFINITY
    }

    /// The reason to stop that the evaluations so far give, checked between batches.
    pub fn verdict(&self, space: &Space, limits: &Limits) -> Option<Stop> {
        let tries_for_finite = 1000 + 20 * space.axes() as u64;
        if self.is_unbounded() {
            Some(Stop::Unbounded)
        } else if limits
            .target
            .is_some_and(|target| self.best.score.is_usable() && self.best.score.value <= target)
        {
            Some(Stop::Target)
        } else if !self.known.is_empty() && self.known.len() as f64 >= space.size() {
            Some(Stop::Exhausted)
        } else if !self.saw_finite && self.calls >= tries_for_finite {
            Some(Stop::NeverFinite)
        } else {
            (self.skipped > MOST_SKIPPED).then_some(Stop::NoNewPoints)
        }
    }
}
