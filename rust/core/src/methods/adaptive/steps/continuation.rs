//! Before the run ends, this step starts a local search from a best point that none has finished:
//! the end of a search that was paused for slow progress, or a lucky sample.

use crate::methods::adaptive::knowledge::Knowledge;
use crate::methods::adaptive::part::{History, Part, SearchEnd, Spec};
use crate::protocol::{Context, Request};
use serde::{Deserialize, Serialize};

/// The first step of the local search, in the unit box.
const CONTINUATION_RADIUS: f64 = 0.01;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Continuation;

impl Part for Continuation {
    const SPEC: Spec = Spec { needs_local_search: true, ..Spec::named("continuation") };
    type Search = SearchEnd;

    fn is_due(&self, _: &History, knowledge: &Knowledge) -> bool {
        knowledge.incumbent.beats_local_searches()
    }

    fn start(&mut self, knowledge: &Knowledge, _: &mut Request, _: &Context) -> SearchEnd {
        SearchEnd::dependent(knowledge.incumbent.best.clone(), Some(CONTINUATION_RADIUS))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::methods::adaptive::rig::{Rig, bowl};

    #[test]
    fn is_due_for_a_best_point_below_the_end_of_every_local_search() {
        let mut rig = Rig::new(2, bowl).at(&[2.0; 2]);
        rig.knowledge.incumbent.lowest_search_end = bowl(&[2.0; 2]);
        assert!(!rig.is_due(&Continuation));
        rig.knowledge.incumbent.lowest_search_end = bowl(&[3.0; 2]);
        assert!(rig.is_due(&Continuation));
        let end = rig.turn(&mut Continuation);
        assert!(end.point.coords == [2.0; 2] && end.radius.is_some());
    }
}
