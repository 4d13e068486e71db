//! What the searches so far say about the best point, and so when to stop.

use crate::model::population::Population;
use crate::model::score::{Candidate, Score};
use crate::model::settings::{SearchKind, Setup};
use serde::{Deserialize, Serialize};

/// The calls per axis without a gain that each unit of patience allows.
const EFFORT_PER_PATIENCE: f64 = 70.0;
/// Searches are drawn to places where an axis has no effect, so this many arrivals count as one.
const PLATEAU_DISCOUNT: f64 = 8.0;
/// A search that gave up may have been on its way to the best, so it is only part of a miss.
const VAGUE_MISS: f64 = 0.3;
/// A gain below this share of the depth, by a search that did not converge, may be luck.
const LUCK: f64 = 1e-3;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Finding {
    Better,
    Same,
    Worse,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Evidence {
    pub best: Candidate,
    /// A value that sampling alone reaches. Gains are measured against the best's depth below it,
    /// so that neither an offset nor a scale of the function matters.
    ordinary: f64,
    /// The share of that depth to which searches can be expected to agree.
    precision: f64,
    constrained: bool,
    pub spread: f64,
    /// The score at the last real gain.
    record: Score,
    /// Independent searches that ended at the record, and elsewhere.
    hits: f64,
    misses: f64,
    pub on_plateau: bool,
    /// Searches, and their calls per axis, since the last gain.
    idle_searches: f64,
    idle_effort: f64,
}

impl Evidence {
    pub fn new(setup: &Setup) -> Self {
        let precision = match setup.search {
            _ if setup.constrained => 1e-7,
            SearchKind::Boxed => 1e-10,
            _ => 1e-13,
        };
        Self {
            best: Candidate::none(),
            ordinary: f64::INFINITY,
            precision,
            constrained: setup.constrained,
            spread: 0.0,
            record: Score::WORST,
            hits: 0.0,
            misses: 0.0,
            on_plateau: false,
            idle_searches: 0.0,
            idle_effort: 0.0,
        }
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
    pub fn scale(&self) -> f64 {
        let best = self.best.score.cost();
        [(self.ordinary - best).max(0.0), best.abs()]
            .into_iter()
            .find(|scale| scale.is_finite())
            .unwrap_or(0.0)
    }

    /// The precision worth reaching in a value.
    pub fn tolerance(&self) -> f64 {
        let rounding =
            if self.best.score.is_usable() { 1e-14 * self.best.score.value.abs() } else { 0.0 };
        self.precision * self.scale() + rounding
    }

    /// Values this close count as equal.
    pub fn slack(&self) -> f64 {
        10.0 * self.tolerance()
    }

    pub fn compare(&self, new: Score) -> Finding {
        let old = self.record;
        let (gain, slack) = if old.violation > 0.0 || new.violation > 0.0 {
            (old.violation - new.violation, 1e-3 * new.violation)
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
    pub fn note(&mut self, found: &Candidate) -> Finding {
        self.best.offer(&found.coords, found.score);
        let finding = self.compare(found.score);
        if finding == Finding::Better {
            self.misses += self.hits;
            (self.record, self.hits, self.idle_searches, self.idle_effort) =
                (found.score, 0.0, 0.0, 0.0);
        }
        finding
    }

    /// Takes the end of a search that cost `effort` calls per axis. One that began near the best,
    /// or did not converge, is no witness for it, and its `Same` is returned as `Worse`.
    pub fn note_search(
        &mut self,
        end: &Candidate,
        converged: bool,
        independent: bool,
        effort: f64,
    ) -> Finding {
        // In noise, lucky values set small records for ever. They must not keep the run going.
        let slight = self.record.cost() - end.score.cost() < LUCK * self.scale();
        let (waited, finding) = (self.idle_effort, self.note(end));
        // Agreement at a value that sampling reaches as well confirms nothing.
        let witness = independent && converged && self.scale() > 0.0;
        match finding {
            Finding::Worse if witness => self.misses += 1.0,
            Finding::Worse if independent => self.misses += VAGUE_MISS,
            Finding::Better | Finding::Same if witness => self.hits += 1.0,
            _ => {}
        }
        self.idle_searches += 1.0;
        if finding != Finding::Better || (slight && !converged) {
            self.idle_effort = waited + effort;
        }
        if witness || finding == Finding::Better { finding } else { Finding::Worse }
    }

    /// Whether more searching is unlikely to gain. Each independent arrival at the best value
    /// shortens the wait, and arrivals elsewhere lengthen it.
    pub fn suffices(&self, patience: f64) -> bool {
        let hits = if self.on_plateau { self.hits / PLATEAU_DISCOUNT } else { self.hits };
        let doubt = ((1.0 + self.misses) / 5.0).min(3.0);
        let share = match hits {
            ..2.0 => 1.0,
            ..3.0 => 0.5,
            _ => (doubt / hits.powf(1.5)).min(0.5),
        };
        // With few axes searches are cheap, and a handful that agree can all miss a narrow basin.
        // On constrained problems the extra calls were measured to gain nothing.
        let few_genes = (10.0 / self.best.coords.len() as f64).min(2.5);
        let least = if self.constrained { 0.0 } else { few_genes * patience };
        (self.idle_searches >= share * patience && self.idle_effort >= least)
            || self.idle_effort >= EFFORT_PER_PATIENCE * patience
    }

    pub fn is_confirmed(&self) -> bool {
        self.hits >= 2.0
    }

    pub fn is_unanimous(&self) -> bool {
        self.misses < 1.0 && self.is_confirmed()
    }
}
