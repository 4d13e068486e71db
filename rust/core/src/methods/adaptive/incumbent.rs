//! The best point that the searches have found, and how other values compare with it.
//!
//! Most tolerances are shares of the *depth*, which is the distance of the best value below a value
//! that sampling alone reaches. Neither an offset nor a scale of the function therefore matters.
//! Four tests compare values, and each answers another question:
//!
//! - [`Incumbent::convergence_tolerance()`]: how precisely should a search locate the minimum's
//!   value?
//! - [`Incumbent::improvement_threshold()`]: how much lower must a value be to count as an
//!   improvement? This is ten times the convergence tolerance, so that two converged searches count
//!   as equal.
//! - [`Incumbent::same_minimum_tolerance()`]: did a search that stopped early end in the best
//!   point's minimum? This test is usually the loosest, and is used together with a distance.
//! - [`Incumbent::ties_within_rounding()`]: is another minimum so nearly as low that the run may
//!   return it instead? This test is usually the strictest.

use crate::math::noise::Noise;
use crate::math::statistics::ranked;
use crate::model::population::Population;
use crate::model::score::{Candidate, Score};
use crate::model::settings::{SearchKind, Setup};
use crate::model::space::Space;
use serde::{Deserialize, Serialize};

/// BFGS locates the value of a minimum to this share of the depth.
const BFGS_PRECISION: f64 = 1e-13;
/// An external search within the box has looser stopping rules, and reaches this share of the
/// depth.
const BOXED_PRECISION: f64 = 1e-10;
/// A search under constraints reaches this share of the depth.
const CONSTRAINED_PRECISION: f64 = 1e-7;
/// In a box so wide that it had to be rescaled, the depth is meaningless. There the depth's part of
/// the tolerance is at most this share of max(|f|, 1). The limit can only cost calls.
const MAX_RESCALED_TOLERANCE: f64 = 1e-6;
/// A sum of squares has a true zero, and a wide box or a badly scaled model makes any depth. So
/// fits agree to this share of their value, or to their rounding.
const FIT_PRECISION: f64 = 1e-9;
/// Searches that stop early in one minimum agree to this share of the depth, or of max(|f|, 1) if
/// that is less.
const SAME_MINIMUM_SHARE: f64 = 1e-4;
/// Rounding may change a value by this share of its size.
const TIED_SHARE_OF_VALUE: f64 = 1e-10;
/// A value near zero may be a difference of larger terms, so this share of the depth is added.
const TIED_SHARE_OF_DEPTH: f64 = 1e-16;
/// The depth's part has this absolute limit, since a wide box can make any depth.
const MAX_TIED_BY_DEPTH: f64 = 1e-12;
/// The relative error that a few dozen operations leave in a value.
const ROUND_OFF: f64 = 1e-14;
/// Noise widens the tolerance by at most this share of the depth, and a fit's ties by at most this
/// share of its cost.
const MAX_NOISE_SHARE: f64 = 1e-4;
/// Values that come in steps, as printed numbers do, widen the tolerance by at most this share of
/// the value.
const MAX_QUANTISATION_SHARE: f64 = 1e-5;
/// Noise below this share of the depth, or of the value, is not worth a remark.
const NOTABLE_NOISE_SHARE: f64 = 1e-11;
/// The lowest of many draws lies up to this many measured deviations below the others.
const NOISE_RANGE_IN_DEVIATIONS: f64 = 10.0;
/// Violations within this share of each other are equal.
const VIOLATION_TOLERANCE: f64 = 1e-3;
/// An improvement must exceed this many convergence tolerances, so that a second search of the same
/// minimum is not taken for one.
const IMPROVEMENT_IN_TOLERANCES: f64 = 10.0;

/// How a score compares with the record, beyond the improvement threshold.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Comparison {
    Better,
    Same,
    Worse,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Incumbent {
    /// The lowest point so far, in the user's coordinates.
    pub best: Candidate,
    /// The score at the last improvement. `best` may since have become insignificantly lower.
    pub record: Score,
    /// The lowest cost at which a local search has ended, other than by pausing.
    pub lowest_search_end: f64,
    /// A cost that sampling alone reaches: the lowest of the populations' first octiles.
    sampled_cost: f64,
    /// How far the function rises over the box, judged by its curvature at the best point. This
    /// caps the depth, which a penalty or a steep transform would inflate.
    pub curvature_rise: f64,
    /// The noise that the last inspection measured.
    pub noise: Noise,
    /// The share of the depth to which the run's local search converges.
    precision: f64,
    /// Whether the user has declared the function noisy.
    pub is_noisy: bool,
    /// Whether the local search minimises a sum of squared residuals.
    pub is_fit: bool,
    /// The rounding error of a fit's cost, as the size of the model's terms explains it.
    pub rounding: f64,
    /// Whether the space is unbounded or has been rescaled, so that the depth is unreliable.
    pub is_depth_unreliable: bool,
    /// The spread of the values in the latest population that had any.
    pub spread: f64,
}

impl Incumbent {
    pub fn new(setup: &Setup, space: &Space) -> Self {
        let precision = match setup.search {
            _ if setup.problem.is_constrained => CONSTRAINED_PRECISION,
            SearchKind::Boxed => BOXED_PRECISION,
            _ => BFGS_PRECISION,
        };
        let best = Candidate::none();
        Self {
            best,
            record: Score::WORST,
            lowest_search_end: f64::INFINITY,
            sampled_cost: f64::INFINITY,
            curvature_rise: f64::INFINITY,
            noise: Noise::default(),
            precision,
            is_noisy: setup.problem.is_noisy,
            is_fit: setup.searches_residuals(),
            rounding: 0.0,
            is_depth_unreliable: space.is_open(),
            spread: 0.0,
        }
    }

    /// Takes the level and the spread of a population's values.
    pub fn note_sample(&mut self, sample: &Population) {
        // The lowest cost may be the user's own good guess, so the first octile is taken.
        let mut costs = sample.usable_costs();
        let rank = costs.len() / 8 + 1;
        if let Some(cost) = ranked(&mut costs, rank) {
            self.sampled_cost = self.sampled_cost.min(cost);
        }
        let spread = sample.spread();
        if spread > 0.0 {
            self.spread = spread;
        }
    }

    /// Takes what an inspection has measured at the best point.
    pub fn note_inspection(&mut self, noise: Noise, curvature_rise: f64) {
        self.noise = noise;
        self.curvature_rise = curvature_rise;
        self.record = self.best.score;
    }

    /// Makes a minimum the best point again, and forgets what was measured beyond it.
    pub fn go_back_to(&mut self, minimum: &Candidate) {
        self.best = minimum.clone();
        self.lowest_search_end = minimum.score.cost();
        self.sampled_cost = f64::INFINITY;
        self.spread = 0.0;
        self.note_inspection(Noise::default(), f64::INFINITY);
    }

    /// Returns how far the best value lies below the sampled cost, or its size while no population
    /// has been scored. The rise that the curvature predicts caps the result.
    pub fn depth(&self) -> f64 {
        let best = self.best.score.cost();
        [(self.sampled_cost - best).max(0.0), best.abs()]
            .into_iter()
            .find(|depth| depth.is_finite())
            .map_or(0.0, |depth| depth.min(self.curvature_rise))
    }

    /// Returns the precision in the value to which a search should converge. It is the sum of a
    /// share of the depth, the round-off of the value, and the measured noise.
    pub fn convergence_tolerance(&self) -> f64 {
        let size = if self.best.score.is_usable() { self.best.score.value.abs() } else { 0.0 };
        let upper_limit = if self.is_depth_unreliable {
            MAX_RESCALED_TOLERANCE * size.max(1.0)
        } else {
            f64::INFINITY
        };
        let fit_limit = FIT_PRECISION * size + self.rounding;
        let upper_limit = if self.is_fit { upper_limit.min(fit_limit) } else { upper_limit };
        // A descent ends a little above the noise along each axis.
        let noise_terms = (self.best.coords.len() as f64 / 4.0).max(1.0);
        // Rounding to printed digits counts as noise, but coarser steps are real differences.
        let noise_limit = if self.noise.spacing > 0.0 {
            MAX_QUANTISATION_SHARE * size
        } else {
            MAX_NOISE_SHARE * self.depth()
        };
        let noise_limit = if self.is_noisy { 0.5 * self.noise.at(size) } else { noise_limit };
        (self.precision * self.depth()).min(upper_limit)
            + ROUND_OFF * size
            + (self.noise.absolute.max(self.noise.relative * size) * noise_terms).min(noise_limit)
    }

    /// Returns the noise at the best point, unless it is in steps or too slight to cost precision.
    pub fn notable_noise(&self) -> Option<f64> {
        let (value, noise) = (self.best.score.value, self.noise);
        let is_notable = noise.is_rough()
            && noise.spacing == 0.0
            && noise.at(value) > self.rounding
            && noise.at(value) > NOTABLE_NOISE_SHARE * self.depth().max(value.abs());
        is_notable.then(|| noise.at(value))
    }

    /// Whether noise alone explains all values so far, as on a plateau with a ripple.
    pub fn is_lost_in_noise(&self) -> bool {
        let range = self.spread.max(self.sampled_cost - self.best.score.cost());
        !self.is_noisy
            && self.notable_noise().is_some_and(|noise| range < NOISE_RANGE_IN_DEVIATIONS * noise)
    }

    /// Whether the best point is lower than the end of every local search, and so may lie on a
    /// slope.
    pub fn beats_local_searches(&self) -> bool {
        !self.is_noisy
            && self.best.score.cost() < self.lowest_search_end - self.improvement_threshold()
    }

    /// Returns the amount by which a value must be lower to count as an improvement.
    pub fn improvement_threshold(&self) -> f64 {
        IMPROVEMENT_IN_TOLERANCES * self.convergence_tolerance()
    }

    /// Returns the difference in value within which two searches that end in one place have found
    /// the same minimum, even if one of them stopped early.
    pub fn same_minimum_tolerance(&self) -> f64 {
        let size = self.best.score.cost().abs();
        SAME_MINIMUM_SHARE * self.depth().min(if self.is_fit { size } else { size.max(1.0) })
    }

    /// Returns the most by which rounding, including that inside a fit's model, can change the best
    /// value.
    pub fn rounding_error(&self) -> f64 {
        self.rounding_error_at(self.best.score.cost())
    }

    /// Returns the most by which rounding can change a value of this size.
    pub fn rounding_error_at(&self, value: f64) -> f64 {
        let share = TIED_SHARE_OF_VALUE * value.abs();
        if self.is_fit {
            return share + self.rounding;
        }
        self.improvement_threshold()
            .min(share + (TIED_SHARE_OF_DEPTH * self.depth()).min(MAX_TIED_BY_DEPTH))
    }

    /// Whether a score differs from the best by no more than rounding, or in a fit by its noise.
    pub fn ties_within_rounding(&self, score: Score) -> bool {
        let best = self.best.score.cost();
        let noise_allowance =
            (NOISE_RANGE_IN_DEVIATIONS * self.noise.at(best)).min(MAX_NOISE_SHARE * best);
        (score.cost() - best).abs()
            <= self.rounding_error() + if self.is_fit { noise_allowance } else { 0.0 }
    }

    /// Compares a score with the record: by violation if either is infeasible, and otherwise by
    /// value.
    pub fn compare(&self, new: Score) -> Comparison {
        let old = self.record;
        let (reduction, threshold) = if old.violation > 0.0 || new.violation > 0.0 {
            (old.violation - new.violation, VIOLATION_TOLERANCE * new.violation)
        } else {
            (old.value - new.value, self.improvement_threshold())
        };
        if reduction > threshold {
            Comparison::Better
        } else if reduction >= -threshold && new.is_usable() {
            Comparison::Same
        } else {
            Comparison::Worse
        }
    }

    /// Takes any point, and says how it compares with the record.
    pub fn offer(&mut self, found: &Candidate) -> Comparison {
        if found.score <= self.best.score {
            self.best.clone_from(found);
        }
        let comparison = self.compare(found.score);
        if comparison == Comparison::Better {
            self.record = found.score;
        }
        comparison
    }
}
