//! The ways in which several objectives become one, for the searches that need a single value.
//!
//! Each first scales the objectives, `sⱼ = wⱼ (fⱼ − originⱼ)`, so that no unit or offset matters.
//!
//! ```text
//! an end:        minimise sᵢ
//! a compromise:  minimise ‖s‖, whose origin lies below the ideal point
//! levels:        minimise sᵢ subject to sⱼ ≤ 0 for all j ≠ i
//! ```
//!
//! The last is the ε-constraint method (Haimes, Lasdon and Wismer 1971), whose levels are the
//! origin. Unlike a weighted sum, it reaches the concave parts of a front too.

use super::scales::Scales;
use crate::math::random::Random;
use crate::model::front::{Design, Front};
use crate::model::score::Score;
use serde::{Deserialize, Serialize};

/// The origin of a compromise lies this many ranges below the ideal point, because that point
/// keeps improving during the search.
const ORIGIN_BELOW_IDEAL: f64 = 0.5;
/// The random weights of a compromise differ by up to this factor.
const WEIGHT_RATIO: f64 = 3.0;
/// A compromise is given up once the ratio of two objectives' ranges has changed by this factor,
/// since it then aims at an end of the front.
const STALE_RATIO: f64 = 10.0;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
enum Goal {
    End(usize),
    Compromise,
    Levels(usize),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Scalarisation {
    goal: Goal,
    origin: Vec<f64>,
    weights: Vec<f64>,
    /// For a compromise, the front's own weights when it was made.
    front_weights: Vec<f64>,
}

impl Scalarisation {
    fn new(goal: Goal, origin: Vec<f64>, weights: Vec<f64>) -> Self {
        Self { goal, origin, weights, front_weights: Vec::new() }
    }

    pub fn end(objective: usize, scales: &Scales) -> Self {
        if scales.objectives() == 0 {
            return Self::new(Goal::End(0), vec![0.0], vec![1.0]);
        }
        let weights = scales.spreads.iter().map(|spread| spread.recip()).collect();
        Self::new(Goal::End(objective), scales.lowest.clone(), weights)
    }

    /// Returns the even compromise, or with a generator one of random weights.
    pub fn compromise(front: &Front, scales: &Scales, random: Option<&mut Random>) -> Option<Self> {
        let (tree, mut weights) = (front.tree()?, scales.weights(front));
        // A front of one member has no ranges, with which later ones could be compared.
        let front_weights = if tree.len() > 1 { front.weights().to_vec() } else { weights.clone() };
        let lows = tree.low().iter().zip(&weights);
        let origin = lows.map(|(low, weight)| low - ORIGIN_BELOW_IDEAL / weight).collect();
        if let Some(random) = random {
            weights.iter_mut().for_each(|weight| *weight /= random.log_between(1.0, WEIGHT_RATIO));
        }
        Some(Self { goal: Goal::Compromise, origin, weights, front_weights })
    }

    /// Returns the problem that improves one objective of a member, and lets no other worsen.
    pub fn own_levels(member: &Design, objective: usize, weights: Vec<f64>) -> Self {
        Self::new(Goal::Levels(objective), member.objectives.to_vec(), weights)
    }

    /// Returns the problem of a design in the gap between a member and its partner. It minimises the
    /// objective in which the partner is best, and lets the others worsen by a share of the way.
    pub fn levels_in_gap(member: &Design, partner: &Design, share: f64, weights: Vec<f64>) -> Self {
        let (own, other) = (&member.objectives, &partner.objectives);
        let advantage = |j: usize| (own[j] - other[j]) * weights[j];
        let objective = (0..own.len()).max_by(|&a, &b| advantage(a).total_cmp(&advantage(b)));
        let origin = own.iter().zip(other).map(|(a, b)| a.max(a + share * (b - a))).collect();
        Self::new(Goal::Levels(objective.unwrap_or(0)), origin, weights)
    }

    /// Whether this is a compromise that no longer suits the front.
    pub fn is_stale(&self, front: &Front) -> bool {
        let changes = self.front_weights.iter().zip(front.weights()).map(|(then, now)| now / then);
        let least = changes.clone().fold(f64::INFINITY, f64::min);
        front.tree().is_some_and(|tree| tree.len() > 1)
            && changes.fold(0.0, f64::max) > STALE_RATIO * least
    }

    fn scaled(&self, objectives: &[f64]) -> impl Iterator<Item = f64> {
        let terms = objectives.iter().zip(&self.origin).zip(&self.weights);
        terms.map(|((value, origin), weight)| (value - origin) * weight)
    }

    /// Returns the values that must not be positive, beside the problem's own constraints.
    pub fn level_values(&self, objectives: &[f64]) -> impl Iterator<Item = f64> {
        let is_held = |j: usize| matches!(self.goal, Goal::Levels(free) if free != j);
        self.scaled(objectives).enumerate().filter(move |&(j, _)| is_held(j)).map(|(_, s)| s)
    }

    /// Returns the rounding error of the scaled objectives, which a large offset makes large.
    pub fn rounding(&self) -> f64 {
        let sizes = self.origin.iter().zip(&self.weights).map(|(at, weight)| at.abs() * weight);
        f64::EPSILON * sizes.fold(1.0, f64::max)
    }

    pub fn score(&self, design: &Design) -> Score {
        if !design.has_values() {
            return Score { violation: design.violation, value: f64::NAN }.rankable();
        }
        let mut scaled = self.scaled(&design.objectives);
        let value = match self.goal {
            Goal::End(objective) | Goal::Levels(objective) => {
                scaled.nth(objective).unwrap_or(f64::NAN)
            }
            Goal::Compromise => {
                // The squares keep their signs, so that a design below the origin is better still.
                let sum: f64 = scaled.map(|s| s * s.abs()).sum();
                sum.abs().sqrt().copysign(sum)
            }
        };
        let violation = self.level_values(&design.objectives).fold(design.violation, f64::max);
        Score { violation, value }.rankable()
    }
}
