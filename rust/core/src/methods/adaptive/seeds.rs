//! The populations from which independent searches start: k-means centres, and then Latin
//! hypercubes, which were measured to do as well there for a fraction of the time.

use super::{basins, quadratic_model};
use crate::error::MAX_NUMBERS;
use crate::math::linalg::add_scaled;
use crate::math::sampling::{Clustering, Sampler, SamplingPlan};
use crate::model::axis::Axis;
use crate::model::population::Population;
use crate::model::score::{Ranking, Score, UnitCandidate};
use crate::model::settings::{AdaptiveSettings, Setup};
use crate::model::space::Space;
use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// More samples or iterations than these spread the centres no better.
const SAMPLES_PER_CENTRE: usize = 6;
const MOST_SAMPLES: usize = 1000;
/// The searches from a population on other scales, which is seldom the better one.
const EXPLORERS: usize = 3;
const LLOYD_ITERATIONS: usize = 3;
/// The first centres keep to this part of each axis, from which any minimum is nearest.
const MIDDLE: (f64, f64) = (0.2, 0.8);

/// Where a population is drawn.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Site {
    pub space: Arc<Space>,
    pub region: Option<Vec<(f64, f64)>>,
}

impl Site {
    pub fn plan(&self, size: usize, sampler: Sampler, seed: u64) -> SamplingPlan {
        let axes = self.space.axes();
        let is_stratified = |axis: &Axis| match sampler {
            Sampler::Kmeans => true,
            Sampler::LatinHypercube => false,
            _ => !axis.is_continuous(),
        };
        SamplingPlan {
            sampler,
            size,
            axes,
            samples: (SAMPLES_PER_CENTRE * size)
                .min(MOST_SAMPLES)
                .max(2 * size)
                .min(MAX_NUMBERS / axes),
            clustering: Clustering::Samples { iterations: LLOYD_ITERATIONS },
            min_distance: 0.0,
            stratified: self.space.select(is_stratified).collect(),
            nominal: self.space.nominal(),
            region: self.region.clone(),
            seed,
        }
    }

    /// The mean width of the region.
    pub fn width(&self) -> f64 {
        let mean = |ends: &Vec<(f64, f64)>| {
            ends.iter().map(|(low, high)| high - low).sum::<f64>() / ends.len() as f64
        };
        self.region.as_ref().map_or(1.0, mean)
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Seeds {
    pub site: Site,
    pub population: Population,
    /// The scores by which its members are chosen.
    guidance: Vec<Score>,
    /// The members from which no search has started yet, the most promising last.
    pub leaders: Vec<UnitCandidate>,
    drawn: u32,
    pub centre_is_taken: bool,
}

impl Seeds {
    pub fn new(space: Arc<Space>) -> Self {
        let population = Population::empty(space.axes());
        let site = Site { space, region: None };
        Self {
            site,
            population,
            guidance: Vec::new(),
            leaders: Vec::new(),
            drawn: 0,
            centre_is_taken: false,
        }
    }

    pub fn plan(
        &self,
        site: &Site,
        settings: &AdaptiveSettings,
        setup: &Setup,
        seed: u64,
    ) -> SamplingPlan {
        let (n, sampler) = (site.space.axes(), setup.sampler);
        let usual = settings.population_size.unwrap_or(10 + 2 * n.min(quadratic_model::MOST_AXES));
        // It only has to give the trust region a start, and the quadratic model its 2n + 1 terms.
        let is_brief = self.drawn == 0
            && settings.population_size.is_none()
            && setup.opens_with_models(&site.space);
        let size = if is_brief {
            3 + 2 * n
        } else {
            // Later ones grow by √2 each, up to four times the usual size.
            settings.grown(usual as f64, (0.5 * f64::from(self.drawn)).min(2.0), n).max(usual)
        };
        // The first fills a round, since the other searches wait for it.
        let round = setup.batch_size.filter(|_| self.drawn == 0).unwrap_or(0);
        let size = size.max(round.min(MAX_NUMBERS / (2 * n)));
        let is_later = sampler == Sampler::Kmeans && self.drawn > 0;
        let mut plan =
            site.plan(size, if is_later { Sampler::LatinHypercube } else { sampler }, seed);
        if is_brief && sampler == Sampler::Kmeans {
            plan.region = Some(vec![MIDDLE; n]);
        }
        plan
    }

    pub fn replace(&mut self, site: Site, sample: &Population, guidance: &[Score], at_home: bool) {
        self.population.copy_from(sample);
        self.guidance.clear();
        self.guidance.extend(if guidance.is_empty() { &sample.scores[..] } else { guidance });
        self.leaders = basins::leaders(
            sample,
            &self.guidance,
            if at_home { 4 + sample.len() / 10 } else { EXPLORERS },
        );
        (self.site, self.drawn, self.centre_is_taken) = (site, self.drawn.saturating_add(1), false);
    }

    pub fn model_point(&self) -> Option<Vec<f64>> {
        quadratic_model::vertex(&self.population)
    }

    /// Takes in a point that beats every member, as the first leader.
    pub fn offer(&mut self, point: UnitCandidate) {
        if point.score < self.fittest().score {
            self.population.push(&point.coords, point.score);
            self.guidance.push(point.score);
            self.leaders.push(point);
        }
    }

    pub fn fittest(&self) -> UnitCandidate {
        self.population.candidate(self.population.best())
    }

    /// The mean of the best quarter.
    pub fn centre(&self) -> Vec<f64> {
        let scores = &self.guidance;
        let with_values =
            scores.iter().filter(|score| score.is_usable() || score.violation > 0.0).count();
        let count = (scores.len() / 4).min(with_values).max(1);
        let mut centre = vec![0.0; self.population.coords.width()];
        for index in Ranking::of(scores).iter().take(count) {
            add_scaled(&mut centre, 1.0 / count as f64, self.population.coords.row(index));
        }
        centre
    }
}
