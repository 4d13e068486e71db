//! Children between *anchors*, which are the best members that the searches have found.
//!
//! A search takes one design much nearer to the true front than breeding takes its neighbours. The
//! designs of a true front mostly lie on a smooth curve or surface, so a point between two anchors
//! is nearly as good as they are, however many poorer members lie between them. A child lies anywhere
//! on the line from a random anchor to one of its neighbours among the anchors.

use super::breeding::Breeder;
use crate::math::dominance_tree::DominanceTree;
use crate::math::matrix::Matrix;
use crate::math::random::Random;
use serde::{Deserialize, Serialize};
use std::collections::VecDeque;

/// The oldest anchors beyond this many are dropped, since later searches are more precise.
const MOST_ANCHORS: usize = 32;

/// The anchors' numbers as members, oldest first.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Anchors(VecDeque<usize>);

impl Anchors {
    /// Notes that a search's best member was `before`, and is now `after`.
    pub fn replace(&mut self, before: Option<usize>, after: Option<usize>) {
        let Some(new) = after.filter(|_| after != before) else { return };
        self.0.retain(|&member| Some(member) != before);
        self.0.push_back(new);
        if self.0.len() > MOST_ANCHORS {
            self.0.pop_front();
        }
    }

    /// Appends `count` children to the batch. Returns `None` if there are too few anchors.
    pub fn breed(
        &mut self,
        breeder: &Breeder,
        count: usize,
        batch: &mut Matrix,
        random: &mut Random,
    ) -> Option<()> {
        let Breeder { front, parents, .. } = *breeder;
        self.0.retain(|&member| front.member(member).is_some());
        let entry = |&member: &usize| Some((member, &*front.member(member)?.objectives));
        let mut entries: Vec<_> = self.0.iter().filter_map(entry).collect();
        if entries.len() < 2 {
            return None;
        }
        let (tree, mut neighbours) = (DominanceTree::of(&mut entries, front.weights()), Vec::new());
        for _ in 0..count {
            let (anchor, objectives) = entries[random.below(entries.len())];
            tree.neighbours(objectives, front.weights(), &mut neighbours);
            random.shuffle(&mut neighbours);
            let neighbour = neighbours.iter().flatten().next()?.id;
            let (own, other) = (parents.coords(anchor), parents.coords(neighbour));
            let child = batch.push(own);
            breeder.shift(child, random.unit(), (own, other), random);
            breeder.finish(child, own, random);
        }
        Some(())
    }
}
