//! The default method. Operators take turns, each turn one search from a k-means population or
//! from the best point, until the evidence for that point is enough. See `docs/adaptive.md`.

mod basin_hopping;
mod basins;
mod cma_es;
mod coordinate_search;
mod covariance;
mod evidence;
mod evolution;
mod line;
mod portfolio;
mod quadratic_model;
mod seeds;

use crate::error::{InvalidInput, check_size};
use crate::model::population::Population;
use crate::model::score::Candidate;
use crate::model::settings::AdaptiveSettings;
use crate::model::settings::{SearchKind, Setup};
use crate::model::space::Space;
use crate::protocol::{Ask, Context, Request};
use crate::protocol::{ExitStatus, LocalProblem};
use basin_hopping::Hop;
use cma_es::Gaussian;
use coordinate_search::Scan;
use evidence::{Evidence, Finding};
use evolution::Evolution;
use portfolio::{Operator, Portfolio};
use seeds::Seeds;
use serde::{Deserialize, Serialize};

/// The first step of a local search from a seed, a hop's mutant and a scan's best.
const SCOUT_RADIUS: f64 = 0.1;
const HOP_RADIUS: f64 = 0.03;
const SCAN_RADIUS: f64 = 0.003;
const GAUSSIAN_SIGMA: f64 = 0.2;
/// A local search that differences misled is booked at this many times its calls.
const MISLED_PENALTY: f64 = 20.0;

/// Where the current turn stands.
#[derive(Clone, Debug, Serialize, Deserialize)]
enum Stage {
    Choosing,
    Seeding,
    Seeded,
    ScoringTrend,
    ScoringMutant,
    Scanning(Scan),
    Evolving(Box<Evolution>),
    /// `settled` if the population that led here had gathered in one place.
    Refining {
        settled: bool,
    },
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Turn {
    operator: Operator,
    /// How many turns this operator has had before.
    number: u32,
    /// Whether it starts away from the best point, and so can confirm it.
    independent: bool,
    points: usize,
    /// Whether the request holds a generation that has yet to be taken in.
    has_children: bool,
}

impl Turn {
    fn new(operator: Operator, number: u32) -> Self {
        Self {
            operator,
            number,
            independent: operator != Operator::Hop,
            points: 0,
            has_children: false,
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Adaptive {
    settings: AdaptiveSettings,
    pub population: Population,
    seeds: Seeds,
    /// The best end of an independent search that missed the record and has not been scanned.
    runner_up: Option<Candidate>,
    /// The lowest value at which a scan has found nothing.
    scanned: f64,
    evidence: Evidence,
    portfolio: Portfolio,
    hop: Hop,
    turn: Turn,
    stage: Stage,
}

impl Adaptive {
    pub fn new(
        settings: &AdaptiveSettings,
        setup: &Setup,
        space: &Space,
    ) -> Result<Self, InvalidInput> {
        check_size("population_size", settings.population_size.unwrap_or(1), space.dimension())?;
        let allowed = |operator: Operator| {
            setup.ablated.as_deref() != Some(&format!("{operator:?}").to_lowercase())
                && !(operator.is_local() && setup.search == SearchKind::None)
        };
        Ok(Self {
            settings: settings.clone(),
            population: Population::empty(space.axes()),
            seeds: Seeds::new(space.axes()),
            runner_up: None,
            scanned: f64::INFINITY,
            evidence: Evidence::new(setup),
            portfolio: Portfolio::new(allowed),
            hop: Hop::new(),
            turn: Turn::new(Operator::Scout, 0),
            stage: Stage::Choosing,
        })
    }

    pub fn step(&mut self, request: &mut Request, context: &Context) -> Ask {
        if std::mem::take(&mut self.turn.has_children) {
            self.turn.points += request.batch.len();
            match &mut self.stage {
                Stage::Scanning(scan) => scan.absorb(&request.batch),
                Stage::Evolving(evolution) => {
                    evolution.absorb(&request.batch, &self.evidence);
                    self.population.copy_from(&request.batch);
                }
                _ => {}
            }
            return Ask::Generation;
        }
        let (random, children) = (&mut request.random, &mut request.batch.coords);
        match &mut self.stage {
            Stage::Choosing => return self.choose(request, context),
            Stage::Seeding => return self.take_seeds(&request.batch),
            Stage::Seeded => {
                let child = (context.setup.ablated.as_deref() != Some("trend"))
                    .then(|| self.seeds.trend_child())
                    .flatten();
                let Some(child) = child else { return self.start(request, context) };
                children.clear();
                children.push(&child);
                self.stage = Stage::ScoringTrend;
                return Ask::Scores;
            }
            Stage::ScoringTrend => {
                self.seeds.offer(request.batch.candidate(0));
                return self.start(request, context);
            }
            Stage::ScoringMutant => {
                return self.refine(request.batch.candidate(0), HOP_RADIUS, false, context);
            }
            Stage::Scanning(scan) => {
                if !scan.propose(context.space.levels(), random, children) {
                    let flat = scan.found_plateau(self.evidence.slack());
                    let (end, gain) = (scan.best.clone(), scan.gain());
                    return self.end_scan(end, gain, flat, context);
                }
            }
            Stage::Evolving(evolution) if evolution.finished => {
                let (end, settled) = (evolution.best.clone(), evolution.settled);
                let radius = evolution.gaussian.width().clamp(1e-7, 0.05);
                return self.refine(end, radius, settled, context);
            }
            Stage::Evolving(evolution) => evolution.gaussian.propose(random, children),
            &mut Stage::Refining { settled } => return self.end_refinement(request, settled),
        }
        self.turn.has_children = true;
        Ask::Scores
    }

    /// Starts afresh, but for a first local search from the best point.
    pub fn resume(&mut self, batch: &Population, best: Candidate) {
        if self.population.is_empty() {
            self.take_seeds(batch);
            self.stage = Stage::Choosing;
        }
        self.evidence.note(&best);
        self.seeds.inherited = Some(best);
    }

    fn choose(&mut self, request: &mut Request, context: &Context) -> Ask {
        let convinced =
            self.settings.patience.is_some_and(|patience| self.evidence.suffices(patience as f64));
        let next = if convinced { self.unmet_duty() } else { self.portfolio.next() };
        let Some(operator) = next else { return Ask::Done };
        self.turn = Turn::new(operator, self.portfolio.turns(operator).unwrap_or(0));
        if !self.seeds.are_used_up_for(operator) {
            return self.start(request, context);
        }
        self.stage = Stage::Seeding;
        Ask::Sample(self.seeds.plan(operator, &self.settings, context, &mut request.random))
    }

    /// Before the end, the best point is scanned, and a population is bred unless every search
    /// has agreed.
    fn unmet_duty(&self) -> Option<Operator> {
        if self.portfolio.turns(Operator::Scan).is_some() && self.is_unscanned() {
            return Some(Operator::Scan);
        }
        let unbred = self.portfolio.turns(Operator::Gaussian) == Some(0);
        (unbred && !self.evidence.is_unanimous()).then_some(Operator::Gaussian)
    }

    fn is_unscanned(&self) -> bool {
        self.evidence.best.score.cost() < self.scanned - self.evidence.slack()
    }

    fn take_seeds(&mut self, sample: &Population) -> Ask {
        self.turn.points += sample.len();
        self.population.copy_from(sample);
        self.seeds.replace(sample);
        self.evidence.note_sample(sample);
        self.stage = Stage::Seeded;
        Ask::Nothing
    }

    fn start(&mut self, request: &mut Request, context: &Context) -> Ask {
        let (n, number, fittest) = (context.space.axes(), self.turn.number, self.seeds.fittest());
        // A scout starts from the fittest, and should have the credit for it.
        if self.turn.operator != Operator::Scout {
            self.evidence.note(&fittest);
        }
        match self.turn.operator {
            Operator::Scout => {
                let Some(leader) = self.seeds.inherited.take().or_else(|| self.seeds.leaders.pop())
                else {
                    return self.end_turn(&fittest, false, false);
                };
                self.refine(leader, SCOUT_RADIUS, false, context)
            }
            Operator::Hop => {
                request.batch.coords.clear();
                self.hop.mutate(
                    request.batch.coords.push(&self.evidence.best.coords),
                    &mut request.random,
                );
                self.stage = Stage::ScoringMutant;
                Ask::Scores
            }
            Operator::Scan => self.start_scan(),
            Operator::Gaussian => {
                let size = self.settings.grown(6.0 + 4.5 * (n as f64).ln(), number.into(), n);
                let gaussian = Gaussian::new(&self.seeds.take_centre(), GAUSSIAN_SIGMA, size);
                self.stage = Stage::Evolving(Box::new(Evolution::new(gaussian)));
                Ask::Nothing
            }
        }
    }

    /// Scans the best point if it is new, and otherwise a runner-up, which may confirm it.
    fn start_scan(&mut self) -> Ask {
        let other = if self.is_unscanned() { None } else { self.runner_up.take() };
        self.turn.independent = other.is_some() || self.turn.number == 0;
        let parent = other.unwrap_or_else(|| self.evidence.best.clone());
        if !parent.score.is_usable() {
            return self.end_turn(&parent, false, false);
        }
        self.stage = Stage::Scanning(Scan::new(&parent, 60 + 5 * self.turn.number.min(8) as usize));
        Ask::Nothing
    }

    fn end_scan(&mut self, end: Candidate, gain: f64, flat: bool, context: &Context) -> Ask {
        if self.evidence.compare(end.score) != Finding::Worse {
            self.evidence.on_plateau = flat;
        }
        if gain > self.evidence.tolerance() {
            return self.refine(end, SCAN_RADIUS, false, context);
        }
        self.scanned = self.scanned.min(end.score.cost());
        self.turn.independent = false;
        self.end_turn(&end, false, false)
    }

    fn refine(&mut self, start: Candidate, radius: f64, settled: bool, context: &Context) -> Ask {
        if !context.has_local_search() {
            return self.end_turn(&start, settled, false);
        }
        // A start that is the best itself has yet to be taken to full precision.
        let best = self.evidence.best.score;
        let incumbent = if start.score <= best { f64::INFINITY } else { best.cost() };
        let (spread, tolerance) = (self.evidence.spread, self.evidence.tolerance());
        self.stage = Stage::Refining { settled };
        Ask::LocalSearch(LocalProblem {
            start,
            radius,
            spread,
            incumbent,
            tolerance,
            thorough: false,
        })
    }

    fn end_refinement(&mut self, request: &mut Request, settled: bool) -> Ask {
        let Some(result) = request.result.take() else { return Ask::Done };
        self.turn.points += result.points;
        if self.turn.operator == Operator::Hop {
            self.hop.learn(self.evidence.compare(result.best.score) == Finding::Same);
        }
        let wasted = result.status == ExitStatus::Misled && self.turn.operator.is_local();
        let converged = settled || result.status == ExitStatus::Converged;
        self.end_turn(&result.best, converged, wasted)
    }

    fn end_turn(&mut self, end: &Candidate, converged: bool, wasted: bool) -> Ask {
        let Turn { operator, independent, points, .. } = self.turn;
        let effort = points as f64 / end.coords.len() as f64;
        let finding = self.evidence.note_search(end, converged, independent, effort);
        // A gain by a misled search is luck, and earns no credit.
        let (booked, credited) =
            if wasted { (MISLED_PENALTY * effort, Finding::Worse) } else { (effort, finding) };
        self.portfolio.settle(operator, booked, credited);
        let missed = end.score.is_usable() && self.evidence.compare(end.score) == Finding::Worse;
        if independent && missed && operator != Operator::Scan {
            self.runner_up.get_or_insert_with(Candidate::none).offer(&end.coords, end.score);
        }
        self.stage = Stage::Choosing;
        Ask::Nothing
    }
}
