//! The assignment step of Lloyd's iteration.

use super::kernel::{TILE, nearest};
use crate::error::{Foreign, Poll};
use crate::math::linalg::squared_distance;
use crate::math::matrix::Matrix;
use crate::math::threads::Threads;

/// A work item has this many multiply-adds. That takes a few microseconds, so the threads finish
/// together.
const OPERATIONS_PER_ITEM: usize = 100_000;
/// The kernel does roughly this many multiply-adds in a nanosecond.
const OPERATIONS_PER_NANOSECOND: f64 = 30.0;

/// Each point's centre, and its squared distance in the assigner's own scale.
#[derive(Clone, Copy)]
pub struct Membership {
    pub centre: u32,
    pub distance: f64,
}

/// Assigns points in single precision, after centring and scaling them to [-1, 1].
pub struct Assigner<'a> {
    points: &'a Matrix,
    middle: Vec<f64>,
    scale: f64,
    /// The scaled points are stored in tiles, in the layout that [`TILE`] describes.
    tiles: Vec<f32>,
    centres: Vec<f32>,
    all_centres: Vec<u32>,
    threads: Threads,
}

impl<'a> Assigner<'a> {
    pub fn new(
        points: &'a Matrix,
        k: usize,
        threads: Threads,
        poll: Poll,
    ) -> Result<Self, Foreign> {
        let n = points.width();
        let (mut low, mut high) = (points.row(0).to_vec(), points.row(0).to_vec());
        for block in points.flat().chunks(TILE * n) {
            for point in block.chunks_exact(n) {
                for ((low, high), &x) in low.iter_mut().zip(&mut high).zip(point) {
                    *low = if x < *low { x } else { *low };
                    *high = if x > *high { x } else { *high };
                }
            }
            poll()?;
        }
        let middle: Vec<f64> = low.iter().zip(&high).map(|(a, b)| 0.5 * a + 0.5 * b).collect();
        let radius = crate::math::linalg::max_distance(&middle, &high);
        let scale = if radius.is_normal() { 1.0 / radius } else { 1.0 };
        let mut tiles = vec![0.0; points.len().div_ceil(TILE) * TILE * n];
        let transpose = |(tile, block): (&mut [f32], &[f64])| {
            for (p, point) in block.chunks_exact(n).enumerate() {
                let columns = tile.as_chunks_mut::<TILE>().0;
                for ((column, x), middle) in columns.iter_mut().zip(point).zip(&middle) {
                    column[p % TILE] = ((x - middle) * scale) as f32;
                }
            }
        };
        let blocks = tiles.chunks_mut(TILE * n).zip(points.flat().chunks(TILE * n));
        threads.for_work(points.flat().len() as f64).share(blocks, transpose, poll)?;
        let (centres, all_centres) = (vec![0.0; k * n], (0..k as u32).collect());
        Ok(Self { points, middle, scale, tiles, centres, all_centres, threads })
    }

    /// Brings `members` up to date after the centres in `moved` (ascending) have moved.
    ///
    /// A centre that stood still is no nearer than a point's old distance. So a point needs a
    /// full search only if its own centre moved and no moved centre is within that distance.
    pub fn assign(
        &mut self,
        centres: &Matrix,
        moved: &[u32],
        members: &mut [Membership],
        poll: Poll,
    ) -> Result<(), Foreign> {
        let n = self.points.width();
        let mut has_moved = vec![false; self.all_centres.len()];
        for &c in moved {
            has_moved[c as usize] = true;
            let single_precision = &mut self.centres[c as usize * n..][..n];
            for ((out, x), middle) in
                single_precision.iter_mut().zip(centres.row(c as usize)).zip(&self.middle)
            {
                *out = ((x - middle) * self.scale) as f32;
            }
        }
        // Once more than three fifths of the centres have moved, all centres are searched at once,
        // which spares the second pass.
        let search_all = 5 * moved.len() > 3 * self.all_centres.len();
        let candidates = if search_all { &self.all_centres[..] } else { moved };
        let update = |tile: usize, members: &mut [Membership]| {
            let tile = &self.tiles[tile * TILE * n..][..TILE * n];
            let found = nearest(tile, &self.centres, candidates);
            for ((member, &distance), &centre) in
                members.iter_mut().zip(&found.distance).zip(&found.centre)
            {
                let distance = f64::from(distance);
                if search_all || distance < member.distance {
                    *member = Membership { centre: centre as u32, distance };
                } else if has_moved[member.centre as usize] {
                    // NaN marks the point as unsettled, for the second pass.
                    member.distance = f64::NAN;
                }
            }
        };
        self.by_tiles(members, candidates.len(), update, poll)?;
        if search_all { Ok(()) } else { self.reassign_unsettled(members, poll) }
    }

    /// Searches all centres for the points whose distance is NaN, after gathering them into tiles.
    fn reassign_unsettled(&self, members: &mut [Membership], poll: Poll) -> Result<(), Foreign> {
        let n = self.points.width();
        let unsettled: Vec<usize> =
            (0..members.len()).filter(|&p| members[p].distance.is_nan()).collect();
        let mut reassigned: Vec<Membership> = unsettled.iter().map(|&p| members[p]).collect();
        let search = |tile: usize, reassigned: &mut [Membership]| {
            let mut gathered = vec![[0.0; TILE]; n];
            for (slot, &p) in unsettled[tile * TILE..].iter().take(TILE).enumerate() {
                let source = self.tiles[p / TILE * TILE * n..].as_chunks::<TILE>().0;
                for (column, from) in gathered.iter_mut().zip(source) {
                    column[slot] = from[p % TILE];
                }
            }
            let found = nearest(gathered.as_flattened(), &self.centres, &self.all_centres);
            for ((member, &distance), &centre) in
                reassigned.iter_mut().zip(&found.distance).zip(&found.centre)
            {
                *member = Membership { centre: centre as u32, distance: distance.into() };
            }
        };
        self.by_tiles(&mut reassigned, self.all_centres.len(), search, poll)?;
        for (&p, member) in unsettled.iter().zip(reassigned) {
            members[p] = member;
        }
        Ok(())
    }

    /// Assigns every point in double precision.
    pub fn assign_exactly(
        &self,
        centres: &Matrix,
        members: &mut [Membership],
        poll: Poll,
    ) -> Result<(), Foreign> {
        let search = |(member, point): (&mut Membership, &[f64])| {
            let distances = centres.rows().map(|centre| squared_distance(point, centre));
            let least = distances.enumerate().min_by(|a, b| a.1.total_cmp(&b.1));
            let (centre, distance) = least.unwrap_or((0, 0.0));
            *member = Membership { centre: centre as u32, distance };
        };
        let threads = self.threads.for_work((members.len() * centres.flat().len()) as f64);
        threads.share(members.iter_mut().zip(self.points.rows()), search, poll)
    }

    /// Calls `work` with the index and the memberships of each tile, on several threads if that
    /// pays.
    fn by_tiles(
        &self,
        members: &mut [Membership],
        candidates: usize,
        work: impl Fn(usize, &mut [Membership]) + Sync,
        poll: Poll,
    ) -> Result<(), Foreign> {
        // The estimate counts multiply-adds, with allowances for comparing each candidate and for
        // the overhead of each point.
        let per_point = candidates * (self.points.width() + 2) + 50;
        let tiles_per_item = OPERATIONS_PER_ITEM.div_ceil(per_point * TILE);
        let threads =
            self.threads.for_work((per_point * members.len()) as f64 / OPERATIONS_PER_NANOSECOND);
        let run_item = |(item, members): (usize, &mut [Membership])| {
            for (offset, members) in members.chunks_mut(TILE).enumerate() {
                work(item * tiles_per_item + offset, members);
            }
        };
        threads.share(members.chunks_mut(tiles_per_item * TILE).enumerate(), run_item, poll)
    }
}
