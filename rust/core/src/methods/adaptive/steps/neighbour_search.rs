//! Before the run ends, this best-first search explores the integers, with a local search at each
//! step.
//!
//! A step may pay only once the continuous variables have followed it, or only after further steps,
//! which no search along an axis can see. With constraints the best point also tries swaps, a step
//! up with a step down, which keep a sum.

use crate::methods::adaptive::finding::Finding;
use crate::methods::adaptive::knowledge::Knowledge;
use crate::methods::adaptive::operators::basin_hopping::Hop;
use crate::methods::adaptive::part::{History, Part, SearchEnd, Spec};
use crate::model::score::Candidate;
use crate::model::space::Space;
use crate::protocol::{Context, Request};
use serde::{Deserialize, Serialize};
use std::collections::BTreeSet;

/// Swaps are tried only if there are at most this many single steps, since they form too many pairs
/// otherwise.
const MAX_STEPS_FOR_SWAPS: usize = 24;
/// Beyond the best point's own neighbours, there are this many searches times the square of the
/// number of integer axes.
const FARTHER_SEARCHES_FACTOR: usize = 6;
/// The farther searches have this limit, since each is a whole local search.
const MAX_FARTHER_SEARCHES: usize = 150;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct NeighbourSearch {
    /// The count of improvements at the step's last turn.
    improvements: u64,
    /// The searches since the last improvement that began beside another point than the best.
    farther_searches: usize,
    /// The combinations of integer values that have had a search.
    visited: BTreeSet<Vec<u64>>,
    /// The ends of those searches, best first, in the user's coordinates.
    ends: Vec<Candidate>,
}

/// Returns the values of a point's integer axes as bits, which can be the key of a set.
fn integer_values(space: &Space, coords: &[f64]) -> Vec<u64> {
    let whole = space.iter().zip(coords).filter(|(axis, _)| !axis.is_continuous());
    whole.map(|(axis, &u)| axis.value(u).to_bits()).collect()
}

impl NeighbourSearch {
    /// Returns the first of a point's neighbours that has had no search, in the unit box.
    fn unvisited(
        &self,
        point: &[f64],
        working_space: &Space,
        with_swaps: bool,
    ) -> Option<Vec<f64>> {
        let origin = working_space.to_unit(point);
        let around =
            |axis: usize| working_space[axis].neighbours(origin[axis]).map(move |u| (axis, u));
        let steps: Vec<(usize, f64)> = (0..working_space.axes()).flat_map(around).collect();
        let tries_swaps = with_swaps && steps.len() <= MAX_STEPS_FOR_SWAPS;
        let paired = if tries_swaps { steps.iter() } else { [].iter() };
        let swaps = paired.clone().filter(|up| up.1 > origin[up.0]).flat_map(|up| {
            let downs = paired.clone().filter(|down| down.1 < origin[down.0] && down.0 != up.0);
            downs.map(move |down| [up, down])
        });
        let moved = |steps: [&(usize, f64); 2]| {
            let mut neighbour = origin.clone();
            steps.iter().for_each(|&&(axis, u)| neighbour[axis] = u);
            neighbour
        };
        let mut neighbours = steps.iter().map(|step| [step, step]).chain(swaps).map(moved);
        neighbours
            .find(|neighbour| !self.visited.contains(&integer_values(working_space, neighbour)))
    }

    /// Returns the next neighbour to search from, and whether it belongs to another point than the
    /// best.
    fn next(&self, knowledge: &Knowledge) -> Option<(Vec<f64>, bool)> {
        let (working_space, best) = (&knowledge.working_space, &knowledge.incumbent.best.coords);
        if self.improvements != knowledge.improvements {
            return Some((Self::default().unvisited(best, working_space, false)?, false));
        } else if let Some(neighbour) =
            self.unvisited(best, working_space, knowledge.is_constrained)
        {
            return Some((neighbour, false));
        }
        let count = working_space.axes() - working_space.continuous().len();
        if self.farther_searches
            >= (FARTHER_SEARCHES_FACTOR * count * count).min(MAX_FARTHER_SEARCHES)
        {
            return None;
        }
        self.ends
            .iter()
            .filter_map(|end| self.unvisited(&end.coords, working_space, false))
            .map(|found| (found, true))
            .next()
    }
}

impl Part for NeighbourSearch {
    const SPEC: Spec = Spec {
        needs_local_search: true,
        suits: |setup, space| space.has_integers() && !setup.problem.is_noisy,
        ..Spec::named("neighbour-search")
    };
    type Search = Hop;

    fn is_due(&self, _: &History, knowledge: &Knowledge) -> bool {
        knowledge.improvements > 0 && self.next(knowledge).is_some()
    }

    fn start(&mut self, knowledge: &Knowledge, request: &mut Request, _: &Context) -> Hop {
        let best = request.space.to_unit(&knowledge.incumbent.best.coords);
        if self.improvements != knowledge.improvements {
            *self = Self { improvements: knowledge.improvements, ..Self::default() };
        }
        self.visited.insert(integer_values(&request.space, &best));
        let (neighbour, is_farther) = self.next(knowledge).unwrap_or((best.clone(), true));
        self.visited.insert(integer_values(&request.space, &neighbour));
        if is_farther {
            self.farther_searches += 1;
        }
        Hop::new(best, neighbour)
    }

    fn learn(&mut self, _: Hop, end: &SearchEnd, _: &Knowledge) -> Option<Finding> {
        if end.point.score.is_usable() {
            let rank = self.ends.partition_point(|other| other.score <= end.point.score);
            self.ends.insert(rank, end.point.clone());
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::methods::adaptive::rig::{Rig, bowl};

    #[test]
    fn visits_the_neighbours_first_and_no_integers_twice() {
        let mut rig = Rig::in_space(&Space::cube((0.0, 4.0), &[true, false, true]), bowl)
            .at(&[0.0, 1.0, 2.0]);
        let (mut operator, mut visited) = (NeighbourSearch::default(), Vec::new());
        while rig.is_due_before_end(&operator) {
            visited.push(rig.turn(&mut operator).point.coords);
        }
        assert_eq!(visited[..3], [[1.0, 1.0, 2.0], [0.0, 1.0, 1.0], [0.0, 1.0, 3.0]]);
        assert!(visited.len() == 24);
        assert!((0..visited.len()).all(|k| !visited[..k].contains(&visited[k])));
    }
}
