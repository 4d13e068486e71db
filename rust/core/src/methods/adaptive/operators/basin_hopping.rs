//! Monotonic basin hopping (Wales and Doye 1997; Leary 2000): a local search from a random move of
//! the best point, sized to land in a neighbouring basin.
//!
//! One turn makes one [`HopKind`]. Every move starts from the best point, so only improvements are
//! kept.

use crate::math::bound_transform::Fold;
use crate::methods::adaptive::finding::Finding;
use crate::methods::adaptive::knowledge::Knowledge;
use crate::methods::adaptive::part::{Action, Part, Search, SearchEnd, SeedUse, Spec};
use crate::methods::adaptive::windows;
use crate::model::score::{Score, UnitCandidate};
use crate::model::settings::SearchKind;
use crate::protocol::{Context, Request, Role};
use serde::{Deserialize, Serialize};

/// The first step of the local search, short enough to stay in the basin that the move reached.
const RADIUS_AFTER_HOP: f64 = 0.03;
/// A move that lands where there are no values is halved, up to this often.
const MAX_HALVINGS: u32 = 6;
/// The least standard deviation of a Gaussian move in the unit box. Shorter moves tend to fall back
/// into the same basin.
const MIN_GAUSSIAN_STEP: f64 = 0.05;
/// The greatest standard deviation. Longer moves keep little of the best point.
const MAX_GAUSSIAN_STEP: f64 = 0.25;
/// A Gaussian move changes each axis with a log-uniform chance raised to this power, which favours
/// moves along most of the axes.
const GAUSSIAN_AXES_EXPONENT: f64 = 0.35;
/// The other moves change one axis for certain. The rest change with a chance that is at least this
/// number divided by the number of axes.
const MIN_EXPECTED_AXES: f64 = 0.5;
/// That chance is at most this number divided by the number of axes, so most of the point is kept.
const MAX_EXPECTED_AXES: f64 = 4.0;
/// A uniform draw chooses the move. Below this value the move is a redraw.
const REDRAW_BELOW: f64 = 0.3;
/// Otherwise, below this value, the move is one that suits the problem, if there is such a move.
const SPECIAL_MOVE_BELOW: f64 = 0.6;

#[derive(Clone, Copy, PartialEq)]
enum HopKind {
    /// The axes take a normally distributed step, which is folded back into the box.
    Gaussian,
    /// A few axes are drawn anew.
    Redraw,
    /// A few integer axes step to a neighbouring value.
    Neighbour,
    /// Every axis that has no effect at the best point is drawn anew, which costs that point
    /// nothing.
    RedrawInactive,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct BasinHopping;

impl Part for BasinHopping {
    const SPEC: Spec = Spec {
        needs_local_search: true,
        seed_use: SeedUse::Fittest,
        counts_towards_patience: true,
        ..Spec::named("basin-hopping")
    };
    type Search = Hop;

    fn start(&mut self, knowledge: &Knowledge, request: &mut Request, context: &Context) -> Hop {
        let random = &mut request.random;
        let origin = request.space.to_unit(&knowledge.incumbent.best.coords);
        let mut point = origin.clone();
        let (n, space) = (point.len(), &request.space);
        let role = |axis: usize| knowledge.roles.get(axis).copied().unwrap_or(Role::Nonlinear);
        let any_axis = |wanted: &dyn Fn(usize) -> bool| (0..n).any(wanted);
        let is_whole = |axis| space[axis].levels() > Some(1.0);
        let is_inactive = |axis| role(axis) == Role::Inactive;
        let kind = match random.unit() {
            ..REDRAW_BELOW => HopKind::Redraw,
            ..SPECIAL_MOVE_BELOW if any_axis(&is_inactive) => HopKind::RedrawInactive,
            ..SPECIAL_MOVE_BELOW if any_axis(&is_whole) => HopKind::Neighbour,
            ..SPECIAL_MOVE_BELOW if context.setup.searches_residuals() => HopKind::Redraw,
            _ => HopKind::Gaussian,
        };
        let is_movable = |&axis: &usize| match kind {
            HopKind::RedrawInactive => is_inactive(axis),
            HopKind::Neighbour => is_whole(axis),
            _ => role(axis) != Role::Linear || !any_axis(&|other| role(other) != Role::Linear),
        };
        let axes: Vec<usize> = (0..n).filter(is_movable).collect();
        let chance = match kind {
            HopKind::Gaussian => {
                random.log_between(1.0 / axes.len() as f64, 1.0).powf(GAUSSIAN_AXES_EXPONENT)
            }
            HopKind::RedrawInactive => 1.0,
            _ => random.log_between(MIN_EXPECTED_AXES, MAX_EXPECTED_AXES) / n as f64,
        };
        let forced_axis = axes[random.below(axes.len())];
        let size = random.log_between(MIN_GAUSSIAN_STEP, MAX_GAUSSIAN_STEP);
        let extents = knowledge.data().map_or(&[][..], |data| &data.extents);
        let uses_predictor_extents =
            kind != HopKind::Gaussian && !extents.is_empty() && random.below(2) == 0;
        for axis in axes {
            if axis != forced_axis && random.unit() >= chance {
                continue;
            }
            let u = &mut point[axis];
            *u = match kind {
                _ if uses_predictor_extents && space[axis].is_open() => {
                    let wanted = windows::like_a_predictor(extents, random);
                    windows::short_of_limits(&space[axis], *u, wanted, random)
                }
                _ if space[axis].is_nominal() => {
                    let others: Vec<f64> = space[axis].neighbours(*u).collect();
                    others[random.below(others.len())]
                }
                HopKind::Gaussian => {
                    let fold = Fold(space[axis].reach(*u));
                    fold.value(fold.position(*u) + size * random.normal())
                }
                HopKind::Redraw | HopKind::RedrawInactive
                    if space[axis].is_open() && random.below(2) == 0 =>
                {
                    let x = space[axis].value(*u);
                    let wanted = windows::other_magnitude(&space[axis], x, random);
                    windows::short_of_limits(&space[axis], *u, wanted, random)
                }
                // A logarithm that suits the best point may hide most of the range.
                HopKind::Redraw | HopKind::RedrawInactive
                    if space[axis].floor().is_some() && random.below(2) == 0 =>
                {
                    let (low, high) = space[axis].range;
                    space[axis].unit(random.between(low, high))
                }
                HopKind::Redraw | HopKind::RedrawInactive => random.unit(),
                HopKind::Neighbour => {
                    let mut around = space[axis].neighbours(*u);
                    let is_up = random.unit() >= 0.5;
                    if is_up { around.last() } else { around.next() }.unwrap_or(*u)
                }
            };
        }
        // SQP finds its own way to the constraints, for fewer calls than a repair takes.
        let scored = context.setup.search == SearchKind::Sqp && !space.has_integers();
        Hop { scored, ..Hop::new(origin, point) }
    }
}

/// Scores a moved point, and halves the move while the function has no value there.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Hop {
    origin: Vec<f64>,
    point: UnitCandidate,
    halvings: u32,
    /// Whether the point is ready for the local search.
    scored: bool,
}

impl Hop {
    /// Makes a hop from `origin` to `coords`, which are both in the unit box.
    pub fn new(origin: Vec<f64>, coords: Vec<f64>) -> Self {
        let point = UnitCandidate::from_vec(coords, Score::WORST);
        Self { origin, point, halvings: 0, scored: false }
    }
}

impl Search for Hop {
    fn ask(&mut self, request: &mut Request, _: &Knowledge) -> Action {
        if self.scored {
            let point = request.space.user_candidate(&self.point);
            return Action::End(SearchEnd::dependent(point, Some(RADIUS_AFTER_HOP)));
        }
        request.batch.clear();
        request.batch.coords.push(&self.point.coords);
        Action::Evaluate
    }

    fn tell(&mut self, request: &Request, _: &Knowledge) -> Option<Finding> {
        self.point = request.batch.candidate(0);
        let is_missing = self.point.score == Score::feasible(f64::INFINITY);
        self.scored = !is_missing || self.halvings == MAX_HALVINGS;
        if !self.scored {
            self.halvings += 1;
            self.point
                .coords
                .iter_mut()
                .zip(&self.origin)
                .for_each(|(u, origin)| *u = 0.5 * (*u + origin));
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::methods::adaptive::rig::{Rig, bowl};

    #[test]
    fn leaves_the_best_point_and_cannot_confirm_it() {
        let end = Rig::new(3, bowl).at(&[1.0; 3]).turn(&mut BasinHopping);
        assert!(end.point.coords != [1.0; 3] && end.radius.is_some() && !end.independent);
    }

    #[test]
    fn a_move_retreats_to_where_there_are_values() {
        let fenced = |x: &[f64]| if bowl(x) < 1.0 { bowl(x) } else { f64::NAN };
        let (mut rig, mut operator) = (Rig::new(2, fenced).at(&[1.0; 2]), BasinHopping);
        assert!((0..50).all(|_| rig.turn(&mut operator).point.score.is_usable()));
    }
}
