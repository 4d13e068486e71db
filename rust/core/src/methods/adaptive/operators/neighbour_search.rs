//! Before the end, a best-first search over the integers, with a local search at each step.
//!
//! A step may pay only once the continuous variables have followed it, or only after further steps,
//! which no search along an axis can see. With constraints the best point also tries swaps, a step
//! up with a step down, which keep a sum.

use super::basin_hopping::Hop;
use crate::methods::adaptive::finding::Finding;
use crate::methods::adaptive::knowledge::Knowledge;
use crate::methods::adaptive::operator::{End, Operator, Terms};
use crate::model::score::Candidate;
use crate::model::space::Space;
use crate::protocol::{Context, Request};
use serde::{Deserialize, Serialize};
use std::collections::BTreeSet;

/// With more integer steps than this, their pairs are too many.
const MOST_PAIRED: usize = 24;
/// The searches beyond the best point's own neighbours: for each integer squared, and at most.
const FARTHER: (usize, usize) = (6, 150);

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct NeighbourSearch {
    /// The count of gains at its last turn, and the searches since from other points than the best.
    gains: u64,
    farther: usize,
    /// The integers that have had a search.
    visited: BTreeSet<Vec<u64>>,
    /// Where those ended, best first, in the user's coordinates.
    ends: Vec<Candidate>,
}

fn integers(space: &Space, coords: &[f64]) -> Vec<u64> {
    let whole = space.iter().zip(coords).filter(|(axis, _)| !axis.is_continuous());
    whole.map(|(axis, &u)| axis.value(u).to_bits()).collect()
}

impl NeighbourSearch {
    /// The first of a point's neighbours that has had no search, in the unit box.
    fn unvisited(&self, point: &[f64], home: &Space, with_swaps: bool) -> Option<Vec<f64>> {
        let origin = home.to_unit(point);
        let around = |axis: usize| home[axis].neighbours(origin[axis]).map(move |u| (axis, u));
        let steps: Vec<(usize, f64)> = (0..home.axes()).flat_map(around).collect();
        let paired = steps.iter().filter(|_| with_swaps && steps.len() <= MOST_PAIRED);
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
        neighbours.find(|neighbour| !self.visited.contains(&integers(home, neighbour)))
    }

    /// The next neighbour, and whether it is one of another point than the best.
    fn next(&self, knowledge: &Knowledge) -> Option<(Vec<f64>, bool)> {
        let (home, best) = (&knowledge.home, &knowledge.incumbent.best.coords);
        if self.gains != knowledge.gains {
            return Some((Self::default().unvisited(best, home, false)?, false));
        } else if let Some(neighbour) = self.unvisited(best, home, knowledge.is_constrained) {
            return Some((neighbour, false));
        }
        let count = home.axes() - home.continuous().len();
        let ends =
            self.ends.iter().filter(|_| self.farther < (FARTHER.0 * count * count).min(FARTHER.1));
        ends.filter_map(|end| self.unvisited(&end.coords, home, false))
            .map(|found| (found, true))
            .next()
    }
}

impl Operator for NeighbourSearch {
    const TERMS: Terms = Terms {
        is_local: true,
        suits: |setup, space| space.has_integers() && !setup.problem.is_noisy,
        ..Terms::unscheduled("neighbour-search")
    };
    type Search = Hop;

    fn has_final_check(&self, knowledge: &Knowledge) -> bool {
        knowledge.gains > 0 && self.next(knowledge).is_some()
    }

    fn start(
        &mut self,
        knowledge: &Knowledge,
        request: &mut Request,
        _: &Context,
    ) -> (Hop, Option<Finding>) {
        let best = request.space.to_unit(&knowledge.incumbent.best.coords);
        if self.gains != knowledge.gains {
            *self = Self { gains: knowledge.gains, ..Self::default() };
        }
        self.visited.insert(integers(&request.space, &best));
        let (neighbour, is_farther) = self.next(knowledge).unwrap_or((best.clone(), true));
        self.visited.insert(integers(&request.space, &neighbour));
        self.farther += usize::from(is_farther);
        (Hop::new(best, neighbour), None)
    }

    fn learn(&mut self, _: Hop, end: &End, _: &Knowledge) -> Vec<Finding> {
        if end.point.score.is_usable() {
            let rank = self.ends.partition_point(|other| other.score <= end.point.score);
            self.ends.insert(rank, end.point.clone());
        }
        Vec::new()
    }
}

#[cfg(test)]
mod tests {
    use super::super::rig::{Rig, bowl};
    use super::*;

    #[test]
    fn visits_the_neighbours_first_and_no_integers_twice() {
        let mut rig = Rig::in_space(&Space::cube((0.0, 4.0), &[true, false, true]), bowl)
            .at(&[0.0, 1.0, 2.0]);
        let (mut operator, mut visited) = (NeighbourSearch::default(), Vec::new());
        while operator.has_final_check(&rig.knowledge) {
            visited.push(rig.turn(&mut operator).point.coords);
        }
        assert_eq!(visited[..3], [[1.0, 1.0, 2.0], [0.0, 1.0, 1.0], [0.0, 1.0, 3.0]]);
        assert!(visited.len() == 24);
        assert!((0..visited.len()).all(|k| !visited[..k].contains(&visited[k])));
    }
}
