//! A directional derivative of a vector function, with its error measured.
//!
//! The *ladder* is a geometric sequence of steps hₖ = 2⁻¹⁰ · 8⁻ᵏ along one direction. Each *rung* k
//! takes two points, and gives a slope sₖ of second order. Truncation error grows with the step and
//! noise falls with it, so neighbouring slopes agree best where both are small. Their relative
//! *discrepancy* ‖sₖ − sₖ₊₁‖ / ‖sₖ‖ is the estimate of the error, as in the methods of Ridders
//! (1982) and of Stepleman and Winarsky (1979).
//!
//! The ladder starts at rung 0, and is extended towards lower discrepancy. It stops when one is
//! below [`STEADY`], which for a smooth function takes two rungs; when the least one has a higher
//! one on both sides; or at its ends.

use crate::math::linalg::{add_scaled, difference, length};
use crate::math::qr::orthogonal_part;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// The step of rung 0, as a share of the direction. Powers of two add to a parameter exactly.
const FIRST_STEP: f64 = 1.0 / 1024.0;
/// Each rung's step is this many times shorter than the one before.
const RATIO: f64 = 8.0;
/// The longest rung goes half of the direction.
const LONGEST_RUNG: i32 = -3;
/// The shortest rung goes a few thousand roundings.
const SHORTEST_RUNG: i32 = 10;
/// Slopes whose discrepancy is below this need no other rung.
pub const STEADY: f64 = 1e-4;
/// Slopes whose discrepancy is above this say nothing about the derivative.
const UNRESOLVED: f64 = 0.3;
/// By chance, two slopes may differ by this many times less than their noise.
const CHANCE_AGREEMENT: f64 = 4.0;

/// A probe of a rung: its multiple of the step, and the function's values there.
pub type Probe<'a> = (f64, &'a [f64]);

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Rung {
    slope: Vec<f64>,
    /// The lengths of the function's first and second differences over the step.
    first_difference: f64,
    second_difference: f64,
}

impl Rung {
    /// Takes the slope of the parabola through the centre and two probes, if all are finite.
    fn new(
        centre: &[f64],
        [(near, at_near), (far, at_far)]: [Probe; 2],
        step: f64,
    ) -> Option<Self> {
        let (mut slope, mut first_squares, mut second_squares) = (centre.to_vec(), 0.0, 0.0);
        for ((entry, at_near), at_far) in slope.iter_mut().zip(at_near).zip(at_far) {
            let (near_chord, far_chord) = ((at_near - *entry) / near, (at_far - *entry) / far);
            *entry = (far * near_chord - near * far_chord) / ((far - near) * step);
            first_squares += near_chord * near_chord;
            second_squares += (near_chord - far_chord).powi(2);
        }
        let is_whole = at_near.len() == centre.len() && at_far.len() == centre.len();
        (is_whole && (first_squares + second_squares).is_finite()).then(|| Self {
            slope,
            first_difference: first_squares.sqrt(),
            second_difference: second_squares.sqrt(),
        })
    }
}

/// What a ladder has found.
pub struct Derivative {
    /// The slope along the direction, unless no rung had values.
    pub slope: Option<Vec<f64>>,
    pub relative_error: f64,
    /// The multiple of the direction for which rung 0 would have been the best.
    pub natural_scale: f64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Ladder {
    /// A change of the function up to this length is rounding.
    rounding: f64,
    /// The rung at which to start again if rung 0 shows no change.
    second_start: i32,
    /// A rung is `None` if its points are not allowed, or the function has no value there.
    rungs: BTreeMap<i32, Option<Rung>>,
    /// The discrepancy between a rung and the next shorter one, in the order of measurement.
    discrepancies: Vec<(i32, f64)>,
    wanted: Option<i32>,
}

fn step_of(rung: i32) -> f64 {
    FIRST_STEP * RATIO.powi(-rung)
}

impl Ladder {
    /// If the direction turns out to be too short, it may be made `stretch` times as long.
    pub fn new(rounding: f64, stretch: f64) -> Self {
        let second_start = -((stretch.log2() / RATIO.log2()) as i32).max(0);
        Self {
            rounding,
            second_start,
            rungs: BTreeMap::new(),
            discrepancies: Vec::new(),
            wanted: Some(0),
        }
    }

    /// The next step to try, as a multiple of the direction, until the ladder is complete.
    pub fn next_step(&self) -> Option<f64> {
        self.wanted.map(step_of)
    }

    /// Takes the probes of the next step, or `None` if they are not allowed. Only the parts of the
    /// slopes that are orthogonal to `ignored` are compared.
    pub fn take(&mut self, centre: &[f64], probes: Option<[Probe; 2]>, ignored: &[Vec<f64>]) {
        let Some(level) = self.wanted else { return };
        self.rungs
            .insert(level, probes.and_then(|probes| Rung::new(centre, probes, step_of(level))));
        for k in [level - 1, level] {
            if let (Some(long), Some(short)) = (self.rung(k), self.rung(k + 1)) {
                let size = length(&orthogonal_part(ignored, long.slope.clone()));
                let gap = length(&orthogonal_part(ignored, difference(&long.slope, &short.slope)));
                let is_visible = size * step_of(k) > self.rounding;
                self.discrepancies.push((k, if is_visible { gap / size } else { f64::INFINITY }));
            }
        }
        (level - 2..=level).for_each(|k| self.discount_chance(k));
        self.wanted = self.choose_rung();
    }

    fn rung(&self, level: i32) -> Option<&Rung> {
        self.rungs.get(&level)?.as_ref()
    }

    fn discrepancy(&self, level: i32) -> f64 {
        let found = self.discrepancies.iter().find(|(k, _)| *k == level);
        found.map_or(f64::INFINITY, |&(_, discrepancy)| discrepancy)
    }

    fn least_discrepancy(&self) -> Option<(i32, f64)> {
        self.discrepancies.iter().copied().min_by(|a, b| a.1.total_cmp(&b.1))
    }

    /// Two aliases of a fast oscillation can agree by chance, which the next shorter rung gives
    /// away. The function should change less over that rung, and the discrepancy can grow only by
    /// the ratio of the steps, as noise does.
    fn discount_chance(&mut self, level: i32) {
        let next = self.discrepancy(level + 1);
        let (Some(short), Some(shorter)) = (self.rung(level + 1), self.rung(level + 2)) else {
            return;
        };
        let least = if shorter.first_difference > short.first_difference {
            1.0
        } else {
            next / (CHANCE_AGREEMENT * RATIO)
        };
        let own = self.discrepancies.iter_mut().find(|(k, _)| *k == level);
        if let Some((_, discrepancy)) = own
            && next.is_finite()
        {
            *discrepancy = discrepancy.max(least);
        }
    }

    fn choose_rung(&mut self) -> Option<i32> {
        // The first rung has the longest step, and the last has the shortest.
        let (first, last) = (*self.rungs.keys().next()?, *self.rungs.keys().next_back()?);
        let mut longest_allowed = self.second_start + LONGEST_RUNG;
        let shows_nothing = |rung: &Rung| rung.first_difference <= self.rounding;
        if first == last && self.rung(first).is_some_and(shows_nothing) && first > longest_allowed {
            // The only rung so far is lost in rounding, so the ladder starts again far higher up.
            self.rungs.clear();
            let much_longer = (first + LONGEST_RUNG).max(longest_allowed);
            return Some(if self.second_start < first { self.second_start } else { much_longer });
        }
        // If the second difference is all of the change, and unlike noise grows with the step, a
        // longer step would only show the far side of a curved valley.
        if let (Some(longest), Some(second)) = (self.rung(first), self.rung(first + 1))
            && longest.second_difference
                > longest.first_difference.max(2.0 * RATIO * second.second_difference)
        {
            longest_allowed = LONGEST_RUNG;
        }
        let longer = (first > longest_allowed && self.rung(first).is_some()).then_some(first - 1);
        let shorter = (last < SHORTEST_RUNG && !self.rung(last).is_some_and(shows_nothing))
            .then_some(last + 1);
        let Some((best, discrepancy)) = self.least_discrepancy() else { return shorter.or(longer) };
        if discrepancy < STEADY {
            return None;
        }
        if discrepancy >= UNRESOLVED {
            // Until some slopes agree, longer steps go first: short ones would resolve a ripple.
            return longer.or(shorter);
        }
        // Only the end of the ladder at which the best pair lies is worth extending.
        let (longer, shorter) =
            (longer.filter(|_| best == first), shorter.filter(|_| best + 1 == last));
        // A smooth function straightens as the step shortens, and noise does the opposite. So the
        // error is truncation if the ratio of second to first difference is small at the short
        // rung, and under half of that at the long one. The ratios are compared cross-multiplied.
        let (long, short) = (self.rung(best)?, self.rung(best + 1)?);
        let is_truncation = short.second_difference * long.first_difference
            < (long.second_difference / 2.0).min(UNRESOLVED * long.first_difference)
                * short.first_difference;
        if is_truncation { shorter.or(longer) } else { longer.or(shorter) }
    }

    /// The best slope so far.
    pub fn derivative(&self) -> Derivative {
        let of_rung = |level: i32, relative_error: f64| Derivative {
            slope: self.rung(level).map(|rung| rung.slope.clone()),
            relative_error,
            natural_scale: RATIO.powi(-level),
        };
        let Some((best, discrepancy)) = self.least_discrepancy() else {
            // Without two neighbours, the second difference is the only sign of the error.
            let shortest = self.rungs.iter().rev().find_map(|(&k, rung)| Some((k, rung.as_ref()?)));
            return match shortest {
                Some((level, rung)) if rung.first_difference > self.rounding => {
                    of_rung(level, rung.second_difference / rung.first_difference)
                }
                _ => of_rung(shortest.map_or(0, |(level, _)| level), f64::INFINITY),
            };
        };
        if let (Some(long), Some(short)) = (self.rung(best), self.rung(best + 1))
            && discrepancy < STEADY
        {
            // Richardson's extrapolation removes the error of second order.
            let mut slope = short.slope.clone();
            add_scaled(
                &mut slope,
                1.0 / (RATIO * RATIO - 1.0),
                &difference(&short.slope, &long.slope),
            );
            return Derivative {
                slope: Some(slope),
                relative_error: discrepancy,
                natural_scale: RATIO.powi(-best),
            };
        }
        let error_of = |level: i32| {
            let (above, below) = (self.discrepancy(level - 1), self.discrepancy(level));
            // Between two resolved neighbours, most of the discrepancy above is the longer rung's
            // truncation, and most of that below is the shorter rung's noise. Each is at
            // least `RATIO` times smaller at this rung.
            let between =
                if discrepancy < UNRESOLVED { (above + below) / RATIO } else { f64::INFINITY };
            above.min(below).min(between)
        };
        let level = if error_of(best + 1) < error_of(best) { best + 1 } else { best };
        of_rung(level, error_of(level))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The derivative at 0, and the number of rungs that it took.
    fn climb(function: impl Fn(f64) -> f64, stretch: f64) -> (f64, f64, usize) {
        let (mut ladder, mut rungs) = (Ladder::new(1e-13, stretch), 0);
        while let Some(step) = ladder.next_step() {
            let (ahead, behind) = ([function(step)], [function(-step)]);
            ladder.take(&[function(0.0)], Some([(1.0, &ahead), (-1.0, &behind)]), &[]);
            rungs += 1;
        }
        let Derivative { slope, relative_error, .. } = ladder.derivative();
        (slope.unwrap()[0], relative_error, rungs)
    }

    #[test]
    fn a_smooth_function_takes_two_rungs() {
        let (slope, _, rungs) = climb(|x| (3.0 * x).exp(), 1.0);
        assert!((slope - 3.0).abs() < 1e-10, "{slope}");
        assert_eq!(rungs, 2);
    }

    #[test]
    fn a_narrow_feature_gets_short_steps() {
        let (slope, error, _) = climb(|x| (1e6 * x).tanh(), 1.0);
        assert!((slope / 1e6 - 1.0).abs() < 1e-6 && error < STEADY, "{slope} ± {error}");
    }

    #[test]
    fn a_rounded_function_gets_long_steps() {
        let (slope, error, _) = climb(|x| (1e4 * (x + 0.3).exp()).round() / 1e4, 1.0);
        let actual_error = (slope / 0.3_f64.exp() - 1.0).abs();
        assert!(actual_error < 5e-3 && error < 5e-2, "{slope} ± {error}");
    }

    #[test]
    fn a_direction_that_is_too_short_is_stretched() {
        let (slope, _, _) = climb(|x| 1.0 + 1e-15 * x, 1e15);
        assert!((slope / 1e-15 - 1.0).abs() < 1e-6, "{slope}");
    }
}
