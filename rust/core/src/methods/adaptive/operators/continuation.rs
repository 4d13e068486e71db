//! Goes on with a leading local search that is resting, so that a slow valley has only its share of
//! the calls, and is still followed to its end. Before the run ends, it also starts one from a best
//! point that no local search has finished, such as a lucky sample.

use crate::methods::adaptive::finding::Finding;
use crate::methods::adaptive::knowledge::Knowledge;
use crate::methods::adaptive::operator::{End, Operator, Terms};
use crate::protocol::{Context, Request};
use serde::{Deserialize, Serialize};

const RADIUS: f64 = 0.01;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Continuation;

impl Operator for Continuation {
    const TERMS: Terms = Terms {
        is_local: true,
        checks_local_minimum: true,
        is_attempt: false,
        ..Terms::new("continuation", 0.5, 10.0)
    };
    type Search = End;

    fn is_ready(&self, knowledge: &Knowledge) -> bool {
        knowledge.is_unfinished
    }

    fn has_final_check(&self, knowledge: &Knowledge) -> bool {
        knowledge.is_unfinished || knowledge.incumbent.beats_local_searches()
    }

    fn start(
        &mut self,
        knowledge: &Knowledge,
        _: &mut Request,
        _: &Context,
    ) -> (End, Option<Finding>) {
        (
            End::dependent(knowledge.incumbent.best.clone(), Some(RADIUS)),
            Some(Finding::TookUnfinished),
        )
    }
}

#[cfg(test)]
mod tests {
    use super::super::rig::{Rig, bowl};
    use super::*;

    #[test]
    fn takes_up_an_unfinished_best_point_once() {
        let mut rig = Rig::new(2, bowl).at(&[2.0; 2]);
        rig.knowledge.is_unfinished = true;
        rig.knowledge.incumbent.lowest_search_end = bowl(&[2.0; 2]);
        let end = rig.turn(&mut Continuation);
        assert!(end.point.coords == [2.0; 2] && end.radius.is_some());
        assert!(!Continuation.has_final_check(&rig.knowledge));
    }

    #[test]
    fn is_due_for_a_best_point_below_the_end_of_every_local_search() {
        let mut rig = Rig::new(2, bowl).at(&[2.0; 2]);
        rig.knowledge.incumbent.lowest_search_end = bowl(&[3.0; 2]);
        assert!(Continuation.has_final_check(&rig.knowledge));
    }
}
