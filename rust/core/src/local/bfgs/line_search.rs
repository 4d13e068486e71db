//! A line search on values alone, by safeguarded quadratic interpolation (compare Nocedal and
//! Wright, Numerical Optimization, section 3.5). With difference gradients a value costs one call
//! and a slope n, so it pays to find the line's minimum well before asking for the next gradient.
//!
//! Let φ(α) be the value at step length α. The parabola through φ(0), φ′(0) and φ(α) has its vertex
//! at
//!
//! ```text
//!     α* = −φ′(0) α² / (2 (φ(α) − φ(0) − φ′(0) α)).
//! ```
//!
//! Once there is a sample between 0 and the best one, the parabola through those three values is
//! used instead. The best length is accepted if α* is within a relative tolerance of it, or if a
//! further trial was worse. Any decrease counts: the Wolfe conditions are not tested. The search
//! fails if it finds no decrease before the trials run out or −φ′(0) α falls to the noise.

use crate::model::axis::confine;
use serde::{Deserialize, Serialize};

/// A line search ends after this many trials, which bounds the calls spent on a poor direction.
const MAX_TRIALS: usize = 12;
/// Backtracking keeps at least this share of the length, since one huge value misleads the
/// parabola.
const MIN_BACKTRACK_FACTOR: f64 = 0.05;
/// A trial is at most this many times as long as the best one so far.
const MAX_EXTRAPOLATION: f64 = 10.0;
/// The function counts as curved once its change departs from the tangent's by this share.
const TANGENT_TOLERANCE: f64 = 0.1;
/// A search that keeps to its basin extrapolates a curved function by at most this factor.
const CAUTIOUS_EXTRAPOLATION: f64 = 2.0;
/// Lengths that are tried at once differ by powers of this factor.
const BATCH_SPACING: f64 = 3.0;
/// The first batch uses these powers, as many of them as it has room for.
const BATCH_POWERS: [i32; 5] = [0, -1, 1, -2, 2];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Move {
    Try(f64),
    Accept { length: f64, value: f64 },
    Fail,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct Sample {
    length: f64,
    /// The change of the value from the start, φ(length) − φ(0).
    change: f64,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct LineSearch {
    /// Whether the search must avoid stepping over a valley into another basin.
    pub keeps_to_basin: bool,
    start_value: f64,
    slope: f64,
    /// How far from the estimated minimum a step may be, as a share of its length.
    length_tolerance: f64,
    /// The error of a value. No step is worth trying whose predicted reduction is less.
    noise: f64,
    trial: f64,
    trials: usize,
    best: Sample,
    best_value: f64,
    /// The next shorter sample than the best.
    below: Sample,
    /// The next longer sample than the best, if there is one.
    above: Option<Sample>,
}

impl LineSearch {
    pub fn new(
        start_value: f64,
        slope: f64,
        first: f64,
        length_tolerance: f64,
        noise: f64,
    ) -> Self {
        debug_assert!(slope < 0.0 && first > 0.0, "it must begin downhill");
        Self {
            start_value,
            slope,
            length_tolerance,
            noise,
            trial: first,
            best_value: start_value,
            ..Self::default()
        }
    }

    /// The lengths to try at once: the length that is due and others around it, or, after a
    /// failure, others below it.
    pub fn lengths(&self, width: usize) -> impl Iterator<Item = f64> {
        let count = if self.best.length > 0.0 || self.keeps_to_basin {
            1
        } else {
            width.min(BATCH_POWERS.len())
        };
        let power = |k: usize| if self.trials > 0 { -(k as i32) } else { BATCH_POWERS[k] };
        (0..count).map(move |k| self.trial * BATCH_SPACING.powi(power(k)))
    }

    /// Takes the values at [`lengths`](Self::lengths).
    pub fn next(&mut self, values: &[f64]) -> Move {
        if let &[value] = values {
            return self.take_sample(self.trial, value);
        }
        let mut tried: Vec<_> = self.lengths(values.len()).zip(values.iter().copied()).collect();
        tried.sort_by(|a, b| a.0.total_cmp(&b.0));
        let lower = |best: usize, k: usize| if tried[k].1 < tried[best].1 { k } else { best };
        let best = (1..tried.len()).fold(0, lower);
        let (length, value) = tried[best];
        if value >= self.start_value {
            self.trials += tried.len() - 1;
            return self.take_sample(tried[0].0, tried[0].1);
        } else if best + 1 < tried.len() {
            return Move::Accept { length, value };
        }
        // The longest was the best, so the search goes on beyond it.
        self.take_sample(tried[best - 1].0, tried[best - 1].1);
        self.above = None;
        self.take_sample(length, value)
    }

    /// Narrows the bracket by one sample, and decides on the next move.
    fn take_sample(&mut self, length: f64, value: f64) -> Move {
        let sample = Sample { length, change: value - self.start_value };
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
            self.trial = confine(guess, MIN_BACKTRACK_FACTOR * sample.length, 0.5 * sample.length);
            let is_hopeless = self.trials >= MAX_TRIALS || -self.slope * self.trial <= self.noise;
            return if is_hopeless { Move::Fail } else { Move::Try(self.trial) };
        }
        let (length, guess) = (self.best.length, self.estimate_minimiser());
        let was_worse = value > self.best_value && self.trials > 1;
        if (guess - length).abs() <= self.length_tolerance * length
            || was_worse
            || self.trials >= MAX_TRIALS
        {
            return Move::Accept { length, value: self.best_value };
        }
        self.trial = guess;
        Move::Try(guess)
    }

    /// The vertex of the parabola through the start, its slope and a sample.
    fn vertex_by_slope(&self, sample: Sample) -> f64 {
        let excess = sample.change - self.slope * sample.length;
        if excess > 0.0 {
            -0.5 * self.slope * sample.length / excess * sample.length
        } else {
            f64::INFINITY
        }
    }

    /// The vertex of the interpolating parabola, kept away from the neighbouring samples.
    fn estimate_minimiser(&self) -> f64 {
        let (below, best) = (self.below, self.best);
        let is_curved = (best.change / (self.slope * best.length) - 1.0).abs() > TANGENT_TOLERANCE;
        let stretch = if self.keeps_to_basin && is_curved {
            CAUTIOUS_EXTRAPOLATION
        } else {
            MAX_EXTRAPOLATION
        };
        let farthest =
            self.above.map_or(stretch * best.length, |above| 0.5 * (best.length + above.length));
        let guess = if below.length == 0.0 {
            self.vertex_by_slope(best)
        } else {
            let (first_slope, second_slope) = (
                below.change / below.length,
                (best.change - below.change) / (best.length - below.length),
            );
            let curvature = (second_slope - first_slope) / best.length;
            if curvature > 0.0 {
                0.5 * (below.length + best.length) - 0.5 * second_slope / curvature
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
                next = search.next(&[f(length)]);
            }
            let Move::Accept { length, value } = next else { panic!("no step from {first}") };
            assert!(value == f(length) && value <= -0.5e-3 * length, "from {first}");
            assert!(first > 1.0 || value < 0.9 * f(2.0_f64.sqrt()), "from {first}");
        }
    }

    #[test]
    fn lengths_tried_at_once_come_near_a_parabolas_minimum_in_few_rounds() {
        let f = |t: f64| (t - 3.0).powi(2);
        for (first, rounds) in [(0.01, 3), (1.0, 1), (5.0, 1), (1e3, 2)] {
            let (mut search, mut next) = (LineSearch::new(9.0, -6.0, first, 0.1, 0.0), Move::Fail);
            for _ in 0..rounds {
                next = search.next(&search.lengths(8).map(f).collect::<Vec<_>>());
            }
            assert!(matches!(next, Move::Accept { value, .. } if value < 2.3), "{first}: {next:?}");
        }
    }

    #[test]
    fn finds_a_parabolas_minimum_from_either_side() {
        let f = |t: f64| (t - 3.0).powi(2);
        for first in [0.01, 1.0, 5.0, 1e3] {
            let (mut search, mut next) =
                (LineSearch::new(9.0, -6.0, first, 0.1, 0.0), Move::Try(first));
            while let Move::Try(length) = next {
                next = search.next(&[f(length)]);
            }
            assert!(matches!(next, Move::Accept { length, .. } if (length - 3.0).abs() < 0.31));
        }
    }
}
