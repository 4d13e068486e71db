//! Local searches from the members of a population that seem to lie in basins of their own.

use crate::math::random::Random;
use crate::math::sampling::Plan;
use crate::methods::adaptive::knowledge::Knowledge;
use crate::methods::adaptive::operator::{End, Operator, Terms};
use crate::protocol::Context;
use serde::{Deserialize, Serialize};

/// The first step of the local search: about the distance between members.
const RADIUS: f64 = 0.1;
/// The share of its populations that crowd towards the bounds. A parameter far smaller than its
/// range is otherwise never sampled.
const CROWDED_SHARE: f64 = 0.4;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Multistart;

impl Operator for Multistart {
    const TERMS: Terms = Terms { is_local: true, ..Terms::new("multistart", 1.5, 0.0) };
    type Search = End;

    fn sample(
        &self,
        knowledge: &Knowledge,
        context: &Context,
        random: &mut Random,
    ) -> Option<Plan> {
        knowledge.seeds.leaders.is_empty().then(|| {
            let crowded = random.unit() < CROWDED_SHARE;
            knowledge.seeds.plan(crowded, &knowledge.settings, context, random)
        })
    }

    fn start(&mut self, knowledge: &mut Knowledge, _: &mut Random) -> End {
        let seeds = &mut knowledge.seeds;
        let leader = seeds.inherited.take().or_else(|| seeds.leaders.pop());
        let radius = leader.is_some().then_some(RADIUS);
        let point = leader.unwrap_or_else(|| seeds.fittest());
        End { point, radius, converged: false, independent: true }
    }
}
