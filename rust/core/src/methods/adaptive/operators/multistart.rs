//! Local searches from the best members of a population, and then from those of a new one.
//!
//! As a final check, some searches start from populations on other scales or in other windows.

use crate::math::random::Random;
use crate::methods::adaptive::knowledge::Knowledge;
use crate::methods::adaptive::part::{History, Part, SearchEnd, SeedUse, Spec};
use crate::methods::adaptive::scaling;
use crate::methods::adaptive::seeds::SamplingArea;
use crate::protocol::{Context, Request};
use serde::{Deserialize, Serialize};

/// The first step of the local search: about the distance between members.
const RADIUS_FROM_MEMBER: f64 = 0.1;
/// Before a bounded run ends, up to this many searches explore other scales. They use three
/// populations. An unbounded run has up to twice as many.
const EXPLORING_SEARCHES: u32 = 9;
/// With more axes such searches cost more and a population covers less. So there are at most this
/// many divided by the number of axes.
const EXPLORING_SEARCHES_TIMES_AXES: u32 = 36;
/// An unbounded run has at least this many exploring searches, which use one population.
const MIN_UNBOUNDED_EXPLORING_SEARCHES: u32 = 3;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Multistart {
    /// The searches so far on other scales than the working ones, or after the stopping rule was
    /// met.
    explored: u32,
}

impl Part for Multistart {
    const SPEC: Spec = Spec {
        needs_local_search: true,
        seed_use: SeedUse::StartPoint,
        counts_towards_patience: true,
        ..Spec::named("multistart")
    };
    type Search = SearchEnd;

    fn area(&self, knowledge: &Knowledge, random: &mut Random) -> Option<SamplingArea> {
        let seeds = &knowledge.seeds;
        if knowledge.is_stopping_rule_met()
            && (seeds.start_points.is_empty() || seeds.area.space == knowledge.working_space)
        {
            return Some(knowledge.alternative_area(random));
        }
        seeds.start_points.is_empty().then(|| knowledge.random_area(random))
    }

    /// Where searches disagree, the right basin may be too small to meet on the working scales.
    fn is_due_before_end(&self, _: &History, knowledge: &Knowledge) -> bool {
        let working_space = &knowledge.working_space;
        let affordable = EXPLORING_SEARCHES_TIMES_AXES / working_space.axes() as u32;
        if working_space.is_open() {
            // Searches in one window can agree without knowing what lies outside it.
            let is_given = knowledge.given_start().is_some();
            let most = if is_given && knowledge.is_fit_unanimous() {
                MIN_UNBOUNDED_EXPLORING_SEARCHES
            } else {
                2 * EXPLORING_SEARCHES
            };
            return self.explored < affordable.clamp(MIN_UNBOUNDED_EXPLORING_SEARCHES, most);
        }
        let is_due =
            self.explored < affordable.min(EXPLORING_SEARCHES) && !knowledge.stopping.is_agreed();
        is_due && scaling::candidates(working_space).next().is_some()
    }

    fn start(&mut self, knowledge: &Knowledge, request: &mut Request, _: &Context) -> SearchEnd {
        let is_exploring = knowledge.seeds.area.space != knowledge.working_space
            || knowledge.is_stopping_rule_met();
        if is_exploring && !knowledge.must_widen() {
            self.explored += 1;
        }
        let seeds = &knowledge.seeds;
        request.space.clone_from(&seeds.area.space);
        let start_point = seeds.start_points.last().cloned();
        let radius = start_point.is_some().then(|| RADIUS_FROM_MEMBER * seeds.area.width());
        let point = request.space.user_candidate(&start_point.unwrap_or_else(|| seeds.fittest()));
        SearchEnd::independent(point, radius)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::methods::adaptive::rig::{Rig, bowl};

    #[test]
    fn takes_each_start_point_once_and_then_asks_for_a_new_population() {
        let (mut rig, mut operator) = (Rig::new(2, bowl), Multistart::default());
        for start_point in rig.knowledge.seeds.start_points.clone().iter().rev() {
            assert!(operator.area(&rig.knowledge, &mut Random::new(1)).is_none());
            let end = rig.turn(&mut operator);
            assert!(
                end.point.score == start_point.score && end.independent && end.radius.is_some()
            );
        }
        assert!(operator.area(&rig.knowledge, &mut Random::new(1)).is_some());
    }
}
