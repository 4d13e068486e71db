//! The rule that says when a front has stopped improving.
//!
//! The run is divided into *periods*, in each of which it grows by half. A new member's *lead* is
//! how much it could worsen, in all objectives at once and in units of their ranges, before the
//! front at the start of the period would cover it. A period is *quiet* if the mean lead of the
//! members at its end and the largest are both small. The front has *settled* after a quiet period
//! that began when the searches for all its ends were over, and until a member has a large lead.

use super::sources::Sources;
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
    had_ends: bool,
    /// The count of points at which the period is over.
    ends_at: usize,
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

    pub fn update(&mut self, front: &Front, sources: &Sources, points: usize) {
        if points >= self.ends_at {
            let is_quiet = self.ends_at > 0 && self.are_leads_small(self.first_new, front, sources);
            *self = Self {
                earlier: front.tree().cloned(),
                first_new: front.arrivals(),
                first_unchecked: front.arrivals(),
                had_ends: sources.has_found_ends(),
                ends_at: 1 + (GROWTH * points as f64) as usize,
                is_quiet,
                has_settled: is_quiet && self.had_ends,
            };
        } else if self.is_quiet {
            self.is_quiet = self.are_leads_small(self.first_unchecked, front, sources);
            self.has_settled &= self.is_quiet;
            self.first_unchecked = front.arrivals();
        }
    }

    /// Checks the leads of the members from the number `first` on.
    fn are_leads_small(&self, first: usize, front: &Front, sources: &Sources) -> bool {
        if first == front.arrivals() {
            return true;
        }
        let Some((earlier, tree)) = self.earlier.as_ref().zip(front.tree()) else { return false };
        let weights = sources.scales.weights(front);
        let limit = MEAN_LEAD * (weights.len() - 1).pow(2) as f64;
        let mut allowance = limit * tree.len() as f64;
        (first..front.arrivals()).filter_map(|number| front.member(number)).all(|member| {
            let lead = earlier.lead(&member.objectives, &weights);
            allowance -= lead;
            lead <= LARGEST_LEAD_FACTOR * limit && allowance >= 0.0
        })
    }
}
