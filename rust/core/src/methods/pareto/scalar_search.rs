//! A search for one objective, run on a scalarisation of several.
//!
//! The search has a request of its own, which it lends to a lane for one batch at a time. Its
//! queries reach the gate as they are, so constraints, repairs and the cache work as in any run, and
//! every point that it evaluates may join the front. Only the answers are rewritten.

use super::scalarisation::Scalarisation;
use crate::local::{LocalSearch, Next, Refinement, SharedState};
use crate::math::matrix::Matrix;
use crate::math::noise::Noise;
use crate::methods::adaptive::Adaptive;
use crate::model::archive::Archive;
use crate::model::designs::{Designs, Outcome};
use crate::model::front::Design;
use crate::model::guidance;
use crate::model::population::Population;
use crate::model::problem::{Objective, Problem};
use crate::model::region::{ConstraintRow, Region};
use crate::model::score::{Candidate, Score};
use crate::model::settings::{AdaptiveSettings, Guess, MethodSettings, SearchKind, Setup};
use crate::model::space::Space;
use crate::protocol::{Ask, Context, LocalProblem, Method, Query, Request};
use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// The adaptive method has less patience than by default, since the other sources search too.
const PATIENCE: u64 = 30;
/// The adaptive method takes this many earlier designs as its first population, and two more for
/// each axis.
const BASE_SEEDS: usize = 3;
/// The first step of SQP, in the unit box.
const FIRST_RADIUS: f64 = 0.1;
/// SQP's tolerance is this, divided by the points of the run so far, since a fuller front needs
/// each member to be more precise. SQP goes on to a ten-thousandth of its tolerance.
const TOLERANCE_TIMES_POINTS: f64 = 30.0;
/// SQP is ended after about this many steps, plus two for each axis, since it crawls along a kink.
const BASE_STEPS: usize = 10;

/// The adaptive method, with what a run would keep for it.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct GlobalSearch {
    method: Adaptive,
    setup: Setup,
    archive: Archive,
    best: Candidate,
}

impl GlobalSearch {
    fn note(&mut self, point: &[f64], score: Score) {
        self.archive.push(point, score);
        self.best.offer(point, score);
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ScalarSearch {
    pub scalarisation: Scalarisation,
    request: Request,
    /// The design at or near which the search starts, and which it need not evaluate again.
    start: Option<Arc<Design>>,
    /// The adaptive method, unless the search is a single local one.
    global: Option<GlobalSearch>,
    /// The local search under way: the whole search, or one that the adaptive method has asked for.
    refinement: Option<Refinement>,
    shared: SharedState,
    /// The search's best design that has joined the front: its number as a member, and its score.
    best_member: Option<(usize, Score)>,
    /// The points that the search has had answered.
    points: u64,
    /// The search is ended after this many points.
    most_points: u64,
}

impl ScalarSearch {
    fn new(scalarisation: Scalarisation, start: Option<&Arc<Design>>, lane: &mut Request) -> Self {
        Self {
            scalarisation,
            request: Request::new(&lane.space, lane.width, lane.random.seed()),
            start: start.cloned(),
            global: None,
            refinement: None,
            shared: SharedState::default(),
            best_member: None,
            points: 0,
            most_points: u64::MAX,
        }
    }

    /// Returns a run of the adaptive method. If there are `earlier` designs, the oldest of them are
    /// its first population, and its first local search starts from the best.
    pub fn global(
        scalarisation: Scalarisation,
        earlier: Option<&Designs>,
        lane: &mut Request,
        context: &Context,
    ) -> Option<Self> {
        let settings = AdaptiveSettings { patience: Some(PATIENCE), population_size: None };
        let setup = Setup {
            problem: Problem {
                objective: Objective::Value,
                is_expensive: false,
                ..context.setup.problem
            },
            method: MethodSettings::Adaptive(settings.clone()),
            guess: context.setup.guess.clone().map(|guess| Guess { leads_sample: false, ..guess }),
            ..context.setup.clone()
        };
        let space = &lane.space;
        let method = Adaptive::new(&settings, &setup, space).ok()?;
        let archive = Archive::new(space.dimension());
        let mut global = GlobalSearch { method, setup, archive, best: Candidate::none() };
        let candidates =
            earlier.iter().flat_map(|designs| designs.recent.iter().chain(designs.front.members()));
        let score = |design: &Design| scalarisation.score(design);
        let start =
            candidates.reduce(|best, other| if score(other) < score(best) { other } else { best });
        if let Some((designs, start)) = earlier.zip(start) {
            let mut seeds = Population::empty(space.axes());
            for design in designs.recent.iter().take(BASE_SEEDS + 2 * space.axes()).chain([start]) {
                seeds.push(&space.to_unit(&design.point), score(design));
                global.note(&design.point, score(design));
            }
            global.method.resume(&seeds, &global.best);
        }
        Some(Self { global: Some(global), ..Self::new(scalarisation, start, lane) })
    }

    /// Returns one search by SQP from a member of the front, or from other coordinates near it. The
    /// result is `None` if the member does not show how many values the constraints have.
    /// `run_points` counts the points of the whole run.
    pub fn local(
        scalarisation: Scalarisation,
        member: &Arc<Design>,
        elsewhere: Option<Vec<f64>>,
        lane: &mut Request,
        context: &Context,
        run_points: usize,
    ) -> Option<Self> {
        if context.setup.problem.is_constrained && member.constraints.is_empty() {
            return None;
        }
        let scored = match elsewhere {
            Some(coords) => {
                Candidate::from_vec(lane.space.points(&coords).into_flat(), Score::WORST)
            }
            None => Candidate::new(&member.point, scalarisation.score(member)),
        };
        let start = lane.space.unit_candidate(&scored);
        let tolerance = TOLERANCE_TIMES_POINTS / (1 + run_points) as f64;
        let problem = LocalProblem {
            exact: scored.coords,
            noise: Noise { absolute: scalarisation.rounding(), ..Noise::default() },
            ..LocalProblem::new(start, FIRST_RADIUS, tolerance)
        };
        let mut search = Self::new(scalarisation, Some(member), lane);
        let setup = Setup { search: SearchKind::Sqp, ..context.setup.clone() };
        search.refinement = Some(Refinement::new(problem, &mut search.request, &setup));
        let n = lane.space.axes();
        // A step takes a call for each axis, and about two for its line search.
        search.most_points = ((BASE_STEPS + 2 * n) * (n + 2)) as u64;
        Some(search)
    }

    /// The number of the best member that the search has added to the front.
    pub fn best_member(&self) -> Option<usize> {
        self.best_member.map(|(member, _)| member)
    }

    /// Returns the problem's feasible region, with the scalarisation's levels as further returned
    /// constraints.
    fn region(&self, own: Option<&Arc<Region>>) -> Option<Arc<Region>> {
        let Some(start) = self.start.as_ref().filter(|_| self.global.is_none()) else {
            return own.cloned();
        };
        let mut region =
            own.map_or_else(|| unconstrained(&self.request.space), |own| Region::clone(own));
        let rows =
            (region.known.len()..start.constraints.len()).map(|index| *region.condition(index));
        let level = |_| ConstraintRow::returned((f64::NEG_INFINITY, 0.0));
        let levels = self.scalarisation.level_values(&start.objectives).map(level);
        region.returned = rows.chain(levels).collect();
        Some(Arc::new(region))
    }

    /// Lends the search's request to a lane, with its next batch. Returns `None` once the search
    /// has ended.
    pub fn ask(&mut self, lane: &mut Request, context: &Context) -> Option<Ask> {
        if self.shared.region.is_none() {
            self.shared.region = self.region(context.region);
        }
        self.request.threads = lane.threads;
        while self.points < self.most_points {
            let ask = self.step(context)?;
            if !(matches!(ask, Ask::Query(query) if self.answer_from_memory(query, context))) {
                std::mem::swap(&mut self.request, lane);
                return Some(ask);
            }
        }
        None
    }

    /// Steps the search, as the driver would, until it needs a sample or the answer to a query.
    fn step(&mut self, context: &Context) -> Option<Ask> {
        loop {
            if let Some(refinement) = &mut self.refinement {
                if let Next::Ask(query) = refinement.step(&mut self.request, &mut self.shared) {
                    return Some(Ask::Query(query));
                }
                self.request.result = self.refinement.take().map(|ended| ended.result);
            }
            let GlobalSearch { method, setup, archive, best } = self.global.as_mut()?;
            let own_context = Context {
                setup,
                archive,
                best,
                calls: self.points,
                budget: None,
                designs: None,
                ..*context
            };
            match method.step(0, &mut self.request, &own_context) {
                Ask::Scores => return Some(Ask::Query(Query::SCORES)),
                ask @ (Ask::Query(_) | Ask::Sample(_)) => return Some(ask),
                Ask::LocalSearch(problem) => {
                    self.refinement = Some(Refinement::new(problem, &mut self.request, setup));
                }
                // The answers of a released lane only choose the one point that a run reports.
                Ask::ReleaseLane(_) | Ask::Generation | Ask::Nothing => {}
                Ask::Done => return None,
            }
        }
    }

    /// Answers a query for the one point at which a search starts, if that is the start or a recent
    /// design. Returns whether it has.
    fn answer_from_memory(&mut self, query: Query, context: &Context) -> bool {
        let request = &mut self.request;
        if !query.wants.value || request.batch.coords.len() != 1 || request.exact.is_empty() {
            return false;
        }
        let is_asked = |design: &&Arc<Design>| {
            request.exact[..] == design.point[..]
                && design.violation.is_finite()
                && design.constraints.is_empty() != context.setup.problem.is_constrained
        };
        let recent = context.designs.into_iter().flat_map(|designs| &designs.recent);
        let Some(start) = self.start.iter().chain(recent).find(is_asked) else { return false };
        request.exact.clear();
        request.batch.scores = vec![Score::WORST];
        request.constraints = vec![start.constraints.to_vec()];
        request.outcomes = vec![Some(Outcome { design: Arc::clone(start), arrival: None })];
        self.rewrite_answer(context);
        true
    }

    /// Takes the request back from a lane, with the answer to its batch.
    pub fn tell(&mut self, lane: &mut Request, context: &Context) {
        std::mem::swap(&mut self.request, lane);
        self.rewrite_answer(context);
    }

    /// Puts the scalarisation's scores and levels in place of the gate's.
    fn rewrite_answer(&mut self, context: &Context) {
        let Request { space, batch, outcomes, constraints, steering_scores, .. } =
            &mut self.request;
        self.points += batch.len() as u64;
        if self.global.is_none() {
            constraints.resize(batch.len(), Vec::new());
        }
        let is_member =
            |number| context.designs.is_some_and(|all| all.front.member(number).is_some());
        for (row, (score, outcome)) in batch.scores.iter_mut().zip(outcomes.iter()).enumerate() {
            let Some(Outcome { design, arrival }) = outcome else {
                // The gate has left the point out, and knows only its violation.
                score.value = f64::INFINITY;
                if let Some(global) = &mut self.global {
                    global.best.offer(space.points(batch.coords.row(row)).flat(), *score);
                }
                continue;
            };
            *score = self.scalarisation.score(design);
            if let Some(arrival) = arrival
                && self.best_member.is_none_or(|(number, best)| *score < best || !is_member(number))
            {
                self.best_member = Some((arrival.member, *score));
            }
            match &mut self.global {
                Some(global) => global.note(&design.point, *score),
                None if design.has_values() => {
                    constraints[row].extend(self.scalarisation.level_values(&design.objectives));
                }
                None => {}
            }
        }
        *steering_scores = match context.region {
            Some(region)
                if self.refinement.is_none() && batch.len() >= guidance::LEAST_POPULATION =>
            {
                guidance::scores(&batch.scores, constraints, region)
            }
            _ => Vec::new(),
        };
    }
}

/// Returns the region that only a space's bounds limit.
fn unconstrained(space: &Space) -> Region {
    let n = space.dimension();
    let mut region = Region {
        bounds: vec![(0.0, 0.0); n],
        is_whole: vec![false; n],
        linear: Matrix::empty(n),
        known: Vec::new(),
        returned: Vec::new(),
    };
    for axis in space.iter() {
        region.bounds[axis.variable] = axis.bounds();
        region.is_whole[axis.variable] = !axis.is_continuous();
    }
    region
}
