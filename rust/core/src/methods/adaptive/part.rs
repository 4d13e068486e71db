//! The interface between the adaptive method and its parts.
//!
//! A [`Part`] is an operator, such as CMA-ES, or a step, such as the inspection of a best point. It
//! keeps its state for the whole run. For each *turn* that [`phases`](super::phases) gives it, the
//! part starts a [`Search`], which asks for points and is told their scores. A local search may
//! then refine the search's [`SearchEnd`]. Parts only read the shared [`Knowledge`], and report
//! what should change in it as [`Finding`]s.

use super::finding::Finding;
use super::knowledge::Knowledge;
use super::parts::Kind;
use super::seeds::SamplingArea;
use crate::math::random::Random;
use crate::math::sampling::SamplingPlan;
use crate::model::score::Candidate;
use crate::model::settings::Setup;
use crate::model::space::Space;
use crate::protocol::{Context, ExitStatus, Query, Request};
use serde::{Deserialize, Serialize};

/// What the method must know about a part, wherever it stands in a run.
#[derive(Clone, Copy)]
pub struct Spec {
    /// The name by which an ablation leaves the part out.
    pub name: &'static str,
    /// A run uses the part only if this function accepts its setup and its space.
    pub suits: fn(&Setup, &Space) -> bool,
    /// Whether the part is left out of a run that has no local search.
    pub needs_local_search: bool,
    /// Whether a turn is one of the searches that the patience counts.
    pub counts_towards_patience: bool,
    pub seed_use: SeedUse,
}

/// What a part takes from the seed population when its turn starts.
#[derive(Clone, Copy, PartialEq)]
pub enum SeedUse {
    Nothing,
    /// The fittest member is first recorded as found, so that the part can build on the best point.
    Fittest,
    /// The part searches from the next start point. That point is not recorded first, so that
    /// reaching it counts as this part's improvement.
    StartPoint,
}

impl Spec {
    /// Describes a part that suits every run.
    pub const fn named(name: &'static str) -> Self {
        Self {
            name,
            suits: |_, _| true,
            needs_local_search: false,
            counts_towards_patience: false,
            seed_use: SeedUse::Nothing,
        }
    }
}

/// The record that the method keeps of one part's turns.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct History {
    /// The turns whose searches have started.
    pub turns: u64,
    /// The turns that are under way.
    pub running: usize,
    /// The calls of the finished turns.
    pub calls: usize,
    /// The improvements before the last turn started, and those that the turn's findings made.
    pub improvements_seen: u64,
}

impl History {
    pub fn note_start(&mut self, knowledge: &Knowledge) {
        self.turns += 1;
        self.running += 1;
        self.improvements_seen = knowledge.improvements;
    }

    pub fn note_end(&mut self, calls: usize) {
        self.running -= 1;
        self.calls += calls;
    }

    /// Whether the best point has improved since the part's last turn.
    pub fn is_best_new(&self, knowledge: &Knowledge) -> bool {
        self.improvements_seen < knowledge.improvements
    }
}

/// What a search asks for next.
pub enum Action {
    /// Score the request's batch.
    Evaluate,
    /// Draw a fresh sample as the request's batch, and score it.
    Sample(SamplingPlan),
    /// Answer a query about the request's batch, such as for its residuals.
    Measure(Query),
    /// Score the batch and count it as a generation. If it is `shown`, the result may report it as
    /// the run's population.
    Generation { shown: bool },
    /// The search is over.
    End(SearchEnd),
}

impl Action {
    /// Asks for the batch's values at the very points, if the run may call at infeasible ones.
    pub fn probe(knowledge: &Knowledge) -> Self {
        let as_given = Self::Measure(Query::VALUES_AND_CONSTRAINTS);
        if knowledge.may_be_infeasible() { as_given } else { Self::Evaluate }
    }
}

/// Where a search has ended.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SearchEnd {
    /// The search's best point, in the user's coordinates.
    pub point: Candidate,
    /// The first step, in the unit box, of a local search from the point. With `None`, a local
    /// search follows only if the point is the run's best.
    pub radius: Option<f64>,
    /// Whether the search has converged by itself.
    pub converged: bool,
    /// Whether the search began away from the best point, and so can confirm it.
    pub independent: bool,
    /// Whether the local search must stay in the point's basin.
    pub keeps_to_basin: bool,
}

impl SearchEnd {
    /// Makes the end of a search that began at the best point, or that only measured something.
    pub fn dependent(point: Candidate, radius: Option<f64>) -> Self {
        Self { point, radius, converged: false, independent: false, keeps_to_basin: false }
    }

    /// Makes the end of a search that began away from the best point.
    pub fn independent(point: Candidate, radius: Option<f64>) -> Self {
        Self { independent: true, ..Self::dependent(point, radius) }
    }
}

/// The state of one turn, which is driven by alternating calls of `ask` and `tell`.
pub trait Search {
    /// Fills the request's batch, or ends.
    fn ask(&mut self, request: &mut Request, knowledge: &Knowledge) -> Action;

    /// Takes the answers to the batch that `ask` filled.
    fn tell(&mut self, request: &Request, knowledge: &Knowledge) -> Option<Finding>;
}

/// A search that has nothing to do before its local search.
impl Search for SearchEnd {
    fn ask(&mut self, _: &mut Request, _: &Knowledge) -> Action {
        Action::End(self.clone())
    }

    fn tell(&mut self, _: &Request, _: &Knowledge) -> Option<Finding> {
        None
    }
}

/// The outcome of a turn, which every part is shown.
pub struct FinishedTurn<'a> {
    pub kind: Kind,
    pub calls: usize,
    /// The point where the turn ended, in the user's coordinates.
    pub point: &'a Candidate,
    /// Whether the search began away from the best point, and ended above the record.
    pub has_missed: bool,
    /// Whether the end tied with the record or barely beat it, which noise alone could explain.
    pub is_marginal: bool,
    /// How the local search ended, if there was one.
    pub local_status: Option<ExitStatus>,
}

/// An operator or a step, with the state that it keeps between its turns.
pub trait Part: Default {
    const SPEC: Spec;
    type Search: Search;

    /// Whether the part has work to do when its phase comes to it.
    fn is_due(&self, _: &History, _: &Knowledge) -> bool {
        true
    }

    /// Whether the part must have a turn before the run may end. Only the parts among the final
    /// checks are asked.
    fn is_due_before_end(&self, history: &History, knowledge: &Knowledge) -> bool {
        self.is_due(history, knowledge)
    }

    /// Returns the area in which a new seed population must be drawn before the next search, if
    /// any.
    fn area(&self, _: &Knowledge, _: &mut Random) -> Option<SamplingArea> {
        None
    }

    /// Starts a turn. The request's space is the working space, unless the part changes it.
    fn start(
        &mut self,
        knowledge: &Knowledge,
        request: &mut Request,
        context: &Context,
    ) -> Self::Search;

    /// Takes the end of the part's own search, after any local search and before the knowledge has
    /// it.
    fn learn(&mut self, _search: Self::Search, _end: &SearchEnd, _: &Knowledge) -> Option<Finding> {
        None
    }

    /// Takes the outcome of any part's turn, once the knowledge has it.
    fn observe(&mut self, _: &FinishedTurn, _: &Knowledge) {}
}
