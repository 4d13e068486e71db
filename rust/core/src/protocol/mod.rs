//! The protocol between a search and the driver: what a search may ask for, and what it is told.
//!
//! A search is a state machine that calls nothing. Each search runs in a *lane*, a numbered slot
//! with its own [`Request`]. In one step, the search reads the answer to its last question from the
//! request, leaves its next points there (the *batch*), and returns an [`Ask`]. The driver supplies
//! what was asked for, and then steps the search again.

mod local;
mod query;

pub use local::{ExitStatus, KnownMinimum, LeastSquaresEnd, LocalProblem, LocalResult};
pub use query::{Admission, Query, WantedConstraints, Wants};

use crate::math::random::Random;
use crate::math::sampling::SamplingPlan;
use crate::math::threads::Threads;
use crate::model::archive::Archive;
use crate::model::contenders::LowerFit;
use crate::model::designs::{Designs, Outcome};
use crate::model::diagnosis::Diagnosis;
use crate::model::magnitude_limits::MagnitudeLimits;
use crate::model::population::Population;
use crate::model::problem::Derivatives;
use crate::model::region::Region;
use crate::model::score::{Candidate, Estimate, Score};
use crate::model::settings::{SearchKind, Setup};
use crate::model::space::Space;
use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// What a method wants the driver to do next for one lane.
pub enum Ask {
    /// Draw a fresh sample, make it the request's batch, and score it.
    Sample(SamplingPlan),
    /// Score the request's batch.
    Scores,
    /// Answer any other query about the request's batch.
    Query(Query),
    /// Run a local search, and leave its result on the request.
    LocalSearch(LocalProblem),
    /// Free the lane, whose search is over. The method may also name points that the run should
    /// report instead of its lowest value.
    ReleaseLane(Vec<Answer>),
    /// Count a completed generation, and tell the observer of it.
    Generation,
    /// Step the method again, after checking the run's limits.
    Nothing,
    /// End the run, whatever the other lanes are doing.
    Done,
}

/// A point that the run should report instead of the one with the lowest value, or evidence on
/// which it selects that point.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Answer {
    /// The point of a noisy function that has the best mean.
    Estimate(Estimate),
    /// The preferred one of several points that are as good as the best, in the user's coordinates.
    PreferredTie(Candidate),
    /// The best point within the trusted range, and the limits of that range. Lower values beyond
    /// the limits have proved to be rounding error, and no longer count.
    WithinTrustedRange(Candidate, MagnitudeLimits),
    /// The minimum of the search from a curve's start, for as long as it ties with the lowest.
    StartFit(Candidate),
    /// The slowest alias of a curve's best fit, on the same terms, or `None` if it has none.
    SlowestAlias(Option<Candidate>),
    /// What the method knows of its best fit, which the run needs to select among them.
    LowerFit(LowerFit),
}

/// A global method. A method runs one search in each lane, and the driver merges their requests.
pub trait Method {
    /// Takes the answer to the lane's last question from its request, and puts the next there.
    fn step(&mut self, lane: usize, request: &mut Request, context: &Context) -> Ask;

    /// Returns the population, and the space in whose unit box it lies.
    fn population(&self) -> (&Population, &Space);

    /// Returns what the method has noticed, for the result's notes. `best` is the run's best score,
    /// which may come from a search that has not reported to the method yet.
    fn diagnosis(&self, _best: Score) -> Diagnosis {
        Diagnosis::default()
    }

    /// Whether the method has yet to check if the run's best point is lower only by rounding error.
    fn needs_rounding_check(&self, _best: &Candidate) -> bool {
        false
    }

    /// Whether the front has stopped improving. The driver then stops a run that has no limit of
    /// the user's, but does not mark it as ended, so that a later limit continues it.
    fn has_settled(&self) -> bool {
        false
    }

    /// Tells the method that a record's front had stopped improving.
    fn settle(&mut self) {}

    /// Tells the method of a new best point that none of its searches found.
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
    /// The outcome at each point, if there are several objectives.
    pub outcomes: Vec<Option<Outcome>>,
    /// The user's Jacobian of the residuals, row by row, with a column for each variable.
    pub jacobian: Vec<f64>,
    /// The user's Jacobians of the constraint functions, laid out as `jacobian` is.
    pub constraint_jacobian: Vec<f64>,
    /// The constraints' values at each point.
    pub constraints: Vec<Vec<f64>>,
    /// The calls of the constraints beyond one for each point, such as those that repairs took.
    pub overhead: usize,
    /// The scores by which a population is ranked under constraints, from
    /// [`crate::model::guidance`]. The list is empty for other batches.
    pub steering_scores: Vec<Score>,
    /// The result of the local search that the lane last asked for.
    pub result: Option<LocalResult>,
    pub random: Random,
    /// The lane's share of a round. A batch of about this many points takes no longer than a single
    /// point.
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
            outcomes: Vec::new(),
            jacobian: Vec::new(),
            constraint_jacobian: Vec::new(),
            constraints: Vec::new(),
            overhead: 0,
            steering_scores: Vec::new(),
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
    /// The calls of the objective so far.
    pub calls: u64,
    /// The most calls of the search, if the user chose that limit.
    pub budget: Option<u64>,
    /// Whether an external local search, such as SciPy's, is running or waiting to run. Only one
    /// can run at a time.
    pub is_external_search_busy: bool,
    /// The calls that the host has interrupted, since they took far too long.
    pub interruptions: u64,
    /// The front and the latest designs, if there are several objectives.
    pub designs: Option<&'a Designs>,
    /// The feasible region, if there are constraints.
    pub region: Option<&'a Arc<Region>>,
}

/// A plateau is looked for among this many recent points, which keeps the check cheap.
const PLATEAU_LOOKBACK: usize = 32;
/// Equal values that lie closer than this in the unit box may just be at the bottom of a minimum.
const LEAST_PLATEAU_WIDTH: f64 = 1e-3;

impl Context<'_> {
    /// Returns the best point exactly as it was evaluated if `found` has its score, since `found`
    /// is then taken for a copy that the unit box has rounded. Otherwise returns `found`.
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
