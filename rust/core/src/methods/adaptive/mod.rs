//! The default method. Operators take turns, each turn one search from a k-means population or
//! from the best point, until the evidence for that point is enough. See `docs/adaptive.md`.

mod basins;
mod covariance;
mod evidence;
mod evolution;
mod gaussian;
mod hop;
mod line;
mod portfolio;
mod scan;
mod seeds;
mod trend;

use crate::error::{InvalidInput, check_size};
use crate::model::population::Population;
use crate::model::score::Individual;
use crate::model::settings::AdaptiveSettings;
use crate::model::settings::{SearchKind, Setup};
use crate::model::space::Space;
use crate::protocol::{Board, Context, Want};
use crate::protocol::{Ending, Job};
use evidence::{Evidence, Finding};
use evolution::Evolution;
use gaussian::Gaussian;
use hop::Hop;
use portfolio::{Operator, Portfolio};
use scan::Scan;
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
    /// Whether the board holds a generation that has yet to be taken in.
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
    runner_up: Option<Individual>,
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
            population: Population::empty(space.genes()),
            seeds: Seeds::new(space.genes()),
            runner_up: None,
            scanned: f64::INFINITY,
            evidence: Evidence::new(setup),
            portfolio: Portfolio::new(allowed),
            hop: Hop::new(),
            turn: Turn::new(Operator::Scout, 0),
            stage: Stage::Choosing,
        })
    }

    pub fn step(&mut self, board: &mut Board, context: &Context) -> Want {
        if std::mem::take(&mut self.turn.has_children) {
            self.turn.points += board.batch.len();
            match &mut self.stage {
                Stage::Scanning(scan) => scan.absorb(&board.batch),
                Stage::Evolving(evolution) => {
                    evolution.absorb(&board.batch, &self.evidence);
                    self.population.copy_from(&board.batch);
                }
                _ => {}
            }
            return Want::Generation;
        }
        let (random, children) = (&mut board.random, &mut board.batch.genes);
        match &mut self.stage {
            Stage::Choosing => return self.choose(board, context),
            Stage::Seeding => return self.take_seeds(&board.batch),
            Stage::Seeded => {
                let child = (context.setup.ablated.as_deref() != Some("trend"))
                    .then(|| self.seeds.trend_child())
                    .flatten();
                let Some(child) = child else { return self.start(board, context) };
                children.clear();
                children.push(&child);
                self.stage = Stage::ScoringTrend;
                return Want::Scores;
            }
            Stage::ScoringTrend => {
                self.seeds.offer(board.batch.individual(0));
                return self.start(board, context);
            }
            Stage::ScoringMutant => {
                return self.refine(board.batch.individual(0), HOP_RADIUS, false, context);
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
            &mut Stage::Refining { settled } => return self.end_refinement(board, settled),
        }
        self.turn.has_children = true;
        Want::Scores
    }

    /// Starts afresh, but for a first local search from the best point.
    pub fn resume(&mut self, batch: &Population, best: Individual) {
        if self.population.is_empty() {
            self.take_seeds(batch);
            self.stage = Stage::Choosing;
        }
        self.evidence.note(&best);
        self.seeds.inherited = Some(best);
    }

    fn choose(&mut self, board: &mut Board, context: &Context) -> Want {
        let convinced =
            self.settings.patience.is_some_and(|patience| self.evidence.suffices(patience as f64));
        let next = if convinced { self.unmet_duty() } else { self.portfolio.next() };
        let Some(operator) = next else { return Want::End };
        self.turn = Turn::new(operator, self.portfolio.turns(operator).unwrap_or(0));
        if !self.seeds.are_used_up_for(operator) {
            return self.start(board, context);
        }
        self.stage = Stage::Seeding;
        Want::Seeds(self.seeds.plan(operator, &self.settings, context, &mut board.random))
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

    fn take_seeds(&mut self, sample: &Population) -> Want {
        self.turn.points += sample.len();
        self.population.copy_from(sample);
        self.seeds.replace(sample);
        self.evidence.note_sample(sample);
        self.stage = Stage::Seeded;
        Want::Nothing
    }

    fn start(&mut self, board: &mut Board, context: &Context) -> Want {
        let (n, number, fittest) = (context.space.genes(), self.turn.number, self.seeds.fittest());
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
                board.batch.genes.clear();
                self.hop
                    .mutate(board.batch.genes.push(&self.evidence.best.genes), &mut board.random);
                self.stage = Stage::ScoringMutant;
                Want::Scores
            }
            Operator::Scan => self.start_scan(),
            Operator::Gaussian => {
                let size = self.settings.grown(6.0 + 4.5 * (n as f64).ln(), number.into(), n);
                let gaussian = Gaussian::new(&self.seeds.take_centre(), GAUSSIAN_SIGMA, size);
                self.stage = Stage::Evolving(Box::new(Evolution::new(gaussian)));
                Want::Nothing
            }
        }
    }

    /// Scans the best point if it is new, and otherwise a runner-up, which may confirm it.
    fn start_scan(&mut self) -> Want {
        let other = if self.is_unscanned() { None } else { self.runner_up.take() };
        self.turn.independent = other.is_some() || self.turn.number == 0;
        let parent = other.unwrap_or_else(|| self.evidence.best.clone());
        if !parent.score.is_usable() {
            return self.end_turn(&parent, false, false);
        }
        self.stage = Stage::Scanning(Scan::new(&parent, 60 + 5 * self.turn.number.min(8) as usize));
        Want::Nothing
    }

    fn end_scan(&mut self, end: Individual, gain: f64, flat: bool, context: &Context) -> Want {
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

    fn refine(&mut self, start: Individual, radius: f64, settled: bool, context: &Context) -> Want {
        if !context.can_refine() {
            return self.end_turn(&start, settled, false);
        }
        // A start that is the best itself has yet to be taken to full precision.
        let best = self.evidence.best.score;
        let rival = if start.score <= best { f64::INFINITY } else { best.cost() };
        let (spread, tolerance) = (self.evidence.spread, self.evidence.tolerance());
        self.stage = Stage::Refining { settled };
        Want::Refinement(Job { start, radius, spread, rival, tolerance, thorough: false })
    }

    fn end_refinement(&mut self, board: &mut Board, settled: bool) -> Want {
        let Some(trail) = board.trail.take() else { return Want::End };
        self.turn.points += trail.points;
        if self.turn.operator == Operator::Hop {
            self.hop.learn(self.evidence.compare(trail.best.score) == Finding::Same);
        }
        let wasted = trail.ending == Ending::Misled && self.turn.operator.is_local();
        let converged = settled || trail.ending == Ending::Converged;
        self.end_turn(&trail.best, converged, wasted)
    }

    fn end_turn(&mut self, end: &Individual, converged: bool, wasted: bool) -> Want {
        let Turn { operator, independent, points, .. } = self.turn;
        let effort = points as f64 / end.genes.len() as f64;
        let finding = self.evidence.note_search(end, converged, independent, effort);
        // A gain by a misled search is luck, and earns no credit.
        let (booked, credited) =
            if wasted { (MISLED_PENALTY * effort, Finding::Worse) } else { (effort, finding) };
        self.portfolio.settle(operator, booked, credited);
        let missed = end.score.is_usable() && self.evidence.compare(end.score) == Finding::Worse;
        if independent && missed && operator != Operator::Scan {
            self.runner_up.get_or_insert_with(Individual::none).offer(&end.genes, end.score);
        }
        self.stage = Stage::Choosing;
        Want::Nothing
    }
}
