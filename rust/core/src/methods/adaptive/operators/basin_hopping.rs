//! Monotonic basin hopping (Wales and Doye 1997; Leary 2000): a local search from a random move of
//! the best point, sized to land in a neighbouring basin.

use crate::math::bound_transform::Fold;
use crate::methods::adaptive::finding::Finding;
use crate::methods::adaptive::knowledge::Knowledge;
use crate::methods::adaptive::operator::{End, Operator, Search, Step, Terms};
use crate::methods::adaptive::windows;
use crate::model::score::{Score, UnitCandidate};
use crate::model::settings::SearchKind;
use crate::protocol::{Context, Request, Role};
use serde::{Deserialize, Serialize};

/// The first step of the local search, short enough to stay in the basin that the move reached.
const RADIUS: f64 = 0.03;
/// A move that lands where there are no values is halved, up to this often.
const MOST_RETREATS: u32 = 6;
/// The range of a shake's size.
const SIZES: (f64, f64) = (0.05, 0.25);
/// A shake moves each axis with a log-uniform chance raised to this power, which favours most.
const SHAKE_BIAS: f64 = 0.35;
/// The range of the number of axes that other moves change.
const FEW_AXES: (f64, f64) = (0.5, 4.0);

#[derive(Clone, Copy, PartialEq)]
enum Move {
    /// A normal step.
    Shake,
    /// Drawn anew.
    Redraw,
    /// To the next whole value, on integer axes only.
    Neighbour,
    /// Every dormant axis drawn anew, which costs the best point nothing.
    Wake,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct BasinHopping;

impl Operator for BasinHopping {
    const TERMS: Terms = Terms {
        newton_factor: 3.0,
        is_local: true,
        builds_on_best: true,
        ..Terms::new("basin-hopping", 2.8, 40.0)
    };
    type Search = Hop;

    fn start(
        &mut self,
        knowledge: &Knowledge,
        request: &mut Request,
        context: &Context,
    ) -> (Hop, Option<Finding>) {
        let (random, origin) =
            (&mut request.random, request.space.to_unit(&knowledge.incumbent.best.coords));
        let mut point = origin.clone();
        let (n, space) = (point.len(), &request.space);
        let role = |axis: usize| knowledge.roles.get(axis).copied().unwrap_or(Role::Nonlinear);
        let has = |wanted: &dyn Fn(usize) -> bool| (0..n).any(wanted);
        let (is_whole, is_dormant) =
            (|axis| space[axis].levels() > Some(1.0), |axis| role(axis) == Role::Inactive);
        let kind = match random.unit() {
            ..0.3 => Move::Redraw,
            ..0.6 if has(&is_dormant) => Move::Wake,
            ..0.6 if has(&is_whole) => Move::Neighbour,
            ..0.6 if context.setup.searches_residuals() => Move::Redraw,
            _ => Move::Shake,
        };
        let is_movable = |&axis: &usize| match kind {
            Move::Wake => is_dormant(axis),
            Move::Neighbour => is_whole(axis),
            _ => role(axis) != Role::Linear || !has(&|other| role(other) != Role::Linear),
        };
        let axes: Vec<usize> = (0..n).filter(is_movable).collect();
        let chance = match kind {
            Move::Shake => random.log_between(1.0 / axes.len() as f64, 1.0).powf(SHAKE_BIAS),
            Move::Wake => 1.0,
            _ => random.log_between(FEW_AXES.0, FEW_AXES.1) / n as f64,
        };
        let (certain, size) =
            (axes[random.below(axes.len())], random.log_between(SIZES.0, SIZES.1));
        let extents = knowledge.guess.as_ref().map_or(&[][..], |guess| &guess.extents);
        let follows_data = kind != Move::Shake && !extents.is_empty() && random.below(2) == 0;
        for axis in axes {
            if axis != certain && random.unit() >= chance {
                continue;
            }
            let u = &mut point[axis];
            *u = match kind {
                _ if follows_data && space[axis].is_open() => {
                    let wanted = windows::like_a_predictor(extents, random);
                    windows::short_of_limits(&space[axis], *u, wanted, random)
                }
                _ if space[axis].is_nominal() => {
                    let others: Vec<f64> = space[axis].neighbours(*u).collect();
                    others[random.below(others.len())]
                }
                Move::Shake => {
                    let fold = Fold(space[axis].reach(*u));
                    fold.value(fold.position(*u) + size * random.normal())
                }
                Move::Redraw | Move::Wake if space[axis].is_open() && random.below(2) == 0 => {
                    let x = space[axis].value(*u);
                    let wanted = windows::other_magnitude(&space[axis], x, random);
                    windows::short_of_limits(&space[axis], *u, wanted, random)
                }
                // A logarithm that suits the best point may hide most of the range.
                Move::Redraw | Move::Wake
                    if space[axis].floor().is_some() && random.below(2) == 0 =>
                {
                    let (low, high) = space[axis].range;
                    space[axis].unit(random.between(low, high))
                }
                Move::Redraw | Move::Wake => random.unit(),
                Move::Neighbour => {
                    let (mut around, is_up) = (space[axis].neighbours(*u), random.unit() >= 0.5);
                    if is_up { around.last() } else { around.next() }.unwrap_or(*u)
                }
            };
        }
        // SQP finds its own way to the constraints, for fewer calls than a repair takes.
        let scored = context.setup.search == SearchKind::Sqp && !space.has_integers();
        (Hop { scored, ..Hop::new(origin, point) }, None)
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Hop {
    origin: Vec<f64>,
    point: UnitCandidate,
    retreats: u32,
    scored: bool,
}

impl Hop {
    /// Takes both points in the unit box.
    pub(super) fn new(origin: Vec<f64>, coords: Vec<f64>) -> Self {
        let point = UnitCandidate::from_vec(coords, Score::WORST);
        Self { origin, point, retreats: 0, scored: false }
    }
}

impl Search for Hop {
    fn ask(&mut self, request: &mut Request, _: &Knowledge) -> Step {
        if self.scored {
            let point = request.space.user_candidate(&self.point);
            return Step::End(End::dependent(point, Some(RADIUS)));
        }
        request.batch.clear();
        request.batch.coords.push(&self.point.coords);
        Step::Evaluate
    }

    fn tell(&mut self, request: &Request, _: &Knowledge) -> Option<Finding> {
        self.point = request.batch.candidate(0);
        let is_missing = self.point.score == Score::feasible(f64::INFINITY);
        self.scored = !is_missing || self.retreats == MOST_RETREATS;
        if !self.scored {
            self.retreats += 1;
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
    use super::super::rig::{Rig, bowl};
    use super::*;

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
