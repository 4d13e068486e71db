//! Local search. [`Descent`] holds what every quasi-Newton search shares: the change of
//! variables, the differences and the decision when to stop. [`Native`] steps it from Rust,
//! [`Relay`] serves it to SciPy's BFGS, and [`Boxed`] serves any other search.

mod boxed;
mod descent;
mod differences;
mod inverse_hessian;
mod line_search;
mod metric;
mod native;
mod progress;
mod relay;
mod valley;

pub use boxed::Boxed;
pub use inverse_hessian::DENSE_UP_TO;
pub use native::Native;
pub use relay::Relay;

use crate::method::Board;
use crate::population::Population;
use crate::score::Individual;
use crate::space::Space;
use serde::{Deserialize, Serialize};

/// A search that ends this close to a face is tried on it.
const SNAP_DISTANCE: f64 = 1e-7;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Job {
    pub start: Individual,
    /// The length of the first step.
    pub radius: f64,
    /// The scale on which the function varies across the box.
    pub spread: f64,
    /// The value to beat. Only a search that beats it is taken to full precision.
    pub rival: f64,
    /// Values this close are equal.
    pub tolerance: f64,
    /// Whether to go on while progress is too slow ever to beat the rival.
    pub thorough: bool,
}

/// What a search has found so far.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Trail {
    pub best: Individual,
    pub points: usize,
    pub ending: Ending,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Ending {
    /// At a minimum.
    Converged,
    /// Too slow, or without a finite start.
    Abandoned,
    /// The gradients said nothing about the function, as on a step or in noise.
    Misled,
}

impl Trail {
    pub fn new(job: &Job) -> Self {
        Self { best: job.start.clone(), points: 0, ending: Ending::Abandoned }
    }

    pub fn note(&mut self, batch: &Population) {
        // A batch without scores was a gradient, which weighs as much as its differences would.
        self.points += batch.genes.len() * if batch.is_empty() { batch.genes.width() } else { 1 };
        if !batch.is_empty() {
            batch.offer_best(&mut self.best);
        }
    }

    /// Puts the best point, moved onto the faces it nearly touches, in the batch. False if none.
    pub fn snap(&self, space: &Space, batch: &mut Population) -> bool {
        batch.clear();
        let genes = batch.genes.push(&self.best.genes);
        for (gene, &levels) in genes.iter_mut().zip(space.levels()) {
            if levels == 0.0 && gene.min(1.0 - *gene) < SNAP_DISTANCE {
                *gene = gene.round();
            }
        }
        *genes != self.best.genes
    }
}

/// What a search asks about the board's batch.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Query {
    Scores,
    /// At the batch's one row.
    Gradient,
}

/// Answers queries at once, for searches that cannot be stepped.
pub trait Oracle {
    type Error;

    fn board(&mut self) -> &mut Board;
    fn answer(&mut self, query: Query) -> Result<(), Self::Error>;
}
