//! The two global methods.

mod adaptive;
mod classic;

use crate::error::InvalidInput;
use crate::model::settings::{MethodSettings, Setup};
use crate::model::space::Space;
use crate::protocol::Method;
use adaptive::Adaptive;
use classic::Classic;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum AnyMethod {
    Classic(Box<Classic>),
    Adaptive(Box<Adaptive>),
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
        })
    }

    pub fn get(&self) -> &dyn Method {
        match self {
            Self::Classic(method) => &**method,
            Self::Adaptive(method) => &**method,
        }
    }

    pub fn get_mut(&mut self) -> &mut dyn Method {
        match self {
            Self::Classic(method) => &mut **method,
            Self::Adaptive(method) => &mut **method,
        }
    }
}
