//! A global search along one axis of the unit box, in the manner of Brent-STEP (Baudiš and Pošík
//! 2015).
//!
//! After both ends of the axis, the search alternates between two rules. The STEP rule splits the
//! interval between neighbouring samples that has the least difficulty,
//!
//! ```text
//! (√(f₁ − target) + √(f₂ − target)) / (x₂ − x₁),   where target = f_best − ε.
//! ```
//!
//! The square of that number is the coefficient of the parabola through both samples that just
//! reaches the target. The Brent rule takes the vertex of a parabola through three samples that
//! bracket a minimum, if the parabola predicts an improvement. The caller decides when to stop; the
//! search offers no position once every interval is too narrow to split.

use crate::math::random::Random;
use serde::{Deserialize, Serialize};

/// Intervals narrower than this are left to the local search.
const MIN_INTERVAL_WIDTH: f64 = 1e-6;
/// The ends are tried this far inside, since a function may be singular on a bound.
pub const INSET: f64 = 1e-4;
/// Equal values over this fraction of the axis are a plateau, and not just the floor of a valley.
const MIN_PLATEAU_WIDTH: f64 = 0.02;
/// STEP's ε is this fraction of the samples' mean height above the best. A larger ε spreads the
/// samples more evenly.
const RELATIVE_EPSILON: f64 = 1e-3;

/// A parabola must predict an improvement of this fraction of ε for its vertex to be tried.
const VERTEX_IMPROVEMENT: f64 = 1e-3;

/// The state of the search along one axis.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct BrentStep {
    /// The samples are pairs `(position, cost)`, in ascending order of position.
    samples: Vec<(f64, f64)>,
    /// The sample with the lowest cost.
    pub best: (f64, f64),
    /// The number of values of a discrete axis, or 0 for a continuous axis.
    levels: f64,
    /// Heights above the best cost are capped at this value, so that a penalty does not inflate ε.
    tallest: f64,
}

impl BrentStep {
    /// Starts from one sample. `levels` is the number of values of a discrete axis, or 0 for a
    /// continuous axis. `tallest` caps the heights from which ε is computed.
    pub fn new(position: f64, cost: f64, levels: f64, tallest: f64) -> Self {
        Self { samples: vec![(position, cost)], best: (position, cost), levels, tallest }
    }

    pub fn insert(&mut self, position: f64, cost: f64) {
        debug_assert!(position.is_finite() && !cost.is_nan());
        self.samples
            .insert(self.samples.partition_point(|sample| sample.0 < position), (position, cost));
        if cost < self.best.1 {
            self.best = (position, cost);
        }
    }

    /// Returns whether the cost falls anywhere on the way outwards from the best sample.
    pub fn has_other_valleys(&self) -> bool {
        let falls = |pair: &[(f64, f64)]| {
            if pair[1].0 <= self.best.0 { pair[0].1 < pair[1].1 } else { pair[1].1 < pair[0].1 }
        };
        self.samples.windows(2).any(falls)
    }

    /// Returns whether the cost appears not to depend on this axis.
    pub fn is_constant(&self, tolerance: f64) -> bool {
        // One sample may differ slightly, which makes two changes: the starting cost may come from
        // a point that the unit box cannot represent exactly.
        let changes = self.samples.windows(2).filter(|pair| pair[0].1 != pair[1].1).count();
        let is_level = self.samples.iter().all(|sample| sample.1 <= self.best.1 + tolerance);
        let is_nearly_constant = self.samples.len() > 4 && changes <= 2 && is_level;
        let is_exactly_constant = self.samples.len() > 2 && changes == 0;
        is_nearly_constant || is_exactly_constant
    }

    /// Returns whether the best sample lies on a plateau, where the costs agree within `tolerance`.
    pub fn is_flat(&self, tolerance: f64) -> bool {
        let at = self.samples.partition_point(|sample| sample.0 < self.best.0);
        let level = |sample: &&(f64, f64)| sample.1 <= self.best.1 + tolerance;
        let (before, after) = (self.samples[..at].iter().rev(), self.samples[at..].iter());
        let reach = |end: Option<&(f64, f64)>| end.map_or(0.0, |end| (end.0 - self.best.0).abs());
        let span = reach(before.take_while(level).last()) + reach(after.take_while(level).last());
        span > MIN_PLATEAU_WIDTH.max(self.min_width())
    }

    /// Returns the width that an interval must exceed to be split. On a discrete axis, such an
    /// interval has an untried level inside.
    fn min_width(&self) -> f64 {
        if self.levels > 0.0 { 1.5 / self.levels } else { MIN_INTERVAL_WIDTH }
    }

    /// Returns the next position to try. Passes 0 and 1 try the ends; later even passes use the
    /// STEP rule, and odd passes prefer the Brent rule. Both rules avoid intervals that contain a
    /// position in `taken`, whose cost is still being evaluated.
    pub fn choose(&self, pass: usize, taken: &[f64], random: &mut Random) -> Option<f64> {
        let is_clear = |low: f64, high: f64| !taken.iter().any(|u| (low..high).contains(u));
        let position = match pass {
            0 => Some(INSET),
            1 => Some(1.0 - INSET),
            _ if pass.is_multiple_of(2) => self.split_easiest_interval(&is_clear, random),
            _ => self
                .lowest_parabola_vertex(&is_clear)
                .or_else(|| self.split_easiest_interval(&is_clear, random)),
        }?;
        if self.levels == 0.0 {
            return Some(position);
        }
        Some(((position * self.levels).floor().min(self.levels - 1.0) + 0.5) / self.levels)
    }

    /// Returns STEP's ε: the improvement on the best cost that the search aims for.
    fn epsilon(&self) -> f64 {
        let finite = self.samples.iter().filter(|sample| sample.1.is_finite());
        RELATIVE_EPSILON
            * finite.map(|sample| (sample.1 - self.best.1).min(self.tallest)).sum::<f64>()
            / self.samples.len() as f64
    }

    /// Applies the Brent rule: returns the position of the lowest vertex among the parabolas
    /// through three neighbouring samples, if that vertex improves on the best cost.
    fn lowest_parabola_vertex(&self, is_clear: &impl Fn(f64, f64) -> bool) -> Option<f64> {
        let mut lowest_vertex = None;
        let mut lowest_cost = self.best.1 - VERTEX_IMPROVEMENT * self.epsilon();
        for triple in self.samples.windows(3) {
            let [(a, fa), (b, fb), (c, fc)] = [triple[0], triple[1], triple[2]];
            if fb < fa && fb < fc {
                let (left, right) = ((fb - fa) / (b - a), (fc - fb) / (c - b));
                let curvature = (right - left) / (c - a);
                let vertex = 0.5 * (a + b - left / curvature);
                let predicted_cost = fb - curvature * (vertex - b).powi(2);
                let is_new = (vertex - b).abs() > self.min_width() / 3.0;
                // The best sample's own valley is the local search's problem.
                if predicted_cost < lowest_cost && is_new && b != self.best.0 && is_clear(a, c) {
                    lowest_vertex = Some(vertex);
                    lowest_cost = predicted_cost;
                }
            }
        }
        lowest_vertex
    }

    /// Applies the STEP rule: returns a random position near the middle of the interval with the
    /// least difficulty.
    fn split_easiest_interval(
        &self,
        is_clear: &impl Fn(f64, f64) -> bool,
        random: &mut Random,
    ) -> Option<f64> {
        let (target, min_width) = (self.best.1 - self.epsilon(), self.min_width());
        let root_height = |cost: f64| (cost - target + f64::MIN_POSITIVE).sqrt();
        let mut easiest = None;
        let mut least_difficulty = f64::INFINITY;
        let mut left = root_height(self.samples[0].1);
        for pair in self.samples.windows(2) {
            let (right, width) = (root_height(pair[1].1), pair[1].0 - pair[0].0);
            // If one end has no finite cost, the difficulty comes from the other end, and is
            // doubled.
            let root_sum =
                if (left + right).is_finite() { left + right } else { 4.0 * left.min(right) };
            if width > min_width
                && root_sum < least_difficulty * width
                && is_clear(pair[0].0, pair[1].0)
            {
                easiest = Some((pair[0].0, width));
                least_difficulty = root_sum / width;
            }
            left = right;
        }
        easiest.map(|(start, width)| start + width * random.between(0.4, 0.6))
    }
}
