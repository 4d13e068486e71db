//! The best point that the searches have found, and how other values compare with it.

use crate::math::noise::Noise;
use crate::math::statistics::ranked;
use crate::model::population::Population;
use crate::model::score::{Candidate, Score};
use crate::model::settings::{SearchKind, Setup};
use crate::model::space::Space;
use serde::{Deserialize, Serialize};

/// The share of the depth to which searches agree: BFGS, a search with looser rules, and SLSQP.
const PRECISION: f64 = 1e-13;
const BOXED_PRECISION: f64 = 1e-10;
const CONSTRAINED_PRECISION: f64 = 1e-7;
/// In a box so wide that it had to be rescaled, the depth is meaningless. There it never makes the
/// tolerance more than this share of the value, or of 1, which can only cost calls.
const COARSEST: f64 = 1e-6;
/// A sum of squares has a true zero, and a wide box or a badly scaled model makes any depth. So
/// fits agree to this share of their value, or to their rounding.
const FIT_PRECISION: f64 = 1e-9;
/// The share of the depth, or of the value or 1 if that is less, to which rough searches agree.
const AGREEMENT: f64 = 1e-4;
/// Values tie within this share of their size, plus a share of the depth that has an upper limit.
const TIED_SHARE_OF_VALUE: f64 = 1e-10;
const TIED_SHARE_OF_DEPTH: f64 = 1e-16;
const MOST_TIED_BY_DEPTH: f64 = 1e-12;
/// The relative error that a few dozen operations leave in a value.
const ROUND_OFF: f64 = 1e-14;
/// Noise widens the tolerance up to this share of the depth; steps, to this share of the value.
const MOST_NOISE: f64 = 1e-4;
const PRINTED: f64 = 1e-5;
/// Noise below this share of the depth, or of the value, is not worth a remark.
const NOTABLE: f64 = 1e-11;
/// The lowest of many draws lies up to this many measured deviations below the others.
const LUCKIEST: f64 = 10.0;
/// Violations within this share of each other are equal.
const VIOLATION_SLACK: f64 = 1e-3;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Standing {
    Better,
    Same,
    Worse,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Incumbent {
    /// In the user's coordinates.
    pub best: Candidate,
    /// The score at the last real gain.
    pub record: Score,
    /// The lowest cost at which a local search has ended.
    pub lowest_search_end: f64,
    /// A value that sampling alone reaches. Gains are measured against the best's depth below it,
    /// so that neither an offset nor a scale of the function matters.
    ordinary: f64,
    /// How far the function rises over the box, by its curvature at the best point. It caps the
    /// depth, which a penalty or a steep transform inflates.
    pub relief: f64,
    pub noise: Noise,
    precision: f64,
    is_random: bool,
    pub is_fit: bool,
    /// In a fit, the error that the size of the model's terms explains.
    pub rounding: f64,
    pub was_rescaled: bool,
    pub spread: f64,
}

impl Incumbent {
    pub fn new(setup: &Setup, space: &Space) -> Self {
        let precision = match setup.search {
            _ if setup.problem.is_constrained => CONSTRAINED_PRECISION,
            SearchKind::Boxed => BOXED_PRECISION,
            _ => PRECISION,
        };
        let best = Candidate::none();
        Self {
            best,
            record: Score::WORST,
            lowest_search_end: f64::INFINITY,
            ordinary: f64::INFINITY,
            relief: f64::INFINITY,
            noise: Noise::default(),
            precision,
            is_random: setup.problem.is_noisy,
            is_fit: setup.searches_residuals(),
            rounding: 0.0,
            was_rescaled: space.is_open(),
            spread: 0.0,
        }
    }

    pub fn note_sample(&mut self, sample: &Population) {
        // Not the lowest, which may be the user's own good guess.
        let mut costs = sample.usable_costs();
        let rank = costs.len() / 8 + 1;
        if let Some(cost) = ranked(&mut costs, rank) {
            self.ordinary = self.ordinary.min(cost);
        }
        let spread = sample.spread();
        if spread > 0.0 {
            self.spread = spread;
        }
    }

    /// Takes what an inspection has measured at the best point.
    pub fn measured(&mut self, noise: Noise, relief: f64) {
        (self.noise, self.relief, self.record) = (noise, relief, self.best.score);
    }

    /// Makes a minimum the best point again, and forgets what was measured beyond it.
    pub fn go_back_to(&mut self, minimum: &Candidate) {
        (self.best, self.lowest_search_end) = (minimum.clone(), minimum.score.cost());
        (self.ordinary, self.spread) = (f64::INFINITY, 0.0);
        self.measured(Noise::default(), f64::INFINITY);
    }

    /// The best's depth below ordinary values, or its size while those are unknown.
    pub fn depth(&self) -> f64 {
        let best = self.best.score.cost();
        [(self.ordinary - best).max(0.0), best.abs()]
            .into_iter()
            .find(|depth| depth.is_finite())
            .map_or(0.0, |depth| depth.min(self.relief))
    }

    /// The precision worth reaching in a value.
    pub fn tolerance(&self) -> f64 {
        let size = if self.best.score.is_usable() { self.best.score.value.abs() } else { 0.0 };
        let coarsest = if self.was_rescaled { COARSEST * size.max(1.0) } else { f64::INFINITY };
        let of_a_fit = FIT_PRECISION * size + self.rounding;
        let coarsest = if self.is_fit { coarsest.min(of_a_fit) } else { coarsest };
        // A descent ends a little above the noise along each axis.
        let noise_terms = (self.best.coords.len() as f64 / 4.0).max(1.0);
        // Coarse steps are real differences, unlike those of printed digits.
        let most_noise =
            if self.noise.spacing > 0.0 { PRINTED * size } else { MOST_NOISE * self.depth() };
        let most_noise = if self.is_random { 0.5 * self.noise.at(size) } else { most_noise };
        (self.precision * self.depth()).min(coarsest)
            + ROUND_OFF * size
            + (self.noise.absolute.max(self.noise.relative * size) * noise_terms).min(most_noise)
    }

    /// The noise at the best point, unless it is in steps or too slight to cost precision.
    pub fn notable_noise(&self) -> Option<f64> {
        let (value, noise) = (self.best.score.value, self.noise);
        let is_notable = noise.is_rough()
            && noise.spacing == 0.0
            && noise.at(value) > self.rounding
            && noise.at(value) > NOTABLE * self.depth().max(value.abs());
        is_notable.then(|| noise.at(value))
    }

    /// Whether noise alone explains all values so far, as on a plateau with a ripple.
    pub fn is_lost_in_noise(&self) -> bool {
        let range = self.spread.max(self.ordinary - self.best.score.cost());
        !self.is_random && self.notable_noise().is_some_and(|noise| range < LUCKIEST * noise)
    }

    /// Whether the best point is lower than the end of every local search, and so may lie on a slope.
    pub fn beats_local_searches(&self) -> bool {
        !self.is_random && self.best.score.cost() < self.lowest_search_end - self.slack()
    }

    /// Values this close count as equal.
    pub fn slack(&self) -> f64 {
        10.0 * self.tolerance()
    }

    /// Searches that end this close in value, and in one place, have found the same minimum.
    pub fn agreement(&self) -> f64 {
        let size = self.best.score.cost().abs();
        AGREEMENT * self.depth().min(if self.is_fit { size } else { size.max(1.0) })
    }

    /// The most by which rounding, in a model too, can change the best value.
    pub fn rounding_error(&self) -> f64 {
        self.rounding_error_at(self.best.score.cost())
    }

    /// The most by which rounding can change a value of this size.
    pub fn rounding_error_at(&self, value: f64) -> f64 {
        let share = TIED_SHARE_OF_VALUE * value.abs();
        if self.is_fit {
            return share + self.rounding;
        }
        self.slack().min(share + (TIED_SHARE_OF_DEPTH * self.depth()).min(MOST_TIED_BY_DEPTH))
    }

    /// Whether a score differs from the best by no more than rounding, or in a fit by its noise.
    pub fn ties(&self, score: Score) -> bool {
        let best = self.best.score.cost();
        let luck = (LUCKIEST * self.noise.at(best)).min(MOST_NOISE * best);
        (score.cost() - best).abs() <= self.rounding_error() + if self.is_fit { luck } else { 0.0 }
    }

    pub fn compare(&self, new: Score) -> Standing {
        let old = self.record;
        let (gain, slack) = if old.violation > 0.0 || new.violation > 0.0 {
            (old.violation - new.violation, VIOLATION_SLACK * new.violation)
        } else {
            (old.value - new.value, self.slack())
        };
        if gain > slack {
            Standing::Better
        } else if gain >= -slack && new.is_usable() {
            Standing::Same
        } else {
            Standing::Worse
        }
    }

    /// Takes any point, and says how it compares with the record.
    pub fn offer(&mut self, found: &Candidate) -> Standing {
        if found.score <= self.best.score {
            self.best.clone_from(found);
        }
        let standing = self.compare(found.score);
        if standing == Standing::Better {
            self.record = found.score;
        }
        standing
    }
}
