//! A smooth map of the whole real line onto [0, 1], so that an unbounded search stays in the box.
//!
//! It is linear in the middle, which keeps a quadratic quadratic, and parabolic near the bounds.
//! That makes a minimum on a bound a smooth one, and resolves values tiny beside their range.

use std::hint::select_unpredictable as select;

/// The share of the box, at each bound, that the parabola covers.
const MARGIN: f64 = 0.05;
/// Half a period: the box and one more margin at each bound.
const LENGTH: f64 = 1.0 + 2.0 * MARGIN;

/// Where `|t|` lies within a period.
#[inline]
fn phase(t: f64) -> f64 {
    if t.abs() < 2.0 * LENGTH { t.abs() } else { t.abs() % (2.0 * LENGTH) }
}

/// Written with selections only: among offspring, branches would be taken at random.
#[inline]
pub fn to_box(t: f64) -> f64 {
    let phase = phase(t);
    let s = select(phase < LENGTH, phase, 2.0 * LENGTH - phase);
    let (low, high) = (s * s * (0.25 / MARGIN), 1.0 - (LENGTH - s).powi(2) * (0.25 / MARGIN));
    select(s < 2.0 * MARGIN, low, select(s > 1.0, high, s - MARGIN))
}

pub fn to_box_slope(t: f64) -> f64 {
    let phase = phase(t);
    let (s, sign) = if phase < LENGTH { (phase, 1.0) } else { (2.0 * LENGTH - phase, -1.0) };
    sign * t.signum() * (s.min(LENGTH - s) / (2.0 * MARGIN)).min(1.0)
}

pub fn from_box(u: f64) -> f64 {
    if u < MARGIN {
        (4.0 * MARGIN * u).sqrt()
    } else if u > 1.0 - MARGIN {
        LENGTH - (4.0 * MARGIN * (1.0 - u)).sqrt()
    } else {
        u + MARGIN
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn is_smooth_bounded_and_invertible() {
        for step in -4000..4000 {
            let t = f64::from(step) * 1.013e-3;
            let u = to_box(t);
            assert!((0.0..=1.0).contains(&u));
            assert!((to_box(from_box(u)) - u).abs() < 1e-15);
            assert!(((to_box(t + 1e-7) - to_box(t - 1e-7)) / 2e-7 - to_box_slope(t)).abs() < 1e-5);
        }
    }
}
