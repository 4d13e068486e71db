//! The latest evaluated points, in the user's coordinates.

use super::population::UserPoints;
use super::score::{Candidate, Score};
use super::space::Space;
use serde::{Deserialize, Serialize};

/// The archive is part of every checkpoint and is written at every call, so its coordinates should
/// fit a core's cache.
const MAX_COORDINATES: usize = 1 << 15;
/// Some operators read the whole archive at each turn, so this limit bounds their time.
const MAX_ARCHIVED_POINTS: usize = 2048;
/// The archive holds this many points even if they have too many coordinates for the cache.
const MIN_ARCHIVED_POINTS: usize = 16;
/// A round trip through a unit box moves a point in it by far less than this share of the box.
const ROUND_TRIP_ERROR: f64 = 1e-9;

/// A ring: once it is full, each point replaces the oldest.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Archive {
    points: UserPoints,
    capacity: usize,
    oldest: usize,
}

impl Archive {
    pub fn new(dimension: usize) -> Self {
        let capacity =
            (MAX_COORDINATES / dimension).clamp(MIN_ARCHIVED_POINTS, MAX_ARCHIVED_POINTS);
        Self { points: UserPoints::empty(dimension), capacity, oldest: 0 }
    }

    #[inline]
    pub fn push(&mut self, point: &[f64], score: Score) {
        if self.points.len() < self.capacity {
            return self.points.push(point, score);
        }
        self.points.set(self.oldest, point, score);
        self.oldest = if self.oldest + 1 == self.capacity { 0 } else { self.oldest + 1 };
    }

    pub fn newest_first(&self) -> impl Iterator<Item = (&[f64], Score)> {
        let order = (self.oldest..self.points.len()).chain(0..self.oldest);
        order.rev().map(|index| (self.points.coords.row(index), self.points.scores[index]))
    }

    /// Returns the evaluated point of which `rounded` is a copy, if the archive still holds it. A
    /// search keeps its points in a unit box, so a start or a repaired point can lose its last
    /// digits.
    pub fn original(&self, rounded: &Candidate, space: &Space) -> Option<Candidate> {
        // Far outside a narrow window the rounding error has no fixed limit, so a point also
        // matches if mapping it to unit coordinates and back gives exactly `rounded`.
        let is_copy_of = |point: &[f64]| {
            space.distance(point, &rounded.coords) < ROUND_TRIP_ERROR
                || space.points(&space.to_unit(point)).flat() == rounded.coords
        };
        let is_original =
            |&(point, score): &(&[f64], Score)| score == rounded.score && is_copy_of(point);
        self.newest_first().find(is_original).map(|(point, score)| Candidate::new(point, score))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keeps_the_latest_points_in_order() {
        let mut archive = Archive::new(1);
        (0..5000).for_each(|i| archive.push(&[i.into()], Score::feasible(0.0)));
        let kept = archive.newest_first().map(|(point, _)| point[0] as usize);
        assert!(kept.eq((5000 - MAX_ARCHIVED_POINTS..5000).rev()));
    }
}
