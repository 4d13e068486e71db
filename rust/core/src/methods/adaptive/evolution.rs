//! A Gaussian brood, bred until it has settled, stalled or lost hope.

use super::cma_es::Gaussian;
use super::evidence::Evidence;
use crate::model::population::Population;
use crate::model::score::{Candidate, Ranking, Score};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Evolution {
    pub gaussian: Gaussian,
    pub best: Candidate,
    /// The lowest median of any generation, and the generations since it or the best improved.
    median: Score,
    idle: usize,
    generation: usize,
    /// The best value at the last two looks back.
    earlier: [f64; 2],
    pub finished: bool,
    /// Whether the population gathered in one place, and did not just stall.
    pub settled: bool,
    #[serde(skip)]
    ranking: Ranking,
}

impl Evolution {
    pub fn new(gaussian: Gaussian) -> Self {
        Self {
            gaussian,
            best: Candidate::none(),
            median: Score::WORST,
            idle: 0,
            generation: 0,
            earlier: [f64::INFINITY; 2],
            finished: false,
            settled: false,
            ranking: Ranking::default(),
        }
    }

    pub fn absorb(&mut self, children: &Population, evidence: &Evidence) {
        self.ranking.update(&children.scores);
        self.finished = !self.gaussian.absorb(&self.ranking);
        self.judge(children, evidence);
    }

    fn judge(&mut self, population: &Population, evidence: &Evidence) {
        let (size, n) = (population.len(), population.coords.width());
        let (top, median) = (self.ranking.at(0), population.scores[self.ranking.at(size / 2)]);
        let improved = self.best.offer(population.coords.row(top), population.scores[top]);
        self.idle = if improved || median < self.median { 0 } else { self.idle + 1 };
        if median < self.median {
            self.median = median;
        }
        self.generation += 1;

        let best = self.best.score.cost();
        let range = population.scores[self.ranking.at(size * 3 / 4)].cost() - best;
        let (gap, tolerance) = (best - evidence.best.score.cost(), evidence.tolerance());
        // A leader goes on within the tolerance, since there may be no local search to finish it.
        let resolved = if gap < -tolerance { 1e-3 * tolerance } else { tolerance };
        let flat = range <= resolved && (self.idle > 2 || range > 0.0);
        let hopeless = range < 0.05 * gap;
        // Closing in on a minimum that is already confirmed: a local search finishes that sooner.
        let shadowing =
            gap > 0.0 && evidence.is_confirmed() && range + gap < 1e-4 * evidence.scale();
        self.settled = flat || hopeless || shadowing || self.gaussian.width() < 1e-12;

        let window = 10 + 30 * n / size;
        if self.generation.is_multiple_of(window) {
            let crawling = self.earlier[0] - best < 0.1 * gap && range < 0.5 * gap;
            self.finished |= crawling;
            self.earlier = [self.earlier[1], best];
        }
        self.finished |= self.settled || self.idle > window;
    }
}
