//! Spaces that show only a part of each axis: around a start, and over the magnitudes of an
//! unbounded side.

use crate::math::random::Random;
use crate::model::axis::Axis;
use crate::model::space::Space;

/// A window near a point reaches at least this multiple of each variable's size from it.
const MIN_NEAR_WINDOW_REACH: f64 = 0.1;
/// A window near a point reaches at most this multiple. Logarithmic windows cover what lies beyond.
const MAX_NEAR_WINDOW_REACH: f64 = 10.0;
/// A hop changes a magnitude by a normal number of decades, with at least this standard deviation.
const MIN_HOP_DECADES: f64 = 0.3;
/// That deviation is at most this. Longer hops reach farther, but seldom land on a useful value.
const MAX_HOP_DECADES: f64 = 2.0;
/// The shortest length that data are taken to resolve, as a share of their extent.
const MIN_LENGTH_SHARE: f64 = 0.005;
/// The longest length that data can show is their whole extent.
const MAX_LENGTH_SHARE: f64 = 1.0;
/// A value below this is taken to state its variable's size.
const DELIBERATELY_SMALL: f64 = 0.05;
/// A window or a hop crosses zero with this probability.
const SIGN_CHANGE_RATE: f64 = 0.25;
/// The window of a variable of size 1 reaches this far to each side of its value.
const UNIT_WINDOW_REACH: f64 = 3.0;
/// That window reaches at least this share of the value, so that it keeps enough digits.
const MIN_RELATIVE_REACH: f64 = 1e-6;

/// Makes each axis linear and applies `change` to it. Bounded integers keep their bounds, which
/// cost no precision.
fn reshaped(
    working_space: &Space,
    point: &[f64],
    mut change: impl FnMut(Axis, f64) -> Axis,
) -> Space {
    working_space.reshaped(|axis| {
        let is_movable = axis.is_continuous() || axis.is_open();
        if is_movable { change(axis.scaled(None), point[axis.variable]) } else { axis }
    })
}

/// Returns windows that take each variable to be as large as its value at the point.
pub fn by_size(working_space: &Space, point: &[f64]) -> Space {
    reshaped(working_space, point, Axis::around)
}

/// Returns windows like those of [`by_size`], except that a value only somewhat below 1 counts as
/// 1. Such a value says no more than that the variable is not large.
pub fn by_size_at_least_one(working_space: &Space, point: &[f64]) -> Space {
    reshaped(working_space, point, |axis, x| {
        axis.around(if x.abs() < DELIBERATELY_SMALL { x } else { x.abs().max(1.0) })
    })
}

/// Returns windows that take each variable to be of size 1, as far as its digits allow.
pub fn of_unit_size(working_space: &Space, point: &[f64]) -> Space {
    reshaped(working_space, point, |axis, x| {
        let reach = (MIN_RELATIVE_REACH * x.abs()).max(UNIT_WINDOW_REACH);
        axis.windowed((x - reach, x + reach))
    })
}

/// Draws windows to explore: the point's own, linear ones near it, or ones that are logarithmic
/// over up to `decades` around each of its values.
pub fn explored(working_space: &Space, point: &[f64], decades: f64, random: &mut Random) -> Space {
    if random.below(6) == 0 {
        return by_size(working_space, point);
    }
    let is_near = random.below(4) == 0;
    let share = random.log_between(MIN_NEAR_WINDOW_REACH, MAX_NEAR_WINDOW_REACH);
    let factor = 10_f64.powf(random.log_between(1.0, decades));
    let crossing = if random.below(2) == 0 { 0.0 } else { 2.0 * SIGN_CHANGE_RATE };
    reshaped(working_space, point, |axis, x| {
        let size = if x.is_normal() { x.abs() } else { axis.size };
        if is_near {
            return axis.windowed((x - share * size, x + share * size));
        }
        let crosses = x == 0.0 || random.unit() < crossing;
        let end = |is_wanted: bool| if is_wanted || crosses { factor * size } else { 0.0 };
        axis.windowed((-end(x < 0.0), end(x > 0.0))).scaled(Some(size / factor))
    })
}

/// Draws a value for a parameter that may be a position along a predictor, a length there, or a
/// rate.
pub fn like_a_predictor(extents: &[(f64, f64)], random: &mut Random) -> f64 {
    let (low, high) = extents[random.below(extents.len())];
    let length = (high - low) * random.log_between(MIN_LENGTH_SHARE, MAX_LENGTH_SHARE);
    [random.between(low, high), length, 1.0 / length][random.below(3)]
}

/// Draws a value of another magnitude than `x`, and sometimes of the other sign.
pub fn other_magnitude(axis: &Axis, x: f64, random: &mut Random) -> f64 {
    let size = if x.is_normal() && random.below(4) > 0 { x.abs() } else { axis.size };
    let decades = random.log_between(MIN_HOP_DECADES, MAX_HOP_DECADES) * random.normal();
    let value = (size * 10_f64.powf(decades)).copysign(x);
    let is_allowed = |value| axis.confine(value) == value;
    if is_allowed(-value) && (random.unit() < SIGN_CHANGE_RATE || !is_allowed(value)) {
        -value
    } else {
        value
    }
}

/// Returns the coordinate of a wanted value. A function may be singular on a limit, so a value
/// beyond a limit gives a random coordinate between that limit and `u`.
pub fn short_of_limits(axis: &Axis, u: f64, wanted: f64, random: &mut Random) -> f64 {
    let nearest = axis.nearest_unit(wanted);
    if axis.confine(wanted) == wanted { nearest } else { nearest + (u - nearest) * random.unit() }
}
