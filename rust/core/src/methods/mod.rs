//! The two global methods.

mod adaptive;
mod classic;

use crate::error::InvalidInput;
use crate::model::population::Population;
use crate::model::score::Candidate;
use crate::model::settings::{MethodSettings, Setup};
use crate::model::space::Space;
use crate::protocol::{Ask, Context, Request};
use adaptive::Adaptive;
use classic::Classic;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Method {
    Classic(Box<Classic>),
    Adaptive(Box<Adaptive>),
}

impl Method {
    pub fn new(setup: &Setup, space: &Space) -> Result<Self, InvalidInput> {
        Ok(match &setup.method {
            MethodSettings::Classic(settings) => {
                Self::Classic(Box::new(Classic::new(settings, space)?))
            }
            MethodSettings::Adaptive(settings) => {
                Self::Adaptive(Box::new(Adaptive::new(settings, setup, space)?))
            }
        })
    }

    pub fn step(&mut self, request: &mut Request, context: &Context) -> Ask {
        match self {
            Self::Classic(method) => method.step(request, context),
            Self::Adaptive(method) => method.step(request, context),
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
    pub fn resume(&mut self, batch: &Population, best: Candidate) {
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
