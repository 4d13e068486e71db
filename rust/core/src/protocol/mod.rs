//! What a search may ask for, and what it is told. A search is a state machine that calls nothing.

mod query;

pub use query::{Query, WantedConstraints, Wants};

use crate::math::linalg::max_distance;
use crate::math::noise::Noise;
use crate::math::random::Random;
use crate::math::sampling::Plan;
use crate::math::threads::Threads;
use crate::model::archive::Archive;
use crate::model::diagnosis::Diagnosis;
use crate::model::fence::Fence;
use crate::model::population::Population;
use crate::model::problem::Derivatives;
use crate::model::score::{Candidate, Estimate, Score, UnitCandidate};
use crate::model::settings::{SearchKind, Setup};
use crate::model::space::Space;
use serde::{Deserialize, Serialize};
use std::sync::Arc;

pub enum Ask {
    /// A fresh sample, scored, as the request's batch.
    Sample(Plan),
    /// The scores of the request's batch.
    Scores,
    /// Any other answer about it.
    Query(Query),
    /// A local search, whose result goes on the request.
    LocalSearch(LocalProblem),
    /// The lane's search is over. The run's answer may be other than its lowest value.
    Vacate(Option<Answer>),
    /// Notice that a generation is complete.
    Generation,
    /// Another step, after the driver has checked its limits.
    Nothing,
    /// The end of the run, whatever the other lanes are doing.
    Done,
}

pub enum Answer {
    /// In noise, the best mean.
    Estimate(Estimate),
    /// A point as good as the best, in the user's coordinates.
    Favourite(Candidate),
    /// The best point within a fence, beyond which values are rounding and count no more.
    Fenced(Candidate, Fence),
}

/// A global method. It runs one search in each *lane*, and the driver merges their requests.
pub trait Method {
    /// Takes the answer to the lane's last question from its request, and puts the next there.
    fn step(&mut self, lane: usize, request: &mut Request, context: &Context) -> Ask;

    /// The population, in the unit box of the space.
    fn population(&self) -> (&Population, &Space);

    /// What the method has noticed, for the result's notes. `best` is the run's best score, which
    /// may come from a search that has not reported to the method yet.
    fn diagnosis(&self, _best: Score) -> Diagnosis {
        Diagnosis::default()
    }

    /// Whether it has yet to check if the run's best point is lower only by rounding.
    fn doubts(&self, _best: &Candidate) -> bool {
        false
    }

    /// Hears of a best point that none of its searches found.
    fn notice(&mut self, _best: &Candidate) {}

    /// Takes the population of a record.
    fn adopt(&mut self, population: Population, generations: u64);

    /// Goes on from a record, once the batch that was in progress there is complete. The best
    /// point is in the user's coordinates.
    fn resume(&mut self, batch: &Population, best: &Candidate);
}

/// A lane's own batch and generator, where its questions and their answers are left.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Request {
    /// The map from the batch's unit box to the user's. A method may change its scales.
    pub space: Arc<Space>,
    pub batch: Population,
    /// The user's own coordinates of the batch's first rows, which mapping would round.
    pub exact: Vec<f64>,
    /// The user's gradient at the batch's one point, with an entry for each axis.
    pub gradient: Vec<f64>,
    /// A fit's residuals at each point, if they were asked for.
    pub residuals: Vec<Vec<f64>>,
    /// The user's Jacobian of the residuals, row by row, with a column for each variable.
    pub jacobian: Vec<f64>,
    /// The user's Jacobians of the constraint functions, laid out as `jacobian` is.
    pub constraint_jacobian: Vec<f64>,
    /// The constraints' values at each point, and the further calls that moving them took.
    pub constraints: Vec<Vec<f64>>,
    pub overhead: usize,
    /// With constraints, scores that use all their values.
    pub guidance: Vec<Score>,
    pub result: Option<LocalResult>,
    pub random: Random,
    /// About how many points a batch may have before it takes longer than one.
    pub width: usize,
    /// When a round has no room for all requests, the lowest rank goes first.
    pub rank: u64,
    #[serde(skip)]
    pub threads: Threads,
}

impl Request {
    pub fn new(space: &Space, width: usize, seed: u64) -> Self {
        Self {
            space: Arc::new(space.clone()),
            batch: Population::empty(space.axes()),
            exact: Vec::new(),
            gradient: Vec::new(),
            residuals: Vec::new(),
            jacobian: Vec::new(),
            constraint_jacobian: Vec::new(),
            constraints: Vec::new(),
            overhead: 0,
            guidance: Vec::new(),
            result: None,
            random: Random::new(seed),
            width,
            rank: 0,
            threads: Threads::ONE,
        }
    }

    /// Makes these points, in the user's coordinates, the batch.
    pub fn set_points(&mut self, points: &[f64]) {
        self.batch.clear();
        for point in points.chunks_exact(self.space.dimension()) {
            self.batch.coords.push(&self.space.to_unit(point));
        }
        points.clone_into(&mut self.exact);
    }
}

/// All that a method may know about the problem.
pub struct Context<'a> {
    pub setup: &'a Setup,
    pub archive: &'a Archive,
    /// The best point evaluated, in the user's coordinates.
    pub best: &'a Candidate,
    /// The calls so far, and those that the user allows in all.
    pub calls: u64,
    pub budget: Option<u64>,
    /// Whether a local search is running outside, where there is room for only one at a time.
    pub is_outside_busy: bool,
}

/// The recent points that can show a plateau, and its least width in the unit box.
const PLATEAU: (usize, f64) = (32, 1e-3);

impl Context<'_> {
    /// The best point as it was evaluated, if this is that point rounded by a unit box.
    pub fn exactly(&self, found: Candidate) -> Candidate {
        if found.score == self.best.score { self.best.clone() } else { found }
    }

    /// Returns the evaluated point of which `found` is a rounded copy, or `None` if the archive has
    /// dropped it.
    pub fn as_evaluated(&self, found: &Candidate, space: &Space) -> Option<Candidate> {
        if found.coords == self.best.coords && found.score == self.best.score {
            return Some(found.clone());
        }
        self.archive.original(found, space)
    }

    /// Whether a recent point had exactly this one's value, though it differs in every real
    /// variable. Differences would see nothing there.
    pub fn is_on_plateau(&self, point: &Candidate, space: &Space) -> bool {
        let is_apart = |other: &[f64]| {
            let (here, there) = (space.to_unit(&point.coords), space.to_unit(other));
            let gaps: Vec<f64> =
                space.continuous().iter().map(|&axis| (here[axis] - there[axis]).abs()).collect();
            gaps.iter().all(|&gap| gap > 0.0) && gaps.iter().any(|&gap| gap > PLATEAU.1)
        };
        let mut recent = self.archive.newest_first().take(PLATEAU.0);
        self.setup.derivatives() == Derivatives::Differences
            && !self.setup.problem.is_constrained
            && !self.setup.searches_residuals()
            && point.score.is_usable()
            && recent.any(|(other, score)| score == point.score && is_apart(other))
    }

    pub fn has_local_search(&self) -> bool {
        self.setup.search != SearchKind::None
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LocalProblem {
    pub start: UnitCandidate,
    /// The same in the user's coordinates, if mapping it might round it.
    pub exact: Vec<f64>,
    /// The length of the first step. With 0, the start is only tried on the bounds that it nears.
    pub radius: f64,
    /// The scale on which the function varies across the box.
    pub spread: f64,
    /// The value to beat. Only a search that beats it is taken to full precision.
    pub incumbent: f64,
    /// Values this close are equal.
    pub tolerance: f64,
    pub noise: Noise,
    /// A value that stands for a failure, and so counts as none.
    pub penalty: Option<f64>,
    /// As in the published method: it goes on while progress is too slow ever to beat the
    /// incumbent, and steps onto bounds without first converging on them.
    pub as_published: bool,
    /// Whether it runs on a scale that is only being tried. There a slope can vanish without a
    /// minimum, so its end is not listed as one.
    pub is_exploring: bool,
    /// Whether it is the last search, which runs outside even if the others did not.
    pub is_polish: bool,
    /// Whether it begins at the user's start, whose basin it must not leave.
    pub is_cautious: bool,
    /// Whether it may stop while it leads but crawls, to be continued later.
    pub may_rest: bool,
    pub goal: Option<Goal>,
}

/// The surroundings of a confirmed incumbent, in which a search would only repeat work.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Goal {
    pub coords: Vec<f64>,
    pub radius: f64,
    pub height: f64,
}

impl LocalProblem {
    pub fn has_arrived(&self, point: &UnitCandidate) -> bool {
        self.goal.as_ref().is_some_and(|goal| {
            (0.0..goal.height).contains(&(point.score.cost() - self.incumbent))
                && max_distance(&point.coords, &goal.coords) < goal.radius
        })
    }

    pub fn cost(&self, score: Score) -> f64 {
        if self.penalty == Some(score.value) { f64::INFINITY } else { score.cost() }
    }
}

/// What a search has found so far.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LocalResult {
    pub best: UnitCandidate,
    pub points: usize,
    pub gradients: usize,
    pub status: ExitStatus,
    pub insight: Option<Insight>,
    /// Of the constraints, if the search has converged and knows them.
    pub multipliers: Vec<f64>,
    /// The end of a converged search, exactly as it was evaluated. The driver fills it in.
    pub minimum: Option<Candidate>,
}

/// What a search that sees residuals can tell about its end.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Insight {
    /// In the user's coordinates, where a linear parameter may be too tiny for its axis to resolve.
    pub end: Candidate,
    /// By axis.
    pub roles: Vec<Role>,
    /// How much rounding in the model's terms may change the cost.
    pub rounding: f64,
}

/// What an axis does at a search's end.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Role {
    Searched,
    /// It is solved for at every step, so where it starts does not matter.
    Solved,
    /// It has almost no effect there, as the position of a peak without height has none.
    Dormant,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum ExitStatus {
    /// At a minimum.
    Converged,
    /// Too slow, or without a finite start.
    Abandoned,
    /// At its goal.
    Arrived,
    /// In the lead, but too slow to be waited for.
    Resting,
    /// The gradients said nothing about the function, as on a step or in noise.
    Misled,
}

impl LocalResult {
    pub fn new(problem: &LocalProblem) -> Self {
        Self {
            best: problem.start.clone(),
            points: 0,
            gradients: 0,
            status: ExitStatus::Abandoned,
            insight: None,
            multipliers: Vec::new(),
            minimum: None,
        }
    }

    /// Its best point in the user's coordinates, given the run's.
    pub fn end(&self, space: &Space, best: &Candidate) -> Candidate {
        match &self.insight {
            _ if self.best.score == best.score
                && space.to_unit(&best.coords) == self.best.coords =>
            {
                best.clone()
            }
            Some(Insight { end, .. }) if end.score.is_usable() => end.clone(),
            _ => space.user_candidate(&self.best),
        }
    }

    pub fn note(&mut self, batch: &Population) {
        // A batch without scores was a gradient.
        *(if batch.is_empty() { &mut self.gradients } else { &mut self.points }) +=
            batch.coords.len();
        if !batch.is_empty() {
            batch.offer_best(&mut self.best);
        }
    }
}
