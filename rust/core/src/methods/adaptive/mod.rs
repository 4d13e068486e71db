//! The default method. Operators take turns, each turn one search from a sampled population or
//! from the best point, until the evidence for that point is enough. See `docs/adaptive.md`.

mod basins;
mod census;
mod choice;
mod domain;
mod favourite;
mod finding;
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
use favourite::{Contender, Favourite};
use incumbent::Standing;
use knowledge::Knowledge;
use operator::{End, Step, Terms};
use operators::{Operators, SAMPLING, TERMS};
use scheduler::Scheduler;
use seeds::Site;
use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// A local search that differences misled is booked at this many times its calls.
const MISLED_PENALTY: f64 = 20.0;
/// The first step of a local search that goes on in a new window.
const NEXT_LEG: f64 = 0.01;

/// What a turn waits for.
#[derive(Clone, Debug, Serialize, Deserialize)]
enum Stage {
    Sample(Site),
    /// The driver's look at its limits, so that a run can end on its first population.
    Sampled,
    ModelPoint,
    Asking,
    Scores,
    Generation {
        shown: bool,
    },
    LocalSearch(End),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Turn {
    lane: usize,
    operator: usize,
    points: usize,
    /// Whether it only fills the rounds while the run waits for something else.
    is_spare: bool,
    stage: Stage,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Adaptive {
    knowledge: Knowledge,
    operators: Operators,
    scheduler: Scheduler,
    /// By lane.
    turns: Vec<Option<Turn>>,
    begun: u64,
    is_polished: bool,
    favourite: Favourite,
    /// A best point from outside, until it has joined the seeds.
    inherited: Option<Candidate>,
}

impl Method for Adaptive {
    fn step(&mut self, lane: usize, request: &mut Request, context: &Context) -> Ask {
        self.turns.resize(self.turns.len().max(lane + 1), None);
        (self.knowledge.calls, self.knowledge.budget) = (context.calls, context.budget);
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
        let Knowledge { incumbent, ignored, stopping, gains, .. } = &self.knowledge;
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
            agreement: (*gains > 0)
                .then(|| (stopping.arrivals as u32, stopping.chance_of_better())),
        }
    }

    fn doubts(&self, best: &Candidate) -> bool {
        self.knowledge.trusted.doubts(best, &self.knowledge.incumbent)
    }

    fn adopt(&mut self, population: Population, _generations: u64) {
        self.knowledge.population.0 = population;
    }

    /// Starts afresh, but for a first local search from the best point.
    fn resume(&mut self, batch: &Population, best: &Candidate) {
        let knowledge = &mut self.knowledge;
        if knowledge.population.0.is_empty() {
            let site = Site { space: Arc::clone(&knowledge.population.1), region: None };
            knowledge.note_sample(site, &mut batch.clone(), &[], best.score);
        }
        self.notice(best);
    }

    fn notice(&mut self, best: &Candidate) {
        self.knowledge.note(best);
        self.inherited = Some(best.clone());
    }
}

/// A leading search that has left its window far behind goes on in one that resolves it.
fn outgrown(space: &Space, end: &Candidate, context: &Context) -> Option<Space> {
    let is_near = |axis: &Axis, x| (axis.unit(x) - 0.5).abs() < 2.0;
    space.refitted(&end.coords, is_near).filter(|_| end.score <= context.best.score)
}

/// The turn, unless it is over, and what it asks for.
type Next = (Option<Turn>, Ask);

impl Turn {
    fn awaits(self, stage: Stage, ask: Ask) -> Next {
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
        let allowed = |terms: &Terms| {
            setup.uses(terms.name)
                && (setup.problem.is_noisy || !terms.needs_noise)
                && (terms.suits)(setup, space)
                && !(terms.is_local && setup.search == SearchKind::None)
        };
        Ok(Self {
            knowledge: Knowledge::new(settings, setup, space),
            operators: Operators::default(),
            scheduler: Scheduler::new(
                allowed,
                matches!(setup.search, SearchKind::LevenbergMarquardt | SearchKind::Sqp),
            ),
            turns: Vec::new(),
            begun: 0,
            is_polished: false,
            favourite: Favourite::default(),
            inherited: None,
        })
    }

    fn begin(&mut self, lane: usize, request: &mut Request, context: &Context) -> Next {
        let Some((mut operator, mut is_spare)) = self.next_operator(context) else {
            return (None, self.polish(request, context));
        };
        if context.is_external_search_busy && (is_spare || TERMS[operator].is_local) {
            (operator, is_spare) = (SAMPLING, true);
        }
        self.scheduler.begin(operator);
        // Turns that shared each round equally would all end too late to inform one another.
        self.begun += 1;
        request.rank = self.begun | u64::from(is_spare) << 63;
        let turn = Turn { lane, operator, points: 0, is_spare, stage: Stage::Asking };
        let (knowledge, random) = (&self.knowledge, &mut request.random);
        let site = self.operators.get(operator).site(knowledge, random);
        let leads = knowledge.guess.as_ref().is_some_and(|guess| guess.leads_sample);
        let is_due = leads || !TERMS[operator].precedes_sample;
        let first = (is_due && knowledge.seeds.population.is_empty())
            .then(|| knowledge.first_site(context));
        let Some(site) = first.or(site) else { return self.start(turn, request, context) };
        let plan = knowledge.seeds.plan(&site, &knowledge.settings, context.setup, random.seed());
        request.space.clone_from(&site.space);
        turn.awaits(Stage::Sample(site), Ask::Sample(plan))
    }

    fn start(&mut self, turn: Turn, request: &mut Request, context: &Context) -> Next {
        let seeds = &mut self.knowledge.seeds;
        if let Some(best) = self.inherited.take_if(|_| !seeds.population.is_empty()) {
            seeds.leaders.push(seeds.site.space.unit_candidate(&best));
        }
        if TERMS[turn.operator].builds_on_best {
            self.knowledge.note_fittest_seed(context);
        }
        self.knowledge.follow_best();
        request.space.clone_from(&self.knowledge.home);
        let operator = self.operators.get(turn.operator);
        let finding = operator.start(turn.lane, &self.knowledge, request, context);
        self.knowledge.apply(finding);
        turn.awaits(Stage::Asking, Ask::Nothing)
    }

    fn advance(&mut self, mut turn: Turn, request: &mut Request, context: &Context) -> Next {
        let knowledge = &mut self.knowledge;
        let search = self.operators.get(turn.operator).search(turn.lane);
        match (std::mem::replace(&mut turn.stage, Stage::Asking), search) {
            (Stage::Sample(site), _) => {
                turn.points += request.batch.len() + request.overhead;
                knowledge.note_sample(
                    site,
                    &mut request.batch,
                    &request.guidance,
                    context.best.score,
                );
                turn.awaits(Stage::Sampled, Ask::Nothing)
            }
            (Stage::Sampled, _) => {
                let used = context.setup.uses("quadratic-model")
                    && request.space == knowledge.seeds.site.space;
                let Some(point) = used.then(|| knowledge.seeds.model_point()).flatten() else {
                    return self.start(turn, request, context);
                };
                request.batch.clear();
                request.batch.coords.push(&point);
                turn.awaits(Stage::ModelPoint, Ask::Scores)
            }
            (Stage::ModelPoint, _) => {
                // Another lane may have drawn new seeds meanwhile.
                if request.space == knowledge.seeds.site.space {
                    knowledge.domain.mask(&mut request.batch.scores);
                    knowledge.seeds.offer(request.batch.candidate(0));
                }
                self.start(turn, request, context)
            }
            (Stage::Asking, Some(search)) => match search.ask(request, knowledge) {
                Step::Evaluate => turn.awaits(Stage::Scores, Ask::Scores),
                Step::Sample(plan) => turn.awaits(Stage::Scores, Ask::Sample(plan)),
                Step::Measure(query) => turn.awaits(Stage::Scores, Ask::Query(query)),
                Step::Generation { shown } => turn.awaits(Stage::Generation { shown }, Ask::Scores),
                Step::End(end) => self.refine(turn, end, request, context),
            },
            (stage @ (Stage::Scores | Stage::Generation { .. }), Some(search)) => {
                turn.points += request.batch.len() + request.overhead;
                if matches!(stage, Stage::Generation { shown: true }) {
                    knowledge.show(&request.batch, &request.space);
                }
                knowledge.domain.mask(&mut request.batch.scores);
                knowledge.apply(search.tell(request, knowledge));
                turn.awaits(
                    Stage::Asking,
                    if matches!(stage, Stage::Scores) { Ask::Nothing } else { Ask::Generation },
                )
            }
            (Stage::LocalSearch(mut end), _) => {
                let (mut misled, mut rounding, mut minimum) = (false, f64::NAN, None);
                if let Some(result) = request.result.take() {
                    turn.points += result.points + result.gradients * knowledge.gradient_cost;
                    if result.best.score < end.point.score {
                        end.point = result.end(&request.space, context.best);
                        if let Some(space) = outgrown(&request.space, &end.point, context) {
                            request.space = Arc::new(space);
                            let next = End { radius: Some(NEXT_LEG), keeps_to_basin: false, ..end };
                            return self.refine(turn, next, request, context);
                        }
                    }
                    end.converged |= result.status == ExitStatus::Converged;
                    (misled, minimum) =
                        (result.status == ExitStatus::UnreliableGradient, result.minimum);
                    rounding = result
                        .least_squares_end
                        .as_ref()
                        .map_or(f64::NAN, |least_squares_end| least_squares_end.rounding);
                    let leads = end.point.score < knowledge.incumbent.best.score;
                    if end.point.score <= knowledge.incumbent.best.score {
                        knowledge.is_unfinished = result.status == ExitStatus::Paused;
                    }
                    if let Some(least_squares_end) = result.least_squares_end.filter(|_| leads) {
                        (knowledge.roles, knowledge.incumbent.rounding) =
                            (least_squares_end.roles, least_squares_end.rounding);
                    }
                }
                let is_first = TERMS[turn.operator].precedes_sample && knowledge.gains == 0;
                if end.converged && minimum.is_none() {
                    minimum = context.as_evaluated(&end.point, &request.space);
                }
                // In noise every gain is in doubt, and means decide.
                if let Some(found) = minimum.as_ref().filter(|_| !context.setup.problem.is_noisy) {
                    knowledge.trusted.note_minimum(found, &knowledge.home);
                }
                let minimum = minimum.map(|point| Contender { point, rounding, is_first });
                end.point = context.exactly(end.point);
                self.finish(&turn, &end, misled, &request.space, context);
                (None, Ask::Vacate(self.answer(minimum, context)))
            }
            (Stage::Asking | Stage::Scores | Stage::Generation { .. }, None) => {
                self.start(turn, request, context)
            }
        }
    }

    fn refine(&self, turn: Turn, end: End, request: &Request, context: &Context) -> Next {
        let leads = end.point.score.is_usable() && end.point.score <= context.best.score;
        if !(end.radius.is_some() || leads) || context.is_on_plateau(&end.point, &request.space) {
            return turn.awaits(Stage::LocalSearch(end), Ask::Nothing);
        }
        let problem =
            self.knowledge.local_problem(&end.point, end.radius.unwrap_or(0.0), &request.space);
        // The searches from a start owe the user what a local solver would have found.
        let is_owed = TERMS[turn.operator].precedes_sample || self.knowledge.is_convinced();
        let problem =
            LocalProblem { keeps_to_basin: end.keeps_to_basin, may_pause: !is_owed, ..problem };
        turn.awaits(Stage::LocalSearch(end), Ask::LocalSearch(problem))
    }

    fn finish(&mut self, turn: &Turn, end: &End, misled: bool, space: &Space, context: &Context) {
        let (knowledge, terms) = (&mut self.knowledge, TERMS[turn.operator]);
        knowledge.turn_calls = turn.points;
        knowledge.apply(self.operators.get(turn.operator).learn(turn.lane, end, knowledge));
        if knowledge.domain.is_small {
            knowledge.domain.survey(context.archive, turn.points + 1);
        }
        let (point, effort) = (&end.point, turn.points as f64 / knowledge.gradient_cost as f64);
        let is_home = *space == *knowledge.home;
        let is_attempt = is_home && terms.is_attempt;
        // On other scales a search may stall for no fault of the function, so only its arrival counts.
        let independent =
            end.independent && (is_home || space.is_open() || knowledge.is_near_best(point));
        let cost = (is_attempt, if turn.is_spare { 0.0 } else { effort });
        let standing = knowledge.note_search(point, end.converged, independent, cost);
        knowledge.in_doubt |= misled;
        if end.radius.is_some() {
            knowledge.incumbent.lowest_search_end =
                knowledge.incumbent.lowest_search_end.min(point.score.cost());
        }
        if end.radius.is_some() && !misled && knowledge.domain.contains(point.score) {
            knowledge.census.note(point, &knowledge.home);
        }
        if standing == Standing::Better
            && let Some(home) = scaling::follow(&knowledge.home, &point.coords, space)
        {
            knowledge.move_home(home);
        }
        knowledge.follow_best();
        // A gain by a misled search is luck, and earns no credit.
        let (booked, credited) = if misled && terms.is_local {
            (MISLED_PENALTY * effort, Standing::Worse)
        } else {
            (effort, standing)
        };
        self.scheduler.settle(turn.operator, booked, credited);
        let missed =
            point.score.is_usable() && knowledge.incumbent.compare(point.score) == Standing::Worse;
        if independent && missed && terms.offers_runner_up {
            knowledge
                .runner_up
                .get_or_insert_with(Candidate::none)
                .offer(&point.coords, point.score);
        }
        if context.setup.problem.is_noisy
            && !terms.needs_noise
            && knowledge.domain.contains(point.score)
        {
            knowledge
                .challenger
                .get_or_insert_with(Candidate::none)
                .offer(&point.coords, point.score);
        }
    }

    fn answer(&mut self, minimum: Option<Contender>, context: &Context) -> Option<Answer> {
        let Knowledge { guess, home, incumbent, recommendation, trusted, .. } = &mut self.knowledge;
        if trusted.excludes(context.best) {
            return Some(Answer::Fenced(trusted.minimum.clone()?, trusted.fence.clone()));
        }
        if context.setup.problem.is_noisy || !home.is_open() {
            return recommendation.take().map(Answer::Estimate);
        }
        let chosen = self.favourite.after(minimum, context, (guess.as_ref()?, home), incumbent);
        chosen.map(Answer::Favourite)
    }
}
