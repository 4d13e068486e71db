//! One population bred until it has settled, stalled or lost hope.

use super::differential::Differential;
use super::evidence::Evidence;
use super::gaussian::Gaussian;
use crate::linalg::max_distance;
use crate::matrix::Matrix;
use crate::population::Population;
use crate::random::Random;
use crate::score::{Individual, Ranking, Score};
use serde::{Deserialize, Serialize};

/// Difference-vector crossover can keep several basins alive for ever. After this many
/// generations it goes on only while it leads.
const DIFFERENTIAL_GRACE: usize = 100;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Crossover {
    Gaussian(Box<Gaussian>),
    Differential(Differential),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Evolution {
    crossover: Crossover,
    pub best: Individual,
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
    pub fn new(crossover: Crossover) -> Self {
        Self {
            crossover,
            best: Individual::none(),
            median: Score::WORST,
            idle: 0,
            generation: 0,
            earlier: [f64::INFINITY; 2],
            finished: false,
            settled: false,
            ranking: Ranking::default(),
        }
    }

    pub fn propose(&mut self, population: &Population, random: &mut Random, children: &mut Matrix) {
        match &mut self.crossover {
            Crossover::Gaussian(gaussian) => gaussian.propose(random, children),
            Crossover::Differential(differential) => {
                if self.ranking.is_empty() {
                    self.ranking.update(&population.scores);
                }
                differential.propose(&population.genes, &self.ranking, random, children);
            }
        }
    }

    pub fn absorb(
        &mut self,
        children: &Population,
        population: &mut Population,
        evidence: &Evidence,
    ) {
        match &mut self.crossover {
            Crossover::Gaussian(_) => population.copy_from(children),
            Crossover::Differential(differential) => differential.absorb(children, population),
        }
        self.ranking.update(&population.scores);
        if let Crossover::Gaussian(gaussian) = &mut self.crossover {
            self.finished = !gaussian.absorb(&self.ranking);
        }
        self.judge(population, evidence);
    }

    /// How far the population reaches around its best.
    pub fn width(&self, population: &Population) -> f64 {
        match &self.crossover {
            Crossover::Gaussian(gaussian) => gaussian.width(),
            Crossover::Differential(_) => {
                let to_best = |genes| max_distance(genes, &self.best.genes);
                population.genes.rows().take(8).map(to_best).fold(0.0, f64::max)
            }
        }
    }

    fn judge(&mut self, population: &Population, evidence: &Evidence) {
        let (size, n) = (population.len(), population.genes.width());
        let (top, median) = (self.ranking.at(0), population.scores[self.ranking.at(size / 2)]);
        let improved = self.best.offer(population.genes.row(top), population.scores[top]);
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
        self.settled = flat || hopeless || shadowing || self.width(population) < 1e-12;

        let window = 10 + 30 * n / size;
        if self.generation.is_multiple_of(window) {
            let crawling = self.earlier[0] - best < 0.1 * gap && range < 0.5 * gap;
            self.finished |= crawling;
            self.earlier = [self.earlier[1], best];
        }
        let differential = matches!(self.crossover, Crossover::Differential(_));
        let overdue = differential && gap > 0.0 && self.generation > DIFFERENTIAL_GRACE;
        self.finished |= self.settled || overdue || self.idle > window;
    }
}
