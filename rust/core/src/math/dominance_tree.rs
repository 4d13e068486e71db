//! A set of points in objective space, held in a k-d tree whose nodes know their bounding boxes.
//!
//! This is the idea of the ND-Tree (Jaszkiewicz and Lust 2018). A box's lower corner dominates all
//! its points, and its upper corner is dominated by them, so a query skips most boxes. A subtree
//! that has become lopsided is built anew, as in a scapegoat tree, which keeps the depth
//! logarithmic in whatever order the points arrive.
//!
//! Queries that measure lengths take `weights`, the reciprocal of each objective's scale.

use super::hypervolume::{box_volume, covers, hypervolume, is_below};
use super::matrix::Matrix;
use super::random::Random;
use serde::{Deserialize, Serialize};

/// A leaf holds at most this many points, since a scan of so few is quicker than a descent.
const LEAF_SIZE: usize = 12;
/// A subtree is built anew once one of its halves has more than this share of its points.
const MAX_IMBALANCE: f64 = 0.8;
/// A search for neighbours ends after this many leaves. That is rare with up to three objectives,
/// and with more it keeps the time from growing with the number of points.
const MAX_NEIGHBOUR_LEAVES: usize = 24;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct DominanceTree {
    /// The least value of each objective in this subtree, followed by the greatest.
    corners: Vec<f64>,
    size: usize,
    content: Content,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
enum Content {
    Leaf {
        ids: Vec<usize>,
        points: Matrix,
    },
    /// New points that are below `at` in the objective go to the first half.
    Split {
        objective: usize,
        at: f64,
        halves: Box<[DominanceTree; 2]>,
    },
}

/// The nearest point on one side of another.
#[derive(Clone, Copy, Debug)]
pub struct Neighbour {
    pub id: usize,
    /// The most by which the neighbour is worse in any objective, and the most by which it is
    /// better, both weighted.
    pub worse_by: f64,
    pub better_by: f64,
}

impl Neighbour {
    fn distance(&self) -> f64 {
        self.worse_by.max(self.better_by)
    }
}

/// Returns the objective in which `a` exceeds `b` most, and that weighted excess.
#[inline]
fn largest_excess(a: &[f64], b: &[f64], weights: &[f64]) -> (usize, f64) {
    let mut largest = (0, f64::NEG_INFINITY);
    for (objective, ((a, b), weight)) in a.iter().zip(b).zip(weights).enumerate() {
        let excess = (a - b) * weight;
        if excess > largest.1 {
            largest = (objective, excess);
        }
    }
    largest
}

/// Widens a box, whose corners are laid out as in the tree, to hold another.
fn enclose(corners: &mut [f64], low: &[f64], high: &[f64]) {
    let (lows, highs) = corners.split_at_mut(low.len());
    lows.iter_mut().zip(low).for_each(|(own, other)| *own = own.min(*other));
    highs.iter_mut().zip(high).for_each(|(own, other)| *own = own.max(*other));
}

impl DominanceTree {
    pub fn new(objectives: usize) -> Self {
        Self::of(&mut [], &vec![1.0; objectives])
    }

    /// Builds a balanced tree, in which each split is at the median of the widest objective.
    pub fn of(entries: &mut [(usize, &[f64])], weights: &[f64]) -> Self {
        let m = weights.len();
        let mut corners = vec![f64::INFINITY; 2 * m];
        corners[m..].fill(f64::NEG_INFINITY);
        entries.iter().for_each(|(_, point)| enclose(&mut corners, point, point));
        let size = entries.len();
        let content = if size <= LEAF_SIZE {
            let mut points = Matrix::with_capacity(LEAF_SIZE + 1, m);
            entries.iter().for_each(|(_, point)| _ = points.push(point));
            Content::Leaf { ids: entries.iter().map(|&(id, _)| id).collect(), points }
        } else {
            let (objective, _) = largest_excess(&corners[m..], &corners[..m], weights);
            entries.select_nth_unstable_by(size / 2, |(_, a), (_, b)| {
                a[objective].total_cmp(&b[objective])
            });
            let (lower, upper) = entries.split_at_mut(size / 2);
            let at = upper[0].1[objective];
            let halves = Box::new([Self::of(lower, weights), Self::of(upper, weights)]);
            Content::Split { objective, at, halves }
        };
        Self { corners, size, content }
    }

    pub fn len(&self) -> usize {
        self.size
    }

    pub fn is_empty(&self) -> bool {
        self.size == 0
    }

    /// The least value of each objective, which is the *ideal point*.
    #[inline]
    pub fn low(&self) -> &[f64] {
        &self.corners[..self.corners.len() / 2]
    }

    /// The greatest value of each objective, which is the *nadir point*.
    #[inline]
    pub fn high(&self) -> &[f64] {
        &self.corners[self.corners.len() / 2..]
    }

    /// Returns a point with the greatest value of an objective, unless the tree is empty.
    pub fn worst_in(&self, objective: usize) -> Option<usize> {
        let worst = self.high()[objective];
        match &self.content {
            Content::Leaf { ids, points } => {
                points.rows().position(|point| point[objective] == worst).map(|index| ids[index])
            }
            Content::Split { halves, .. } => {
                halves[usize::from(halves[1].high()[objective] == worst)].worst_in(objective)
            }
        }
    }

    /// Returns every point with its identifier.
    pub fn entries(&self) -> Vec<(usize, &[f64])> {
        let (mut entries, mut nodes) = (Vec::with_capacity(self.size), vec![self]);
        while let Some(node) = nodes.pop() {
            match &node.content {
                Content::Leaf { ids, points } => {
                    entries.extend(ids.iter().copied().zip(points.rows()));
                }
                Content::Split { halves, .. } => nodes.extend(halves.iter()),
            }
        }
        entries
    }

    pub fn insert(&mut self, id: usize, point: &[f64], weights: &[f64]) {
        enclose(&mut self.corners, point, point);
        self.size += 1;
        let is_lopsided = match &mut self.content {
            Content::Leaf { ids, points } => {
                ids.push(id);
                points.push(point);
                self.size > LEAF_SIZE
            }
            Content::Split { objective, at, halves } => {
                let half = &mut halves[usize::from(point[*objective] >= *at)];
                half.insert(id, point, weights);
                half.size as f64 > MAX_IMBALANCE * self.size as f64
            }
        };
        if is_lopsided {
            *self = Self::of(&mut self.entries(), weights);
        }
    }

    /// Removes the points that `point` covers, and appends their identifiers to `removed`.
    pub fn remove_covered(&mut self, point: &[f64], removed: &mut Vec<usize>) {
        if !covers(point, self.high()) {
            return;
        }
        let before = removed.len();
        match &mut self.content {
            Content::Leaf { ids, points } => {
                let is_covered = |(_, other): &(&usize, &[f64])| covers(point, other);
                removed.extend(ids.iter().zip(points.rows()).filter(is_covered).map(|(id, _)| id));
                if removed.len() > before {
                    points.retain(|index| !removed[before..].contains(&ids[index]));
                    ids.retain(|id| !removed[before..].contains(id));
                }
            }
            Content::Split { halves, .. } => {
                halves.iter_mut().for_each(|half| half.remove_covered(point, removed));
            }
        }
        if removed.len() > before {
            self.size -= removed.len() - before;
            self.shrink();
        }
    }

    /// Fits the box to the points that are left, and drops a half that has none.
    fn shrink(&mut self) {
        let m = self.corners.len() / 2;
        self.corners[..m].fill(f64::INFINITY);
        self.corners[m..].fill(f64::NEG_INFINITY);
        match &mut self.content {
            Content::Leaf { points, .. } => {
                points.rows().for_each(|point| enclose(&mut self.corners, point, point));
            }
            Content::Split { halves, .. } => match halves.iter().position(Self::is_empty) {
                Some(empty) => *self = std::mem::replace(&mut halves[1 - empty], Self::new(m)),
                None => {
                    for half in halves.iter() {
                        enclose(&mut self.corners, half.low(), half.high());
                    }
                }
            },
        }
    }

    /// Visits the points of every box that `enters` accepts, beginning with those near `point`.
    /// Both closures get `state`, so that what a visit finds can rule out later boxes.
    #[inline]
    fn search<S>(
        &self,
        point: &[f64],
        state: &mut S,
        enters: &impl Fn(&mut S, &Self) -> bool,
        visit: &impl Fn(&mut S, usize, &[f64]),
    ) {
        if !enters(state, self) {
            return;
        }
        match &self.content {
            Content::Leaf { ids, points } => {
                ids.iter().zip(points.rows()).for_each(|(&id, other)| visit(state, id, other));
            }
            Content::Split { objective, at, halves } => {
                let near = usize::from(point[*objective] >= *at);
                halves[near].search(point, state, enters, visit);
                halves[1 - near].search(point, state, enters, visit);
            }
        }
    }

    /// Whether some point of the set is at least as good as this one in every objective.
    pub fn covers(&self, point: &[f64]) -> bool {
        let mut is_covered = false;
        self.search(
            point,
            &mut is_covered,
            &|is_covered, node| !*is_covered && covers(node.low(), point),
            &|is_covered, _, other| *is_covered |= covers(other, point),
        );
        is_covered
    }

    /// Returns the point's *lead*: how much it could worsen in all objectives at once before the
    /// set covers it. This is the additive ε-indicator, min over q of maxⱼ wⱼ (qⱼ − pⱼ). The lead
    /// of a covered point is zero or negative.
    pub fn lead(&self, point: &[f64], weights: &[f64]) -> f64 {
        let mut lead = f64::INFINITY;
        self.search(
            point,
            &mut lead,
            &|lead, node| largest_excess(node.low(), point, weights).1 < *lead,
            &|lead, _, other| *lead = lead.min(largest_excess(other, point, weights).1),
        );
        lead
    }

    /// Returns the hypervolume below `reference` that a point would add, if none covers it.
    ///
    /// A point that is worse than the new one in a single objective cuts off all the volume beyond
    /// it. Those points leave a small box, which only a few others reach into.
    pub fn added_volume(&self, point: &[f64], reference: &[f64]) -> f64 {
        let mut state = (reference.to_vec(), Matrix::empty(point.len()));
        self.search(
            point,
            &mut state,
            &|(corner, _), node| is_below(node.low(), corner),
            &|(corner, overlaps), _, other| {
                if !is_below(other, corner) {
                    return;
                }
                let mut worse = (0..point.len()).filter(|&j| other[j] > point[j]);
                if let (Some(only), None) = (worse.next(), worse.next()) {
                    corner[only] = other[only];
                } else {
                    overlaps.push(other).iter_mut().zip(point).for_each(|(a, b)| *a = a.max(*b));
                }
            },
        );
        let (corner, overlaps) = state;
        let shared = hypervolume(&overlaps, &corner, &mut || Ok(())).unwrap_or(0.0);
        (box_volume(point, &corner) - shared).max(0.0)
    }

    /// Finds, for each objective, the nearest point among those that fall behind `point` most in
    /// that objective. With two objectives these are the next points on either side.
    pub fn neighbours(&self, point: &[f64], weights: &[f64], found: &mut Vec<Option<Neighbour>>) {
        found.clear();
        found.resize(point.len(), None);
        let is_nearer = |distance: f64, held: &Option<Neighbour>| {
            held.is_none_or(|held| distance < held.distance())
        };
        self.search(
            point,
            &mut (found, 0),
            &|(found, leaves), node| {
                let least_worse = largest_excess(node.low(), point, weights).1.max(0.0);
                let distance = least_worse.max(largest_excess(point, node.high(), weights).1);
                let may_hold = |j: usize| {
                    (node.high()[j] - point[j]) * weights[j] >= least_worse
                        && is_nearer(distance, &found[j])
                };
                let enters = *leaves < MAX_NEIGHBOUR_LEAVES && (0..point.len()).any(may_hold);
                *leaves += usize::from(enters && matches!(node.content, Content::Leaf { .. }));
                enters
            },
            &|(found, _), id, other| {
                let (side, worse_by) = largest_excess(other, point, weights);
                let better_by = largest_excess(point, other, weights).1;
                if worse_by > 0.0 && is_nearer(worse_by.max(better_by), &found[side]) {
                    found[side] = Some(Neighbour { id, worse_by, better_by });
                }
            },
        );
    }

    /// Draws a point from the smallest subtree around `point` that has at least `among` points, or
    /// from all if there are fewer. The tree must not be empty.
    pub fn random_near(&self, point: &[f64], among: usize, random: &mut Random) -> usize {
        let mut node = self;
        while let Content::Split { objective, at, halves } = &node.content {
            let near = &halves[usize::from(point[*objective] >= *at)];
            if near.size < among {
                break;
            }
            node = near;
        }
        let mut rank = random.below(node.size);
        loop {
            match &node.content {
                Content::Leaf { ids, .. } => return ids[rank],
                Content::Split { halves, .. } if rank < halves[0].size => node = &halves[0],
                Content::Split { halves, .. } => {
                    rank -= halves[0].size;
                    node = &halves[1];
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn depth(tree: &DominanceTree) -> usize {
        match &tree.content {
            Content::Leaf { .. } => 1,
            Content::Split { halves, .. } => 1 + depth(&halves[0]).max(depth(&halves[1])),
        }
    }

    #[test]
    fn stays_shallow_when_the_points_arrive_in_order() {
        let mut tree = DominanceTree::new(2);
        (0..20_000).for_each(|id| tree.insert(id, &[id as f64, -(id as f64)], &[1.0; 2]));
        assert!(depth(&tree) < 30);
    }

    /// The points lie on a coarse grid near a plane, so that many tie and many are kept.
    #[test]
    fn answers_as_a_scan_of_all_points_does() {
        let random = &mut Random::new(1);
        for m in [2, 3, 4] {
            let (weights, reference) = (vec![1.0; m], vec![200.0; m]);
            let (mut tree, mut kept) = (DominanceTree::new(m), Vec::<Vec<f64>>::new());
            let volume = |points: &[Vec<f64>]| {
                let table = Matrix::from_flat(points.concat(), m);
                hypervolume(&table, &reference, &mut || Ok(())).unwrap()
            };
            for id in 0..120 {
                let mut point: Vec<f64> = (1..m).map(|_| random.below(90 / m) as f64).collect();
                point.push(100.0 - point.iter().sum::<f64>() + random.below(6) as f64);
                let leads = kept.iter().map(|other| largest_excess(other, &point, &weights).1);
                assert_eq!(tree.lead(&point, &weights), leads.fold(f64::INFINITY, f64::min));
                assert_eq!(tree.covers(&point), kept.iter().any(|other| covers(other, &point)));
                if tree.covers(&point) {
                    continue;
                }
                let before = volume(&kept);
                kept.retain(|other| !covers(&point, other));
                kept.push(point.clone());
                assert_eq!(tree.added_volume(&point, &reference), volume(&kept) - before);
                tree.remove_covered(&point, &mut Vec::new());
                tree.insert(id, &point, &weights);
                assert_eq!(tree.len(), kept.len());
            }
        }
    }

    #[test]
    fn the_neighbours_of_two_objectives_are_the_next_points() {
        let (mut tree, mut found) = (DominanceTree::new(2), Vec::new());
        let point = |id: usize| [(id as f64).powi(3), 1.0 / (1.0 + id as f64)];
        (0..200).map(|i| i * 7 % 200).for_each(|id| tree.insert(id, &point(id), &[1e-6, 1.0]));
        for id in 0..200 {
            tree.neighbours(&point(id), &[1e-6, 1.0], &mut found);
            let ids: Vec<_> = found.iter().map(|each| each.map(|each| each.id)).collect();
            assert_eq!(ids, [(id < 199).then_some(id + 1), id.checked_sub(1)]);
        }
    }
}
