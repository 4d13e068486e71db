//! The k-means populations from which independent searches start.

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

/// More samples or iterations than these spread the centres no better.
const SAMPLES_PER_CENTRE: usize = 6;
const MOST_SAMPLES: usize = 1000;
const LLOYD_ITERATIONS: usize = 3;
/// The power to which a crowded population raises its distances from the bounds.
const CROWDING: f64 = 6.0;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Seeds {
    pub population: Population,
    /// The members from which no search has started yet, the most promising last.
    pub leaders: Vec<Candidate>,
    /// The best point of a record, which goes ahead of them.
    pub inherited: Option<Candidate>,
    drawn: u32,
    pub centre_is_taken: bool,
}

impl Seeds {
    pub fn new(axes: usize) -> Self {
        Self {
            population: Population::empty(axes),
            leaders: Vec::new(),
            inherited: None,
            drawn: 0,
            centre_is_taken: false,
        }
    }

    pub fn plan(
        &self,
        crowded: bool,
        settings: &AdaptiveSettings,
        context: &Context,
        random: &mut Random,
    ) -> Plan {
        let (levels, sampler) = (context.space.levels(), context.setup.sampler);
        let n = levels.len();
        // Enough for the quadratic model's 2n + 1 terms, with some to spare.
        let first = settings.population_size.unwrap_or(10 + 2 * n.min(128));
        // Later ones grow by √2 each, up to four times that.
        let doublings = (0.5 * f64::from(self.drawn)).min(2.0);
        let size = settings.grown(first as f64, doublings, n).max(first);
        let is_stratified =
            |&axis: &usize| crowded || sampler == Sampler::Kmeans || levels[axis] > 0.0;
        Plan {
            sampler,
            size,
            axes: n,
            samples: (SAMPLES_PER_CENTRE * size)
                .min(MOST_SAMPLES)
                .max(2 * size)
                .min(MAX_NUMBERS / n),
            clustering: Clustering::Samples { iterations: LLOYD_ITERATIONS },
            min_distance: 0.0,
            stratified: (0..n).filter(is_stratified).collect(),
            crowding: if crowded { CROWDING } else { 1.0 },
            seed: random.seed(),
        }
    }

    pub fn replace(&mut self, sample: &Population) {
        self.population.copy_from(sample);
        self.leaders = basins::leaders(sample, 4 + sample.len() / 10);
        (self.drawn, self.centre_is_taken) = (self.drawn.saturating_add(1), false);
    }

    pub fn model_point(&self) -> Option<Vec<f64>> {
        quadratic_model::vertex(&self.population)
    }

    /// Takes in a point that beats every member, as the first leader.
    pub fn offer(&mut self, point: Candidate) {
        if point.score < self.fittest().score {
            self.population.push(&point.coords, point.score);
            self.leaders.push(point);
        }
    }

    pub fn fittest(&self) -> Candidate {
        self.population.candidate(self.population.best())
    }

    /// The mean of the best quarter.
    pub fn take_centre(&mut self) -> Vec<f64> {
        self.centre_is_taken = true;
        let count = (self.population.len() / 4).max(1);
        let mut centre = vec![0.0; self.population.coords.width()];
        for index in Ranking::of(&self.population.scores).iter().take(count) {
            add_scaled(&mut centre, 1.0 / count as f64, self.population.coords.row(index));
        }
        centre
    }
}
