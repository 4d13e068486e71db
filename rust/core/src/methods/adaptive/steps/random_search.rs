//! Plain sampling. This step runs for as long as every point has scored the same, so that no
//! search has a direction to follow. It also runs before the end if the values have differed only
//! by noise.

use crate::math::random::Random;
use crate::methods::adaptive::knowledge::Knowledge;
use crate::methods::adaptive::part::{History, Part, SearchEnd, Spec};
use crate::methods::adaptive::seeds::SamplingArea;
use crate::protocol::{Context, Request};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct RandomSearch;

impl Part for RandomSearch {
    const SPEC: Spec = Spec::named("random-search");
    type Search = SearchEnd;

    fn is_due(&self, _: &History, knowledge: &Knowledge) -> bool {
        !knowledge.domain.has_distinct_scores && knowledge.domain.flat_points > 0
    }

    fn is_due_before_end(&self, history: &History, knowledge: &Knowledge) -> bool {
        knowledge.incumbent.is_lost_in_noise() && (history.calls as u64) < knowledge.max_flat_calls
    }

    fn area(&self, knowledge: &Knowledge, random: &mut Random) -> Option<SamplingArea> {
        Some(knowledge.random_area(random))
    }

    fn start(&mut self, _: &Knowledge, _: &mut Request, context: &Context) -> SearchEnd {
        SearchEnd::dependent(context.best.clone(), None)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::methods::adaptive::rig::Rig;

    #[test]
    fn is_due_until_two_values_differ() {
        let mut rig = Rig::new(2, |x| if x[0] > 4.0 { 0.0 } else { 1.0 });
        assert!(rig.is_due(&RandomSearch));
        rig.sample();
        assert!(!rig.is_due(&RandomSearch));
    }
}
