//! The edge of a region without values, as a plane, so that a search can slide along it. Bisection
//! finds how far it is along each axis.

use super::frame::Frame;
use crate::math::qr::normalise;
use serde::{Deserialize, Serialize};

/// It is sought between these multiples of the length of a step that crossed it.
const RANGE: (f64, f64) = (1e-5, 100.0);
const BISECTIONS: u32 = 15;
/// A search keeps this share of its distance, for the error of the plane.
pub const KEPT: f64 = 0.01;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Survey {
    /// An axis, and signed distances along it that are before the edge and perhaps beyond it.
    brackets: Vec<(usize, f64, f64)>,
    rounds: u32,
    /// Whether only the objective shows the edge, and no separate constraint.
    pub needs_value: bool,
}

impl Survey {
    pub fn new(position: &[f64], length: f64, needs_value: bool, frame: &Frame) -> Self {
        let mut brackets = Vec::new();
        for (k, (low, high)) in frame.bounds(position).into_iter().enumerate() {
            let ends = [low.max(-RANGE.1 * length), high.min(RANGE.1 * length)];
            let open = ends.into_iter().filter(|far| far.abs() > RANGE.0 * length);
            brackets.extend(open.map(|far| (k, (RANGE.0 * length).copysign(far), far)));
        }
        Self { brackets, rounds: 0, needs_value }
    }

    fn middle(&self, (_, near, far): (usize, f64, f64)) -> f64 {
        if self.rounds == 0 { far } else { (near * far).sqrt().copysign(far) }
    }

    /// None are left once it is over.
    pub fn probes(&self, position: &[f64]) -> Vec<Vec<f64>> {
        let probe = |&bracket: &(usize, f64, f64)| {
            let mut probe = position.to_vec();
            probe[bracket.0] += self.middle(bracket);
            probe
        };
        self.brackets.iter().filter(|_| self.rounds <= BISECTIONS).map(probe).collect()
    }

    pub fn tell(&mut self, has_values: &[bool]) {
        let narrowed =
            self.brackets.iter().zip(has_values).filter_map(|(&(k, near, far), &has_value)| {
                let middle = self.middle((k, near, far));
                if has_value {
                    (self.rounds > 0).then_some((k, middle, far))
                } else {
                    Some((k, near, middle))
                }
            });
        (self.brackets, self.rounds) = (narrowed.collect(), self.rounds + 1);
    }

    /// Its normal, and how far a step may go along that.
    pub fn plane(&self, axes: usize) -> Option<(Vec<f64>, f64)> {
        let mut normal = vec![0.0; axes];
        self.brackets.iter().for_each(|&(k, near, _)| normal[k] += 1.0 / near);
        let length = normalise(&mut normal, 0.0);
        (length > 0.0).then(|| (normal, (1.0 - KEPT) / length))
    }
}
