//! Local searches from the members of a population that seem to lie in basins of their own.

use crate::math::random::Random;
use crate::methods::adaptive::finding::Finding;
use crate::methods::adaptive::knowledge::Knowledge;
use crate::methods::adaptive::operator::{End, Operator, Terms};
use crate::methods::adaptive::scaling;
use crate::methods::adaptive::seeds::Site;
use crate::protocol::{Context, Request};
use serde::{Deserialize, Serialize};

/// The first step of the local search: about the distance between members.
const RADIUS: f64 = 0.1;
/// Three populations' worth of searches.
const LEAST_EXPLORED: u32 = 9;
/// With more axes such searches cost more and a population covers less, so there are fewer.
const EXPLORED_AXES: u32 = 36;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Multistart {
    /// Searches on other scales than the home space's.
    explored: u32,
}

impl Operator for Multistart {
    const TERMS: Terms =
        Terms { newton_factor: 1.0, is_local: true, ..Terms::new("multistart", 1.5, 0.0) };
    type Search = End;

    fn site(&self, knowledge: &Knowledge, random: &mut Random) -> Option<Site> {
        let seeds = &knowledge.seeds;
        if knowledge.is_convinced()
            && (seeds.leaders.is_empty() || seeds.site.space == knowledge.home)
        {
            return Some(knowledge.other_site(random));
        }
        seeds.leaders.is_empty().then(|| knowledge.any_site(random))
    }

    /// Where searches disagree, the right basin may be too small to meet on the home scales.
    fn has_final_check(&self, knowledge: &Knowledge) -> bool {
        let (home, least) = (&knowledge.home, EXPLORED_AXES / knowledge.home.axes() as u32);
        if home.is_open() {
            // Searches in one window can agree without knowing what lies outside it.
            let is_given = knowledge.guess.as_ref().is_some_and(|guess| guess.is_given);
            let most = if is_given && knowledge.is_sure_of_fit() { 3 } else { 2 * LEAST_EXPLORED };
            return self.explored < least.clamp(3, most);
        }
        let is_due = self.explored < least.min(LEAST_EXPLORED) && !knowledge.stopping.is_agreed();
        is_due && scaling::candidates(home).next().is_some()
    }

    fn start(
        &mut self,
        knowledge: &Knowledge,
        request: &mut Request,
        _: &Context,
    ) -> (End, Option<Finding>) {
        self.explored +=
            u32::from(knowledge.seeds.site.space != knowledge.home || knowledge.is_convinced());
        let seeds = &knowledge.seeds;
        request.space.clone_from(&seeds.site.space);
        let leader = seeds.leaders.last().cloned();
        let radius = leader.is_some().then(|| RADIUS * seeds.site.width());
        let point = request.space.user_candidate(&leader.unwrap_or_else(|| seeds.fittest()));
        (End::independent(point, radius), Some(Finding::TookLeader))
    }
}

#[cfg(test)]
mod tests {
    use super::super::rig::{Rig, bowl};
    use super::*;

    #[test]
    fn takes_each_leader_once_and_then_asks_for_a_new_population() {
        let (mut rig, mut operator) = (Rig::new(2, bowl), Multistart::default());
        for leader in rig.knowledge.seeds.leaders.clone().iter().rev() {
            assert!(operator.site(&rig.knowledge, &mut Random::new(1)).is_none());
            let end = rig.turn(&mut operator);
            assert!(end.point.score == leader.score && end.independent && end.radius.is_some());
        }
        assert!(operator.site(&rig.knowledge, &mut Random::new(1)).is_some());
    }
}
