//! Monotonic basin hopping (Wales and Doye 1997; Leary 2000): a local search from a random move of
//! the best point, sized to land in a neighbouring basin.
//!
//! One turn makes one move, of one [`HopKind`]. A categorical variable has no order, so any move
//! that changes it gives it another of its options at random. Every move starts from the best
//! point, so only improvements are kept.

use crate::math::bound_transform::Fold;
use crate::math::random::Random;
use crate::methods::adaptive::finding::Finding;
use crate::methods::adaptive::knowledge::Knowledge;
use crate::methods::adaptive::part::{Action, Part, Search, SearchEnd, SeedUse, Spec};
use crate::methods::adaptive::windows;
use crate::model::axis::Axis;
use crate::model::score::{Score, UnitCandidate};
use crate::model::settings::SearchKind;
use crate::protocol::{Context, Request};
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
/// A redraw or a step to a neighbour changes one axis for certain. The rest change with a chance
/// that is at least this number divided by the number of axes.
const MIN_EXPECTED_AXES: f64 = 0.5;
/// That chance is at most this number divided by the number of axes, so most of the point is kept.
const MAX_EXPECTED_AXES: f64 = 4.0;
/// A uniform draw chooses the move. Below this value the move is a redraw.
const REDRAW_BELOW: f64 = 0.3;
/// Otherwise, below this value, integers take a step. A fit without integers has a redraw, since a
/// wrong fit often has only one of its components misplaced.
const FEW_AXES_MOVE_BELOW: f64 = 0.6;

#[derive(Clone, Copy, PartialEq)]
enum HopKind {
    /// Most axes take a normally distributed step, which is folded back into the box.
    Gaussian,
    /// A few axes are drawn anew. In the fit of a curve, half of these draws suit the predictor.
    Redraw,
    /// A few integer axes step to a neighbouring value.
    Neighbour,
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
        let is_whole = |index: usize| space[index].levels() > Some(1.0);
        let kind = match random.unit() {
            ..REDRAW_BELOW => HopKind::Redraw,
            ..FEW_AXES_MOVE_BELOW if (0..n).any(is_whole) => HopKind::Neighbour,
            ..FEW_AXES_MOVE_BELOW if context.setup.searches_residuals() => HopKind::Redraw,
            _ => HopKind::Gaussian,
        };
        // The local search solves for linear parameters, so moving them would change nothing.
        let is_movable = |&index: &usize| {
            if kind == HopKind::Neighbour { is_whole(index) } else { !knowledge.is_linear(index) }
        };
        let mut axes: Vec<usize> = (0..n).filter(is_movable).collect();
        if axes.is_empty() {
            axes.extend(0..n);
        }
        let chance = if kind != HopKind::Gaussian {
            random.log_between(MIN_EXPECTED_AXES, MAX_EXPECTED_AXES) / n as f64
        } else {
            random.log_between(1.0 / axes.len() as f64, 1.0).powf(GAUSSIAN_AXES_EXPONENT)
        };
        let forced_axis = axes[random.below(axes.len())];
        let size = random.log_between(MIN_GAUSSIAN_STEP, MAX_GAUSSIAN_STEP);
        let extents = knowledge.data().map_or(&[][..], |data| &data.extents);
        let uses_predictor_extents =
            kind == HopKind::Redraw && !extents.is_empty() && random.below(2) == 0;
        for index in axes {
            if index != forced_axis && random.unit() >= chance {
                continue;
            }
            let (axis, u) = (&space[index], origin[index]);
            point[index] = if uses_predictor_extents && axis.is_open() {
                windows::short_of_limits(
                    axis,
                    u,
                    windows::like_a_predictor(extents, random),
                    random,
                )
            } else if axis.is_nominal() {
                let others: Vec<f64> = axis.neighbours(u).collect();
                others[random.below(others.len())]
            } else if kind == HopKind::Neighbour {
                let mut around = axis.neighbours(u);
                if random.unit() >= 0.5 { around.last() } else { around.next() }.unwrap_or(u)
            } else if kind == HopKind::Redraw {
                redrawn(axis, u, random)
            } else {
                let fold = Fold(axis.reach(u));
                fold.value(fold.position(u) + size * random.normal())
            };
        }
        // SQP finds its own way to the constraints, for fewer calls than a repair takes.
        let is_ready = context.setup.search == SearchKind::Sqp && !space.has_integers();
        Hop { is_ready, ..Hop::new(origin, point) }
    }
}

/// Draws a new unit coordinate in place of `u`. An unbounded or logarithmic axis shows only what
/// suits the best point, so half of its draws look beyond that.
fn redrawn(axis: &Axis, u: f64, random: &mut Random) -> f64 {
    if axis.is_open() && random.below(2) == 0 {
        let wanted = windows::other_magnitude(axis, axis.value(u), random);
        windows::short_of_limits(axis, u, wanted, random)
    } else if axis.floor().is_some() && random.below(2) == 0 {
        axis.unit(random.between(axis.range.0, axis.range.1))
    } else {
        random.unit()
    }
}

/// Scores a moved point, and halves the move while the function has no value there.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Hop {
    origin: Vec<f64>,
    point: UnitCandidate,
    halvings: u32,
    /// Whether the point is ready for the local search.
    is_ready: bool,
}

impl Hop {
    /// Makes a hop from `origin` to `coords`, which are both in the unit box.
    pub fn new(origin: Vec<f64>, coords: Vec<f64>) -> Self {
        let point = UnitCandidate::from_vec(coords, Score::WORST);
        Self { origin, point, halvings: 0, is_ready: false }
    }
}

impl Search for Hop {
    fn ask(&mut self, request: &mut Request, _: &Knowledge) -> Action {
        if self.is_ready {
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
        self.is_ready = !is_missing || self.halvings == MAX_HALVINGS;
        if !self.is_ready {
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
