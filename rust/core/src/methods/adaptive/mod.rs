//! The default method. Operators take turns, each turn one search from a k-means population or
//! from the best point, until the evidence for that point is enough. See `docs/adaptive.md`.

mod basins;
mod incumbent;
mod knowledge;
mod operator;
mod operators;
mod quadratic_model;
mod scheduler;
mod seeds;
mod stopping;

use crate::error::{InvalidInput, check_size};
use crate::model::population::Population;
use crate::model::score::Candidate;
use crate::model::settings::{AdaptiveSettings, SearchKind, Setup};
use crate::model::space::Space;
use crate::protocol::{Ask, Context, ExitStatus, LocalProblem, Method, Request};
use incumbent::Finding;
use knowledge::Knowledge;
use operator::{End, Step, Terms};
use operators::{Operators, TERMS};
use scheduler::Scheduler;
use serde::{Deserialize, Serialize};

/// A local search that differences misled is booked at this many times its calls.
const MISLED_PENALTY: f64 = 20.0;

/// What a turn waits for.
#[derive(Clone, Debug, Serialize, Deserialize)]
enum Stage {
    Sample,
    /// The driver's look at its limits, so that a run can end on its first population.
    Sampled,
    ModelPoint,
    Asking,
    Scores {
        generation: bool,
    },
    LocalSearch(End),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Turn {
    lane: usize,
    operator: usize,
    points: usize,
    stage: Stage,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Adaptive {
    knowledge: Knowledge,
    operators: Operators,
    scheduler: Scheduler,
    /// By lane.
    turns: Vec<Option<Turn>>,
}

impl Method for Adaptive {
    fn step(&mut self, lane: usize, request: &mut Request, context: &Context) -> Ask {
        self.turns.resize(self.turns.len().max(lane + 1), None);
        let (turn, ask) = match self.turns[lane].take() {
            Some(turn) => self.advance(turn, request, context),
            None => self.begin(lane, request, context),
        };
        self.turns[lane] = turn;
        ask
    }

    fn population(&self) -> &Population {
        &self.knowledge.population
    }

    fn adopt(&mut self, population: Population, _generations: u64) {
        self.knowledge.population = population;
    }

    /// Starts afresh, but for a first local search from the best point.
    fn resume(&mut self, batch: &Population, best: Candidate) {
        if self.knowledge.population.is_empty() {
            self.knowledge.note_sample(batch);
        }
        self.knowledge.note(&best);
        self.knowledge.seeds.inherited = Some(best);
    }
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
            setup.uses(terms.name) && !(terms.is_local && setup.search == SearchKind::None)
        };
        Ok(Self {
            knowledge: Knowledge::new(settings, setup, space),
            operators: Operators::default(),
            scheduler: Scheduler::new(allowed),
            turns: Vec::new(),
        })
    }

    fn next_operator(&mut self) -> Option<usize> {
        let knowledge = &self.knowledge;
        if !knowledge.settings.patience.is_some_and(|most| knowledge.stopping.is_met(most as f64)) {
            return self.scheduler.next();
        }
        // Final checks wait for the searches under way, whose ends may change what is due.
        let mut operators = self.scheduler.operators().filter(|_| self.scheduler.is_idle());
        operators.find(|&operator| self.operators.get(operator).has_final_check(knowledge))
    }

    fn begin(&mut self, lane: usize, request: &mut Request, context: &Context) -> Next {
        let Some(operator) = self.next_operator() else { return (None, Ask::Done) };
        self.scheduler.begin(operator);
        let (knowledge, random) = (&self.knowledge, &mut request.random);
        let plan = if knowledge.seeds.population.is_empty() {
            Some(knowledge.seeds.plan(false, &knowledge.settings, context, random))
        } else {
            self.operators.get(operator).sample(knowledge, context, random)
        };
        let turn = Turn { lane, operator, points: 0, stage: Stage::Sample };
        match plan {
            Some(plan) => (Some(turn), Ask::Sample(plan)),
            None => self.start(turn, request),
        }
    }

    fn start(&mut self, turn: Turn, request: &mut Request) -> Next {
        self.operators.get(turn.operator).start(
            turn.lane,
            &mut self.knowledge,
            &mut request.random,
        );
        turn.awaits(Stage::Asking, Ask::Nothing)
    }

    fn advance(&mut self, mut turn: Turn, request: &mut Request, context: &Context) -> Next {
        let (knowledge, search) =
            (&mut self.knowledge, self.operators.get(turn.operator).search(turn.lane));
        match (std::mem::replace(&mut turn.stage, Stage::Asking), search) {
            (Stage::Sample, _) => {
                turn.points += request.batch.len();
                knowledge.note_sample(&request.batch);
                turn.awaits(Stage::Sampled, Ask::Nothing)
            }
            (Stage::Sampled, _) => {
                let used = context.setup.uses("quadratic-model");
                let Some(point) = used.then(|| knowledge.seeds.model_point()).flatten() else {
                    return self.start(turn, request);
                };
                request.batch.clear();
                request.batch.coords.push(&point);
                turn.awaits(Stage::ModelPoint, Ask::Scores)
            }
            (Stage::ModelPoint, _) => {
                knowledge.seeds.offer(request.batch.candidate(0));
                self.start(turn, request)
            }
            (Stage::Asking, Some(search)) => match search.ask(request, knowledge, context) {
                Step::Evaluate => turn.awaits(Stage::Scores { generation: false }, Ask::Scores),
                Step::Generation => turn.awaits(Stage::Scores { generation: true }, Ask::Scores),
                Step::End(end) => self.refine(turn, end, context),
            },
            (Stage::Scores { generation }, Some(search)) => {
                turn.points += if generation { request.batch.len() } else { 0 };
                search.tell(&request.batch, knowledge);
                turn.awaits(Stage::Asking, if generation { Ask::Generation } else { Ask::Nothing })
            }
            (Stage::LocalSearch(mut end), _) => {
                let Some(result) = request.result.take() else {
                    return self.finish(&turn, &end, false);
                };
                turn.points += result.points;
                end.point = result.best;
                end.converged |= result.status == ExitStatus::Converged;
                let wasted = result.status == ExitStatus::Misled && TERMS[turn.operator].is_local;
                self.finish(&turn, &end, wasted)
            }
            (Stage::Asking | Stage::Scores { .. }, None) => self.start(turn, request),
        }
    }

    fn refine(&mut self, turn: Turn, end: End, context: &Context) -> Next {
        let Some(radius) = end.radius.filter(|_| context.has_local_search()) else {
            return self.finish(&turn, &end, false);
        };
        let incumbent = &self.knowledge.incumbent;
        let (start, best) = (end.point.clone(), incumbent.best.score);
        let problem = LocalProblem {
            // A start that is the best itself has yet to be taken to full precision.
            incumbent: if start.score <= best { f64::INFINITY } else { best.cost() },
            start,
            radius,
            spread: incumbent.spread,
            tolerance: incumbent.tolerance(),
            thorough: false,
        };
        turn.awaits(Stage::LocalSearch(end), Ask::LocalSearch(problem))
    }

    fn finish(&mut self, turn: &Turn, end: &End, wasted: bool) -> Next {
        let (knowledge, point) = (&mut self.knowledge, &end.point);
        self.operators.get(turn.operator).learn(turn.lane, end, knowledge);
        let effort = turn.points as f64 / point.coords.len() as f64;
        let finding = knowledge.note_search(point, end.converged, end.independent, effort);
        // A gain by a misled search is luck, and earns no credit.
        let (booked, credited) =
            if wasted { (MISLED_PENALTY * effort, Finding::Worse) } else { (effort, finding) };
        self.scheduler.settle(turn.operator, booked, credited);
        let missed =
            point.score.is_usable() && knowledge.incumbent.compare(point.score) == Finding::Worse;
        if end.independent && missed && TERMS[turn.operator].offers_runner_up {
            knowledge
                .runner_up
                .get_or_insert_with(Candidate::none)
                .offer(&point.coords, point.score);
        }
        (None, Ask::Nothing)
    }
}
