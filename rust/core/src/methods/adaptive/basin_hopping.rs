//! Mutants of the best point, made to land in a neighbouring basin.

use crate::math::bound_transform::{from_box, to_box};
use crate::math::random::Random;
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
enum Kind {
    /// A normal step of the learnt size.
    Shake,
    /// Drawn anew.
    Redraw,
    /// At a log-uniform distance from the nearer bound, for a value tiny beside its range.
    Rescale,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Hop {
    size: f64,
    last: Kind,
}

impl Hop {
    pub fn new() -> Self {
        Self { size: 0.1, last: Kind::Shake }
    }

    pub fn mutate(&mut self, coords: &mut [f64], random: &mut Random) {
        let n = coords.len();
        self.last = match random.unit() {
            ..0.2 => Kind::Redraw,
            ..0.4 => Kind::Rescale,
            _ => Kind::Shake,
        };
        // Most axes for a shake; a few for the others.
        let chance = match self.last {
            Kind::Shake => random.log_between(1.0 / n as f64, 1.0).powf(0.35),
            _ => random.log_between(0.5, 4.0) / n as f64,
        };
        let (certain, size) = (random.below(n), self.size * random.log_between(0.6, 1.6));
        for (i, axis) in coords.iter_mut().enumerate() {
            if i != certain && random.unit() >= chance {
                continue;
            }
            *axis = match self.last {
                Kind::Shake => to_box(from_box(*axis) + size * random.normal()),
                Kind::Redraw => random.unit(),
                Kind::Rescale => (axis.round() - random.log_between(0.001, 1.0)).abs(),
            };
        }
    }

    /// Steers the size so that about one shake in four falls back into the basin it left.
    pub fn learn(&mut self, fell_back: bool) {
        if self.last == Kind::Shake {
            self.size = (self.size * if fell_back { 1.3 } else { 0.91 }).clamp(0.02, 0.4);
        }
    }
}
