//! CMA-ES from the middle of a population's best members, with twice the offspring at each restart
//! (IPOP; Auger and Hansen 2005), until it has settled, stalled or lost hope.

use crate::math::cma::Distribution;
use crate::math::linalg::max_distance;
use crate::math::random::Random;
use crate::methods::adaptive::finding::Finding;
use crate::methods::adaptive::knowledge::Knowledge;
use crate::methods::adaptive::operator::{End, Operator, Search, Step, Terms};
use crate::methods::adaptive::seeds::Site;
use crate::model::population::Population;
use crate::model::score::UnitCandidate;
use crate::model::score::{Ranking, Score};
use crate::model::space::Space;
use crate::protocol::{Context, Request};
use serde::{Deserialize, Serialize};
use std::sync::Arc;

const FIRST_SIGMA: f64 = 0.2;
/// The limits of the local search's first step, which is the distribution's last width.
const RADII: (f64, f64) = (1e-7, 0.05);
/// Narrower than this, offspring differ by little more than rounding.
const NARROWEST: f64 = 1e-12;
/// A leader goes on to this share of the tolerance, since no local search may finish it.
const LEADER_TOLERANCE: f64 = 1e-3;
/// Offspring whose values span less than this share of the gap to the incumbent cannot close it.
const HOPELESS_RANGE: f64 = 0.05;
/// Within this share of the depth of a confirmed minimum, going on would only repeat work.
const SHADOWING: f64 = 1e-4;
/// After this much effort it rests, since one that crawls in the lead would never let
/// another search run. Side by side, it holds none up.
const LONGEST_TURN: usize = 1000;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct CmaEs {
    restarts: u32,
    doublings: u32,
    resting: Option<Evolution>,
}

impl Operator for CmaEs {
    const TERMS: Terms = Terms { builds_on_best: true, ..Terms::new("cma-es", 1.6, 30.0) };
    type Search = Evolution;

    fn site(&self, knowledge: &Knowledge, _: &mut Random) -> Option<Site> {
        let seeds = &knowledge.seeds;
        let is_stale = seeds.centre_is_taken || seeds.site.space != knowledge.home;
        (is_stale && self.resting.is_none()).then(|| knowledge.home_site())
    }

    fn start(
        &mut self,
        knowledge: &Knowledge,
        request: &mut Request,
        context: &Context,
    ) -> (Evolution, Option<Finding>) {
        if let Some(evolution) = self.resting.take() {
            request.space.clone_from(&evolution.space);
            return (Evolution { calls: 0, ..evolution }, None);
        }
        request.space.clone_from(&knowledge.seeds.site.space);
        let centre = knowledge.seeds.centre();
        // Well above the usual 4 + 3 ln n, since local searches take the easy functions.
        let first = (6.0 + 6.0 * (centre.len() as f64).ln().powi(2)).max(request.width as f64);
        let offspring = knowledge.settings.grown(first, self.doublings.into(), centre.len());
        self.restarts = self.restarts.saturating_add(1);
        let evolution = Evolution {
            distribution: Distribution::new(
                &centre,
                FIRST_SIGMA * knowledge.seeds.site.width(),
                offspring,
            ),
            space: Arc::clone(&request.space),
            calls: 0,
            best: UnitCandidate::none(),
            median: Score::WORST,
            idle: 0,
            finished: false,
            settled: false,
            has_local_search: context.has_local_search(),
            ranking: Ranking::default(),
        };
        (evolution, Some(Finding::TookCentre))
    }

    fn learn(&mut self, evolution: Evolution, _: &End, _: &Knowledge) -> Vec<Finding> {
        if evolution.finished {
            self.doublings += 1;
        } else {
            self.resting = Some(evolution);
        }
        Vec::new()
    }

    fn has_final_check(&self, knowledge: &Knowledge) -> bool {
        self.restarts == 0 && !knowledge.stopping.is_unanimous()
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Evolution {
    distribution: Distribution,
    space: Arc<Space>,
    /// Those of this turn.
    calls: usize,
    best: UnitCandidate,
    /// The lowest median of any generation, and the generations since it or the best improved.
    median: Score,
    idle: usize,
    finished: bool,
    /// Whether the offspring gathered in one place, and did not just stall.
    settled: bool,
    has_local_search: bool,
    #[serde(skip)]
    ranking: Ranking,
}

impl Search for Evolution {
    fn ask(&mut self, request: &mut Request, knowledge: &Knowledge) -> Step {
        if self.finished {
            let point = request.space.user_candidate(&self.best);
            let radius = Some(self.distribution.width().clamp(RADII.0, RADII.1));
            return Step::End(End { converged: self.settled, ..End::independent(point, radius) });
        }
        if self.calls >= LONGEST_TURN * knowledge.gradient_cost && request.width == 1 {
            let point = request.space.user_candidate(&self.best);
            return Step::End(End::dependent(point, None));
        }
        self.distribution.sample(&mut request.random, &mut request.batch.coords);
        Step::Generation { shown: true }
    }

    fn tell(&mut self, request: &Request, knowledge: &Knowledge) -> Option<Finding> {
        let offspring = &request.batch;
        self.calls += offspring.len() + request.overhead;
        self.ranking.update(&offspring.scores);
        let guided = (!request.guidance.is_empty()).then(|| Ranking::of(&request.guidance));
        self.finished = !self.distribution.update(guided.as_ref().unwrap_or(&self.ranking).iter());
        self.judge(offspring, knowledge);
        if self.is_shadowing(offspring, knowledge) {
            self.take_shortcut(&request.space, knowledge);
        }
        None
    }
}

impl Evolution {
    fn is_shadowing(&self, offspring: &Population, knowledge: &Knowledge) -> bool {
        let (incumbent, quartile) =
            (&knowledge.incumbent, self.ranking.at(offspring.len() * 3 / 4));
        let height = offspring.scores[quartile].cost() - incumbent.best.score.cost();
        self.best.score > incumbent.best.score
            && knowledge.stopping.is_confirmed()
            && height < SHADOWING * incumbent.depth()
    }

    /// A local search finishes it. Without one, it has arrived if it surrounds the best point.
    fn take_shortcut(&mut self, space: &Space, knowledge: &Knowledge) {
        let best = space.unit_candidate(&knowledge.incumbent.best);
        if !self.has_local_search {
            if max_distance(&best.coords, &self.best.coords) > 3.0 * self.distribution.width() {
                return;
            }
            self.best = best;
        }
        (self.finished, self.settled) = (true, true);
    }

    fn judge(&mut self, offspring: &Population, knowledge: &Knowledge) {
        let (size, n, incumbent) =
            (offspring.len(), offspring.coords.width(), &knowledge.incumbent);
        let (top, median) = (self.ranking.at(0), offspring.scores[self.ranking.at(size / 2)]);
        let improved = self.best.offer(offspring.coords.row(top), offspring.scores[top]);
        self.idle = if improved || median < self.median { 0 } else { self.idle + 1 };
        if median < self.median {
            self.median = median;
        }

        let best = self.best.score.cost();
        let range = offspring.scores[self.ranking.at(size * 3 / 4)].cost() - best;
        let (gap, tolerance) = (best - incumbent.best.score.cost(), incumbent.tolerance());
        let resolved = if gap < -tolerance { LEADER_TOLERANCE * tolerance } else { tolerance };
        let flat = range <= resolved && (self.idle > 2 || range > 0.0);
        let hopeless = range < HOPELESS_RANGE * gap;
        self.settled = flat || hopeless || self.distribution.width() < NARROWEST;

        // The window of the tutorial's EqualFunValues and TolFun criteria.
        let window = 10 + 30 * n / size;
        self.finished |= self.settled || self.idle > window;
    }
}

#[cfg(test)]
mod tests {
    use super::super::rig::{Rig, bowl};
    use super::*;

    #[test]
    fn converges_from_the_centre_of_the_seeds() {
        let mut rig = Rig::new(4, bowl).at(&[3.0; 4]);
        let end = rig.turn(&mut CmaEs::default());
        assert!(end.converged && end.independent && end.point.score.value < 1e-10);
        assert!(rig.knowledge.seeds.centre_is_taken);
    }
}
