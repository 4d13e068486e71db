//! Putting a search's end exactly on the bounds that it has converged on.

use crate::protocol::{LocalProblem, LocalResult, Query, Request};
use serde::{Deserialize, Serialize};

/// A search that ends this close to a bound is tried on it.
const NEAR: f64 = 1e-7;
/// A function may be singular on the bound, so it must first not rise this much nearer to it.
const APPROACH: f64 = 1e-6;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Snap {
    /// The share of the distance that the last trial kept: 1 before any, and 0 on the bound.
    kept: f64,
    at_once: bool,
}

impl Snap {
    pub fn new(problem: &LocalProblem) -> Self {
        Self { kept: 1.0, at_once: problem.as_published }
    }

    /// Takes the last trial's score, and puts the next trial in the batch, if there is one.
    pub fn step(&mut self, request: &mut Request, result: &mut LocalResult) -> Option<Query> {
        if self.kept < 1.0 {
            let best = result.best.score;
            let slack = 4.0 * f64::EPSILON * best.value.abs();
            let (score, on_bound) = (request.batch.scores[0], self.kept == 0.0);
            result.note(&request.batch);
            if on_bound || score.violation > best.violation || score.value > best.value + slack {
                return None;
            }
        }
        self.kept = if self.kept == 1.0 && !self.at_once { APPROACH } else { 0.0 };
        request.batch.clear();
        let coords = request.batch.coords.push(&result.best.coords);
        for (u, axis) in coords.iter_mut().zip(request.space.iter()) {
            let end = if *u < 0.5 { axis.span.0 } else { axis.span.1 };
            if axis.is_continuous() && (*u - end).abs() < NEAR {
                *u = end + self.kept * (*u - end);
            }
        }
        let query =
            if self.kept == 0.0 && !self.at_once { Query::SCORES_ON_BOUNDS } else { Query::SCORES };
        (*coords != result.best.coords).then_some(query)
    }
}
