//! The Lagrange multipliers at the best end of a search that knew them.

use crate::model::score::Candidate;
use crate::model::space::Space;
use crate::protocol::LocalResult;
use serde::{Deserialize, Serialize};

/// The multipliers are reported for a point within this distance, in the unit box, of the point
/// where they were found.
const MAX_MULTIPLIER_DISTANCE: f64 = 1e-3;

/// The best point at which a search ended with multipliers, and those multipliers.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Multipliers(pub Option<(Candidate, Vec<f64>)>);

impl Multipliers {
    /// Takes the multipliers of a local search, unless those of a better point are held.
    pub fn offer(&mut self, result: &LocalResult, space: &Space) {
        let is_better = self.0.as_ref().is_none_or(|(held, _)| result.best.score <= held.score);
        if !is_better || result.multipliers.is_empty() {
            return;
        }
        // In a window far wider than the point, difference steps are too long for exact slopes.
        let end = space.user_candidate(&result.best);
        if !space.iter().any(|axis| axis.is_open() && axis.dwarfs(end.coords[axis.variable])) {
            self.0 = Some((end, result.multipliers.clone()));
        }
    }

    /// Returns the multipliers that hold at a point, or nothing if none are known there.
    pub fn at(&self, point: &[f64], space: &Space) -> &[f64] {
        let near = self
            .0
            .as_ref()
            .filter(|(held, _)| space.distance(&held.coords, point) < MAX_MULTIPLIER_DISTANCE);
        near.map_or(&[], |(_, multipliers)| multipliers)
    }
}
