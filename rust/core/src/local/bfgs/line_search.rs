//! A line search on values alone. With difference gradients a value costs one call and a slope n,
//! so it pays to find the line's minimum well before asking for the next gradient.

use crate::model::axis::confine;
use serde::{Deserialize, Serialize};

const MOST_TRIALS: usize = 12;
/// The extreme factors between one trial's length and the next.
const MOST_SHRINK: f64 = 0.05;
const MOST_STRETCH: f64 = 10.0;
/// A cautious search stretches by only the second number, unless the function has kept to its
/// tangent within the first share.
const CAUTION: (f64, f64) = (0.1, 2.0);
/// Lengths that are tried at once differ by these powers of this factor.
const AROUND: [i32; 5] = [0, -1, 1, -2, 2];
const SPACING: f64 = 3.0;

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
    /// Whether it must not step over a valley.
    pub keeps_to_basin: bool,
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
        debug_assert!(slope < 0.0 && first > 0.0, "it must begin downhill");
        Self { start, slope, slack, noise, trial: first, best_value: start, ..Self::default() }
    }

    /// The lengths to try at once: the one that is due, and others around it, or after a failure
    /// below it.
    pub fn lengths(&self, width: usize) -> impl Iterator<Item = f64> {
        let count =
            if self.best.length > 0.0 || self.keeps_to_basin { 1 } else { width.min(AROUND.len()) };
        let power = |k: usize| if self.trials > 0 { -(k as i32) } else { AROUND[k] };
        (0..count).map(move |k| self.trial * SPACING.powi(power(k)))
    }

    /// Takes the values at [`lengths`](Self::lengths).
    pub fn next(&mut self, values: &[f64]) -> Move {
        if let &[value] = values {
            return self.after(self.trial, value);
        }
        let mut tried: Vec<_> = self.lengths(values.len()).zip(values.iter().copied()).collect();
        tried.sort_by(|a, b| a.0.total_cmp(&b.0));
        let lower = |best: usize, k: usize| if tried[k].1 < tried[best].1 { k } else { best };
        let best = (1..tried.len()).fold(0, lower);
        let (length, value) = tried[best];
        if value >= self.start {
            self.trials += tried.len() - 1;
            return self.after(tried[0].0, tried[0].1);
        } else if best + 1 < tried.len() {
            return Move::Accept { length, value };
        }
        // The longest was the best, so the search goes on beyond it.
        self.after(tried[best - 1].0, tried[best - 1].1);
        self.above = None;
        self.after(length, value)
    }

    fn after(&mut self, length: f64, value: f64) -> Move {
        let sample = Sample { length, rise: value - self.start };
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
        let has_bent = (best.rise / (self.slope * best.length) - 1.0).abs() > CAUTION.0;
        let stretch = if self.keeps_to_basin && has_bent { CAUTION.1 } else { MOST_STRETCH };
        let farthest =
            self.above.map_or(stretch * best.length, |above| 0.5 * (best.length + above.length));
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
