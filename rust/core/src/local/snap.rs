//! Puts the end of a search exactly on the bounds that it has converged on.
//!
//! A function may be singular on a bound. The first trial therefore only approaches the bounds, and
//! the bounds themselves are tried if that trial is no worse than the best point.

use crate::protocol::{LocalProblem, LocalResult, Query, Request};
use serde::{Deserialize, Serialize};

/// A coordinate that ends this close to a bound of the unit box is tried on the bound.
const SNAP_DISTANCE: f64 = 1e-7;
/// The approaching trial keeps this share of the distance to the bound.
const APPROACH_SHARE: f64 = 1e-6;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Snap {
    /// The share of the distance that the last trial kept: 1 before any, and 0 on the bound.
    remaining_share: f64,
    /// Whether the first trial is already on the bounds.
    skips_approach: bool,
}

impl Snap {
    pub fn new(problem: &LocalProblem) -> Self {
        Self { remaining_share: 1.0, skips_approach: problem.as_published }
    }

    /// Takes the last trial's score, and puts the next trial in the batch, if there is one.
    pub fn step(&mut self, request: &mut Request, result: &mut LocalResult) -> Option<Query> {
        if self.remaining_share < 1.0 {
            let best = result.best.score;
            let rounding = 4.0 * f64::EPSILON * best.value.abs();
            let (score, on_bound) = (request.batch.scores[0], self.remaining_share == 0.0);
            result.note(&request.batch);
            if on_bound || score.violation > best.violation || score.value > best.value + rounding {
                return None;
            }
        }
        self.remaining_share =
            if self.remaining_share == 1.0 && !self.skips_approach { APPROACH_SHARE } else { 0.0 };
        request.batch.clear();
        let coords = request.batch.coords.push(&result.best.coords);
        for (u, axis) in coords.iter_mut().zip(request.space.iter()) {
            let end = if *u < 0.5 { axis.span.0 } else { axis.span.1 };
            if axis.is_continuous() && (*u - end).abs() < SNAP_DISTANCE {
                *u = end + self.remaining_share * (*u - end);
            }
        }
        let query = if self.remaining_share == 0.0 && !self.skips_approach {
            Query::SCORES_ON_BOUNDS
        } else {
            Query::SCORES
        };
        (*coords != result.best.coords).then_some(query)
    }
}
