//! Which axes are logarithmic. Most searches use the *working space*, whose scales follow the best
//! point. Some explore another space, so that neither a tiny value nor a large one is lost.
//!
//! A logarithmic axis has a *floor*, which is the magnitude below which it becomes linear.

use crate::math::random::Random;
use crate::model::space::Space;

/// A value below this share of its range is tiny: a linear axis hardly tells it from zero.
pub const TINY_SHARE_OF_RANGE: f64 = 1e-3;
/// A best value above this share of its range is better served by a linear axis.
const MAX_SHARE_FOR_LOG_SCALE: f64 = 0.05;
/// An explored scale is logarithmic over at least this many decades, which reach the tiny values.
const MIN_EXPLORED_DECADES: f64 = 3.0;
/// An explored scale covers at most this many decades, which are about the digits of a float.
const MAX_EXPLORED_DECADES: f64 = 16.0;
/// A fit's first scales are logarithmic down to this share of the range. Generous bounds are seldom
/// wider than that allows for.
const FIRST_FLOOR_SHARE: f64 = 1e-5;
/// Wider bounds only stand for no bounds, so the explored decades are counted down from this size.
const MAX_MEANINGFUL_WIDTH: f64 = 1e3;

/// Returns the axes that may be rescaled and hold tiny values.
pub fn candidates(space: &Space) -> impl Iterator<Item = usize> {
    space.select(|axis| {
        axis.is_automatic() && axis.nearest_zero().abs() < TINY_SHARE_OF_RANGE * axis.width()
    })
}

/// Whether the bounds have one sign, and so as a candidate span decades.
fn spans_decades(space: &Space, axis: usize) -> bool {
    space[axis].nearest_zero() != 0.0
}

pub fn crosses_zero(space: &Space, axis: usize) -> bool {
    let (low, high) = space[axis].range;
    low < 0.0 && 0.0 < high
}

/// Whether there is more reason than usual to think that another scale might be the right one.
pub fn is_scale_uncertain(working_space: &Space) -> bool {
    candidates(working_space)
        .any(|axis| working_space[axis].floor().is_some() || !crosses_zero(working_space, axis))
}

/// Returns the first working space, which is logarithmic where bounds of one sign span decades.
/// Other axes become logarithmic only by a magnitude search.
pub fn first(space: &Space) -> Space {
    let wide = candidates(space).filter(|&axis| spans_decades(space, axis));
    space.with_floors(wide.map(|axis| (axis, Some(0.0))))
}

/// Returns a new working space, if other scales suit the point of an improvement better.
pub fn follow(working_space: &Space, point: &[f64], found_in: &Space) -> Option<Space> {
    let mut floors = Vec::new();
    for axis in candidates(working_space) {
        let suits_log = point[working_space[axis].variable].abs()
            < MAX_SHARE_FOR_LOG_SCALE * working_space[axis].width();
        let is_log = working_space[axis].floor().is_some();
        // Where the bounds ask for the logarithm, the other scale must also have made the
        // improvement.
        let switches = if spans_decades(working_space, axis) {
            found_in[axis].floor().is_some() == suits_log
        } else {
            is_log
        };
        if switches && suits_log != is_log {
            floors.push((axis, suits_log.then_some(0.0)));
        }
    }
    (!floors.is_empty()).then(|| working_space.with_floors(floors))
}

/// Returns the working space with the chosen candidate axes logarithmic, and the other ones linear.
fn rescaled(
    working_space: &Space,
    random: &mut Random,
    mut chosen: impl FnMut(usize, &mut Random) -> bool,
) -> Space {
    let floor_share = 0.1_f64.powf(random.log_between(MIN_EXPLORED_DECADES, MAX_EXPLORED_DECADES));
    working_space.with_floors(candidates(working_space).map(|axis| {
        let size =
            if spans_decades(working_space, axis) { 0.0 } else { working_space[axis].width() };
        (axis, chosen(axis, random).then_some(floor_share * size.min(MAX_MEANINGFUL_WIDTH)))
    }))
}

/// Returns the working space with a logarithm on every candidate axis that has a bound at zero.
pub fn one_signed_as_logs(working_space: &Space) -> Space {
    let from_zero = candidates(working_space)
        .filter(|&axis| !crosses_zero(working_space, axis) && !spans_decades(working_space, axis));
    working_space.with_floors(
        from_zero.map(|axis| (axis, Some(FIRST_FLOOR_SHARE * working_space[axis].width()))),
    )
}

/// Returns the working space with every candidate axis on the scale that it does not have now.
pub fn opposite(working_space: &Space, random: &mut Random) -> Space {
    rescaled(working_space, random, |axis, _| working_space[axis].floor().is_none())
}

/// Draws a space to explore. Half the time its scales are a random mixture. Otherwise all candidate
/// axes have one scale, such that the space differs from the working one.
pub fn other(working_space: &Space, random: &mut Random) -> Space {
    let logs =
        candidates(working_space).filter(|&axis| working_space[axis].floor().is_some()).count();
    let chance = match random.below(2) {
        0 => 0.5,
        _ => {
            let all_logarithmic =
                logs == 0 || (logs < candidates(working_space).count() && random.below(2) == 0);
            if all_logarithmic { 1.0 } else { 0.0 }
        }
    };
    rescaled(working_space, random, |_, random| random.unit() < chance)
}
