//! The choice of the next search by SQP on constraint levels: its levels, and its start.

use super::parents::{Parent, Parents};
use super::scalar_search::ScalarSearch;
use super::scalarisation::Scalarisation;
use super::scales::Scales;
use crate::model::axis::Axis;
use crate::protocol::{Context, Request};

/// SQP fills the gap beside its parent with this chance. Otherwise it improves the parent itself.
const GAP_CHANCE: f64 = 0.8;
/// SQP then aims at a share of the gap in this range, so that a second try differs from the first.
const GAP_SHARES: (f64, f64) = (0.3, 0.7);

/// Returns a search at or beside the next parent. `points` counts the run's points so far.
pub fn search(
    parents: &mut Parents,
    scales: &Scales,
    request: &mut Request,
    context: &Context,
    points: usize,
) -> Option<ScalarSearch> {
    let (front, random) = (&context.designs?.front, &mut request.random);
    let Parent { member, partner, .. } = parents.pick(front, scales)?;
    let design = front.member(member)?;
    let weights: Vec<f64> = scales.local_weights(front, &design.objectives).collect();
    let Some(partner) = partner.filter(|_| random.unit() < GAP_CHANCE) else {
        let levels = Scalarisation::own_levels(design, random.below(weights.len()), weights);
        return ScalarSearch::local(levels, design, None, request, context, points);
    };
    // A search from the member itself could not leave the end of a concave front, which is a
    // stationary point.
    let share = random.between(GAP_SHARES.0, GAP_SHARES.1);
    let levels = Scalarisation::levels_in_gap(design, front.member(partner)?, share, weights);
    let mut start = parents.coords(member).to_vec();
    for axis in request.space.select(Axis::is_continuous) {
        start[axis] += share * (parents.coords(partner)[axis] - start[axis]);
    }
    ScalarSearch::local(levels, design, Some(start), request, context, points)
}
