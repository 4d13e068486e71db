//! CMA-ES from the mean of a population's best members, with twice the offspring at each restart
//! (IPOP; Auger and Hansen 2005). The distribution and its update are in `math::cma`.
//!
//! A run ends when the offspring's values agree within the tolerance, when their range is too small
//! to close the gap to the best point, when the distribution has collapsed, or when neither the
//! best nor the median value has improved for 10 + 30n/λ generations. It also ends when it
//! approaches the value of a best point that is already confirmed.

use crate::math::cma::Distribution;
use crate::math::linalg::max_distance;
use crate::math::random::Random;
use crate::methods::adaptive::finding::Finding;
use crate::methods::adaptive::knowledge::Knowledge;
use crate::methods::adaptive::part::{Action, History, Part, Search, SearchEnd, SeedUse, Spec};
use crate::methods::adaptive::seeds::SamplingArea;
use crate::model::population::Population;
use crate::model::score::{Ranking, Score, UnitCandidate};
use crate::model::space::Space;
use crate::protocol::{Context, Request};
use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// The first step size, as a share of the width of the sampled area.
const INITIAL_SIGMA: f64 = 0.2;
/// The local search's first step is the distribution's last width, but at least this.
const MIN_RADIUS_AFTER_CMA: f64 = 1e-7;
/// That first step is at most this, so that the search stays in the basin that CMA-ES chose.
const MAX_RADIUS_AFTER_CMA: f64 = 0.05;
/// The offspring of a narrower distribution differ by little more than rounding.
const MIN_DISTRIBUTION_WIDTH: f64 = 1e-12;
/// A run that has beaten the best point goes on to this share of the tolerance, since there may be
/// no local search to finish it.
const TOLERANCE_SHARE_WHEN_BEST: f64 = 1e-3;
/// Offspring cannot close the gap to the incumbent if their best three quarters span less than this
/// share of it.
const MIN_RANGE_SHARE_OF_GAP: f64 = 0.05;
/// Within this share of the depth of a confirmed minimum, going on would only repeat work.
const NEAR_CONFIRMED_SHARE_OF_DEPTH: f64 = 1e-4;
/// A run is paused after this much effort, since one that keeps improving slowly would never let
/// another search run. With batches it holds up no other search, and is not paused.
const MAX_EFFORT_PER_TURN: usize = 1000;
/// The distribution surrounds the best point if its own best lies within this many widths of it.
const SURROUNDING_WIDTHS: f64 = 3.0;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct CmaEs {
    /// How often the number of offspring has been doubled.
    doublings: u32,
    /// The number of the seed population from whose centre the last run started.
    used_population: u32,
    paused: Option<Evolution>,
}

impl Part for CmaEs {
    const SPEC: Spec =
        Spec { seed_use: SeedUse::Fittest, counts_towards_patience: true, ..Spec::named("cma-es") };
    type Search = Evolution;

    fn area(&self, knowledge: &Knowledge, _: &mut Random) -> Option<SamplingArea> {
        let seeds = &knowledge.seeds;
        let is_stale =
            self.used_population == seeds.drawn || seeds.area.space != knowledge.working_space;
        (is_stale && self.paused.is_none()).then(|| knowledge.working_area())
    }

    fn start(
        &mut self,
        knowledge: &Knowledge,
        request: &mut Request,
        context: &Context,
    ) -> Evolution {
        if let Some(evolution) = self.paused.take() {
            request.space.clone_from(&evolution.space);
            return Evolution { calls: 0, ..evolution };
        }
        request.space.clone_from(&knowledge.seeds.area.space);
        let centre = knowledge.seeds.centre();
        // The offspring are well above the usual 4 + 3 ln n, since local searches take the easy
        // functions.
        let first = (6.0 + 6.0 * (centre.len() as f64).ln().powi(2)).max(request.width as f64);
        let offspring = knowledge.settings.grown(first, self.doublings.into(), centre.len());
        self.used_population = knowledge.seeds.drawn;
        Evolution {
            distribution: Distribution::new(
                &centre,
                INITIAL_SIGMA * knowledge.seeds.area.width(),
                offspring,
            ),
            space: Arc::clone(&request.space),
            calls: 0,
            best: UnitCandidate::none(),
            median: Score::WORST,
            idle_generations: 0,
            finished: false,
            has_converged: false,
            has_local_search: context.has_local_search(),
            ranking: Ranking::default(),
        }
    }

    fn learn(&mut self, evolution: Evolution, _: &SearchEnd, _: &Knowledge) -> Option<Finding> {
        if evolution.finished {
            self.doublings += 1;
        } else {
            self.paused = Some(evolution);
        }
        None
    }

    /// A regular fit shows that the model is smooth. Searches that see its residuals then find more
    /// than CMA-ES does with the same calls.
    fn is_due_before_end(&self, history: &History, knowledge: &Knowledge) -> bool {
        history.turns == 0 && !(knowledge.stopping.is_unanimous() || knowledge.fit.is_regular)
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Evolution {
    distribution: Distribution,
    space: Arc<Space>,
    /// The calls of this turn.
    calls: usize,
    best: UnitCandidate,
    /// The lowest median score of any generation.
    median: Score,
    /// The generations since the best or the median score improved.
    idle_generations: usize,
    finished: bool,
    /// Whether the offspring gathered in one place, and did not just stall.
    has_converged: bool,
    has_local_search: bool,
    #[serde(skip)]
    ranking: Ranking,
}

impl Search for Evolution {
    fn ask(&mut self, request: &mut Request, knowledge: &Knowledge) -> Action {
        if self.finished {
            let point = request.space.user_candidate(&self.best);
            let radius =
                Some(self.distribution.width().clamp(MIN_RADIUS_AFTER_CMA, MAX_RADIUS_AFTER_CMA));
            return Action::End(SearchEnd {
                converged: self.has_converged,
                ..SearchEnd::independent(point, radius)
            });
        }
        if self.calls >= MAX_EFFORT_PER_TURN * knowledge.gradient_cost && request.width == 1 {
            let point = request.space.user_candidate(&self.best);
            return Action::End(SearchEnd::dependent(point, None));
        }
        self.distribution.sample(&mut request.random, &mut request.batch.coords);
        Action::Generation { shown: true }
    }

    fn tell(&mut self, request: &Request, knowledge: &Knowledge) -> Option<Finding> {
        let offspring = &request.batch;
        self.calls += offspring.len() + request.overhead;
        self.ranking.update(&offspring.scores);
        let guided =
            (!request.steering_scores.is_empty()).then(|| Ranking::of(&request.steering_scores));
        self.finished = !self.distribution.update(guided.as_ref().unwrap_or(&self.ranking).iter());
        self.check_termination(offspring, knowledge);
        if self.is_nearing_confirmed_value(offspring, knowledge) {
            self.end_early(&request.space, knowledge);
        }
        None
    }
}

impl Evolution {
    /// Whether three quarters of the offspring are nearly as low as a confirmed best point, which
    /// this run has not beaten.
    fn is_nearing_confirmed_value(&self, offspring: &Population, knowledge: &Knowledge) -> bool {
        let incumbent = &knowledge.incumbent;
        let quartile = self.ranking.at(offspring.len() * 3 / 4);
        let height = offspring.scores[quartile].cost() - incumbent.best.score.cost();
        self.best.score > incumbent.best.score
            && knowledge.stopping.is_value_confirmed()
            && height < NEAR_CONFIRMED_SHARE_OF_DEPTH * incumbent.depth()
    }

    /// Ends the run, and leaves the rest to the local search. Without a local search, the run ends
    /// only if it surrounds the best point, and is then counted as having reached that point.
    fn end_early(&mut self, space: &Space, knowledge: &Knowledge) {
        let best = space.unit_candidate(&knowledge.incumbent.best);
        if !self.has_local_search {
            if max_distance(&best.coords, &self.best.coords)
                > SURROUNDING_WIDTHS * self.distribution.width()
            {
                return;
            }
            self.best = best;
        }
        self.finished = true;
        self.has_converged = true;
    }

    fn check_termination(&mut self, offspring: &Population, knowledge: &Knowledge) {
        let size = offspring.len();
        let n = offspring.coords.width();
        let incumbent = &knowledge.incumbent;
        let top = self.ranking.at(0);
        let median = offspring.scores[self.ranking.at(size / 2)];
        let improved = self.best.offer(offspring.coords.row(top), offspring.scores[top]);
        self.idle_generations =
            if improved || median < self.median { 0 } else { self.idle_generations + 1 };
        if median < self.median {
            self.median = median;
        }

        let best = self.best.score.cost();
        let range = offspring.scores[self.ranking.at(size * 3 / 4)].cost() - best;
        let gap = best - incumbent.best.score.cost();
        let tolerance = incumbent.convergence_tolerance();
        let resolved =
            if gap < -tolerance { TOLERANCE_SHARE_WHEN_BEST * tolerance } else { tolerance };
        let flat = range <= resolved && (self.idle_generations > 2 || range > 0.0);
        let cannot_close_gap = range < MIN_RANGE_SHARE_OF_GAP * gap;
        self.has_converged =
            flat || cannot_close_gap || self.distribution.width() < MIN_DISTRIBUTION_WIDTH;

        // This is the window of the EqualFunValues and TolFun criteria in Hansen's CMA-ES tutorial.
        let window = 10 + 30 * n / size;
        self.finished |= self.has_converged || self.idle_generations > window;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::methods::adaptive::rig::{Rig, bowl};

    #[test]
    fn converges_from_the_centre_of_the_seeds() {
        let mut rig = Rig::new(4, bowl).at(&[3.0; 4]);
        let mut operator = CmaEs::default();
        assert!(operator.area(&rig.knowledge, &mut Random::new(1)).is_none());
        let end = rig.turn(&mut operator);
        assert!(end.converged && end.independent && end.point.score.value < 1e-10);
        assert!(operator.area(&rig.knowledge, &mut Random::new(1)).is_some());
    }
}
