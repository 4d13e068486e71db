//! The best point that the searches have found, and how other values compare with it.

use crate::model::population::Population;
use crate::model::score::{Candidate, Score};
use crate::model::settings::{SearchKind, Setup};
use serde::{Deserialize, Serialize};

/// The share of the depth to which searches agree: BFGS, a search with looser rules, and SLSQP.
const PRECISION: f64 = 1e-13;
const BOXED_PRECISION: f64 = 1e-10;
const CONSTRAINED_PRECISION: f64 = 1e-7;
/// The relative error that a few dozen operations leave in a value.
const ROUND_OFF: f64 = 1e-14;
/// Violations within this share of each other are equal.
const VIOLATION_SLACK: f64 = 1e-3;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Finding {
    Better,
    Same,
    Worse,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Incumbent {
    pub best: Candidate,
    /// The score at the last real gain.
    pub record: Score,
    /// A value that sampling alone reaches. Gains are measured against the best's depth below it,
    /// so that neither an offset nor a scale of the function matters.
    ordinary: f64,
    precision: f64,
    pub spread: f64,
}

impl Incumbent {
    pub fn new(setup: &Setup) -> Self {
        let precision = match setup.search {
            _ if setup.constrained => CONSTRAINED_PRECISION,
            SearchKind::Boxed => BOXED_PRECISION,
            _ => PRECISION,
        };
        let best = Candidate::none();
        Self { best, record: Score::WORST, ordinary: f64::INFINITY, precision, spread: 0.0 }
    }

    pub fn note_sample(&mut self, sample: &Population) {
        // Not the lowest, which may be the user's own good guess.
        let costs = sample.sorted_costs();
        if let Some(&cost) = costs.get(costs.len() / 8 + 1) {
            self.ordinary = self.ordinary.min(cost);
        }
        let spread = sample.spread();
        if spread > 0.0 {
            self.spread = spread;
        }
    }

    /// The best's depth below ordinary values, or its size while those are unknown.
    pub fn depth(&self) -> f64 {
        let best = self.best.score.cost();
        [(self.ordinary - best).max(0.0), best.abs()]
            .into_iter()
            .find(|depth| depth.is_finite())
            .unwrap_or(0.0)
    }

    /// The precision worth reaching in a value.
    pub fn tolerance(&self) -> f64 {
        let size = if self.best.score.is_usable() { self.best.score.value.abs() } else { 0.0 };
        self.precision * self.depth() + ROUND_OFF * size
    }

    /// Values this close count as equal.
    pub fn slack(&self) -> f64 {
        10.0 * self.tolerance()
    }

    pub fn compare(&self, new: Score) -> Finding {
        let old = self.record;
        let (gain, slack) = if old.violation > 0.0 || new.violation > 0.0 {
            (old.violation - new.violation, VIOLATION_SLACK * new.violation)
        } else {
            (old.value - new.value, self.slack())
        };
        if gain > slack {
            Finding::Better
        } else if gain >= -slack && new.is_usable() {
            Finding::Same
        } else {
            Finding::Worse
        }
    }

    /// Takes any point, and says how it compares with the record.
    pub fn offer(&mut self, found: &Candidate) -> Finding {
        self.best.offer(&found.coords, found.score);
        let finding = self.compare(found.score);
        if finding == Finding::Better {
            self.record = found.score;
        }
        finding
    }
}
