//! Locates the edge of the function's domain, beyond which it has no values, so that a search can
//! slide along the edge.
//!
//! Geometric bisection finds the signed distance dₖ to the edge along each axis. The edge is
//! modelled as the plane Σ pₖ / dₖ = 1, which joins the quadratic program as a linear constraint.

use super::free_axes::FreeAxes;
use crate::math::qr::normalise;
use serde::{Deserialize, Serialize};

/// The edge is sought from this multiple of the length of a step that crossed it.
const MIN_DISTANCE_FACTOR: f64 = 1e-5;
/// The edge is sought up to this multiple, since it is far away along an axis nearly parallel to
/// it.
const MAX_DISTANCE_FACTOR: f64 = 100.0;
/// This many bisections find a distance to about 0.05%, which is well within `EDGE_MARGIN`.
const BISECTIONS: u32 = 15;
/// A search keeps this share of its distance from the edge, to allow for the error of the plane.
pub const EDGE_MARGIN: f64 = 0.01;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct EdgeBisection {
    /// An axis, and signed distances along it that are before the edge and perhaps beyond it.
    brackets: Vec<(usize, f64, f64)>,
    rounds: u32,
    /// Whether only the objective shows the edge, and no separate constraint.
    pub needs_value: bool,
}

impl EdgeBisection {
    pub fn new(position: &[f64], length: f64, needs_value: bool, free: &FreeAxes) -> Self {
        let mut brackets = Vec::new();
        for (k, (low, high)) in free.bounds(position).into_iter().enumerate() {
            let ends =
                [low.max(-MAX_DISTANCE_FACTOR * length), high.min(MAX_DISTANCE_FACTOR * length)];
            let open = ends.into_iter().filter(|far| far.abs() > MIN_DISTANCE_FACTOR * length);
            brackets.extend(open.map(|far| (k, (MIN_DISTANCE_FACTOR * length).copysign(far), far)));
        }
        Self { brackets, rounds: 0, needs_value }
    }

    /// The next distance to try in a bracket. The first round tries the far end.
    fn middle(&self, (_, near, far): (usize, f64, f64)) -> f64 {
        if self.rounds == 0 { far } else { (near * far).sqrt().copysign(far) }
    }

    /// The positions to try in this round. The list is empty once the bisection is over.
    pub fn probes(&self, position: &[f64]) -> Vec<Vec<f64>> {
        let probe = |&bracket: &(usize, f64, f64)| {
            let mut probe = position.to_vec();
            probe[bracket.0] += self.middle(bracket);
            probe
        };
        if self.rounds > BISECTIONS {
            return Vec::new();
        }
        self.brackets.iter().map(probe).collect()
    }

    /// Narrows the brackets, and drops any whose far end turns out to have a value.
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
        self.brackets = narrowed.collect();
        self.rounds += 1;
    }

    /// The unit normal of the edge, and how far a step may go along that normal.
    pub fn plane(&self, axes: usize) -> Option<(Vec<f64>, f64)> {
        let mut normal = vec![0.0; axes];
        self.brackets.iter().for_each(|&(k, near, _)| normal[k] += 1.0 / near);
        let length = normalise(&mut normal, 0.0);
        (length > 0.0).then(|| (normal, (1.0 - EDGE_MARGIN) / length))
    }
}
