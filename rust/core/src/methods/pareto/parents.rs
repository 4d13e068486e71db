//! The choice of parents among the members of the front.
//!
//! A member's *promise* is its contribution to the hypervolume, plus the volume of the widest gap
//! beside it. The contribution favours a member that is ahead of its neighbours. The gap is needed
//! too, since a finite difference leaves members so close together that none of them contributes
//! anything. Both follow from the member's neighbours: exactly with two objectives, and as an
//! estimate of area with more.
//!
//! The next parent is the member with the highest *priority*, its promise divided by
//! (1 + tries)² (1 + tries / MANY_TRIES). A gap that no child can fill, as in a disconnected front,
//! thus gets a dwindling share of the calls. Promises only shrink as the front fills, so the queue
//! is updated lazily: a member's promise is computed again when it comes to the top.
//!
//! Now and then the parent is the member that is worst in some objective. Such a member may beat
//! the others by next to nothing, and so have no promise, while it stretches the front's range.

use super::scales::Scales;
use crate::math::dominance_tree::Neighbour;
use crate::math::matrix::Matrix;
use crate::model::front::{Front, REFERENCE_MARGIN};
use crate::model::space::Space;
use serde::{Deserialize, Serialize};
use std::collections::BinaryHeap;

/// The top of the queue is picked if its new priority is at least this share of the next one's.
const NEARLY_HIGHEST: f64 = 0.8;
/// Beyond this many tries, a gap is taken to be empty, and its priority falls faster.
const MANY_TRIES: f64 = 16.0;
/// One pick in this many is of a member that is worst in some objective.
const EXTREME_PERIOD: usize = 12;
/// Such a member is tried this many times for each axis, and then taken for a true end of the front.
const EXTREME_TRIES_PER_AXIS: f64 = 8.0;
/// All promises are computed again once a range of the front has changed by this factor.
const RESCALING_FACTOR: f64 = 2.0;

/// A member that has been picked.
pub struct Parent {
    pub member: usize,
    /// The neighbour across the widest gap.
    pub partner: Option<usize>,
    /// Whether the member has been picked before.
    pub is_retry: bool,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Record {
    promise: f64,
    tries: f64,
    /// The neighbour across the widest gap, when the promise was computed.
    partner: Option<usize>,
}

impl Record {
    /// Returns the priority as bits, which sort as a positive float does.
    fn priority(self) -> u64 {
        (self.promise / ((1.0 + self.tries).powi(2) * (1.0 + self.tries / MANY_TRIES))).to_bits()
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Parents {
    /// The record of every design that has joined the front, by its number as a member.
    records: Vec<Record>,
    /// The unit coordinates of the same designs.
    coords: Matrix,
    /// The members by their priority when it was last computed.
    queue: BinaryHeap<(u64, usize)>,
    /// The front's weights when the queue was last built.
    weights: Vec<f64>,
    /// The number of parents picked so far.
    picks: usize,
    /// These two buffers are kept to save allocations.
    #[serde(skip)]
    local_weights: Vec<f64>,
    #[serde(skip)]
    neighbours: Vec<Option<Neighbour>>,
}

impl Parents {
    pub fn new(axes: usize) -> Self {
        Self {
            records: Vec::new(),
            coords: Matrix::empty(axes),
            queue: BinaryHeap::new(),
            weights: Vec::new(),
            picks: 0,
            neighbours: Vec::new(),
            local_weights: Vec::new(),
        }
    }

    pub fn coords(&self, member: usize) -> &[f64] {
        self.coords.row(member)
    }

    /// Queues the members that have joined the front since the last call.
    pub fn admit(&mut self, front: &Front, scales: &Scales, space: &Space) {
        for member in self.records.len()..front.arrivals() {
            self.coords.resize(member + 1);
            self.records.push(Record { promise: 0.0, tries: 0.0, partner: None });
            if let Some(design) = front.member(member) {
                for (u, axis) in self.coords.row_mut(member).iter_mut().zip(space.iter()) {
                    *u = axis.nearest_unit(design.point[axis.variable]);
                }
                self.assess(member, front, scales);
                self.queue.push((self.records[member].priority(), member));
            }
        }
        let has_changed =
            |(now, then): (&f64, &f64)| (now / then).max(then / now) > RESCALING_FACTOR;
        if self.weights.is_empty() || front.weights().iter().zip(&self.weights).any(has_changed) {
            front.weights().clone_into(&mut self.weights);
            for (_, member) in std::mem::take(&mut self.queue) {
                if front.member(member).is_some() {
                    self.assess(member, front, scales);
                    self.queue.push((self.records[member].priority(), member));
                }
            }
        }
    }

    /// Finds a member's neighbours, and computes its promise from them.
    fn assess(&mut self, member: usize, front: &Front, scales: &Scales) {
        let (Some(tree), Some(design)) = (front.tree(), front.member(member)) else { return };
        self.local_weights.clear();
        self.local_weights.extend(scales.local_weights(front, &design.objectives));
        tree.neighbours(&design.objectives, &self.local_weights, &mut self.neighbours);
        let reach =
            |side: &Option<Neighbour>| side.map_or(REFERENCE_MARGIN, |next| next.worse_by.min(1.0));
        let sides = self.neighbours.len();
        let volume: f64 = self.neighbours.iter().map(reach).product();
        let contribution = if sides == 2 { volume } else { volume.powf(2.0 / sides as f64) };
        let widest = self.neighbours.iter().flatten().max_by(|a, b| gap(a).total_cmp(&gap(b)));
        let record = &mut self.records[member];
        record.promise = contribution + widest.map_or(0.0, gap);
        record.partner = widest.map(|neighbour| neighbour.id);
    }

    /// Returns the member that is worst in the next objective, if it is the turn of one.
    fn extreme(&mut self, front: &Front, scales: &Scales) -> Option<usize> {
        let tree = front.tree().filter(|_| self.picks.is_multiple_of(EXTREME_PERIOD))?;
        let member = tree.worst_in(self.picks / EXTREME_PERIOD % tree.low().len())?;
        if self.records[member].tries >= EXTREME_TRIES_PER_AXIS * self.coords.width() as f64 {
            return None;
        }
        self.assess(member, front, scales);
        Some(member)
    }

    /// Returns the member with the highest priority, which stays in the queue.
    fn most_promising(&mut self, front: &Front, scales: &Scales) -> Option<usize> {
        loop {
            let (_, member) = self.queue.pop()?;
            if front.member(member).is_none() {
                continue;
            }
            self.assess(member, front, scales);
            let record = self.records[member];
            let next = self.queue.peek().map_or(0.0, |&(next, _)| f64::from_bits(next));
            if f64::from_bits(record.priority()) >= NEARLY_HIGHEST * next {
                let after_try = Record { tries: record.tries + 1.0, ..record };
                self.queue.push((after_try.priority(), member));
                return Some(member);
            }
            self.queue.push((record.priority(), member));
        }
    }

    /// Returns the next parent, and counts a try for it.
    pub fn pick(&mut self, front: &Front, scales: &Scales) -> Option<Parent> {
        self.picks += 1;
        let member = self.extreme(front, scales).or_else(|| self.most_promising(front, scales))?;
        let record = &mut self.records[member];
        record.tries += 1.0;
        Some(Parent { member, partner: record.partner, is_retry: record.tries > 1.0 })
    }
}

/// Returns the area between a member and its neighbour, which neither of them dominates. An
/// outlier counts as one unit away.
fn gap(neighbour: &Neighbour) -> f64 {
    neighbour.worse_by.min(1.0) * neighbour.better_by.abs().min(1.0)
}
