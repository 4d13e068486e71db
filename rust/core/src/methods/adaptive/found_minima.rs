//! Counts the distinct minima at which searches have ended, and how often each was reached, both
//! by their places and by their costs.

use crate::model::score::Candidate;
use crate::model::space::Space;
use serde::{Deserialize, Serialize};
use std::collections::VecDeque;

/// A search that is not the best one stops about this far from its minimum, in the unit box.
const SAME_MINIMUM_DISTANCE: f64 = 0.03;
/// Such a search stops about this share of its gap to the best value above its minimum.
const SAME_COST_SHARE_OF_GAP: f64 = 1e-4;
/// More minima than this are not worth telling apart.
const MAX_MINIMA: usize = 40;
/// A miss is compared with about this many earlier ones, which bounds the time of the comparison.
const REMEMBERED_MISSES: usize = 40;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct FoundMinima {
    /// The minima in the user's coordinates, each with the number of searches that ended there.
    pub minima: Vec<(Candidate, u32)>,
    /// The number of searches that ended at any of those minima.
    searches: u32,
    /// The latest independent searches that missed the best point, the newest first.
    recent_misses: VecDeque<Miss>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Miss {
    cost: f64,
    /// Whether an earlier search had ended at the same cost.
    is_repeat: bool,
}

impl FoundMinima {
    pub fn note(&mut self, end: &Candidate, space: &Space) {
        if self.minima.len() > MAX_MINIMA {
            return;
        }
        self.searches = self.searches.saturating_add(1);
        match self
            .minima
            .iter_mut()
            .find(|(known, _)| space.distance(&known.coords, &end.coords) < SAME_MINIMUM_DISTANCE)
        {
            Some((known, count)) => {
                known.offer(&end.coords, end.score);
                *count = count.saturating_add(1);
            }
            None => self.minima.push((end.clone(), 1)),
        }
    }

    /// Takes the cost at which an independent search has ended, `gap` above the best one. Unlike a
    /// place, a cost also identifies a plateau, or the mirror images of one minimum.
    pub fn note_miss(&mut self, cost: f64, gap: f64) {
        let is_same = |miss: &Miss| (miss.cost - cost).abs() <= SAME_COST_SHARE_OF_GAP * gap;
        let is_repeat = self.recent_misses.iter().any(is_same);
        self.recent_misses.truncate(REMEMBERED_MISSES);
        self.recent_misses.push_front(Miss { cost, is_repeat });
    }

    /// Returns the share of the latest misses that repeated an earlier one's cost.
    pub fn repeated_share(&self) -> f64 {
        let repeats = self.recent_misses.iter().filter(|miss| miss.is_repeat).count();
        repeats as f64 / self.recent_misses.len().max(1) as f64
    }

    /// Estimates the chance that the next search ends at a new minimum, as (minima seen once + 1) /
    /// (searches + 1). This is the Good–Turing estimate (Good 1953), with one added to both counts.
    pub fn chance_of_new_minimum(&self) -> f64 {
        let once = self.minima.iter().filter(|(_, count)| *count == 1).count();
        if self.minima.len() > MAX_MINIMA {
            1.0
        } else {
            (once + 1) as f64 / f64::from(self.searches + 1)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::score::Score;

    #[test]
    fn novelty_is_about_the_share_of_minima_seen_once() {
        let (space, mut found_minima) = (Space::cube((0.0, 1.0), &[false]), FoundMinima::default());
        for x in [0.1, 0.11, 0.5, 0.09, 0.9, 0.1, 0.1] {
            found_minima.note(&Candidate::new(&[x], Score::feasible(x)), &space);
        }
        assert_eq!(
            (found_minima.minima.len(), found_minima.chance_of_new_minimum()),
            (3, 3.0 / 8.0)
        );
    }

    #[test]
    fn a_miss_repeats_another_within_a_share_of_its_gap() {
        let mut found_minima = FoundMinima::default();
        for cost in [100.0, 50.0, 100.001, 100.1] {
            found_minima.note_miss(cost, cost);
        }
        assert_eq!(found_minima.repeated_share(), 0.25);
    }
}
