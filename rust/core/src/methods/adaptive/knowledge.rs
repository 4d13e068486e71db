//! What the operators share.

use super::incumbent::{Finding, Incumbent};
use super::seeds::Seeds;
use super::stopping::StoppingRule;
use crate::model::population::Population;
use crate::model::score::Candidate;
use crate::model::settings::{AdaptiveSettings, Setup};
use crate::model::space::Space;
use serde::{Deserialize, Serialize};

/// A search that gave up may have been on its way to the best, so it is only part of a miss.
const VAGUE_MISS: f64 = 0.3;
/// A gain below this share of the depth, by a search that did not converge, may be luck.
const LUCK: f64 = 1e-3;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Knowledge {
    pub settings: AdaptiveSettings,
    pub incumbent: Incumbent,
    pub stopping: StoppingRule,
    pub seeds: Seeds,
    /// The best end of an independent search that missed the record, until an operator takes it.
    pub runner_up: Option<Candidate>,
    /// The latest population, which the result shows.
    pub population: Population,
}

impl Knowledge {
    pub fn new(settings: &AdaptiveSettings, setup: &Setup, space: &Space) -> Self {
        Self {
            settings: settings.clone(),
            incumbent: Incumbent::new(setup),
            stopping: StoppingRule::new(space.axes(), setup.constrained),
            seeds: Seeds::new(space.axes()),
            runner_up: None,
            population: Population::empty(space.axes()),
        }
    }

    pub fn note_sample(&mut self, sample: &Population) {
        self.population.copy_from(sample);
        self.seeds.replace(sample);
        self.incumbent.note_sample(sample);
    }

    pub fn note(&mut self, found: &Candidate) -> Finding {
        let finding = self.incumbent.offer(found);
        if finding == Finding::Better {
            self.stopping.after_gain();
        }
        finding
    }

    /// Left to the operators, since one that starts from that seed should have the credit for it.
    pub fn note_fittest_seed(&mut self) {
        self.note(&self.seeds.fittest());
    }

    /// Takes the end of a search that cost `effort` calls per axis. One that began near the best,
    /// or did not converge, cannot confirm it, and its `Same` is returned as `Worse`.
    pub fn note_search(
        &mut self,
        end: &Candidate,
        converged: bool,
        independent: bool,
        effort: f64,
    ) -> Finding {
        // In noise, lucky values set small records for ever. They must not keep the run going.
        let slight =
            self.incumbent.record.cost() - end.score.cost() < LUCK * self.incumbent.depth();
        let (waited, finding) = (self.stopping.idle_effort, self.note(end));
        // Agreement at a value that sampling reaches as well confirms nothing.
        let counts = independent && converged && self.incumbent.depth() > 0.0;
        let stopping = &mut self.stopping;
        match finding {
            Finding::Worse if counts => stopping.misses += 1.0,
            Finding::Worse if independent => stopping.misses += VAGUE_MISS,
            Finding::Better | Finding::Same if counts => stopping.confirmations += 1.0,
            _ => {}
        }
        stopping.idle_searches += 1.0;
        if finding != Finding::Better || (slight && !converged) {
            stopping.idle_effort = waited + effort;
        }
        if counts || finding == Finding::Better { finding } else { Finding::Worse }
    }
}
