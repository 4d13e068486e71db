//! For noisy functions: a CMA-ES that is kept wide enough to see the function through the noise,
//! and whose means are averaged (Polyak and Juditsky 1992). It lives on from turn to turn.
//!
//! Each turn ends with fresh values at the average, so the estimate is free of the luck that chose
//! the point. Other searches' ends may challenge it, and take over if their mean is lower.

use crate::math::bound_transform::to_box;
use crate::math::cma::Distribution;
use crate::math::linalg::{add_scaled, max_distance};
use crate::math::statistics::{deviation, mean};
use crate::methods::adaptive::finding::Finding;
use crate::methods::adaptive::knowledge::Knowledge;
use crate::methods::adaptive::operator::{End, Operator, Search, Step, Terms};
use crate::model::score::{Candidate, Estimate, Ranking, Score};
use crate::model::space::Space;
use crate::protocol::{Context, Request};
use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// Most of the calls, since only it can tell small gains in noise.
const SHARE: f64 = 40.0;
/// A generation's weight in the average grows as this power of its number, less one.
const FORGETTING: f64 = 4.0;
const FIRST_SIGMA: f64 = 0.02;
/// In units of the noise: the least spread of the offspring's values, and the spread at which the
/// search is still on its way, so that earlier means should be forgotten.
const SIGNAL: f64 = 2.0;
const STILL_DESCENDING: f64 = 6.0;
/// The factor by which the step size follows the offspring's spread, each generation.
const WIDENING: f64 = 1.15;
/// The generations of a turn, and the turns that the answer has had before a run may end.
const GENERATIONS: u32 = 15;
const LEAST_TURNS: u32 = 8;
/// The fresh values of a first estimate; each turn adds the second number.
const REPEATS: (usize, usize) = (8, 2);
/// A difference of this many standard errors is real.
const SIGNIFICANT: f64 = 3.0;
/// In the answer's own basin, a value this many deviations below its mean is more than luck.
const LUCKIEST: f64 = 5.0;
/// A point this far from the answer may be in another basin.
const APART: f64 = 0.05;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Averaging {
    /// The search that has the best estimate, unless it is having a turn.
    leader: Option<Track>,
    best: Option<Estimate>,
    /// The standard deviation of the values at that point.
    noise: f64,
    challenged_last: bool,
}

impl Averaging {
    /// Whether a search's end, with its one lucky value, deserves a turn.
    fn is_challenged_by(&self, end: &Candidate, space: &Space) -> bool {
        self.best.as_ref().is_none_or(|best| {
            let lead = best.point.score.value - end.score.cost();
            lead > if space.distance(&end.coords, &best.point.coords) > APART {
                self.noise
            } else {
                LUCKIEST * self.noise
            }
        })
    }
}

impl Operator for Averaging {
    const TERMS: Terms = Terms {
        newton_factor: 1.0,
        needs_noise: true,
        offers_runner_up: false,
        ..Terms::new("averaging", SHARE, 5.0)
    };
    type Search = Track;

    fn is_urgent(&self, knowledge: &Knowledge) -> bool {
        self.best.is_none() && knowledge.challenger.is_some()
    }

    fn has_final_check(&self, knowledge: &Knowledge) -> bool {
        let is_challenged = knowledge
            .challenger
            .as_ref()
            .is_some_and(|end| self.is_challenged_by(end, &knowledge.home));
        is_challenged || self.leader.as_ref().is_some_and(|track| track.turns < LEAST_TURNS)
    }

    fn start(
        &mut self,
        knowledge: &Knowledge,
        request: &mut Request,
        context: &Context,
    ) -> (Track, Option<Finding>) {
        let may_challenge =
            !self.challenged_last || self.leader.is_none() || knowledge.is_convinced();
        let taken = knowledge.challenger.as_ref().filter(|_| may_challenge);
        let challenger = taken.filter(|end| self.is_challenged_by(end, &knowledge.home));
        self.challenged_last = challenger.is_some();
        let mut track = self.leader.take_if(|_| challenger.is_none()).unwrap_or_else(|| {
            let centre =
                challenger.or(self.best.as_ref().map(|best| &best.point)).unwrap_or(context.best);
            Track::new(centre, &knowledge.home, self.noise)
        });
        request.space.clone_from(&track.space);
        // The very first estimate is of the point as it is, so that a short run has one.
        track.begin_turn(
            if self.best.is_some() && self.noise > 0.0 { GENERATIONS } else { 0 },
            knowledge,
        );
        (track, taken.map(|_| Finding::TookChallenger))
    }

    fn learn(&mut self, track: Track, _: &End, _: &Knowledge) -> Vec<Finding> {
        let Some(estimate) = track.estimate.clone() else { return Vec::new() };
        let excess = self.best.as_ref().map_or(f64::NEG_INFINITY, |best| {
            let error = estimate.standard_error.hypot(best.standard_error);
            // The leader's later average has more behind it, and is better unless shown worse.
            let allowance = if self.leader.is_none() { SIGNIFICANT * error } else { 0.0 };
            estimate.point.score.value - best.point.score.value - allowance
        });
        let leads = excess <= 0.0;
        if leads {
            (self.best, self.noise) = (Some(estimate.clone()), track.noise);
        }
        if leads || self.leader.is_none() {
            self.leader = Some(track);
        }
        leads.then_some(Finding::Estimate(estimate)).into_iter().collect()
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Track {
    space: Arc<Space>,
    distribution: Distribution,
    noise: f64,
    turns: u32,
    generations_left: u32,
    /// The weighted mean of the distribution's means, and the generations in it.
    average: Vec<f64>,
    averaged: f64,
    /// The point at which the turn ends, in the user's coordinates.
    point: Candidate,
    repeated: bool,
    estimate: Option<Estimate>,
}

impl Track {
    fn new(centre: &Candidate, space: &Arc<Space>, noise: f64) -> Self {
        let distribution = Distribution::new(&space.to_unit(&centre.coords), FIRST_SIGMA, 4);
        Self {
            space: Arc::clone(space),
            average: distribution.mean().to_vec(),
            distribution,
            noise,
            turns: 0,
            generations_left: 0,
            averaged: 0.0,
            point: centre.clone(),
            repeated: false,
            estimate: None,
        }
    }

    fn begin_turn(&mut self, generations: u32, knowledge: &Knowledge) {
        let n = self.average.len();
        // Twice the usual offspring, growing with the root of the generations averaged.
        let first = 8.0 + 6.0 * (n as f64).ln();
        let doublings = 0.5 * (1.0 + self.averaged / f64::from(GENERATIONS)).log2();
        self.distribution.resize(knowledge.settings.grown(first, doublings, n));
        (self.turns, self.generations_left) = (self.turns + 1, generations);
        (self.repeated, self.estimate) = (false, None);
    }

    fn advance(&mut self, scores: &[Score]) {
        let is_sound = self.distribution.update(Ranking::of(scores).iter());
        self.generations_left = if is_sound { self.generations_left - 1 } else { 0 };
        if !is_sound {
            self.distribution =
                Distribution::new(&self.space.to_unit(&self.point.coords), FIRST_SIGMA, 4);
            return;
        }
        let values: Vec<f64> = scores.iter().map(|score| score.cost()).collect();
        let spread = deviation(&values);
        if spread < SIGNAL * self.noise {
            self.distribution.widen(WIDENING);
        } else if spread > STILL_DESCENDING * self.noise {
            self.averaged *= 0.5;
        }
        self.averaged += 1.0;
        let share = FORGETTING / (self.averaged + FORGETTING - 1.0);
        self.average.iter_mut().for_each(|t| *t *= 1.0 - share);
        add_scaled(&mut self.average, share, self.distribution.mean());
        let coords: Vec<f64> = self.average.iter().map(|&t| to_box(t)).collect();
        self.point.coords = self.space.points(&coords).into_flat();
    }
}

impl Search for Track {
    fn ask(&mut self, request: &mut Request, _: &Knowledge) -> Step {
        if self.repeated {
            return Step::End(End::dependent(self.point.clone(), None));
        }
        if self.generations_left > 0 {
            self.distribution.sample(&mut request.random, &mut request.batch.coords);
            return Step::Generation { shown: true };
        }
        request.set_points(&self.point.coords.repeat(REPEATS.0 + REPEATS.1 * self.turns as usize));
        Step::Evaluate
    }

    fn tell(&mut self, request: &Request, _: &Knowledge) -> Option<Finding> {
        if self.generations_left > 0 {
            self.advance(&request.batch.scores);
            return None;
        }
        self.repeated = true;
        // An equality may have moved it.
        let evaluated = request.batch.coords.row(0);
        if max_distance(evaluated, &self.space.to_unit(&self.point.coords)) > 0.0 {
            self.point.coords = self.space.points(evaluated).into_flat();
        }
        let costs = request.batch.scores.iter().map(|score| score.cost());
        let values: Vec<f64> = costs.filter(|cost| cost.is_finite()).collect();
        self.point.score = Score::WORST;
        if 2 * values.len() > request.batch.len() {
            (self.point.score, self.noise) = (Score::feasible(mean(&values)), deviation(&values));
            let standard_error = self.noise / (values.len() as f64).sqrt();
            self.estimate = Some(Estimate { point: self.point.clone(), standard_error });
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::super::rig::{Rig, bowl};
    use super::*;

    #[test]
    fn its_estimate_is_free_of_the_luck_that_chose_the_point() {
        let mut random = crate::math::random::Random::new(2);
        let (mut rig, mut operator) =
            (Rig::new(2, |x| bowl(x) + random.normal()), Averaging::default());
        rig.knowledge.challenger = Some(Candidate::new(&[1.5, 1.0], Score::feasible(-3.0)));
        assert!(operator.is_urgent(&rig.knowledge));
        (0..LEAST_TURNS).for_each(|_| _ = rig.turn(&mut operator));
        let Estimate { point, standard_error } = rig.knowledge.recommendation.unwrap();
        assert!(bowl(&point.coords) < 0.1 && point.score.value.abs() < 4.0 * standard_error);
    }
}
