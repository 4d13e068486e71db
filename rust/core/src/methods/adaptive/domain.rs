//! Learns where in the box the function has values. Elsewhere it returns NaN, infinity, or one high
//! constant, which is called the penalty.

use crate::model::archive::Archive;
use crate::model::population::Population;
use crate::model::score::Score;
use crate::model::space::Space;
use serde::{Deserialize, Serialize};

/// If less than this share of a sample lies in the domain, later samples keep to the domain.
const SMALL_DOMAIN_SHARE: f64 = 0.25;
/// The least width of the region, about that of a domain that sampling can find.
const MIN_REGION_WIDTH: f64 = 0.02;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Domain {
    /// The constant that the function returns where it has no real value, if it has shown one.
    pub penalty: Option<f64>,
    /// Whether any two scores have differed.
    pub has_distinct_scores: bool,
    /// The points that were sampled while all scores were the same.
    pub flat_points: u64,
    /// Whether few points of the latest sample of the whole box had values.
    pub is_small: bool,
    pub feasible_draws: u64,
    /// The bounding box of the points known to lie in the domain, in the user's coordinates.
    corners: Option<(Vec<f64>, Vec<f64>)>,
}

impl Domain {
    pub fn contains(&self, score: Score) -> bool {
        score.is_usable() && self.penalty != Some(score.value)
    }

    /// Replaces the penalty by infinity, so that it ranks with the missing values.
    pub fn mask(&self, scores: &mut [Score]) {
        if let Some(penalty) = self.penalty {
            scores
                .iter_mut()
                .filter(|score| score.value == penalty)
                .for_each(|score| score.value = f64::INFINITY);
        }
    }

    /// Learns the penalty and the domain's size from a sample. `best` is the best score so far, and
    /// `covers_box` says that the sample covers the box evenly.
    pub fn note_sample(&mut self, sample: &Population, best: Score, covers_box: bool) {
        self.has_distinct_scores |= sample.scores.iter().any(|&score| score != best);
        if !self.has_distinct_scores {
            self.flat_points += sample.len() as u64;
        }
        self.feasible_draws +=
            sample.scores.iter().filter(|score| score.violation == 0.0).count() as u64;
        if !covers_box {
            return;
        }
        // Ties among a few points are chance, as on the steps of an integer variable.
        let costs = sample.usable_costs();
        let highest = costs.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        let ties = costs.iter().filter(|&&cost| cost == highest).count();
        if ties >= (sample.len() / 8).max(3) && highest > best.cost() {
            self.penalty = Some(highest);
        }
        let inside = sample.scores.iter().filter(|&&score| self.contains(score)).count();
        let infeasible = sample.scores.iter().any(|score| score.violation > 0.0);
        self.is_small = !infeasible && (inside as f64) < SMALL_DOMAIN_SHARE * sample.len() as f64;
    }

    /// Widens the bounding box to hold those of the latest `points` that lie in the domain.
    pub fn extend_bounding_box(&mut self, archive: &Archive, points: usize) {
        for (point, score) in archive.newest_first().take(points) {
            if self.contains(score) {
                let (low, high) =
                    self.corners.get_or_insert_with(|| (point.to_vec(), point.to_vec()));
                for ((low, high), &x) in low.iter_mut().zip(high).zip(point) {
                    (*low, *high) = (low.min(x), high.max(x));
                }
            }
        }
    }

    /// Returns the part of the unit box to sample: the bounding box, widened to twice its volume.
    pub fn region(&self, space: &Space) -> Option<Vec<(f64, f64)>> {
        if !self.is_small {
            return None;
        }
        let (low, high) = self.corners.as_ref()?;
        let growth = (1.0 / space.axes() as f64).exp2();
        let widen = |(low, high): (f64, f64)| {
            let (middle, reach) =
                (0.5 * (low + high), 0.5 * growth * (high - low).max(MIN_REGION_WIDTH));
            ((middle - reach).max(0.0), (middle + reach).min(1.0))
        };
        Some(space.to_unit(low).into_iter().zip(space.to_unit(high)).map(widen).collect())
    }
}
