//! Plain sampling. This operator runs for as long as every point has scored the same, so that no
//! search has a direction to follow. It also runs before the end if the values have differed only
//! by noise.

use crate::math::random::Random;
use crate::methods::adaptive::finding::Finding;
use crate::methods::adaptive::knowledge::Knowledge;
use crate::methods::adaptive::operator::{Operator, OperatorSpec, SearchEnd};
use crate::methods::adaptive::seeds::SamplingArea;
use crate::protocol::{Context, Request};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct RandomSearch {
    calls: u64,
}

impl Operator for RandomSearch {
    const SPEC: OperatorSpec = OperatorSpec::unscheduled("random-search");
    type Search = SearchEnd;

    fn is_urgent(&self, knowledge: &Knowledge) -> bool {
        !knowledge.domain.has_distinct_scores && knowledge.domain.flat_points > 0
    }

    fn has_final_check(&self, knowledge: &Knowledge) -> bool {
        knowledge.incumbent.is_lost_in_noise() && self.calls < knowledge.max_flat_calls
    }

    fn area(&self, knowledge: &Knowledge, random: &mut Random) -> Option<SamplingArea> {
        Some(knowledge.random_area(random))
    }

    fn start(
        &mut self,
        _: &Knowledge,
        _: &mut Request,
        context: &Context,
    ) -> (SearchEnd, Option<Finding>) {
        (SearchEnd::dependent(context.best.clone(), None), None)
    }

    fn learn(&mut self, _: SearchEnd, _: &SearchEnd, knowledge: &Knowledge) -> Vec<Finding> {
        self.calls += knowledge.turn_calls as u64;
        Vec::new()
    }
}

#[cfg(test)]
mod tests {
    use super::super::rig::Rig;
    use super::*;

    #[test]
    fn is_urgent_until_two_values_differ() {
        let mut rig = Rig::new(2, |x| if x[0] > 4.0 { 0.0 } else { 1.0 });
        assert!(RandomSearch::default().is_urgent(&rig.knowledge));
        rig.sample();
        assert!(!RandomSearch::default().is_urgent(&rig.knowledge));
    }
}
