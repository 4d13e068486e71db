//! Looking for a narrow basin once searches keep returning to the same minima.
//!
//! Its rim may lie high on the slope of a wide one, so what gives it away is a member far below the
//! population's trend. One call halfway to the nearest known minimum tells whether that member lies in the
//! same valley (the hill-valley test of Ursem 1999), and only those that do not get a local search.

use crate::math::linalg::squared_distance;
use crate::math::random::Random;
use crate::math::statistics::ranked;
use crate::methods::adaptive::finding::Finding;
use crate::methods::adaptive::knowledge::Knowledge;
use crate::methods::adaptive::operator::{End, Operator, Search, Step, Terms};
use crate::methods::adaptive::quadratic_model::Trend;
use crate::methods::adaptive::seeds::Site;
use crate::model::population::Population;
use crate::model::score::UnitCandidate;
use crate::protocol::{Context, Request};
use serde::{Deserialize, Serialize};

/// With more axes, no affordable sample meets a narrow basin.
const MOST_AXES: usize = 6;
/// It is called for once the chance that a search finds a new minimum is below this.
const NOVELTY: f64 = 0.35;
/// It then catches up on the turns that it has waited for, and has about a third of the calls.
const SHARE: f64 = 2.5;
/// Each minimum beside the best makes another more likely, so before the run ends it asks for
/// this many calls per axis, up to the second number of minima.
const CALLS_PER_MINIMUM: (usize, usize) = (110, 8);
/// The trend is fitted again this often, each time without this share of the lowest residuals.
const REFITS: usize = 3;
const TRIMMED: f64 = 0.4;
/// A suspect lies this many median residuals below the trend, and this share of the spread.
const SURPRISE: (f64, f64) = (3.0, 0.01);
/// The first step of the local search, short enough to stay in a narrow basin.
const RADIUS: f64 = 0.02;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ValleySearch {
    calls: usize,
}

impl Operator for ValleySearch {
    const TERMS: Terms = Terms {
        is_local: true,
        suits: |setup, space| {
            space.axes() <= MOST_AXES
                && !setup.searches_residuals()
                && !(setup.problem.is_constrained || setup.problem.is_noisy || space.has_integers())
        },
        is_attempt: false,
        ..Terms::new("valley-search", SHARE, 0.0)
    };
    type Search = Suspects;

    fn is_ready(&self, knowledge: &Knowledge) -> bool {
        knowledge.census.novelty() < NOVELTY && !knowledge.is_convinced()
    }

    fn has_final_check(&self, knowledge: &Knowledge) -> bool {
        let others = knowledge.census.minima.len().saturating_sub(1).min(CALLS_PER_MINIMUM.1);
        knowledge.census.novelty() < NOVELTY
            && self.calls < CALLS_PER_MINIMUM.0 * others * knowledge.home.axes()
    }

    fn learn(&mut self, _: Suspects, _: &End, knowledge: &Knowledge) -> Vec<Finding> {
        self.calls += knowledge.turn_calls;
        Vec::new()
    }

    fn site(&self, knowledge: &Knowledge, _: &mut Random) -> Option<Site> {
        Some(knowledge.home_site())
    }

    fn start(
        &mut self,
        knowledge: &Knowledge,
        request: &mut Request,
        _: &Context,
    ) -> (Suspects, Option<Finding>) {
        let seeds = &knowledge.seeds;
        request.space.clone_from(&seeds.site.space);
        let (trend, members) = below_the_trend(&seeds.population).unzip();
        let known = knowledge
            .census
            .minima
            .iter()
            .map(|(minimum, _)| request.space.to_unit(&minimum.coords));
        let search = Suspects {
            trend,
            members: members.unwrap_or_default(),
            known: known.collect(),
            is_tested: false,
        };
        (search, None)
    }
}

/// The trend of the members outside any dent, and those far below it, the farthest first.
fn below_the_trend(population: &Population) -> Option<(Trend, Vec<UnitCandidate>)> {
    let residuals = |trend: &Trend| -> Vec<f64> {
        let members = population.coords.rows().zip(&population.scores);
        members.map(|(coords, score)| score.cost() - trend.at(coords)).collect()
    };
    let quantile = |mut values: Vec<f64>, share: f64| {
        let rank = (share * values.len() as f64) as usize;
        ranked(&mut values, rank)
    };
    let mut trend = Trend::fit(population, |_| true)?;
    for _ in 0..REFITS {
        let heights = residuals(&trend);
        let floor = quantile(heights.clone(), TRIMMED)?;
        trend = Trend::fit(population, |index| heights[index] >= floor)?;
    }
    let heights = residuals(&trend);
    let usual = quantile(heights.iter().map(|height| height.abs()).collect(), 0.5)?;
    let level = -(SURPRISE.0 * usual).max(SURPRISE.1 * population.spread());
    let mut low: Vec<usize> = (0..heights.len()).filter(|&index| heights[index] < level).collect();
    low.sort_by(|&a, &b| heights[a].total_cmp(&heights[b]));
    Some((trend, low.into_iter().map(|index| population.candidate(index)).collect()))
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Suspects {
    trend: Option<Trend>,
    /// The farthest below the trend first. The test drops those in known valleys.
    members: Vec<UnitCandidate>,
    known: Vec<Vec<f64>>,
    is_tested: bool,
}

impl Search for Suspects {
    fn ask(&mut self, request: &mut Request, knowledge: &Knowledge) -> Step {
        if self.members.is_empty() || self.is_tested {
            let start = self.members.first().map(|member| request.space.user_candidate(member));
            let radius = start.is_some().then_some(RADIUS);
            let point = start.unwrap_or_else(|| knowledge.incumbent.best.clone());
            return Step::End(End {
                independent: radius.is_some(),
                ..End::dependent(point, radius)
            });
        }
        request.batch.clear();
        for member in &self.members {
            let distance = |minimum: &[f64]| squared_distance(minimum, &member.coords);
            let nearest = self.known.iter().min_by(|a, b| distance(a).total_cmp(&distance(b)));
            let midpoint = request.batch.coords.push(&member.coords);
            midpoint
                .iter_mut()
                .zip(nearest.unwrap_or(&member.coords))
                .for_each(|(u, end)| *u = 0.5 * (*u + end));
        }
        Step::Evaluate
    }

    fn tell(&mut self, request: &Request, _: &Knowledge) -> Option<Finding> {
        let trend = self.trend.as_ref()?;
        let mut midpoints = request.batch.coords.rows().zip(&request.batch.scores);
        self.members.retain(|member| {
            let own = member.score.cost() - trend.at(&member.coords);
            midpoints.next().is_some_and(|(coords, score)| {
                score.cost() - trend.at(coords) > own || score.cost() > member.score.cost()
            })
        });
        self.is_tested = true;
        None
    }
}

#[cfg(test)]
mod tests {
    use super::super::rig::Rig;
    use super::*;

    #[test]
    fn starts_only_in_a_dent_away_from_the_known_minimum() {
        let dent = |x: &[f64]| (1.0 - (x[0] + 3.0).powi(2) - (x[1] - 3.0).powi(2)).max(0.0);
        let mut rig = Rig::new(2, |x| x[0] * x[0] + x[1] * x[1] - 9.0 * dent(x)).at(&[0.0; 2]);
        let known = rig.scored(&[0.0; 2]);
        rig.knowledge.census.note(&known, &rig.knowledge.home);
        let ends = (0..10).map(|_| {
            rig.sample();
            rig.turn(&mut ValleySearch::default())
        });
        let starts: Vec<End> = ends.filter(|end| end.radius.is_some()).collect();
        assert!(!starts.is_empty() && starts.iter().all(|end| dent(&end.point.coords) > 0.0));
    }
}
