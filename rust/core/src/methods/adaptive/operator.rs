//! What an operator is. It lives between turns, starts a search for each, and learns from its end.
//! It only reads the [`Knowledge`], and returns [`Finding`]s.

use super::finding::Finding;
use super::knowledge::Knowledge;
use super::seeds::Site;
use crate::math::random::Random;
use crate::math::sampling::SamplingPlan;
use crate::model::score::Candidate;
use crate::model::settings::Setup;
use crate::model::space::Space;
use crate::protocol::{Context, Query, Request};
use serde::{Deserialize, Serialize};

/// How the scheduler treats an operator.
#[derive(Clone, Copy)]
pub struct Terms {
    pub name: &'static str,
    /// The operator on whose account its turns are booked.
    pub account: &'static str,
    /// Its share of the calls, and the clock at which it has its first turn.
    pub share: f64,
    pub first_turn: f64,
    /// The factor on its share if the local search is a Newton-type one, Levenberg–Marquardt or SQP,
    /// which gains far more from a call than BFGS does.
    pub newton_factor: f64,
    /// Whether it is nothing without the local search.
    pub is_local: bool,
    /// Whether it is only for functions whose values are random.
    pub needs_noise: bool,
    /// Any further condition on the runs that use it.
    pub suits: fn(&Setup, &Space) -> bool,
    /// Whether a turn counts towards the patience.
    pub is_attempt: bool,
    /// Whether the fittest seed counts as found before it starts. Otherwise a search from that seed
    /// has the credit for it.
    pub builds_on_best: bool,
    /// Whether its turn may come before the first population.
    pub precedes_sample: bool,
    /// Whether an end that misses the record is worth a scan.
    pub offers_runner_up: bool,
    /// Whether its final check shows that the best point is a local minimum. Such a check is made
    /// even with no patience.
    pub checks_local_minimum: bool,
}

impl Terms {
    /// For an operator that has turns only when it is urgent, or as a final check.
    pub const fn unscheduled(name: &'static str) -> Self {
        Self::new(name, 1.0, f64::INFINITY)
    }

    pub const fn new(name: &'static str, share: f64, first_turn: f64) -> Self {
        Self {
            name,
            account: name,
            share,
            first_turn,
            newton_factor: 0.3,
            is_local: false,
            needs_noise: false,
            suits: |_, _| true,
            is_attempt: first_turn.is_finite(),
            builds_on_best: false,
            precedes_sample: false,
            offers_runner_up: true,
            checks_local_minimum: false,
        }
    }
}

pub enum Step {
    /// Score the request's batch.
    Evaluate,
    /// The same, with a fresh sample as that batch.
    Sample(SamplingPlan),
    /// Any other answer about it.
    Measure(Query),
    /// The same, and count it as a generation, which the result may show as its population.
    Generation {
        shown: bool,
    },
    End(End),
}

/// Where a search has ended.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct End {
    /// In the user's coordinates.
    pub point: Candidate,
    /// The first step of a local search from there, if one is to follow.
    pub radius: Option<f64>,
    /// Whether the search has converged by itself.
    pub converged: bool,
    /// Whether it began away from the best point, and so can confirm it.
    pub independent: bool,
    /// Whether the local search must stay in the point's basin.
    pub keeps_to_basin: bool,
}

impl End {
    /// Of a search that began at the best point, or only measured.
    pub fn dependent(point: Candidate, radius: Option<f64>) -> Self {
        Self { point, radius, converged: false, independent: false, keeps_to_basin: false }
    }

    pub fn independent(point: Candidate, radius: Option<f64>) -> Self {
        Self { independent: true, ..Self::dependent(point, radius) }
    }
}

pub trait Search {
    /// Fills the request's batch, or ends.
    fn ask(&mut self, request: &mut Request, knowledge: &Knowledge) -> Step;

    fn tell(&mut self, request: &Request, knowledge: &Knowledge) -> Option<Finding>;
}

/// A search that has nothing to do before its local search.
impl Search for End {
    fn ask(&mut self, _: &mut Request, _: &Knowledge) -> Step {
        Step::End(self.clone())
    }

    fn tell(&mut self, _: &Request, _: &Knowledge) -> Option<Finding> {
        None
    }
}

pub trait Operator: Default {
    const TERMS: Terms;
    type Search: Search;

    /// Where to draw a population before its next search.
    fn site(&self, _: &Knowledge, _: &mut Random) -> Option<Site> {
        None
    }

    /// The request's space is the home space, unless the operator changes it.
    fn start(
        &mut self,
        knowledge: &Knowledge,
        request: &mut Request,
        context: &Context,
    ) -> (Self::Search, Option<Finding>);

    /// Takes the end of a search, after any local search and before the knowledge has it.
    fn learn(&mut self, _search: Self::Search, _end: &End, _: &Knowledge) -> Vec<Finding> {
        Vec::new()
    }

    /// Whether the scheduler may give it a turn. Its clock waits for it meanwhile.
    fn is_ready(&self, _: &Knowledge) -> bool {
        true
    }

    /// Whether it must have the next turn.
    fn is_urgent(&self, _: &Knowledge) -> bool {
        false
    }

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
    fn site(&self, knowledge: &Knowledge, random: &mut Random) -> Option<Site>;
    fn start(
        &mut self,
        lane: usize,
        knowledge: &Knowledge,
        request: &mut Request,
        context: &Context,
    ) -> Option<Finding>;
    fn search(&mut self, lane: usize) -> Option<&mut dyn Search>;
    fn learn(&mut self, lane: usize, end: &End, knowledge: &Knowledge) -> Vec<Finding>;
    fn is_ready(&self, knowledge: &Knowledge) -> bool;
    fn is_urgent(&self, knowledge: &Knowledge) -> bool;
    fn has_final_check(&self, knowledge: &Knowledge) -> bool;
}

impl<O: Operator> AnyOperator for Running<O, O::Search> {
    fn site(&self, knowledge: &Knowledge, random: &mut Random) -> Option<Site> {
        self.operator.site(knowledge, random)
    }

    fn start(
        &mut self,
        lane: usize,
        knowledge: &Knowledge,
        request: &mut Request,
        context: &Context,
    ) -> Option<Finding> {
        self.searches.resize_with(self.searches.len().max(lane + 1), || None);
        let (search, finding) = self.operator.start(knowledge, request, context);
        self.searches[lane] = Some(search);
        finding
    }

    fn search(&mut self, lane: usize) -> Option<&mut dyn Search> {
        Some(self.searches.get_mut(lane)?.as_mut()?)
    }

    fn learn(&mut self, lane: usize, end: &End, knowledge: &Knowledge) -> Vec<Finding> {
        let search = self.searches.get_mut(lane).and_then(Option::take);
        search.map_or(Vec::new(), |search| self.operator.learn(search, end, knowledge))
    }

    fn is_ready(&self, knowledge: &Knowledge) -> bool {
        self.operator.is_ready(knowledge)
    }

    fn is_urgent(&self, knowledge: &Knowledge) -> bool {
        self.operator.is_urgent(knowledge)
    }

    fn has_final_check(&self, knowledge: &Knowledge) -> bool {
        self.operator.has_final_check(knowledge)
    }
}
