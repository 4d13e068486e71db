//! The sizes of the objectives, by which lengths in objective space are measured.
//!
//! The unit of an objective is usually its range on the front. A stress or a sag, though, may grow
//! by many decades towards one end of the front, beside which all the rest would look flat. So the
//! *local unit* at a design is limited by the design's own distance from the best value:
//!
//! ```text
//! unit = min(range, LOCAL_FACTOR · (f − least f + spread)).
//! ```
//!
//! Such an objective is thus searched on a logarithmic scale, and any other on a linear one.

use crate::math::statistics::median;
use crate::model::designs::Designs;
use crate::model::front::Front;
use serde::{Deserialize, Serialize};

/// The spreads are fixed once they rest on this many designs.
const ENOUGH_DESIGNS: usize = 4;
/// A range counts as at least this share of the objective's spread. A front that is a single point
/// would otherwise seem to improve for as long as a float has digits.
const LEAST_RANGE: f64 = 1e-12;
/// A range of up to this many spreads is searched on a linear scale.
const LOCAL_FACTOR: f64 = 10.0;

/// What the first designs with values have shown.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Scales {
    /// The least value of each objective.
    pub lowest: Vec<f64>,
    /// The *spread* of each objective is the median distance of its other values from the lowest.
    pub spreads: Vec<f64>,
    /// The number of designs on which the spreads rest.
    designs: usize,
}

impl Scales {
    pub fn update(&mut self, designs: &Designs) {
        let has_news = designs.recent.back().is_some_and(|latest| latest.has_values());
        let is_unknown = self.designs == 0 && designs.front.tree().is_some();
        if self.designs >= ENOUGH_DESIGNS || !(has_news || is_unknown) {
            return;
        }
        // After many failures, only the front may still hold a design with values.
        let all = designs.recent.iter().chain(designs.front.members().take(usize::from(!has_news)));
        let sample: Vec<&[f64]> =
            all.filter(|design| design.has_values()).map(|design| &*design.objectives).collect();
        *self = Self { designs: sample.len(), ..Self::default() };
        for objective in 0..sample[0].len() {
            let values = sample.iter().filter_map(|row| row.get(objective).copied());
            let lowest = values.clone().fold(f64::INFINITY, f64::min);
            let mut rises: Vec<f64> =
                values.map(|value| value - lowest).filter(|rise| rise.is_normal()).collect();
            let own_size = if lowest.is_normal() { lowest.abs() } else { 1.0 };
            self.spreads.push(if rises.is_empty() { own_size } else { median(&mut rises) });
            self.lowest.push(lowest);
        }
    }

    /// The number of objectives, or 0 if no call has had values.
    pub fn objectives(&self) -> usize {
        self.spreads.len()
    }

    /// Returns an objective's range on the front, for which the spread stands in if it is zero.
    fn range(&self, front: &Front, objective: usize) -> f64 {
        let (range, spread) = (front.range(objective), self.spreads[objective]);
        if range.is_normal() { range.max(LEAST_RANGE * spread) } else { spread }
    }

    /// Returns the reciprocal of each objective's range.
    pub fn weights(&self, front: &Front) -> Vec<f64> {
        (0..self.objectives()).map(|objective| self.range(front, objective).recip()).collect()
    }

    /// Returns the reciprocal of each objective's local unit at a design.
    pub fn local_weights(&self, front: &Front, objectives: &[f64]) -> impl Iterator<Item = f64> {
        let lows = front.tree().map_or(&[][..], |tree| tree.low());
        let each = self.spreads.iter().zip(objectives).zip(lows).enumerate();
        each.map(|(j, ((spread, value), low))| {
            self.range(front, j).min(LOCAL_FACTOR * (value - low + spread)).recip()
        })
    }

    /// Returns the factor that turns a gain at a design from ranges into local units.
    pub fn magnification(&self, front: &Front, objectives: &[f64]) -> f64 {
        let ratio = |(j, weight): (usize, f64)| weight * self.range(front, j);
        self.local_weights(front, objectives).enumerate().map(ratio).product()
    }
}
