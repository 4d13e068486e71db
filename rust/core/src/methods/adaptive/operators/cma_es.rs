//! CMA-ES from the middle of a population's best members, with twice the offspring at each restart
//! (IPOP; Auger and Hansen 2005), until it has settled, stalled or lost hope.

use crate::math::cma::Distribution;
use crate::math::random::Random;
use crate::math::sampling::Plan;
use crate::methods::adaptive::knowledge::Knowledge;
use crate::methods::adaptive::operator::{End, Operator, Search, Step, Terms};
use crate::model::population::Population;
use crate::model::score::Candidate;
use crate::model::score::{Ranking, Score};
use crate::protocol::{Context, Request};
use serde::{Deserialize, Serialize};

const FIRST_SIGMA: f64 = 0.2;
/// The limits of the local search's first step, which is the distribution's last width.
const RADII: (f64, f64) = (1e-7, 0.05);
/// Narrower than this, offspring differ by little more than rounding.
const NARROWEST: f64 = 1e-12;
/// A leader goes on to this share of the tolerance, since no local search may finish it.
const LEADER_TOLERANCE: f64 = 1e-3;
/// Shares of the gap to the incumbent. Offspring whose values span less than the first cannot close
/// it, nor can those that span less than the third while two windows gain less than the second.
const HOPELESS_RANGE: f64 = 0.05;
const CRAWLING_GAIN: f64 = 0.1;
const CRAWLING_RANGE: f64 = 0.5;
/// Within this share of the depth of a confirmed minimum, a local search finishes sooner.
const SHADOWING: f64 = 1e-4;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct CmaEs {
    restarts: u32,
}

impl Operator for CmaEs {
    const TERMS: Terms = Terms::new("cma-es", 1.6, 30.0);
    type Search = Evolution;

    fn sample(
        &self,
        knowledge: &Knowledge,
        context: &Context,
        random: &mut Random,
    ) -> Option<Plan> {
        let seeds = &knowledge.seeds;
        seeds.centre_is_taken.then(|| seeds.plan(false, &knowledge.settings, context, random))
    }

    fn start(&mut self, knowledge: &mut Knowledge, _: &mut Random) -> Evolution {
        knowledge.note_fittest_seed();
        let centre = knowledge.seeds.take_centre();
        // One and a half times the usual 4 + 3 ln n, since local searches take the easy functions.
        let first = 6.0 + 4.5 * (centre.len() as f64).ln();
        let offspring = knowledge.settings.grown(first, self.restarts.into(), centre.len());
        self.restarts = self.restarts.saturating_add(1);
        Evolution {
            distribution: Distribution::new(&centre, FIRST_SIGMA, offspring),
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

    fn has_final_check(&self, knowledge: &Knowledge) -> bool {
        self.restarts == 0 && !knowledge.stopping.is_unanimous()
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Evolution {
    distribution: Distribution,
    best: Candidate,
    /// The lowest median of any generation, and the generations since it or the best improved.
    median: Score,
    idle: usize,
    generation: usize,
    /// The best value at the ends of the last two windows.
    earlier: [f64; 2],
    finished: bool,
    /// Whether the offspring gathered in one place, and did not just stall.
    settled: bool,
    #[serde(skip)]
    ranking: Ranking,
}

impl Search for Evolution {
    fn ask(&mut self, request: &mut Request, _: &Knowledge, _: &Context) -> Step {
        if self.finished {
            return Step::End(End {
                point: self.best.clone(),
                radius: Some(self.distribution.width().clamp(RADII.0, RADII.1)),
                converged: self.settled,
                independent: true,
            });
        }
        self.distribution.sample(&mut request.random, &mut request.batch.coords);
        Step::Generation
    }

    fn tell(&mut self, offspring: &Population, knowledge: &mut Knowledge) {
        self.ranking.update(&offspring.scores);
        self.finished = !self.distribution.update(self.ranking.iter());
        self.judge(offspring, knowledge);
        knowledge.population.copy_from(offspring);
    }
}

impl Evolution {
    fn judge(&mut self, offspring: &Population, knowledge: &Knowledge) {
        let (size, n, incumbent) =
            (offspring.len(), offspring.coords.width(), &knowledge.incumbent);
        let (top, median) = (self.ranking.at(0), offspring.scores[self.ranking.at(size / 2)]);
        let improved = self.best.offer(offspring.coords.row(top), offspring.scores[top]);
        self.idle = if improved || median < self.median { 0 } else { self.idle + 1 };
        if median < self.median {
            self.median = median;
        }
        self.generation += 1;

        let best = self.best.score.cost();
        let range = offspring.scores[self.ranking.at(size * 3 / 4)].cost() - best;
        let (gap, tolerance) = (best - incumbent.best.score.cost(), incumbent.tolerance());
        let resolved = if gap < -tolerance { LEADER_TOLERANCE * tolerance } else { tolerance };
        let flat = range <= resolved && (self.idle > 2 || range > 0.0);
        let hopeless = range < HOPELESS_RANGE * gap;
        let shadowing = gap > 0.0
            && knowledge.stopping.is_confirmed()
            && range + gap < SHADOWING * incumbent.depth();
        self.settled = flat || hopeless || shadowing || self.distribution.width() < NARROWEST;

        // The window of the tutorial's EqualFunValues and TolFun criteria.
        let window = 10 + 30 * n / size;
        if self.generation.is_multiple_of(window) {
            self.finished |=
                self.earlier[0] - best < CRAWLING_GAIN * gap && range < CRAWLING_RANGE * gap;
            self.earlier = [self.earlier[1], best];
        }
        self.finished |= self.settled || self.idle > window;
    }
}
