//! What an operator is. It lives between turns, starts a search for each, and learns from its end.

use super::knowledge::Knowledge;
use crate::math::random::Random;
use crate::math::sampling::Plan;
use crate::model::population::Population;
use crate::model::score::Candidate;
use crate::protocol::{Context, Request};
use serde::{Deserialize, Serialize};

/// How the scheduler treats an operator.
#[derive(Clone, Copy)]
pub struct Terms {
    pub name: &'static str,
    /// Its share of the calls, and the clock at which it has its first turn.
    pub share: f64,
    pub first_turn: f64,
    /// Whether it is nothing without the local search.
    pub is_local: bool,
    /// The share of their credit that the others keep when it gains.
    pub leaves_credit: f64,
    /// Whether an end of its own may become the runner-up.
    pub offers_runner_up: bool,
}

impl Terms {
    pub const fn new(name: &'static str, share: f64, first_turn: f64) -> Self {
        Self {
            name,
            share,
            first_turn,
            is_local: false,
            leaves_credit: 0.3,
            offers_runner_up: true,
        }
    }
}

pub enum Step {
    /// Score the request's batch.
    Evaluate,
    /// The same, and count it as a generation.
    Generation,
    End(End),
}

/// Where a search has ended.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct End {
    pub point: Candidate,
    /// The first step of a local search from there, if one is to follow.
    pub radius: Option<f64>,
    /// Whether the search has converged by itself.
    pub converged: bool,
    /// Whether it began away from the best point, and so can confirm it.
    pub independent: bool,
}

pub trait Search {
    /// Fills the request's batch, or ends.
    fn ask(&mut self, request: &mut Request, knowledge: &Knowledge, context: &Context) -> Step;

    fn tell(&mut self, batch: &Population, knowledge: &mut Knowledge);
}

/// A search that has nothing to do before its local search.
impl Search for End {
    fn ask(&mut self, _: &mut Request, _: &Knowledge, _: &Context) -> Step {
        Step::End(self.clone())
    }

    fn tell(&mut self, _: &Population, _: &mut Knowledge) {}
}

pub trait Operator: Default {
    const TERMS: Terms;
    type Search: Search;

    /// A population to draw before its next search.
    fn sample(&self, _: &Knowledge, _: &Context, _: &mut Random) -> Option<Plan> {
        None
    }

    fn start(&mut self, knowledge: &mut Knowledge, random: &mut Random) -> Self::Search;

    /// Takes the end of a search, after any local search and before the knowledge has it.
    fn learn(&mut self, _search: Self::Search, _end: &End, _: &mut Knowledge) {}

    /// Whether it must have a turn before the run may end.
    fn has_final_check(&self, _: &Knowledge) -> bool {
        false
    }
}

/// An operator with its searches under way, by lane.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Running<O, S> {
    operator: O,
    searches: Vec<Option<S>>,
}

impl<O: Default, S> Default for Running<O, S> {
    fn default() -> Self {
        Self { operator: O::default(), searches: Vec::new() }
    }
}

/// [`Running`] without its types, so that all operators fit one list.
pub trait AnyOperator {
    fn sample(&self, knowledge: &Knowledge, context: &Context, random: &mut Random)
    -> Option<Plan>;
    fn start(&mut self, lane: usize, knowledge: &mut Knowledge, random: &mut Random);
    fn search(&mut self, lane: usize) -> Option<&mut dyn Search>;
    fn learn(&mut self, lane: usize, end: &End, knowledge: &mut Knowledge);
    fn has_final_check(&self, knowledge: &Knowledge) -> bool;
}

impl<O: Operator> AnyOperator for Running<O, O::Search> {
    fn sample(
        &self,
        knowledge: &Knowledge,
        context: &Context,
        random: &mut Random,
    ) -> Option<Plan> {
        self.operator.sample(knowledge, context, random)
    }

    fn start(&mut self, lane: usize, knowledge: &mut Knowledge, random: &mut Random) {
        self.searches.resize_with(self.searches.len().max(lane + 1), || None);
        self.searches[lane] = Some(self.operator.start(knowledge, random));
    }

    fn search(&mut self, lane: usize) -> Option<&mut dyn Search> {
        Some(self.searches.get_mut(lane)?.as_mut()?)
    }

    fn learn(&mut self, lane: usize, end: &End, knowledge: &mut Knowledge) {
        if let Some(search) = self.searches.get_mut(lane).and_then(Option::take) {
            self.operator.learn(search, end, knowledge);
        }
    }

    fn has_final_check(&self, knowledge: &Knowledge) -> bool {
        self.operator.has_final_check(knowledge)
    }
}
