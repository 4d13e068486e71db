//! The problem that a global method sets a local search, and the result that it gets back.

use crate::math::linalg::max_distance;
use crate::math::noise::Noise;
use crate::model::population::Population;
use crate::model::score::{Candidate, Score, UnitCandidate};
use crate::model::space::Space;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LocalProblem {
    pub start: UnitCandidate,
    /// The start in the user's coordinates, if mapping it from the unit box might round it.
    pub exact: Vec<f64>,
    /// The length of the first step. With 0, the start is only tried on the bounds that it nears.
    pub radius: f64,
    /// The scale on which the function varies across the box.
    pub spread: f64,
    /// The value to beat. Only a search that beats it is taken to full precision.
    pub incumbent: f64,
    /// Values that differ by less than this are equal.
    pub tolerance: f64,
    pub noise: Noise,
    /// A value that the objective returns where it fails, and that therefore counts as no value.
    pub failure_value: Option<f64>,
    /// Whether the search behaves as in the published method: it goes on even if its progress is
    /// too slow ever to beat the incumbent, and steps onto bounds without first converging on them.
    pub as_published: bool,
    /// Whether the search runs on a scale that is only being tried. On such a scale a slope can
    /// vanish without a minimum, so the search's end is not listed as one.
    pub is_exploring: bool,
    /// Whether this is the run's last search, which is external even if the others were not.
    pub is_polish: bool,
    /// Whether the search should end where a usual local solver would, and not try for a lower
    /// basin. BFGS then takes a short first step, and a fit takes the steps of SciPy's `curve_fit`.
    pub keeps_to_basin: bool,
    /// Whether the search may stop early if it beats the best point but makes slow progress. A
    /// final check then starts a new search from its end.
    pub may_pause: bool,
    pub known_minimum: Option<KnownMinimum>,
}

/// The surroundings of a confirmed best point, in which a search would only repeat earlier work.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct KnownMinimum {
    /// The minimum in the unit box.
    pub coords: Vec<f64>,
    /// The surroundings reach this far along each axis, and this far above the minimum's value.
    pub radius: f64,
    pub height: f64,
}

impl LocalProblem {
    /// Returns the problem of a search by itself, on a smooth function that varies by about 1.
    pub fn new(start: UnitCandidate, radius: f64, tolerance: f64) -> Self {
        Self {
            start,
            exact: Vec::new(),
            radius,
            spread: 1.0,
            incumbent: f64::INFINITY,
            tolerance,
            noise: Noise::default(),
            failure_value: None,
            as_published: false,
            is_exploring: false,
            is_polish: false,
            keeps_to_basin: false,
            may_pause: false,
            known_minimum: None,
        }
    }

    pub fn is_at_known_minimum(&self, point: &UnitCandidate) -> bool {
        self.known_minimum.as_ref().is_some_and(|minimum| {
            (0.0..minimum.height).contains(&(point.score.cost() - self.incumbent))
                && max_distance(&point.coords, &minimum.coords) < minimum.radius
        })
    }

    /// The value of a score, or infinity if its point is infeasible or its call has failed.
    pub fn cost(&self, score: Score) -> f64 {
        if self.failure_value == Some(score.value) { f64::INFINITY } else { score.cost() }
    }
}

/// What a local search has found so far.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LocalResult {
    pub best: UnitCandidate,
    /// How many points the search has had scored, and how many derivatives it has asked for.
    pub points: usize,
    pub gradients: usize,
    pub status: ExitStatus,
    pub least_squares_end: Option<LeastSquaresEnd>,
    /// The Lagrange multipliers at the search's end, if it has converged and knows them.
    pub multipliers: Vec<f64>,
    /// The end of a converged search, exactly as it was evaluated. The driver fills it in.
    pub minimum: Option<Candidate>,
}

/// What a search that sees residuals can tell about the point where it ended.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LeastSquaresEnd {
    /// The point is kept in the user's coordinates, since a linear parameter may be too tiny for
    /// its axis to resolve.
    pub end: Candidate,
    /// Where SciPy's method had converged, if another search then went on from there.
    pub unrefined_end: Option<Candidate>,
    /// The working residuals at the end, or nothing if the search has not kept them.
    pub residuals: Vec<f64>,
    /// Whether the point is known to be a minimum at which the data determine every parameter.
    pub is_regular: bool,
    /// Whether each axis was solved for at every step, so that its start did not matter.
    pub linear_axes: Vec<bool>,
    /// How much rounding in the model's terms may change the cost.
    pub rounding: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum ExitStatus {
    /// The search has reached a local minimum.
    Converged,
    /// The search was too slow to beat the incumbent, or had no finite start.
    Abandoned,
    /// The search has come into the surroundings of the problem's known minimum.
    AtKnownMinimum,
    /// The search leads, but its progress is too slow to wait for.
    Paused,
    /// The gradients said nothing about the function, as on a step or in noise.
    UnreliableGradient,
}

impl LocalResult {
    pub fn new(problem: &LocalProblem) -> Self {
        Self {
            best: problem.start.clone(),
            points: 0,
            gradients: 0,
            status: ExitStatus::Abandoned,
            least_squares_end: None,
            multipliers: Vec::new(),
            minimum: None,
        }
    }

    /// The search's best point in the user's coordinates, without rounding where that is possible.
    pub fn end(&self, space: &Space, best_of_run: &Candidate) -> Candidate {
        let is_best_of_run = self.best.score == best_of_run.score
            && space.to_unit(&best_of_run.coords) == self.best.coords;
        match &self.least_squares_end {
            _ if is_best_of_run => best_of_run.clone(),
            Some(LeastSquaresEnd { end, .. }) if end.score.is_usable() => end.clone(),
            _ => space.user_candidate(&self.best),
        }
    }

    /// Counts an answered batch, and keeps its best point. A batch without scores was a derivative.
    pub fn note(&mut self, batch: &Population) {
        if batch.is_empty() {
            self.gradients += batch.coords.len();
        } else {
            self.points += batch.coords.len();
            batch.offer_best(&mut self.best);
        }
    }
}
