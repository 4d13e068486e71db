//! What a search may ask for, and what it is told. A search is a state machine that calls nothing.

mod local;
mod query;

pub use local::{ExitStatus, KnownMinimum, LeastSquaresEnd, LocalProblem, LocalResult, Role};
pub use query::{Admission, Query, WantedConstraints, Wants};

use crate::math::random::Random;
use crate::math::sampling::SamplingPlan;
use crate::math::threads::Threads;
use crate::model::archive::Archive;
use crate::model::diagnosis::Diagnosis;
use crate::model::fence::Fence;
use crate::model::population::Population;
use crate::model::problem::Derivatives;
use crate::model::score::{Candidate, Estimate, Score};
use crate::model::settings::{SearchKind, Setup};
use crate::model::space::Space;
use serde::{Deserialize, Serialize};
use std::sync::Arc;

pub enum Ask {
    /// A fresh sample, scored, as the request's batch.
    Sample(SamplingPlan),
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
    pub is_external_search_busy: bool,
}

/// A plateau is looked for among this many recent points, which keeps the check cheap.
const PLATEAU_LOOKBACK: usize = 32;
/// Equal values that lie closer than this in the unit box may just be at the bottom of a minimum.
const LEAST_PLATEAU_WIDTH: f64 = 1e-3;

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
            gaps.iter().all(|&gap| gap > 0.0) && gaps.iter().any(|&gap| gap > LEAST_PLATEAU_WIDTH)
        };
        let mut recent = self.archive.newest_first().take(PLATEAU_LOOKBACK);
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
