//! Local searches from the start, before anything else: what a local solver would have done.
//!
//! The first takes each variable to be as large as its value, and keeps to the start's basin. The
//! second takes each to be of size 1, as SciPy does, in case a value is tiny or huge by accident.

use crate::methods::adaptive::finding::Finding;
use crate::methods::adaptive::knowledge::Knowledge;
use crate::methods::adaptive::operator::{End, Operator, Search, Step, Terms};
use crate::methods::adaptive::windows;
use crate::model::score::{Candidate, Score};
use crate::model::settings::SearchKind;
use crate::model::space::Space;
use crate::protocol::{Context, Query, Request};
use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// The first steps of the two searches.
const RADII: [f64; 2] = [1e-3, 0.1];

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct FirstGuess {
    begun: usize,
    /// The start as it was scored, which may be after a move onto the equalities. It is known once
    /// the first search is over.
    scored: Option<Candidate>,
}

impl Operator for FirstGuess {
    const TERMS: Terms = Terms {
        suits: |setup, _| setup.guess.is_some(),
        precedes_sample: true,
        ..Terms::unscheduled("first-guess")
    };
    type Search = Visit;

    fn is_urgent(&self, _: &Knowledge) -> bool {
        self.begun == usize::from(self.scored.is_some())
    }

    fn start(
        &mut self,
        knowledge: &Knowledge,
        request: &mut Request,
        context: &Context,
    ) -> (Visit, Option<Finding>) {
        let point = knowledge.guess.as_ref().map_or(Vec::new(), |guess| guess.point.clone());
        let (is_first, radius) = (self.begun == 0, RADII[self.begun.min(1)]);
        // The middle of a box says nothing of sizes, and has no basin worth keeping to.
        let is_given = knowledge.guess.as_ref().is_some_and(|guess| guess.is_given);
        let is_middle =
            !(is_given || knowledge.home.is_open() || context.setup.searches_residuals());
        let (is_first, radius) = if is_middle { (false, RADII[1]) } else { (is_first, radius) };
        self.begun += if is_middle { 2 } else { 1 };
        request.space = Arc::new(if is_middle {
            Space::clone(&knowledge.home)
        } else if is_first && context.setup.search == SearchKind::Sqp {
            windows::by_rough_size(&knowledge.home, &point)
        } else if is_first || context.setup.searches_residuals() {
            windows::by_size(&knowledge.home, &point)
        } else {
            windows::of_unit_size(&knowledge.home, &point)
        });
        let earlier = context.archive.newest_first().find(|(known, _)| *known == point);
        let scored =
            self.scored.clone().or(earlier.map(|(_, score)| Candidate::new(&point, score)));
        let is_scored = scored.is_some();
        let start = scored.unwrap_or(Candidate::from_vec(point, Score::WORST));
        let end = End { keeps_to_basin: is_first, ..End::dependent(start, Some(radius)) };
        let may_be_infeasible = context.setup.search == SearchKind::Sqp;
        (Visit { end, is_scored, may_be_infeasible }, None)
    }

    fn learn(&mut self, visit: Visit, _: &End, _: &Knowledge) -> Vec<Finding> {
        self.scored = Some(visit.end.point);
        Vec::new()
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Visit {
    end: End,
    is_scored: bool,
    /// Whether the local search does better from the start itself than from a repaired one.
    may_be_infeasible: bool,
}

impl Search for Visit {
    fn ask(&mut self, request: &mut Request, _: &Knowledge) -> Step {
        if self.is_scored {
            return Step::End(self.end.clone());
        }
        request.set_points(&self.end.point.coords);
        if self.may_be_infeasible && !request.space.has_integers() {
            return Step::Measure(Query::VALUES_AND_CONSTRAINTS);
        }
        Step::Evaluate
    }

    fn tell(&mut self, request: &Request, _: &Knowledge) -> Option<Finding> {
        let (point, scored) = (&mut self.end.point, request.batch.candidate(0));
        // It may have been moved onto an equality.
        if scored.coords != request.space.to_unit(&point.coords) {
            *point = request.space.user_candidate(&scored);
        }
        (point.score, self.is_scored) = (scored.score, true);
        Some(Finding::Start(point.clone()))
    }
}

#[cfg(test)]
mod tests {
    use super::super::rig::{Rig, bowl};
    use super::*;
    use crate::model::settings::Guess;

    #[test]
    fn evaluates_the_start_once_and_asks_for_two_searches_from_it() {
        let (mut rig, mut operator) = (Rig::new(2, bowl), FirstGuess::default());
        let (point, calls) = (vec![0.1, -4.3], rig.calls);
        rig.knowledge.guess =
            Some(Guess { point: point.clone(), is_given: true, ..Guess::default() });
        for keeps_to_basin in [true, false] {
            assert!(operator.is_urgent(&rig.knowledge));
            let end = rig.turn(&mut operator);
            assert!(end.point.coords == point && end.point.score.value == bowl(&point));
            assert!(end.keeps_to_basin == keeps_to_basin && end.radius.is_some());
        }
        assert!(!operator.is_urgent(&rig.knowledge) && rig.calls == calls + 1);
    }
}
