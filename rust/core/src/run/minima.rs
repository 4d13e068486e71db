//! The distinct local minima that searches have ended at.

use crate::model::population::UserPoints;
use crate::model::score::Candidate;
use crate::model::space::Space;
use serde::{Deserialize, Serialize};

/// The list keeps this many of the best minima.
pub const MAX_MINIMA: usize = 50;
/// Two ends within this distance in the unit box are one minimum, whatever their values.
const SAME_MINIMUM_DISTANCE: f64 = 1e-3;
/// Two ends within this distance are one minimum if their values agree, as in a flat valley.
const SAME_VALLEY_DISTANCE: f64 = 2e-2;
/// Two values agree within this share of the new one's distance from the lowest minimum, so that
/// poor minima are told apart less finely than good ones.
const AGREEMENT_OF_GAP: f64 = 1e-4;
/// This share of the lowest minimum's magnitude is added to the tolerance, to allow for rounding.
const AGREEMENT_OF_MAGNITUDE: f64 = 1e-12;

/// The distinct minima, best first, in the user's coordinates.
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

    /// Lists a minimum, unless it is already listed with a value as low. Returns whether it was
    /// added.
    pub fn add(&mut self, found: &Candidate, space: &Space) -> bool {
        let lowest = self.0.first().map_or(found.score.value, |best| best.score.value);
        let tolerance = AGREEMENT_OF_GAP * (found.score.value - lowest).abs()
            + AGREEMENT_OF_MAGNITUDE * lowest.abs();
        let is_same = |other: &Candidate| {
            let agrees = (other.score.value - found.score.value).abs() <= tolerance;
            space.distance(&other.coords, &found.coords)
                < if agrees { SAME_VALLEY_DISTANCE } else { SAME_MINIMUM_DISTANCE }
        };
        if self.0.iter().any(|other| other.score <= found.score && is_same(other)) {
            return false;
        }
        self.0.retain(|other| !is_same(other));
        self.0.insert(self.0.partition_point(|other| other.score <= found.score), found.clone());
        self.0.truncate(MAX_MINIMA);
        true
    }
}
