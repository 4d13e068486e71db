//! The rule that says when a front has stopped improving.
//!
//! The run is divided into *periods*, in each of which it grows by half. A new member's *lead* is
//! how much it could worsen, in all objectives at once and in their local units, before the
//! front at the start of the period would cover it. A period is *quiet* if the mean lead of the
//! members at its end and the largest are both small. The front has *settled* after a quiet period
//! that began when the searches for all its ends were over, and until a member has a large lead.

use super::scales::Scales;
use crate::math::dominance_tree::DominanceTree;
use crate::model::front::Front;
use serde::{Deserialize, Serialize};

/// The points so far grow by this factor in a period.
const GROWTH: f64 = 1.5;
/// The mean lead may be this much with two objectives. A front with more is a surface of more
/// dimensions, which the same number of points covers less finely, so the limit grows with the
/// square of that dimension.
const MEAN_LEAD: f64 = 5e-4;
/// The largest lead may be this many times the limit on the mean.
const LARGEST_LEAD_FACTOR: f64 = 20.0;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Progress {
    /// The front's objectives at the start of the period.
    earlier: Option<DominanceTree>,
    /// The number of the first member that has joined in this period.
    first_new: usize,
    /// The members before this number have been checked for a large lead.
    first_unchecked: usize,
    /// Whether the ends had been found at the start of the period.
    had_found_ends: bool,
    /// The count of points at which the period is over.
    period_end: usize,
    is_quiet: bool,
    has_settled: bool,
}

impl Progress {
    /// Whether the last period was quiet, and no member has had a large lead since.
    pub fn is_quiet(&self) -> bool {
        self.is_quiet
    }

    pub fn has_settled(&self) -> bool {
        self.has_settled
    }

    /// Takes the verdict of a record, which holds until the run has a new period.
    pub fn settle(&mut self) {
        self.has_settled = true;
    }

    pub fn update(&mut self, front: &Front, scales: &Scales, has_found_ends: bool, points: usize) {
        if points >= self.period_end {
            let is_quiet =
                self.period_end > 0 && self.are_leads_small(self.first_new, front, scales);
            *self = Self {
                earlier: front.tree().cloned(),
                first_new: front.arrivals(),
                first_unchecked: front.arrivals(),
                had_found_ends: has_found_ends,
                period_end: 1 + (GROWTH * points as f64) as usize,
                is_quiet,
                has_settled: is_quiet && self.had_found_ends,
            };
        } else if self.is_quiet {
            self.is_quiet = self.are_leads_small(self.first_unchecked, front, scales);
            self.has_settled &= self.is_quiet;
            self.first_unchecked = front.arrivals();
        }
    }

    /// Checks the leads of the members from the number `first` on.
    fn are_leads_small(&self, first: usize, front: &Front, scales: &Scales) -> bool {
        if first == front.arrivals() {
            return true;
        }
        let Some((earlier, tree)) = self.earlier.as_ref().zip(front.tree()) else { return false };
        let limit = MEAN_LEAD * (tree.low().len() - 1).pow(2) as f64;
        let mut allowance = limit * tree.len() as f64;
        (first..front.arrivals()).filter_map(|number| front.member(number)).all(|member| {
            let weights: Vec<f64> = scales.local_weights(front, &member.objectives).collect();
            let lead = earlier.lead(&member.objectives, &weights);
            allowance -= lead;
            lead <= LARGEST_LEAD_FACTOR * limit && allowance >= 0.0
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::designs::Designs;
    use crate::model::front::Design;

    fn add(designs: &mut Designs, objectives: [f64; 2]) {
        designs.add(Design { objectives: objectives.into(), ..Design::default() }, false);
    }

    /// The second front has an outlier, beside which any lead would seem small.
    #[test]
    fn settles_after_a_quiet_period_with_the_ends_and_only_until_a_large_lead() {
        for first in [[0.0, 1.0], [-0.5, 1e20]] {
            let (mut designs, mut scales, mut progress) = <(Designs, Scales, Progress)>::default();
            add(&mut designs, first);
            (0..=100)
                .for_each(|i| add(&mut designs, [0.01 * f64::from(i), 1.0 - 0.01 * f64::from(i)]));
            scales.update(&designs);
            for (points, has_found_ends) in [(100, false), (200, true), (400, true)] {
                assert!(!progress.has_settled());
                progress.update(&designs.front, &scales, has_found_ends, points);
            }
            add(&mut designs, [0.505, 0.495]);
            progress.update(&designs.front, &scales, true, 401);
            assert!(progress.has_settled());
            add(&mut designs, [0.2, 0.7]);
            progress.update(&designs.front, &scales, true, 402);
            assert!(!progress.has_settled());
        }
    }
}
