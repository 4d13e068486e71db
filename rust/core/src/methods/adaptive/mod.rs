//! The default method: a portfolio of search operators that share the calls. See
//! `docs/adaptive.md`.
//!
//! Operators take turns. A turn may draw a seed population, then runs one search, and usually ends
//! with a local search. `choice` picks the next operator, `scheduler` shares out the calls, and
//! `stopping` decides when the evidence for the best point is enough. These words recur:
//!
//! - A *lane* holds one turn. Several lanes run side by side when points are evaluated in batches.
//! - *Effort* is a number of calls divided by the calls that one gradient costs.
//! - The *working space* is the map from the unit box that most searches use: see `scaling`.
//! - A *window* is the part of an unbounded (`is_open`) axis that the unit interval covers.
//! - The *depth* is how far the best value lies below what sampling reaches: see `incumbent`.
//! - An *improvement* is a value significantly below the best one so far.
//! - An *independent* search began away from the best point, and so can confirm it.

mod basins;
mod choice;
mod domain;
mod finding;
mod found_minima;
mod incumbent;
mod knowledge;
mod operator;
mod operators;
mod quadratic_model;
mod scaling;
mod scheduler;
mod seeds;
mod stopping;
mod sweep;
mod tie_breaker;
mod trusted_range;
mod windows;

use crate::error::{InvalidInput, check_size};
use crate::model::axis::Axis;
use crate::model::diagnosis::Diagnosis;
use crate::model::population::Population;
use crate::model::score::{Candidate, Score};
use crate::model::settings::{AdaptiveSettings, SearchKind, Setup};
use crate::model::space::Space;
use crate::protocol::{Answer, Ask, Context, ExitStatus, LocalProblem, Method, Request};
use incumbent::Comparison;
use knowledge::{Knowledge, SearchOutcome};
use operator::{OperatorSpec, SearchEnd, Step};
use operators::{Operators, RANDOM_SEARCH, SPECS};
use scheduler::Scheduler;
use seeds::SamplingArea;
use serde::{Deserialize, Serialize};
use std::sync::Arc;
use tie_breaker::{TieBreaker, TiedMinimum};

/// A local search whose difference gradients proved unreliable is charged this many times its
/// calls, so that operators which need no gradient get more turns.
const UNRELIABLE_GRADIENT_CHARGE: f64 = 20.0;
/// The first step of a local search that goes on in a new window.
const NEW_WINDOW_RADIUS: f64 = 0.01;
/// A point this many window widths from the centre of its window needs a new window.
const MAX_DISTANCE_FROM_WINDOW_CENTRE: f64 = 2.0;
/// This bit ranks the requests of a filler turn behind those of all other turns.
const FILLER_RANK: u64 = 1 << 63;

/// What a turn waits for.
#[derive(Clone, Debug, Serialize, Deserialize)]
enum TurnStage {
    /// The turn waits for a seed population from this area.
    Sample(SamplingArea),
    /// The driver checks its limits here, so that a run can end on its first population.
    Sampled,
    /// The turn waits for the score at the minimum of the quadratic that fits the population.
    ModelPoint,
    /// The search is about to be asked for its next step.
    Asking,
    /// The search waits for the answers to its batch.
    Scores,
    /// The search waits for the scores of a generation.
    Generation { shown: bool },
    /// The turn waits for the local search that refines this end.
    LocalSearch(SearchEnd),
}

/// One operator's turn, from its seed population to the end of its local search.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Turn {
    lane: usize,
    operator: usize,
    /// The calls that the turn has cost so far.
    points: usize,
    /// Whether the turn only fills the batches while the run waits for another one.
    is_filler: bool,
    stage: TurnStage,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Adaptive {
    knowledge: Knowledge,
    operators: Operators,
    scheduler: Scheduler,
    /// The turn under way in each lane.
    turns: Vec<Option<Turn>>,
    /// The number of turns begun so far.
    begun: u64,
    is_polished: bool,
    tie_breaker: TieBreaker,
    /// A best point that came from outside the method, until it has joined the start points.
    inherited: Option<Candidate>,
}

impl Method for Adaptive {
    fn step(&mut self, lane: usize, request: &mut Request, context: &Context) -> Ask {
        self.turns.resize(self.turns.len().max(lane + 1), None);
        self.knowledge.calls = context.calls;
        self.knowledge.budget = context.budget;
        let (turn, ask) = match self.turns[lane].take() {
            _ if self.is_polished => (None, Ask::Done),
            Some(turn) => self.advance(turn, request, context),
            None => self.begin(lane, request, context),
        };
        self.turns[lane] = turn;
        ask
    }

    fn population(&self) -> (&Population, &Space) {
        (&self.knowledge.population.0, &self.knowledge.population.1)
    }

    fn diagnosis(&self, best: Score) -> Diagnosis {
        let Knowledge { incumbent, ignored, stopping, improvements, .. } = &self.knowledge;
        Diagnosis {
            ignored: ignored.clone(),
            cancelling: self.knowledge.trusted.cancelling.clone(),
            rounding: if best.is_usable() && incumbent.best.score.is_usable() {
                // A search under way may have gone far below the incumbent.
                incumbent.rounding_error_at(best.value)
            } else {
                0.0
            },
            noise: incumbent.notable_noise(),
            feasible_draws: Some(self.knowledge.domain.feasible_draws),
            agreement: (*improvements > 0)
                .then(|| (stopping.arrivals as u32, stopping.chance_of_better())),
        }
    }

    fn needs_rounding_check(&self, best: &Candidate) -> bool {
        self.knowledge.trusted.needs_rounding_check(best, &self.knowledge.incumbent)
    }

    fn adopt(&mut self, population: Population, _generations: u64) {
        self.knowledge.population.0 = population;
    }

    /// Starts afresh, except that the first local search begins at the best point.
    fn resume(&mut self, batch: &Population, best: &Candidate) {
        let knowledge = &mut self.knowledge;
        if knowledge.population.0.is_empty() {
            let area = SamplingArea { space: Arc::clone(&knowledge.population.1), region: None };
            knowledge.note_sample(area, &mut batch.clone(), &[], best.score);
        }
        self.notice(best);
    }

    fn notice(&mut self, best: &Candidate) {
        self.knowledge.note(best);
        self.inherited = Some(best.clone());
    }
}

/// Returns new windows if a search has found the best point far outside its own, which no longer
/// resolve that point. The search then goes on in the new ones.
fn window_for_distant_best(space: &Space, end: &Candidate, context: &Context) -> Option<Space> {
    let is_near = |axis: &Axis, x| (axis.unit(x) - 0.5).abs() < MAX_DISTANCE_FROM_WINDOW_CENTRE;
    if end.score <= context.best.score { space.refitted(&end.coords, is_near) } else { None }
}

/// The turn, unless it is over, and what the turn asks of the driver.
type Next = (Option<Turn>, Ask);

impl Turn {
    fn awaits(self, stage: TurnStage, ask: Ask) -> Next {
        (Some(Self { stage, ..self }), ask)
    }
}

impl Adaptive {
    pub fn new(
        settings: &AdaptiveSettings,
        setup: &Setup,
        space: &Space,
    ) -> Result<Self, InvalidInput> {
        check_size("population_size", settings.population_size.unwrap_or(1), space.dimension())?;
        let allowed = |spec: &OperatorSpec| {
            setup.uses(spec.name)
                && (setup.problem.is_noisy || !spec.needs_noise)
                && (spec.suits)(setup, space)
                && !(spec.needs_local_search && setup.search == SearchKind::None)
        };
        let has_newton_search =
            matches!(setup.search, SearchKind::LevenbergMarquardt | SearchKind::Sqp);
        Ok(Self {
            knowledge: Knowledge::new(settings, setup, space),
            operators: Operators::default(),
            scheduler: Scheduler::new(allowed, has_newton_search),
            turns: Vec::new(),
            begun: 0,
            is_polished: false,
            tie_breaker: TieBreaker::default(),
            inherited: None,
        })
    }

    /// Chooses an operator for a free lane, and asks for a seed population if one is needed.
    fn begin(&mut self, lane: usize, request: &mut Request, context: &Context) -> Next {
        let Some((mut operator, mut is_filler)) = self.next_operator(context) else {
            return (None, self.polish(request, context));
        };
        if context.is_external_search_busy && (is_filler || SPECS[operator].needs_local_search) {
            operator = RANDOM_SEARCH;
            is_filler = true;
        }
        self.scheduler.begin(operator);
        // Earlier turns are served first, and fillers last. Turns that shared each round equally
        // would all end too late to inform one another.
        self.begun += 1;
        request.rank = if is_filler { self.begun | FILLER_RANK } else { self.begun };
        let turn = Turn { lane, operator, points: 0, is_filler, stage: TurnStage::Asking };
        let (knowledge, random) = (&self.knowledge, &mut request.random);
        let area = self.operators.get(operator).area(knowledge, random);
        let is_sample_first = knowledge.guess.as_ref().is_some_and(|guess| guess.leads_sample);
        // A fit judges values by their own size, so checking its minimum needs no sample for a scale.
        let checks_a_fit =
            SPECS[operator].checks_local_minimum && context.setup.searches_residuals();
        let is_due = is_sample_first || !(SPECS[operator].precedes_sample || checks_a_fit);
        let first = (is_due && knowledge.seeds.population.is_empty())
            .then(|| knowledge.first_area(context));
        let Some(area) = first.or(area) else { return self.start(turn, request, context) };
        let plan = knowledge.seeds.plan(&area, &knowledge.settings, context.setup, random.seed());
        request.space.clone_from(&area.space);
        turn.awaits(TurnStage::Sample(area), Ask::Sample(plan))
    }

    /// Starts the operator's search, once any seed population has been scored.
    fn start(&mut self, turn: Turn, request: &mut Request, context: &Context) -> Next {
        let seeds = &mut self.knowledge.seeds;
        if !seeds.population.is_empty()
            && let Some(best) = self.inherited.take()
        {
            seeds.start_points.push(seeds.area.space.unit_candidate(&best));
        }
        if SPECS[turn.operator].builds_on_best {
            self.knowledge.note_fittest_seed(context);
        }
        self.knowledge.refit_windows_to_best();
        request.space.clone_from(&self.knowledge.working_space);
        let operator = self.operators.get(turn.operator);
        let finding = operator.start(turn.lane, &self.knowledge, request, context);
        self.knowledge.apply(finding);
        turn.awaits(TurnStage::Asking, Ask::Nothing)
    }

    /// Takes the answer that a turn has waited for, and moves the turn to its next stage.
    fn advance(&mut self, mut turn: Turn, request: &mut Request, context: &Context) -> Next {
        let knowledge = &mut self.knowledge;
        let search = self.operators.get(turn.operator).search(turn.lane);
        match (std::mem::replace(&mut turn.stage, TurnStage::Asking), search) {
            (TurnStage::Sample(area), _) => {
                turn.points += request.batch.len() + request.overhead;
                knowledge.note_sample(
                    area,
                    &mut request.batch,
                    &request.steering_scores,
                    context.best.score,
                );
                turn.awaits(TurnStage::Sampled, Ask::Nothing)
            }
            (TurnStage::Sampled, _) => {
                let uses_model = context.setup.uses("quadratic-model")
                    && request.space == knowledge.seeds.area.space;
                let model_point = if uses_model { knowledge.seeds.model_point() } else { None };
                let Some(point) = model_point else {
                    return self.start(turn, request, context);
                };
                request.batch.clear();
                request.batch.coords.push(&point);
                turn.awaits(TurnStage::ModelPoint, Ask::Scores)
            }
            (TurnStage::ModelPoint, _) => {
                // Another lane may have drawn new seeds meanwhile.
                if request.space == knowledge.seeds.area.space {
                    knowledge.domain.mask(&mut request.batch.scores);
                    knowledge.seeds.offer(request.batch.candidate(0));
                }
                self.start(turn, request, context)
            }
            (TurnStage::Asking, Some(search)) => match search.ask(request, knowledge) {
                Step::Evaluate => turn.awaits(TurnStage::Scores, Ask::Scores),
                Step::Sample(plan) => turn.awaits(TurnStage::Scores, Ask::Sample(plan)),
                Step::Measure(query) => turn.awaits(TurnStage::Scores, Ask::Query(query)),
                Step::Generation { shown } => {
                    turn.awaits(TurnStage::Generation { shown }, Ask::Scores)
                }
                Step::End(end) => self.refine(turn, end, request, context),
            },
            (stage @ (TurnStage::Scores | TurnStage::Generation { .. }), Some(search)) => {
                turn.points += request.batch.len() + request.overhead;
                if matches!(stage, TurnStage::Generation { shown: true }) {
                    knowledge.show(&request.batch, &request.space);
                }
                knowledge.domain.mask(&mut request.batch.scores);
                knowledge.apply(search.tell(request, knowledge));
                turn.awaits(
                    TurnStage::Asking,
                    if matches!(stage, TurnStage::Scores) { Ask::Nothing } else { Ask::Generation },
                )
            }
            (TurnStage::LocalSearch(mut end), _) => {
                let mut had_unreliable_gradient = false;
                let mut rounding = f64::NAN;
                let mut minimum = None;
                if let Some(result) = request.result.take() {
                    turn.points += result.points + result.gradients * knowledge.gradient_cost;
                    if result.best.score < end.point.score {
                        end.point = result.end(&request.space, context.best);
                        if let Some(space) =
                            window_for_distant_best(&request.space, &end.point, context)
                        {
                            request.space = Arc::new(space);
                            let next = SearchEnd {
                                radius: Some(NEW_WINDOW_RADIUS),
                                keeps_to_basin: false,
                                ..end
                            };
                            return self.refine(turn, next, request, context);
                        }
                    }
                    end.converged |= result.status == ExitStatus::Converged;
                    had_unreliable_gradient = result.status == ExitStatus::UnreliableGradient;
                    minimum = result.minimum;
                    rounding = result
                        .least_squares_end
                        .as_ref()
                        .map_or(f64::NAN, |least_squares_end| least_squares_end.rounding);
                    let is_new_best = end.point.score < knowledge.incumbent.best.score;
                    if end.point.score <= knowledge.incumbent.best.score {
                        knowledge.has_paused_search = result.status == ExitStatus::Paused;
                    }
                    if is_new_best && let Some(least_squares_end) = result.least_squares_end {
                        knowledge.roles = least_squares_end.roles;
                        knowledge.incumbent.rounding = least_squares_end.rounding;
                    }
                }
                let is_from_start =
                    SPECS[turn.operator].precedes_sample && knowledge.improvements == 0;
                if end.converged && minimum.is_none() {
                    minimum = context.as_evaluated(&end.point, &request.space);
                }
                // A single value of a noisy function proves nothing, so only means can judge it.
                if !context.setup.problem.is_noisy
                    && let Some(found) = &minimum
                {
                    knowledge.trusted.note_minimum(found, &knowledge.working_space);
                }
                let minimum = minimum.map(|point| TiedMinimum { point, rounding, is_from_start });
                end.point = context.exactly(end.point);
                self.finish(&turn, &end, had_unreliable_gradient, &request.space, context);
                (None, Ask::ReleaseLane(self.answer(minimum, context)))
            }
            (TurnStage::Asking | TurnStage::Scores | TurnStage::Generation { .. }, None) => {
                self.start(turn, request, context)
            }
        }
    }

    /// Asks for a local search from a search's end, if the operator wants one or the end is the
    /// run's best point. No local search starts on a plateau.
    fn refine(&self, turn: Turn, end: SearchEnd, request: &Request, context: &Context) -> Next {
        let is_best = end.point.score.is_usable() && end.point.score <= context.best.score;
        if !(end.radius.is_some() || is_best) || context.is_on_plateau(&end.point, &request.space) {
            return turn.awaits(TurnStage::LocalSearch(end), Ask::Nothing);
        }
        let problem =
            self.knowledge.local_problem(&end.point, end.radius.unwrap_or(0.0), &request.space);
        // The searches from the user's start are never paused, so that the run finds at least what
        // a local solver would. Once the stopping rule is met, there is nothing to pause for.
        let must_finish =
            SPECS[turn.operator].precedes_sample || self.knowledge.is_stopping_rule_met();
        let problem =
            LocalProblem { keeps_to_basin: end.keeps_to_basin, may_pause: !must_finish, ..problem };
        turn.awaits(TurnStage::LocalSearch(end), Ask::LocalSearch(problem))
    }

    /// Records the outcome of a turn with its operator, the knowledge and the scheduler.
    fn finish(
        &mut self,
        turn: &Turn,
        end: &SearchEnd,
        had_unreliable_gradient: bool,
        space: &Space,
        context: &Context,
    ) {
        let knowledge = &mut self.knowledge;
        let spec = SPECS[turn.operator];
        knowledge.turn_calls = turn.points;
        knowledge.apply(self.operators.get(turn.operator).learn(turn.lane, end, knowledge));
        if knowledge.domain.is_small {
            knowledge.domain.extend_bounding_box(context.archive, turn.points + 1);
        }
        let point = &end.point;
        let effort = turn.points as f64 / knowledge.gradient_cost as f64;
        let in_working_space = *space == *knowledge.working_space;
        let counts_towards_patience = in_working_space && spec.counts_towards_patience;
        // On other scales a search may stall for no fault of the function. There it counts as
        // independent only if it reaches the best point.
        let independent = end.independent
            && (in_working_space || space.is_open() || knowledge.is_near_best(point));
        let outcome = SearchOutcome {
            converged: end.converged,
            independent,
            counts_towards_patience,
            effort: if turn.is_filler { 0.0 } else { effort },
        };
        let comparison = knowledge.note_search(point, outcome);
        knowledge.needs_inspection |= had_unreliable_gradient;
        if end.radius.is_some() {
            knowledge.incumbent.lowest_search_end =
                knowledge.incumbent.lowest_search_end.min(point.score.cost());
        }
        if end.radius.is_some()
            && !had_unreliable_gradient
            && knowledge.domain.contains(point.score)
        {
            knowledge.found_minima.note(point, &knowledge.working_space);
        }
        if comparison == Comparison::Better
            && let Some(working_space) =
                scaling::follow(&knowledge.working_space, &point.coords, space)
        {
            knowledge.set_working_space(working_space);
        }
        knowledge.refit_windows_to_best();
        // An improvement that was found with unreliable gradients is luck, and earns no credit.
        let (charged_effort, credited) = if had_unreliable_gradient && spec.needs_local_search {
            (UNRELIABLE_GRADIENT_CHARGE * effort, Comparison::Worse)
        } else {
            (effort, comparison)
        };
        self.scheduler.settle(turn.operator, charged_effort, credited);
        let missed = point.score.is_usable()
            && knowledge.incumbent.compare(point.score) == Comparison::Worse;
        if independent && missed && spec.offers_runner_up {
            knowledge
                .runner_up
                .get_or_insert_with(Candidate::none)
                .offer(&point.coords, point.score);
        }
        if context.setup.problem.is_noisy
            && !spec.needs_noise
            && knowledge.domain.contains(point.score)
        {
            knowledge
                .challenger
                .get_or_insert_with(Candidate::none)
                .offer(&point.coords, point.score);
        }
    }

    /// Returns what the run should report instead of its lowest value, if anything: the trusted
    /// minimum, the mean of a noisy function, or the preferred one of several equal minima.
    fn answer(&mut self, minimum: Option<TiedMinimum>, context: &Context) -> Option<Answer> {
        let Knowledge { guess, working_space, incumbent, recommendation, trusted, .. } =
            &mut self.knowledge;
        if trusted.excludes(context.best) {
            return Some(Answer::WithinTrustedRange(
                trusted.minimum.clone()?,
                trusted.limits.clone(),
            ));
        }
        if context.setup.problem.is_noisy || !working_space.is_open() {
            return recommendation.take().map(Answer::Estimate);
        }
        let chosen =
            self.tie_breaker.choose(minimum, context, guess.as_ref()?, working_space, incumbent);
        chosen.map(Answer::PreferredTie)
    }
}
