//! K-means clustering by Lloyd's algorithm, which finds a local minimum of `Σᵢ minⱼ ‖xᵢ − cⱼ‖²`.
//!
//! Each iteration assigns every point to its nearest centre, and moves every centre to the mean of
//! its points. The algorithm stops when no centre moves, or at the iteration limit. Distances are
//! computed in single precision until that proves too coarse, and no table of points by centres is
//! stored.

mod assign;
mod kernel;

use crate::error::{Foreign, Poll};
use crate::math::linalg::add_scaled;
use crate::math::matrix::Matrix;
use crate::math::random::Random;
use crate::math::threads::Threads;
use assign::{Assigner, Membership};

/// Rounding can make Lloyd's iteration cycle, so even a run "to convergence" has a cap.
pub const UNTIL_CONVERGED: usize = 1000;
/// Below this squared distance, in units of the data's radius, single precision blurs clusters.
const SINGLE_PRECISION_FLOOR: f64 = 1e-9;
/// Single precision is abandoned when more than one point in this many lies below that floor.
const POINTS_PER_UNRESOLVED: usize = 20;
/// This many points are summed between two polls for an interruption.
const POINTS_PER_POLL: usize = 256;

/// Where the centre of a cluster without points goes.
#[derive(Clone, Copy)]
pub enum Empty<'a> {
    /// The centre moves to the point that is farthest from its own centre, as in scikit-learn.
    Relocate,
    /// The centre moves to this point.
    To(&'a [f64]),
}

pub struct Lloyd<'a> {
    pub points: &'a Matrix,
    pub empty: Empty<'a>,
    pub max_iterations: usize,
    pub threads: Threads,
}

impl Lloyd<'_> {
    /// Returns `k` different rows of the points, as starting centres.
    pub fn random_points(&self, k: usize, random: &mut Random) -> Matrix {
        let mut order: Vec<usize> = (0..self.points.len()).collect();
        random.shuffle(&mut order);
        let mut centres = Matrix::empty(self.points.width());
        for &index in &order[..k] {
            centres.push(self.points.row(index));
        }
        centres
    }

    /// Returns the means of a random partition, as starting centres.
    pub fn random_partition(
        &self,
        k: usize,
        random: &mut Random,
        poll: Poll,
    ) -> Result<Matrix, Foreign> {
        let draw = |_| Membership { centre: random.below(k) as u32, distance: 1.0 };
        let mut members: Vec<_> = (0..self.points.len()).map(draw).collect();
        let mut means = Means::new(Matrix::zeros(k, self.points.width()), members.len());
        means.update(self, &mut members, poll)?;
        Ok(means.centres)
    }

    /// Iterates from `centres` until none moves. Returns them and each point's label.
    pub fn run(&self, centres: Matrix, poll: Poll) -> Result<(Matrix, Vec<u32>), Foreign> {
        let (count, k) = (self.points.len(), centres.len());
        let mut assigner = Assigner::new(self.points, k, self.threads, poll)?;
        let mut members = vec![Membership { centre: 0, distance: f64::INFINITY }; count];
        let mut means = Means::new(centres, count);
        let mut moved: Vec<u32> = (0..k as u32).collect();
        let mut is_double_precision = false;
        for _ in 0..self.max_iterations {
            if !is_double_precision {
                assigner.assign(&means.centres, &moved, &mut members, poll)?;
                is_double_precision = needs_double_precision(&members);
            }
            if is_double_precision {
                assigner.assign_exactly(&means.centres, &mut members, poll)?;
            }
            moved = means.update(self, &mut members, poll)?;
            if moved.is_empty() {
                break;
            }
        }
        Ok((means.centres, means.labels))
    }
}

/// Returns whether more than a few points are nearer their centres than single precision resolves.
/// Points that are centres themselves, at most one in each cluster, do not count.
fn needs_double_precision(members: &[Membership]) -> bool {
    let close = |member: &&Membership| member.distance < SINGLE_PRECISION_FLOOR;
    let mut clusters: Vec<u32> = members.iter().filter(close).map(|member| member.centre).collect();
    let points = clusters.len();
    if POINTS_PER_UNRESOLVED * points <= members.len() {
        return false;
    }
    clusters.sort_unstable();
    clusters.dedup();
    POINTS_PER_UNRESOLVED * (points - clusters.len()) > members.len()
}

/// The centres, and the labels whose means they are.
struct Means {
    centres: Matrix,
    sums: Matrix,
    labels: Vec<u32>,
}

impl Means {
    const UNLABELLED: u32 = u32::MAX;

    fn new(centres: Matrix, points: usize) -> Self {
        Self { sums: centres.clone(), centres, labels: vec![Self::UNLABELLED; points] }
    }

    /// Recomputes the centres whose clusters changed, and lists those that moved.
    fn update(
        &mut self,
        lloyd: &Lloyd,
        members: &mut [Membership],
        poll: Poll,
    ) -> Result<Vec<u32>, Foreign> {
        let k = self.centres.len();
        let mut sizes = vec![0u32; k];
        for member in members.iter() {
            sizes[member.centre as usize] += 1;
        }
        if matches!(lloyd.empty, Empty::Relocate) && sizes.contains(&0) {
            relocate(members, &mut sizes);
        }
        let mut changed = vec![false; k];
        for (label, member) in self.labels.iter_mut().zip(members.iter()) {
            if *label != member.centre {
                changed[member.centre as usize] = true;
                if *label != Self::UNLABELLED {
                    changed[*label as usize] = true;
                }
                *label = member.centre;
            }
        }
        for c in (0..k).filter(|&c| changed[c]) {
            self.sums.row_mut(c).fill(0.0);
        }
        for (p, (point, &label)) in lloyd.points.rows().zip(&self.labels).enumerate() {
            if changed[label as usize] {
                add_scaled(self.sums.row_mut(label as usize), 1.0, point);
            }
            if p % POINTS_PER_POLL == 0 {
                poll()?;
            }
        }
        let mut moved = Vec::new();
        for c in 0..k {
            let target = match lloyd.empty {
                Empty::To(home) if sizes[c] == 0 => home,
                _ if sizes[c] == 0 || !changed[c] => continue,
                _ => {
                    let size = f64::from(sizes[c]);
                    self.sums.row_mut(c).iter_mut().for_each(|sum| *sum /= size);
                    self.sums.row(c)
                }
            };
            if self.centres.row(c) != target {
                self.centres.row_mut(c).copy_from_slice(target);
                moved.push(c as u32);
            }
        }
        Ok(moved)
    }
}

/// Gives each empty cluster the farthest point that its own cluster can spare.
fn relocate(members: &mut [Membership], sizes: &mut [u32]) {
    let off_centre = members.iter().enumerate().filter(|(_, member)| member.distance > 0.0);
    let mut farthest: std::collections::BinaryHeap<(u64, usize)> =
        off_centre.map(|(p, member)| (member.distance.to_bits(), p)).collect();
    for empty in 0..sizes.len() {
        while sizes[empty] == 0 {
            let Some((_, p)) = farthest.pop() else { return };
            let donor = members[p].centre as usize;
            if sizes[donor] > 1 {
                sizes[donor] -= 1;
                sizes[empty] = 1;
                members[p] = Membership { centre: empty as u32, distance: 0.0 };
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::linalg::{max_distance, squared_distance};

    #[test]
    fn ends_at_a_fixed_point_of_plain_lloyd() {
        for (seed, n, k) in [(1, 1, 5), (2, 2, 60), (3, 7, 40), (4, 30, 11)] {
            let mut random = Random::new(seed);
            let points = Matrix::from_flat((0..700 * n).map(|_| random.unit()).collect(), n);
            let threads = Threads::new(Some(2));
            let lloyd =
                Lloyd { points: &points, empty: Empty::Relocate, max_iterations: 999, threads };
            let start = lloyd.random_partition(k, &mut random, &mut || Ok(())).unwrap();
            let (centres, labels) = lloyd.run(start, &mut || Ok(())).unwrap();
            for (c, centre) in centres.rows().enumerate() {
                let own: Vec<_> = (0..700).filter(|&p| labels[p] as usize == c).collect();
                let mut mean = vec![0.0; n];
                for &p in &own {
                    add_scaled(&mut mean, 1.0 / own.len() as f64, points.row(p));
                    let to = |other| squared_distance(points.row(p), other);
                    assert!(centres.rows().all(|other| to(other) > to(centre) - 1e-6));
                }
                assert!(max_distance(&mean, centre) < 1e-12);
            }
        }
    }
}
