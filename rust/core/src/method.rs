//! What a method is: a state machine that calls nothing. It says what it wants next, and finds
//! the answer on the board at its next step.

use crate::adaptive::{self, Adaptive};
use crate::classic::{self, Classic};
use crate::error::InvalidInput;
use crate::local::{Job, Trail};
use crate::population::Population;
use crate::random::Random;
use crate::run::{SearchKind, Setup};
use crate::sampling::Plan;
use crate::score::Individual;
use crate::space::Space;
use crate::threads::Threads;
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

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Settings {
    Classic(classic::Settings),
    Adaptive(adaptive::Settings),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Method {
    Classic(Box<Classic>),
    Adaptive(Box<Adaptive>),
}

impl Method {
    pub fn new(setup: &Setup, space: &Space) -> Result<Self, InvalidInput> {
        Ok(match &setup.method {
            Settings::Classic(settings) => Self::Classic(Box::new(Classic::new(settings, space)?)),
            Settings::Adaptive(settings) => {
                Self::Adaptive(Box::new(Adaptive::new(settings, setup, space)?))
            }
        })
    }

    pub fn step(&mut self, board: &mut Board, context: &Context) -> Want {
        match self {
            Self::Classic(method) => method.step(board, context),
            Self::Adaptive(method) => method.step(board, context),
        }
    }

    /// Takes the population of a record.
    pub fn adopt(&mut self, population: Population, generations: u64) {
        match self {
            Self::Classic(method) => method.adopt(population, generations),
            Self::Adaptive(method) => method.population = population,
        }
    }

    /// Goes on from a record, once the batch that was in progress there is complete.
    pub fn resume(&mut self, batch: &Population, best: Individual) {
        match self {
            Self::Classic(method) => method.resume(batch, &best),
            Self::Adaptive(method) => method.resume(batch, best),
        }
    }

    pub fn population(&self) -> &Population {
        match self {
            Self::Classic(method) => &method.population,
            Self::Adaptive(method) => &method.population,
        }
    }
}
