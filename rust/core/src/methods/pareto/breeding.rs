//! The variations that make a child from a member `x` of the front, in the unit box.
//!
//! The member's *partner* is its neighbour across its widest gap. A *relative* is a random member
//! from a stretch of the front around it. The size of that stretch is drawn on a logarithmic scale,
//! so that steps of every length are tried, and none needs tuning.

use super::parents::{Parent, Parents};
use crate::math::linalg::max_distance;
use crate::math::random::Random;
use crate::model::axis::{Axis, confine};
use crate::model::front::Front;
use crate::model::space::Space;
use serde::{Deserialize, Serialize};

/// The range of the factor `F` of a differential step.
const DIFFERENTIAL_FACTORS: (f64, f64) = (0.2, 1.0);
/// A crossover changes no coordinate whose difference is below this share of the largest.
const LEAST_CROSSED_SHARE: f64 = 0.2;
/// A crossover goes at least this share of the way to the mate.
const LEAST_CROSSOVER_STEP: f64 = 0.3;
/// The range of a mutation's standard deviation.
const MUTATION_SIZES: (f64, f64) = (0.003, 0.5);
/// A mutation goes on to a further coordinate with this chance.
const FURTHER_MUTATION_CHANCE: f64 = 0.3;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Variation {
    /// The child is halfway to the partner, or on a later try anywhere on the way.
    Interpolation,
    /// The child is `x + F (a − b)` for two relatives, as in differential evolution.
    Differential,
    /// The child moves towards a mate in those coordinates in which the two differ most. These
    /// mostly set the place along the front, so the child keeps its parent's distance from it.
    Crossover,
    /// A few coordinates take normal steps.
    Mutation,
}

impl Variation {
    pub const ALL: [Self; 4] =
        [Self::Interpolation, Self::Differential, Self::Crossover, Self::Mutation];
}

#[derive(Clone, Copy)]
pub struct Breeder<'a> {
    pub space: &'a Space,
    pub front: &'a Front,
    pub parents: &'a Parents,
}

impl Breeder<'_> {
    /// Turns `child`, which is a copy of the parent's coordinates, into a child.
    pub fn vary(
        &self,
        child: &mut [f64],
        parent: &Parent,
        variation: Variation,
        random: &mut Random,
    ) {
        let own = self.parents.coords(parent.member);
        let partner = self.parents.coords(parent.partner.unwrap_or(parent.member));
        match variation {
            Variation::Interpolation => {
                let share = if parent.is_retry { random.unit() } else { 0.5 };
                self.shift(child, share, (own, partner), random);
            }
            Variation::Differential => {
                let relatives = (self.relative(parent, random), self.relative(parent, random));
                let factor = random.log_between(DIFFERENTIAL_FACTORS.0, DIFFERENTIAL_FACTORS.1);
                self.shift(child, factor, relatives, random);
            }
            Variation::Crossover => {
                let mate =
                    if random.below(2) == 0 { partner } else { self.relative(parent, random) };
                let least = max_distance(own, mate) * random.between(LEAST_CROSSED_SHARE, 1.0);
                self.shift(child, random.between(LEAST_CROSSOVER_STEP, 1.0), (own, mate), random);
                for ((u, &own), &mate) in child.iter_mut().zip(own).zip(mate) {
                    if (own - mate).abs() < least {
                        *u = own;
                    }
                }
            }
            Variation::Mutation => {}
        }
        self.finish(child, own, random);
    }

    fn relative(&self, parent: &Parent, random: &mut Random) -> &[f64] {
        let found = self.front.tree().zip(self.front.member(parent.member));
        let relative = found.map_or(parent.member, |(tree, design)| {
            let among = random.log_between(1.0, 1.0 + tree.len() as f64) as usize;
            tree.random_near(&design.objectives, among, random)
        });
        self.parents.coords(relative)
    }

    /// Moves a point by a multiple of the step from one point to another. A choice has no steps, so
    /// it takes the option of the second point with that multiple as its chance.
    pub fn shift(
        &self,
        point: &mut [f64],
        multiple: f64,
        (from, to): (&[f64], &[f64]),
        random: &mut Random,
    ) {
        for (i, (u, axis)) in point.iter_mut().zip(self.space.iter()).enumerate() {
            if !axis.is_nominal() {
                *u += multiple * (to[i] - from[i]);
            } else if from[i] != to[i] && random.unit() < multiple {
                *u = to[i];
            }
        }
    }

    /// Brings a child within the bounds, and mutates it if it is still its parent.
    pub fn finish(&self, child: &mut [f64], parent: &[f64], random: &mut Random) {
        child.iter_mut().zip(self.space.iter()).for_each(|(u, axis)| *u = admitted(axis, *u));
        if child == parent {
            self.mutate(child, random);
        }
    }

    /// Changes one random coordinate or a few by normal steps of one random size.
    pub fn mutate(&self, point: &mut [f64], random: &mut Random) {
        let size = random.log_between(MUTATION_SIZES.0, MUTATION_SIZES.1);
        loop {
            let index = random.below(point.len());
            let (axis, u) = (&self.space[index], point[index]);
            let step = size.max(integer_step(axis)) * random.normal();
            let moved = admitted(axis, if axis.is_nominal() { random.unit() } else { u + step });
            // A step out of the box from a bound would change nothing, so it is turned round.
            point[index] = if moved == u { admitted(axis, u - step) } else { moved };
            if random.unit() >= FURTHER_MUTATION_CHANCE {
                return;
            }
        }
    }
}

/// Returns the nearest coordinate within the bounds, which for an integer is that of a whole value.
pub fn admitted(axis: &Axis, u: f64) -> f64 {
    let u = confine(u, axis.span.0, axis.span.1);
    if axis.is_continuous() { u } else { axis.nearest_unit(axis.value(u)) }
}

/// Returns the step from one value of an integer axis to the next, or 0 for a real axis.
pub fn integer_step(axis: &Axis) -> f64 {
    axis.levels().map_or(0.0, f64::recip)
}
