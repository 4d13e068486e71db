//! A line search on values alone. With difference gradients a value costs one call and a slope n,
//! so it pays to find the line's minimum well before asking for the next gradient.

use crate::model::space::confine;
use serde::{Deserialize, Serialize};

const MOST_TRIALS: usize = 12;
/// The extreme factors between one trial's length and the next.
const MOST_SHRINK: f64 = 0.05;
const MOST_STRETCH: f64 = 10.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Move {
    Try(f64),
    Accept { length: f64, value: f64 },
    Fail,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct Sample {
    length: f64,
    /// The change from the start.
    rise: f64,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct LineSearch {
    start: f64,
    slope: f64,
    /// How far from the estimated minimum a step may be, as a share of its length.
    slack: f64,
    /// No step is worth trying that promises less.
    noise: f64,
    trial: f64,
    trials: usize,
    best: Sample,
    best_value: f64,
    /// The samples next to the best.
    below: Sample,
    above: Option<Sample>,
}

impl LineSearch {
    pub fn new(start: f64, slope: f64, first: f64, slack: f64, noise: f64) -> Self {
        Self { start, slope, slack, noise, trial: first, best_value: start, ..Self::default() }
    }

    /// Takes the value at the last length tried.
    pub fn next(&mut self, value: f64) -> Move {
        let sample = Sample { length: self.trial, rise: value - self.start };
        self.trials += 1;
        if value < self.best_value {
            if sample.length > self.best.length {
                self.below = self.best;
            } else {
                self.above = Some(self.best);
            }
            (self.best, self.best_value) = (sample, value);
        } else if sample.length > self.best.length {
            self.above = Some(sample);
        } else {
            self.below = sample;
        }
        if self.best.length == 0.0 {
            let guess = self.vertex_by_slope(sample);
            self.trial = confine(guess, MOST_SHRINK * sample.length, 0.5 * sample.length);
            let hopeless = self.trials >= MOST_TRIALS || -self.slope * self.trial <= self.noise;
            return if hopeless { Move::Fail } else { Move::Try(self.trial) };
        }
        let (length, guess) = (self.best.length, self.estimate());
        let wasted = value > self.best_value && self.trials > 1;
        if (guess - length).abs() <= self.slack * length || wasted || self.trials >= MOST_TRIALS {
            return Move::Accept { length, value: self.best_value };
        }
        self.trial = guess;
        Move::Try(guess)
    }

    /// The vertex of the parabola through the start, its slope and a sample.
    fn vertex_by_slope(&self, sample: Sample) -> f64 {
        let excess = sample.rise - self.slope * sample.length;
        if excess > 0.0 {
            -0.5 * self.slope * sample.length / excess * sample.length
        } else {
            f64::INFINITY
        }
    }

    fn estimate(&self) -> f64 {
        let (below, best) = (self.below, self.best);
        let farthest = self
            .above
            .map_or(MOST_STRETCH * best.length, |above| 0.5 * (best.length + above.length));
        let guess = if below.length == 0.0 {
            self.vertex_by_slope(best)
        } else {
            let (left, right) = (
                below.rise / below.length,
                (best.rise - below.rise) / (best.length - below.length),
            );
            let curvature = (right - left) / best.length;
            if curvature > 0.0 {
                0.5 * (below.length + best.length) - 0.5 * right / curvature
            } else {
                f64::INFINITY
            }
        };
        confine(guess, 0.5 * (below.length + best.length), farthest)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The first function of Moré and Thuente (1994), whose minimum is at √2.
    #[test]
    fn meets_the_armijo_condition_from_any_first_step() {
        let f = |t: f64| -t / (t * t + 2.0);
        for first in [1e-3, 1e-1, 1e1, 1e3] {
            let (mut search, mut next) =
                (LineSearch::new(0.0, -0.5, first, 0.1, 0.0), Move::Try(first));
            while let Move::Try(length) = next {
                next = search.next(f(length));
            }
            let Move::Accept { length, value } = next else { panic!("no step from {first}") };
            assert!(value == f(length) && value <= -0.5e-3 * length, "from {first}");
            assert!(first > 1.0 || value < 0.9 * f(2.0_f64.sqrt()), "from {first}");
        }
    }

    #[test]
    fn finds_a_parabolas_minimum_from_either_side() {
        let f = |t: f64| (t - 3.0).powi(2);
        for first in [0.01, 1.0, 5.0, 1e3] {
            let (mut search, mut next) =
                (LineSearch::new(9.0, -6.0, first, 0.1, 0.0), Move::Try(first));
            while let Move::Try(length) = next {
                next = search.next(f(length));
            }
            assert!(matches!(next, Move::Accept { length, .. } if (length - 3.0).abs() < 0.31));
        }
    }
}
