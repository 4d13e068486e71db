//! Local searches: BFGS, Levenberg–Marquardt and SQP in Rust, and those that run outside.

pub mod bfgs;
pub mod external;
pub mod least_squares;
mod refinement;
#[cfg(test)]
mod rig;
mod snap;
mod sqp;

pub use refinement::Refinement;

use crate::model::region::Region;
use crate::model::settings::{SearchKind, Setup};
use crate::protocol::{ExitStatus, LeastSquaresEnd, LocalProblem, Query, Request};
use bfgs::Native;
use external::ExternalSearch;
use least_squares::{LevenbergMarquardt, Linearity};
use serde::{Deserialize, Serialize};
use sqp::Sqp;
use std::sync::Arc;

/// What a local search needs next.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Next {
    /// An answer about the request's batch.
    Ask(Query),
    /// Its turn in the program around the run, which ends it.
    Wait,
    End(ExitStatus),
}

/// What a run's local searches share.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct SharedState {
    linearity: Linearity,
    #[serde(skip)]
    pub region: Option<Arc<Region>>,
}

pub trait LocalSearch {
    /// Is told the answer to its last query by the request, and asks the next there.
    fn step(&mut self, request: &mut Request, shared: &mut SharedState) -> Next;

    /// Those of the constraints at its end.
    fn multipliers(&self) -> Vec<f64> {
        Vec::new()
    }

    fn least_squares_end(&self) -> Option<LeastSquaresEnd> {
        None
    }
}

/// The implementations, as data that a checkpoint can hold.
#[derive(Clone, Debug, Serialize, Deserialize)]
enum AnySearch {
    Native(Box<Native>),
    Fit(Box<LevenbergMarquardt>),
    Sqp(Box<Sqp>),
    ExternalSearch(ExternalSearch),
}

impl AnySearch {
    fn choose(problem: &LocalProblem, request: &Request, setup: &Setup) -> Option<Self> {
        let (space, derivatives) = (&request.space, setup.derivatives());
        Some(match setup.search {
            _ if problem.radius == 0.0 => return None,
            SearchKind::None => return None,
            SearchKind::Native if !problem.is_polish => {
                Self::Native(Box::new(Native::new(problem, space, derivatives)))
            }
            SearchKind::LevenbergMarquardt => {
                Self::Fit(Box::new(LevenbergMarquardt::new(problem, space, derivatives)))
            }
            SearchKind::Sqp => Self::Sqp(Box::new(Sqp::new(problem, space, derivatives))),
            _ => Self::ExternalSearch(ExternalSearch::default()),
        })
    }

    fn get(&mut self) -> &mut dyn LocalSearch {
        match self {
            Self::Native(search) => &mut **search,
            Self::Fit(search) => &mut **search,
            Self::Sqp(search) => &mut **search,
            Self::ExternalSearch(search) => search,
        }
    }
}
