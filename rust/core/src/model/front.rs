//! The *front* of a run with several objectives: every feasible design that no other dominates.
//!
//! A design *dominates* another if it is at least as good in every objective, and better in one.
//! Of designs with equal objectives the front keeps the first. The front has no limit on its size.
//! Its *range* in an objective is the distance between its least and its greatest value there,
//! without any [`outliers`]. All lengths and volumes are measured in ranges, so that no unit or
//! offset matters.

use crate::math::dominance_tree::DominanceTree;
use crate::math::hypervolume::is_below;
use crate::math::linalg::is_finite;
use crate::math::outliers;
use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// The reference point of the hypervolume lies this many ranges beyond the front's worst values,
/// so that the ends of the front contribute too.
pub const REFERENCE_MARGIN: f64 = 0.1;
/// With more objectives than this, an exact contribution to the hypervolume takes too long.
const MOST_EXACT_OBJECTIVES: usize = 3;
/// Outliers are looked for each time that new members have come to this share of the front, which
/// keeps the cost for each arrival constant.
const GROWTH_BETWEEN_OUTLIER_CHECKS: f64 = 0.25;
/// Outliers are also looked for when a new member lies this many ranges above the best value.
const SUSPICIOUS_RANGES: f64 = 10.0;

/// An evaluated point of a problem with several objectives.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Design {
    /// The point, in the user's coordinates.
    pub point: Box<[f64]>,
    /// The objectives as they were returned. A call that raised may have none.
    pub objectives: Box<[f64]>,
    /// The constraints' values, or nothing if they are not known.
    pub constraints: Box<[f64]>,
    pub violation: f64,
}

impl Design {
    pub fn has_values(&self) -> bool {
        !self.objectives.is_empty() && is_finite(&self.objectives)
    }

    pub fn is_usable(&self) -> bool {
        self.violation == 0.0 && self.has_values()
    }
}

/// How a design has changed the front by joining it.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Arrival {
    /// The design's number as a member. Members are numbered in the order of their arrival.
    pub member: usize,
    /// The design's [`gain`](Front::gain).
    pub gain: f64,
    /// Whether the design dominates an earlier member, and does not only fill a gap.
    pub is_advance: bool,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Front {
    /// Every design that has ever joined, or `None` in its place once another dominates it.
    members: Vec<Option<Arc<Design>>>,
    /// The objectives of the present members. The first member tells how many objectives there are.
    tree: Option<DominanceTree>,
    /// The reciprocal of each objective's range.
    weights: Vec<f64>,
    /// No value above these counts for a range. A ceiling is infinite if there is no outlier.
    ceilings: Vec<f64>,
    /// The count of arrivals at which outliers are next looked for.
    next_outlier_check: usize,
}

/// Returns the reciprocal of a range. Where all values are equal, any scale will do.
fn weight_of(range: f64) -> f64 {
    let weight = range.recip();
    if weight.is_normal() { weight } else { 1.0 }
}

impl Front {
    /// The objectives of the members, or `None` if there are none yet.
    pub fn tree(&self) -> Option<&DominanceTree> {
        self.tree.as_ref()
    }

    /// The reciprocal of each objective's range, or 1 for a range of zero.
    pub fn weights(&self) -> &[f64] {
        &self.weights
    }

    pub fn range(&self, objective: usize) -> f64 {
        self.tree.as_ref().map_or(0.0, |tree| {
            tree.high()[objective].min(self.ceilings[objective]) - tree.low()[objective]
        })
    }

    /// How many designs have ever joined.
    pub fn arrivals(&self) -> usize {
        self.members.len()
    }

    /// Returns the member with this number, unless it has been dominated since.
    pub fn member(&self, number: usize) -> Option<&Arc<Design>> {
        self.members[number].as_ref()
    }

    /// The present members, in the order of their arrival.
    pub fn members(&self) -> impl Iterator<Item = &Arc<Design>> {
        self.members.iter().flatten()
    }

    /// Returns how much a design with these objectives, which no member covers, would add to the
    /// hypervolume. With many objectives the square of its lead stands in for that.
    pub fn gain(&self, objectives: &[f64]) -> f64 {
        let Some(tree) = &self.tree else { return 1.0 };
        // The ranges include the design, so that one which extends the front gains too.
        let measure = |(j, &value): (usize, &f64)| {
            let high = value.max(tree.high()[j]).min(self.ceilings[j]);
            let weight = weight_of(high - value.min(tree.low()[j]));
            (weight, high + REFERENCE_MARGIN / weight)
        };
        let (weights, reference): (Vec<f64>, Vec<f64>) =
            objectives.iter().enumerate().map(measure).unzip();
        let gain = if !is_below(objectives, &reference) {
            0.0
        } else if objectives.len() <= MOST_EXACT_OBJECTIVES {
            tree.added_volume(objectives, &reference) * weights.iter().product::<f64>()
        } else {
            tree.lead(objectives, &weights).powi(2)
        };
        // Objectives near the limits of a float can overflow the volume.
        if gain.is_finite() { gain } else { 0.0 }
    }

    /// Adds a design if it is usable and no member covers it, and removes the members that it
    /// dominates.
    pub fn offer(&mut self, design: &Arc<Design>) -> Option<Arrival> {
        let objectives = &design.objectives[..];
        let is_covered =
            |tree: &DominanceTree| tree.low().len() != objectives.len() || tree.covers(objectives);
        if !design.is_usable() || self.tree.as_ref().is_some_and(is_covered) {
            return None;
        }
        let (member, gain, mut removed) = (self.members.len(), self.gain(objectives), Vec::new());
        let tree = self.tree.get_or_insert_with(|| DominanceTree::new(objectives.len()));
        tree.remove_covered(objectives, &mut removed);
        removed.iter().for_each(|&number| self.members[number] = None);
        self.weights.resize(objectives.len(), 1.0);
        tree.insert(member, objectives, &self.weights);
        self.members.push(Some(Arc::clone(design)));
        self.measure_ranges(objectives);
        Some(Arrival { member, gain, is_advance: !removed.is_empty() })
    }

    /// Brings the weights up to date with a new member, and the ceilings if that is due.
    fn measure_ranges(&mut self, new: &[f64]) {
        let Some(tree) = &self.tree else { return };
        let is_suspicious = |j: usize| {
            let is_excluded = self.ceilings.get(j).is_some_and(|ceiling| ceiling.is_finite());
            !is_excluded && (new[j] - tree.low()[j]) * self.weights[j] > SUSPICIOUS_RANGES
        };
        if self.arrivals() >= self.next_outlier_check || (0..new.len()).any(is_suspicious) {
            let points: Vec<&[f64]> = tree.entries().into_iter().map(|(_, point)| point).collect();
            self.ceilings = (0..new.len()).map(|j| outliers::ceiling(&points, j)).collect();
            self.next_outlier_check =
                self.arrivals() + (GROWTH_BETWEEN_OUTLIER_CHECKS * points.len() as f64) as usize;
        }
        for j in 0..new.len() {
            self.weights[j] = weight_of(self.range(j));
        }
    }
}
