//! The distinct local minima that searches have ended at.

use crate::model::population::UserPoints;
use crate::model::score::Candidate;
use crate::model::space::Space;
use serde::{Deserialize, Serialize};

const CAPACITY: usize = 50;
/// Unit-box distances within which two ends are one minimum: whatever their values, and with
/// values that agree, as in a flat valley.
const CLOSE: f64 = 1e-3;
const NEAR: f64 = 2e-2;

/// Best first, in the user's coordinates.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Minima(pub Vec<Candidate>);

impl Minima {
    pub fn of(points: &UserPoints) -> Self {
        Self((0..points.len()).map(|index| points.candidate(index)).collect())
    }

    pub fn points(&self, space: &Space) -> UserPoints {
        let mut points = UserPoints::empty(space.dimension());
        self.0.iter().for_each(|minimum| points.push(&minimum.coords, minimum.score));
        points
    }

    /// Lists a minimum, unless it is listed with a value as low. Says whether it did.
    pub fn add(&mut self, found: &Candidate, space: &Space) -> bool {
        let lowest = self.0.first().map_or(found.score.value, |best| best.score.value);
        let slack = 1e-4 * (found.score.value - lowest).abs() + 1e-12 * lowest.abs();
        let is_same = |other: &Candidate| {
            let agrees = (other.score.value - found.score.value).abs() <= slack;
            space.distance(&other.coords, &found.coords) < if agrees { NEAR } else { CLOSE }
        };
        if self.0.iter().any(|other| other.score <= found.score && is_same(other)) {
            return false;
        }
        self.0.retain(|other| !is_same(other));
        self.0.insert(self.0.partition_point(|other| other.score <= found.score), found.clone());
        self.0.truncate(CAPACITY);
        true
    }
}
