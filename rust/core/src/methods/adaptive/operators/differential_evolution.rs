//! Success-history differential evolution whose population shrinks over the user's budget, after
//! L-SRTDE (Stanovov and Semenkin 2024). It needs many calls, and needs to know how many.

use crate::math::random::Random;
use crate::math::sampling::SamplingPlan;
use crate::methods::adaptive::finding::Finding;
use crate::methods::adaptive::knowledge::Knowledge;
use crate::methods::adaptive::operator::{End, Operator, Search, Step, Terms};
use crate::model::population::Population;
use crate::model::score::Ranking;
use crate::model::space::Space;
use crate::protocol::{Context, Request};
use serde::{Deserialize, Serialize};

/// The least and the most calls of one turn, per axis.
const HORIZON: (f64, f64) = (2000.0, 10_000.0);
/// With a lower chance of a better minimum, it has no turn.
const DOUBT: f64 = 0.05;
/// It plans for this share of the calls that are left, and the rest finishes its best point.
const SPENT: f64 = 0.92;
/// Before a turn the other operators have this share of its calls.
const OPENING: f64 = 0.25;
/// The first population for each root of a turn's calls, and the last population.
const SIZES: (f64, usize) = (0.9, 4);
/// The first step of the local search.
const RADIUS: f64 = 1e-3;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct DifferentialEvolution {
    /// The run's calls at which its last turn was planned to end.
    until: u64,
}

/// The calls of a turn that began now, unless they are too few, or the best point is beyond doubt.
fn horizon(knowledge: &Knowledge) -> Option<f64> {
    let axes = knowledge.home.axes() as f64;
    let left = SPENT * knowledge.budget?.saturating_sub(knowledge.calls) as f64;
    (left >= HORIZON.0 * axes && knowledge.stopping.chance_of_better() > DOUBT)
        .then(|| left.min(HORIZON.1 * axes))
}

impl Operator for DifferentialEvolution {
    const TERMS: Terms = Terms {
        suits: |setup, _| !setup.problem.is_noisy,
        ..Terms::unscheduled("differential-evolution")
    };
    type Search = Generations;

    fn is_urgent(&self, knowledge: &Knowledge) -> bool {
        let waited = knowledge.calls.saturating_sub(self.until) as f64;
        horizon(knowledge).is_some_and(|calls| waited >= OPENING * calls)
    }

    fn has_final_check(&self, knowledge: &Knowledge) -> bool {
        self.until == 0 && horizon(knowledge).is_some()
    }

    fn start(
        &mut self,
        knowledge: &Knowledge,
        request: &mut Request,
        context: &Context,
    ) -> (Generations, Option<Finding>) {
        let (calls, n) = (horizon(knowledge).unwrap_or(1.0), request.space.axes());
        self.until = knowledge.calls + calls as u64;
        let size = knowledge.settings.grown(SIZES.0 * calls.sqrt(), 0.0, n).max(SIZES.1);
        let plan = knowledge.home_site().plan(size, context.setup.sampler, request.random.seed());
        let search = Generations {
            span: (knowledge.calls, self.until),
            plan,
            newest: Population::empty(n),
            top: Population::empty(n),
            replaced: 0,
            success_rate: 0.5,
            crossover_rates: [1.0; 5],
            trials: Vec::new(),
        };
        (search, None)
    }
}

/// Its numbers are those of the publication.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Generations {
    /// The run's calls at its start and at its end.
    span: (u64, u64),
    plan: SamplingPlan,
    /// The latest trials that beat their parents, and the best of all in their order.
    newest: Population,
    top: Population,
    replaced: usize,
    success_rate: f64,
    /// A memory of those that succeeded, the oldest first.
    crossover_rates: [f64; 5],
    /// The parent of each trial, and the share of its axes that changed.
    trials: Vec<(usize, f64)>,
}

impl Generations {
    fn progress(&self, knowledge: &Knowledge) -> f64 {
        ((knowledge.calls - self.span.0) as f64 / (self.span.1 - self.span.0) as f64).min(1.0)
    }

    /// Each trial moves its parent towards one of the top, and by a difference of two members.
    fn breed(&mut self, space: &Space, random: &mut Random, batch: &mut Population) {
        let (size, n, ranking) =
            (self.newest.len(), space.axes(), Ranking::of(&self.newest.scores));
        let mean_factor = 0.4 + 0.25 * (5.0 * self.success_rate).tanh();
        let elite =
            ((0.7 * (-7.0 * self.success_rate).exp() * size as f64) as usize).max(2).min(size);
        self.trials.clear();
        for _ in 0..size {
            let (parent, factor) = (random.below(size), mean_factor + 0.02 * random.normal());
            let rate = self.crossover_rates[random.below(5)] + 0.05 * random.normal();
            let rank = -(1.0 + random.unit() * (-3.0_f64).exp_m1()).ln() / 3.0 * size as f64;
            let fit = self.newest.coords.row(ranking.at((rank as usize).min(size - 1)));
            let [best, other] = [elite, size].map(|count| self.top.coords.row(random.below(count)));
            let (certain, mut crossed) = (random.below(n), 0);
            for (axis, u) in
                batch.coords.push(self.newest.coords.row(parent)).iter_mut().enumerate()
            {
                if axis == certain || random.unit() < rate {
                    *u += factor * (best[axis] - *u + fit[axis] - other[axis]);
                    if !(space[axis].span.0..=space[axis].span.1).contains(u) {
                        *u = random.unit();
                    }
                    crossed += 1;
                }
            }
            self.trials.push((parent, f64::from(crossed) / n as f64));
        }
    }

    fn select(&mut self, batch: &Population) {
        let (mut sum, mut squares, before) = (0.0, 0.0, self.replaced);
        for ((coords, &score), &(parent, rate)) in
            batch.coords.rows().zip(&batch.scores).zip(&self.trials)
        {
            if score <= self.newest.scores[parent] {
                let gain = self.newest.scores[parent].cost() - score.cost();
                if gain.is_finite() {
                    (sum, squares) = (sum + gain * rate, squares + gain * rate * rate);
                }
                self.top.push(coords, score);
                self.newest.set(self.replaced % self.newest.len(), coords, score);
                self.replaced += 1;
            }
        }
        self.success_rate = (self.replaced - before) as f64 / batch.len() as f64;
        if (squares / sum).is_finite() {
            self.crossover_rates[0] = 0.5 * (self.crossover_rates[0] + squares / sum);
            self.crossover_rates.rotate_left(1);
        }
    }
}

impl Search for Generations {
    fn ask(&mut self, request: &mut Request, knowledge: &Knowledge) -> Step {
        if self.top.is_empty() {
            return Step::Sample(self.plan.clone());
        }
        let level = self.top.scores[0].cost() + knowledge.incumbent.tolerance();
        let converged =
            level.is_finite() && self.newest.scores.iter().all(|score| score.cost() <= level);
        if converged || self.progress(knowledge) == 1.0 {
            let point = request.space.user_candidate(&self.top.candidate(0));
            return Step::End(End { converged, ..End::independent(point, Some(RADIUS)) });
        }
        request.batch.clear();
        self.breed(&request.space, &mut request.random, &mut request.batch);
        Step::Generation { shown: true }
    }

    fn tell(&mut self, request: &Request, knowledge: &Knowledge) -> Option<Finding> {
        if self.top.is_empty() {
            (self.newest, self.top) = (request.batch.clone(), request.batch.clone());
        } else {
            self.select(&request.batch);
        }
        let shrunk = self.progress(knowledge) * (self.plan.size - SIZES.1) as f64;
        let size = (self.plan.size - shrunk.round() as usize).min(self.newest.len());
        if size < self.newest.len() {
            let mut kept: Vec<usize> = Ranking::of(&self.newest.scores).iter().take(size).collect();
            kept.sort_unstable();
            self.newest = self.newest.members(kept.into_iter());
        }
        self.top = self.top.members(Ranking::of(&self.top.scores).iter().take(size));
        None
    }
}

#[cfg(test)]
mod tests {
    use super::super::rig::{Rig, bowl};
    use super::*;

    #[test]
    fn waits_for_a_budget_and_converges_within_it() {
        let (mut rig, mut operator) = (Rig::new(4, bowl), DifferentialEvolution::default());
        assert!(!operator.has_final_check(&rig.knowledge));
        rig.knowledge.budget = Some(10_000);
        assert!(operator.has_final_check(&rig.knowledge) && !operator.is_urgent(&rig.knowledge));
        assert!(rig.turn(&mut operator).point.score.value < 1e-10 && rig.calls < 10_000);
    }
}
