//! The k-means populations from which independent searches start.

use super::portfolio::Operator;
use super::{basins, quadratic_model};
use crate::error::MAX_NUMBERS;
use crate::math::linalg::add_scaled;
use crate::math::random::Random;
use crate::math::sampling::{Clustering, Plan, Sampler};
use crate::model::population::Population;
use crate::model::score::{Candidate, Ranking};
use crate::model::settings::AdaptiveSettings;
use crate::protocol::Context;
use serde::{Deserialize, Serialize};

const SAMPLES_PER_CENTRE: usize = 6;
const LLOYD_ITERATIONS: usize = 3;
/// The share of the scouts' later populations that crowd towards the bounds, and how hard. A
/// parameter far smaller than its range is otherwise never sampled.
const CROWDED_SHARE: f64 = 0.4;
const CROWDING: f64 = 6.0;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Seeds {
    pub population: Population,
    /// The members still to be scouted, the most promising last.
    pub leaders: Vec<Candidate>,
    /// The best point of a record, which is scouted first.
    pub inherited: Option<Candidate>,
    drawn: u32,
    bred_from: bool,
}

impl Seeds {
    pub fn new(axes: usize) -> Self {
        Self {
            population: Population::empty(axes),
            leaders: Vec::new(),
            inherited: None,
            drawn: 0,
            bred_from: false,
        }
    }

    pub fn are_used_up_for(&self, operator: Operator) -> bool {
        match operator {
            _ if self.drawn == 0 => true,
            Operator::Scout => self.leaders.is_empty(),
            Operator::Gaussian => self.bred_from,
            Operator::Scan | Operator::Hop => false,
        }
    }

    pub fn plan(
        &self,
        operator: Operator,
        settings: &AdaptiveSettings,
        context: &Context,
        random: &mut Random,
    ) -> Plan {
        let (levels, sampler) = (context.space.levels(), context.setup.sampler);
        let n = levels.len();
        let first = settings.population_size.unwrap_or(10 + 2 * n.min(128));
        let doublings = (0.5 * f64::from(self.drawn)).min(2.0);
        let size = settings.grown(first as f64, doublings, n).max(first);
        let crowded =
            operator == Operator::Scout && self.drawn > 0 && random.unit() < CROWDED_SHARE;
        let is_levelled =
            |&axis: &usize| crowded || sampler == Sampler::Kmeans || levels[axis] > 0.0;
        Plan {
            sampler,
            size,
            axes: n,
            samples: (SAMPLES_PER_CENTRE * size).min(1000).max(2 * size).min(MAX_NUMBERS / n),
            clustering: Clustering::Samples { iterations: LLOYD_ITERATIONS },
            min_distance: 0.0,
            stratified: (0..n).filter(is_levelled).collect(),
            crowding: if crowded { CROWDING } else { 1.0 },
            seed: random.seed(),
        }
    }

    pub fn replace(&mut self, sample: &Population) {
        self.population.copy_from(sample);
        self.leaders = basins::leaders(sample, 4 + sample.len() / 10);
        (self.drawn, self.bred_from) = (self.drawn.saturating_add(1), false);
    }

    pub fn trend_child(&self) -> Option<Vec<f64>> {
        quadratic_model::vertex(&self.population)
    }

    /// Takes in a child that beats every member, as the first to be scouted.
    pub fn offer(&mut self, child: Candidate) {
        if child.score < self.fittest().score {
            self.population.push(&child.coords, child.score);
            self.leaders.push(child);
        }
    }

    pub fn fittest(&self) -> Candidate {
        self.population.candidate(self.population.best())
    }

    /// The mean of the best quarter, to breed from.
    pub fn take_centre(&mut self) -> Vec<f64> {
        self.bred_from = true;
        let count = (self.population.len() / 4).max(1);
        let mut centre = vec![0.0; self.population.coords.width()];
        for index in Ranking::of(&self.population.scores).iter().take(count) {
            add_scaled(&mut centre, 1.0 / count as f64, self.population.coords.row(index));
        }
        centre
    }
}
