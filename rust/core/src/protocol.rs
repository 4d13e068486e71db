//! What a search may ask for, and what it is told. A search is a state machine that calls nothing.

use crate::math::random::Random;
use crate::math::sampling::Plan;
use crate::math::threads::Threads;
use crate::model::archive::Archive;
use crate::model::population::Population;
use crate::model::score::Candidate;
use crate::model::settings::{SearchKind, Setup};
use crate::model::space::Space;
use serde::{Deserialize, Serialize};

pub enum Ask {
    /// A fresh sample, scored, as the request's batch.
    Sample(Plan),
    /// The scores of the request's batch.
    Scores,
    /// A local search, whose result goes on the request.
    LocalSearch(LocalProblem),
    /// Notice that a generation is complete.
    Generation,
    /// Another step, after the driver has checked its limits.
    Nothing,
    /// Nothing for now. The run ends when every lane says so.
    Done,
}

/// A global method. It runs one search in each *lane*, and the driver merges their requests.
pub trait Method {
    /// Takes the answer to the lane's last question from its request, and puts the next there.
    fn step(&mut self, lane: usize, request: &mut Request, context: &Context) -> Ask;

    fn population(&self) -> &Population;

    /// Takes the population of a record.
    fn adopt(&mut self, population: Population, generations: u64);

    /// Goes on from a record, once the batch that was in progress there is complete.
    fn resume(&mut self, batch: &Population, best: Candidate);
}

/// A lane's own batch and generator, where its questions and their answers are left.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Request {
    pub batch: Population,
    /// By axis.
    pub gradient: Vec<f64>,
    pub result: Option<LocalResult>,
    pub random: Random,
    #[serde(skip)]
    pub threads: Threads,
}

impl Request {
    pub fn new(axes: usize, seed: u64) -> Self {
        let batch = Population::empty(axes);
        Self {
            batch,
            gradient: Vec::new(),
            result: None,
            random: Random::new(seed),
            threads: Threads::ONE,
        }
    }
}

/// All that a method may know about the problem.
pub struct Context<'a> {
    pub space: &'a Space,
    pub setup: &'a Setup,
    pub archive: &'a Archive,
}

impl Context<'_> {
    pub fn has_local_search(&self) -> bool {
        self.setup.search != SearchKind::None
    }
}

/// A search that ends this close to a bound is tried on it.
const SNAP_DISTANCE: f64 = 1e-7;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LocalProblem {
    pub start: Candidate,
    /// The length of the first step.
    pub radius: f64,
    /// The scale on which the function varies across the box.
    pub spread: f64,
    /// The value to beat. Only a search that beats it is taken to full precision.
    pub incumbent: f64,
    /// Values this close are equal.
    pub tolerance: f64,
    /// Whether to go on while progress is too slow ever to beat the incumbent.
    pub thorough: bool,
}

/// What a search has found so far.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LocalResult {
    pub best: Candidate,
    pub points: usize,
    pub status: ExitStatus,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum ExitStatus {
    /// At a minimum.
    Converged,
    /// Too slow, or without a finite start.
    Abandoned,
    /// The gradients said nothing about the function, as on a step or in noise.
    Misled,
}

impl LocalResult {
    pub fn new(problem: &LocalProblem) -> Self {
        Self { best: problem.start.clone(), points: 0, status: ExitStatus::Abandoned }
    }

    pub fn note(&mut self, batch: &Population) {
        // A batch without scores was a gradient, which weighs as much as its differences would.
        self.points += batch.coords.len() * if batch.is_empty() { batch.coords.width() } else { 1 };
        if !batch.is_empty() {
            batch.offer_best(&mut self.best);
        }
    }

    /// Puts the best point, moved onto the bounds it nearly touches, in the batch. False if none.
    pub fn snap(&self, space: &Space, batch: &mut Population) -> bool {
        batch.clear();
        let coords = batch.coords.push(&self.best.coords);
        for (u, &levels) in coords.iter_mut().zip(space.levels()) {
            if levels == 0.0 && u.min(1.0 - *u) < SNAP_DISTANCE {
                *u = u.round();
            }
        }
        *coords != self.best.coords
    }
}

/// What a search asks about the request's batch.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Query {
    Scores,
    /// At the batch's one row.
    Gradient,
}
