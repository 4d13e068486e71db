//! Putting a search's end exactly on the bounds that it has converged on.

use crate::protocol::{LocalProblem, LocalResult, Request};
use serde::{Deserialize, Serialize};

/// A search that ends this close to a bound is tried on it.
const NEAR: f64 = 1e-7;
/// A function may be singular on the bound, so it must first not rise this much nearer to it.
const APPROACH: f64 = 1e-6;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Snap {
    pub result: LocalResult,
    /// The share of the distance that the last trial kept: 1 before any, and 0 on the bound.
    kept: f64,
    at_once: bool,
    pub is_listed: bool,
}

impl Snap {
    pub fn new(problem: &LocalProblem, result: LocalResult) -> Self {
        Self { result, kept: 1.0, at_once: problem.as_published, is_listed: !problem.is_exploring }
    }

    /// Whether the trial in the batch should win a tie.
    pub fn is_preferred(&self) -> bool {
        self.kept == 0.0 && !self.at_once
    }

    /// Takes the last trial's score, and puts the next trial in the batch. False if there is none.
    pub fn step(&mut self, request: &mut Request) -> bool {
        if self.kept < 1.0 {
            let best = self.result.best.score;
            let slack = 4.0 * f64::EPSILON * best.value.abs();
            let (score, on_bound) = (request.batch.scores[0], self.kept == 0.0);
            self.result.note(&request.batch);
            if on_bound || score.violation > best.violation || score.value > best.value + slack {
                return false;
            }
        }
        self.kept = if self.kept == 1.0 && !self.at_once { APPROACH } else { 0.0 };
        request.batch.clear();
        let coords = request.batch.coords.push(&self.result.best.coords);
        for (u, &levels) in coords.iter_mut().zip(request.space.levels()) {
            if levels == 0.0 && u.min(1.0 - *u) < NEAR {
                *u = u.round() + self.kept * (*u - u.round());
            }
        }
        *coords != self.result.best.coords
    }
}
