//! The *front* of a run with several objectives: every feasible design that no other dominates.
//!
//! A design *dominates* another if it is at least as good in every objective, and better in one.
//! Of designs with equal objectives the front keeps the first. The front has no limit on its size.
//! Its *range* in an objective is the distance between its least and its greatest value there. All
//! lengths and volumes are measured in ranges, so that no unit or offset matters.

use crate::math::dominance_tree::DominanceTree;
use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// The reference point of the hypervolume lies this many ranges beyond the front's worst values,
/// so that the ends of the front contribute too.
pub const REFERENCE_MARGIN: f64 = 0.1;
/// With more objectives than this, an exact contribution to the hypervolume takes too long.
const MOST_EXACT_OBJECTIVES: usize = 3;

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
        !self.objectives.is_empty() && self.objectives.iter().all(|value| value.is_finite())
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
}

/// Returns the reciprocal of a range. Where all values are equal, any scale will do.
fn weight_of(low: f64, high: f64) -> f64 {
    let weight = (high - low).recip();
    if weight.is_normal() { weight } else { 1.0 }
}

impl Front {
    /// The objectives of the members, or `None` if there are none yet.
    pub fn tree(&self) -> Option<&DominanceTree> {
        self.tree.as_ref()
    }

    pub fn weights(&self) -> &[f64] {
        &self.weights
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
        let ends = objectives.iter().zip(tree.low()).zip(tree.high());
        let (weights, reference): (Vec<f64>, Vec<f64>) = ends
            .map(|((value, low), high)| {
                let weight = weight_of(value.min(*low), value.max(*high));
                (weight, value.max(*high) + REFERENCE_MARGIN / weight)
            })
            .unzip();
        let gain = if objectives.len() <= MOST_EXACT_OBJECTIVES {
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
        for ((weight, &low), &high) in self.weights.iter_mut().zip(tree.low()).zip(tree.high()) {
            *weight = weight_of(low, high);
        }
        self.members.push(Some(Arc::clone(design)));
        Some(Arrival { member, gain, is_advance: !removed.is_empty() })
    }
}
