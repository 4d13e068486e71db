//! Resumes the best local search after it was paused for slow progress. A slow valley thus gets
//! only a share of the calls, and is still followed to its end.
//!
//! Before the run ends, this operator also starts a local search from a best point that none has
//! finished, such as a lucky sample.

use crate::methods::adaptive::finding::Finding;
use crate::methods::adaptive::knowledge::Knowledge;
use crate::methods::adaptive::part::{FinishedTurn, History, Part, SearchEnd, Spec};
use crate::protocol::{Context, ExitStatus, Request};
use serde::{Deserialize, Serialize};

/// The first step of the resumed local search, in the unit box.
const RESUMED_RADIUS: f64 = 0.01;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Continuation {
    /// Whether the local search that found the best point was paused before it converged.
    is_paused: bool,
}

impl Part for Continuation {
    const SPEC: Spec = Spec { needs_local_search: true, ..Spec::named("continuation") };
    type Search = SearchEnd;

    fn is_due(&self, _: &History, _: &Knowledge) -> bool {
        self.is_paused
    }

    fn is_due_before_end(&self, _: &History, knowledge: &Knowledge) -> bool {
        self.is_paused || knowledge.incumbent.beats_local_searches()
    }

    fn start(
        &mut self,
        knowledge: &Knowledge,
        _: &mut Request,
        _: &Context,
    ) -> (SearchEnd, Option<Finding>) {
        self.is_paused = false;
        (SearchEnd::dependent(knowledge.incumbent.best.clone(), Some(RESUMED_RADIUS)), None)
    }

    fn observe(&mut self, turn: &FinishedTurn, knowledge: &Knowledge) {
        if turn.local_status.is_some() && turn.point.score <= knowledge.incumbent.best.score {
            self.is_paused = turn.local_status == Some(ExitStatus::Paused);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::methods::adaptive::rig::{Rig, bowl};

    #[test]
    fn takes_up_an_unfinished_best_point_once() {
        let mut rig = Rig::new(2, bowl).at(&[2.0; 2]);
        let mut operator = Continuation { is_paused: true };
        rig.knowledge.incumbent.lowest_search_end = bowl(&[2.0; 2]);
        let end = rig.turn(&mut operator);
        assert!(end.point.coords == [2.0; 2] && end.radius.is_some());
        assert!(!rig.is_due_before_end(&operator));
    }

    #[test]
    fn is_due_for_a_best_point_below_the_end_of_every_local_search() {
        let mut rig = Rig::new(2, bowl).at(&[2.0; 2]);
        rig.knowledge.incumbent.lowest_search_end = bowl(&[3.0; 2]);
        assert!(rig.is_due_before_end(&Continuation::default()));
    }
}
