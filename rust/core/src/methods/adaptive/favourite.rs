//! Which of several equally good minima a run without bounds returns: the one below the start,
//! or else the one nearest to it.
//!
//! Wide searches meet mirror images and aliases, such as a negative width, and rounding alone would
//! decide between them and the minimum that the user expects.

use super::incumbent::Incumbent;
use crate::model::score::Candidate;
use crate::model::settings::Guess;
use crate::model::space::Space;
use crate::protocol::Context;
use serde::{Deserialize, Serialize};

/// Points within this distance are one minimum, of which the lower stands.
const SAME: f64 = 1e-3;
/// Without a given start, a fit wins whose terms are this many times smaller, as a true frequency's
/// are than an alias's.
const PLAINER: f64 = 2.0;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Contender {
    /// It may become the result, so it is exactly as it was evaluated.
    pub point: Candidate,
    /// In a fit, the rounding error of its cost. Otherwise NaN.
    pub rounding: f64,
    /// Whether the search from the start ended there.
    pub is_first: bool,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Favourite(Option<Contender>);

/// In units of each variable's size, and logarithmic beyond them.
fn distance(space: &Space, a: &[f64], b: &[f64]) -> f64 {
    let scaled = |x: &[f64], variable: usize, size: f64| (x[variable] / size).asinh();
    let gaps = space
        .iter()
        .map(|axis| scaled(a, axis.variable, axis.size) - scaled(b, axis.variable, axis.size));
    gaps.map(f64::abs).sum()
}

impl Contender {
    fn beats(&self, other: &Self, guess: &Guess, space: &Space) -> bool {
        let (own, theirs) = (&self.point.coords, &other.point.coords);
        if distance(space, own, theirs) < SAME {
            self.point.score < other.point.score
        } else if guess.is_given && self.is_first != other.is_first {
            self.is_first
        } else if !guess.is_given && (self.rounding / other.rounding).ln().abs() > PLAINER.ln() {
            self.rounding < other.rounding
        } else {
            distance(space, own, &guess.point) < distance(space, theirs, &guess.point)
        }
    }
}

impl Favourite {
    /// Takes the end of a search if it is a minimum, and says what should replace the run's
    /// best point, if anything.
    pub fn after(
        &mut self,
        end: Option<Contender>,
        context: &Context,
        (guess, space): (&Guess, &Space),
        incumbent: &Incumbent,
    ) -> Option<Candidate> {
        let answer = context.best;
        let best = context.as_evaluated(&incumbent.best, space).map(|point| Contender {
            point,
            rounding: incumbent.rounding,
            is_first: false,
        });
        let tied = [self.0.take(), end, best].into_iter().flatten();
        self.0 =
            tied.filter(|contender| incumbent.ties(contender.point.score)).reduce(|held, other| {
                // Only a lower point of its own minimum beats the first.
                let is_first = held.is_first || other.is_first;
                Contender {
                    is_first,
                    ..if other.beats(&held, guess, space) { other } else { held }
                }
            });
        // A search that is still under way may have found something better.
        let is_ahead = answer.score < incumbent.best.score && !incumbent.ties(answer.score);
        let chosen = &self.0.as_ref().filter(|_| !is_ahead)?.point;
        let is_kept =
            answer.score <= chosen.score && distance(space, &answer.coords, &chosen.coords) < SAME;
        (!is_kept).then(|| chosen.clone())
    }
}
