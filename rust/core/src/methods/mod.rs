//! The global methods: two for one objective, and one for several.

mod adaptive;
mod classic;
mod pareto;

use crate::error::InvalidInput;
use crate::model::settings::{MethodSettings, Setup};
use crate::model::space::Space;
use crate::protocol::Method;
use adaptive::Adaptive;
use classic::Classic;
use pareto::Pareto;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum AnyMethod {
    Classic(Box<Classic>),
    Adaptive(Box<Adaptive>),
    Pareto(Box<Pareto>),
}

impl AnyMethod {
    pub fn new(setup: &Setup, space: &Space) -> Result<Self, InvalidInput> {
        Ok(match &setup.method {
            MethodSettings::Classic(settings) => {
                Self::Classic(Box::new(Classic::new(settings, space)?))
            }
            MethodSettings::Adaptive(settings) => {
                Self::Adaptive(Box::new(Adaptive::new(settings, setup, space)?))
            }
            MethodSettings::Pareto => Self::Pareto(Box::new(Pareto::new(space))),
        })
    }

    pub fn get(&self) -> &dyn Method {
        match self {
            Self::Classic(method) => &**method,
            Self::Adaptive(method) => &**method,
            Self::Pareto(method) => &**method,
        }
    }

    pub fn get_mut(&mut self) -> &mut dyn Method {
        match self {
            Self::Classic(method) => &mut **method,
            Self::Adaptive(method) => &mut **method,
            Self::Pareto(method) => &mut **method,
        }
    }
}
