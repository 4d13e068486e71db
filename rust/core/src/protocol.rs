//! What a search may ask for, and what it is told. A search is a state machine that calls nothing.

use crate::math::random::Random;
use crate::math::sampling::Plan;
use crate::math::threads::Threads;
use crate::model::population::Population;
use crate::model::score::Individual;
use crate::model::settings::{SearchKind, Setup};
use crate::model::space::Space;
use serde::{Deserialize, Serialize};

pub enum Want {
    /// A fresh sample, scored, as the board's batch.
    Seeds(Plan),
    /// The scores of the board's batch.
    Scores,
    /// A local search, whose trail goes on the board.
    Refinement(Job),
    /// Notice that a generation is complete.
    Generation,
    /// Another step, after the driver has checked its limits.
    Nothing,
    End,
}

/// Where questions and answers are left.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Board {
    pub batch: Population,
    /// By gene.
    pub gradient: Vec<f64>,
    pub trail: Option<Trail>,
    pub random: Random,
    #[serde(skip)]
    pub threads: Threads,
}

impl Board {
    pub fn new(genes: usize, seed: u64) -> Self {
        let batch = Population::empty(genes);
        Self {
            batch,
            gradient: Vec::new(),
            trail: None,
            random: Random::new(seed),
            threads: Threads::ONE,
        }
    }
}

/// All that a method may know about the problem.
pub struct Context<'a> {
    pub space: &'a Space,
    pub setup: &'a Setup,
}

impl Context<'_> {
    pub fn can_refine(&self) -> bool {
        self.setup.search != SearchKind::None
    }
}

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
