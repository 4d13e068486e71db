//! Bayesian optimisation around the best point, for spaces with choices. A Gaussian process learns
//! which options are good and which matter, from far fewer calls than trying each in turn takes.

use crate::math::gaussian_process::{Hyperparameters, Process};
use crate::math::matrix::Matrix;
use crate::math::random::Random;
use crate::methods::adaptive::finding::Finding;
use crate::methods::adaptive::knowledge::Knowledge;
use crate::methods::adaptive::operator::{End, Operator, Search, Step, Terms};
use crate::methods::adaptive::seeds::Site;
use crate::model::axis::{Axis, confine};
use crate::model::population::Population;
use crate::model::score::{Ranking, Score};
use crate::model::space::Space;
use crate::protocol::{Context, Request};
use serde::{Deserialize, Serialize};

/// A call costs about a millisecond of arithmetic, so it has this many for each axis at most.
const MOST_CALLS: usize = 100;
/// A point this near a better one, as for a difference, tells the model nothing.
const SAME: f64 = 1e-3;
/// The first step of the local search that follows a gain.
const RADIUS: f64 = 0.02;
/// A turn ends after this many calls without a gain, plus so many per axis.
const PATIENCE: (usize, usize) = (10, 3);
/// The process rests on this many points, and expects these weights in all: of choices, and of others.
const MODEL_POINTS: usize = 100;
const WEIGHTS: (f64, f64) = (1.0, 10.0);
/// The range of the deviations below its mean by which a point is judged.
const OPTIMISM: (f64, f64) = (1.5, 4.0);
/// Candidates come in rounds, each of so many variants of the best few points and candidates.
const ROUNDS: (usize, usize) = (5, 40);
const PARENTS: usize = 4;
const STEP_SIZES: (f64, f64) = (0.01, 0.5);

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct BayesianSearch {
    hyper: Hyperparameters,
    calls: usize,
    /// Whether its last turn gained nothing, so that the next starts afresh from a population.
    is_stuck: bool,
}

impl Operator for BayesianSearch {
    const TERMS: Terms = Terms {
        suits: |setup, space| setup.learns_choices(space),
        builds_on_best: true,
        newton_factor: 0.1,
        ..Terms::new("bayesian-search", 8.0, -1.0)
    };
    type Search = Proposals;

    fn site(&self, knowledge: &Knowledge, _: &mut Random) -> Option<Site> {
        self.is_stuck.then(|| knowledge.home_site())
    }

    fn is_ready(&self, knowledge: &Knowledge) -> bool {
        self.calls < MOST_CALLS * knowledge.home.axes()
    }

    fn start(
        &mut self,
        knowledge: &Knowledge,
        request: &mut Request,
        context: &Context,
    ) -> (Proposals, Option<Finding>) {
        let space = &request.space;
        let mut points = Population::empty(space.axes());
        if self.is_stuck {
            let seeds = &knowledge.seeds;
            for index in 0..seeds.population.len() {
                let seed = space.unit_candidate(
                    &seeds.site.space.user_candidate(&seeds.population.candidate(index)),
                );
                points.push(&seed.coords, seed.score);
            }
        } else {
            let known = context.archive.newest_first();
            known.for_each(|(point, score)| points.push(&space.to_unit(point), score));
            points.push(&space.to_unit(&context.best.coords), context.best.score);
        }
        if self.hyper.is_empty() {
            let weight = |axis: &Axis| if axis.is_nominal() { WEIGHTS.0 } else { WEIGHTS.1 } / space.axes() as f64;
            self.hyper = Hyperparameters::new(space.iter().map(weight));
        }
        let (hyper, start) = (self.hyper.clone(), points.scores[points.best()]);
        (Proposals { points, hyper, start, idle: 0, calls: 0 }, None)
    }

    fn learn(&mut self, search: Proposals, end: &End, knowledge: &Knowledge) -> Vec<Finding> {
        self.is_stuck = end.point.score >= knowledge.incumbent.record;
        (self.hyper, self.calls) = (search.hyper, self.calls + search.calls.max(1));
        Vec::new()
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Proposals {
    points: Population,
    hyper: Hyperparameters,
    start: Score,
    /// The calls since the last gain, and all.
    idle: usize,
    calls: usize,
}

fn apart(space: &Space, a: &[f64], b: &[f64]) -> impl Iterator<Item = f64> {
    space.iter().zip(a).zip(b).map(|((axis, &a), &b)| axis.gap(a, b))
}

/// With a few axes changed.
fn varied(space: &Space, point: &[f64], random: &mut Random) -> Vec<f64> {
    let (mut point, size) = (point.to_vec(), random.log_between(STEP_SIZES.0, STEP_SIZES.1));
    loop {
        let index = random.below(point.len());
        let (axis, u) = (&space[index], point[index]);
        let step = size.max(axis.levels().map_or(0.0, f64::recip)) * random.normal();
        let moved = if axis.is_nominal() {
            random.unit()
        } else {
            confine(u + step, axis.span.0, axis.span.1)
        };
        point[index] = if axis.is_continuous() { moved } else { axis.unit(axis.value(moved)) };
        if random.below(2) == 0 {
            return point;
        }
    }
}

impl Proposals {
    /// The points nearest to the best, best first, with values on a scale that a process can follow.
    fn neighbourhood(&self, space: &Space) -> (Matrix, Vec<f64>) {
        let (all, weights) = (&self.points, self.hyper.weights());
        let centre = all.coords.row(all.best());
        let distance = |row| {
            apart(space, row, centre).zip(&weights).map(|(gap, w)| w * gap * gap).sum::<f64>()
        };
        let ranking = Ranking::of(&all.scores);
        let mut order: Vec<(u64, usize)> = ranking
            .iter()
            .enumerate()
            .map(|(rank, i)| (distance(all.coords.row(i)).to_bits(), rank))
            .collect();
        order.sort_unstable();
        let mut ranks: Vec<usize> = Vec::new();
        for (_, rank) in order {
            let row = |rank| all.coords.row(ranking.at(rank));
            if ranks.iter().all(|&other| apart(space, row(rank), row(other)).any(|gap| gap > SAME))
            {
                ranks.push(rank);
            }
            if ranks.len() == MODEL_POINTS {
                break;
            }
        }
        ranks.sort_unstable();
        let rows = ranks.iter().flat_map(|&rank| all.coords.row(ranking.at(rank))).copied();
        let scores: Vec<Score> = ranks.iter().map(|&rank| all.scores[ranking.at(rank)]).collect();
        (Matrix::from_flat(rows.collect(), space.axes()), warped(&scores))
    }

    fn propose(&mut self, request: &mut Request) -> Option<()> {
        let (space, random) = (&*request.space, &mut request.random);
        let (points, values) = self.neighbourhood(space);
        let gap = |axis: usize, a, b| space[axis].gap(a, b);
        let process = Process::fit(&points, &values, gap, &self.hyper)?;
        process.improve(&mut self.hyper);
        let is_new = |point: &[f64], known: &Matrix| {
            known.rows().all(|row| apart(space, row, point).any(|gap| gap > SAME))
        };
        let mut pool: Vec<(f64, Vec<f64>)> = Vec::new();
        let kappa = random.log_between(OPTIMISM.0, OPTIMISM.1);
        for _ in 0..ROUNDS.0 {
            let parents = pool.len().min(PARENTS);
            for _ in 0..ROUNDS.1 + request.width {
                let parent = if parents > 0 && random.below(4) > 0 {
                    &pool[random.below(parents)].1
                } else {
                    let rank = random.log_between(1.0, 2.0 * PARENTS as f64) as usize;
                    points.row(rank.min(points.len()) - 1)
                };
                let point = varied(space, parent, random);
                if pool.iter().all(|(_, other)| *other != point) && is_new(&point, &points) {
                    let (mean, deviation) = process.predict(&point);
                    pool.push((mean - kappa * deviation, point));
                }
            }
            pool.sort_by(|a, b| a.0.total_cmp(&b.0));
        }
        let batch = &mut request.batch.coords;
        for (_, point) in &pool {
            let is_apart = batch.rows().all(|row| process.squared(row, point) > 0.01);
            if batch.len() < request.width && is_apart && is_new(point, &self.points.coords) {
                batch.push(point);
            }
        }
        (!batch.is_empty()).then_some(())
    }
}

/// From scores in ascending order: the logarithm of the rise above the best, which tames outliers,
/// with the worst for a point without a value.
fn warped(scores: &[Score]) -> Vec<f64> {
    let is_feasible = scores[0].is_usable();
    let measure = |score: &Score| if is_feasible { score.cost() } else { score.violation };
    let rises: Vec<f64> = scores.iter().map(|score| measure(score) - measure(&scores[0])).collect();
    let real: Vec<f64> =
        rises.iter().copied().filter(|rise| rise.is_finite() && *rise > 0.0).collect();
    let usual = real.get(real.len() / 4).copied().unwrap_or(1.0);
    let worst = real.last().copied().unwrap_or(1.0);
    rises.iter().map(|rise| (rise.min(worst) / usual).ln_1p()).collect()
}

impl Search for Proposals {
    fn ask(&mut self, request: &mut Request, _: &Knowledge) -> Step {
        request.batch.clear();
        let n = request.space.axes();
        let patience = PATIENCE.0 + PATIENCE.1 * n;
        if self.idle < patience && self.calls < MOST_CALLS * n && self.propose(request).is_some() {
            return Step::Evaluate;
        }
        let best = self.points.candidate(self.points.best());
        Step::End(End::dependent(
            request.space.user_candidate(&best),
            (best.score < self.start).then_some(RADIUS),
        ))
    }

    fn tell(&mut self, request: &Request, knowledge: &Knowledge) -> Option<Finding> {
        let (before, batch) = (self.points.scores[self.points.best()], &request.batch);
        self.points.extend(batch);
        let after = batch.scores[batch.best()];
        let is_gain = after < before
            && (!before.is_usable() || before.value - after.value > knowledge.incumbent.slack());
        self.calls += batch.len();
        self.idle = if is_gain { 0 } else { self.idle + batch.len().isqrt() };
        None
    }
}

#[cfg(test)]
mod tests {
    use super::super::rig::{Rig, bowl};
    use super::*;

    #[test]
    fn gains_in_few_calls_and_then_starts_afresh() {
        let space = Space::cube((-5.0, 5.0), &[true, true, false]);
        let (mut rig, mut operator) = (Rig::in_space(&space, bowl), BayesianSearch::default());
        let end = rig.turn(&mut operator);
        assert!(end.point.coords[..2] == [1.0, 1.0] && rig.calls < 120);
        let mut rig = rig.at(&[1.0; 3]);
        rig.turn(&mut operator);
        assert!(operator.is_stuck);
    }
}
