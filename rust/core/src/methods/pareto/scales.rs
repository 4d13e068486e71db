//! The sizes of the objectives, by which lengths in objective space are measured.

use crate::math::statistics::median;
use crate::model::designs::Designs;
use crate::model::front::Front;
use serde::{Deserialize, Serialize};

/// The spreads are fixed once they rest on this many designs.
const ENOUGH_DESIGNS: usize = 4;
/// A range counts as at least this share of the objective's spread. A front that is a single point
/// would otherwise seem to improve for as long as a float has digits.
const LEAST_RANGE: f64 = 1e-12;

/// What the first designs with values have shown.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Scales {
    /// The least value of each objective.
    pub lowest: Vec<f64>,
    /// The *spread* of each objective is the median distance of its other values from the lowest.
    pub spreads: Vec<f64>,
    designs: usize,
}

impl Scales {
    pub fn update(&mut self, designs: &Designs) {
        let has_news = designs.recent.back().is_some_and(|latest| latest.has_values());
        let is_unknown = self.designs == 0 && designs.front.tree().is_some();
        if self.designs >= ENOUGH_DESIGNS || !(has_news || is_unknown) {
            return;
        }
        let all = designs.recent.iter().chain(designs.front.members().take(1));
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

    /// Returns the reciprocal of each objective's range on the front. The spread stands in for a
    /// range of zero.
    pub fn weights(&self, front: &Front) -> Vec<f64> {
        let weight = |(j, &spread): (usize, &f64)| {
            let range = front.tree().map_or(0.0, |tree| tree.high()[j] - tree.low()[j]);
            if range.is_normal() { range.max(LEAST_RANGE * spread) } else { spread }.recip()
        };
        self.spreads.iter().enumerate().map(weight).collect()
    }
}
