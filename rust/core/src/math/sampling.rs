//! Initial populations in the unit box.
//!
//! A sample is uniform, triangular, a Latin hypercube, or the centres that k-means finds among many
//! uniform points. A k-means centre within `min_distance` of an earlier centre is rejected, so that
//! sample may be smaller than requested.

use crate::error::{Foreign, Poll};
use crate::math::kmeans::{Empty, Lloyd, UNTIL_CONVERGED};
use crate::math::linalg::squared_distance;
use crate::math::matrix::Matrix;
use crate::math::random::Random;
use crate::math::threads::Threads;
use serde::{Deserialize, Serialize};

/// This many random numbers are drawn between two polls for an interruption.
const DRAWS_PER_POLL: usize = 1 << 16;

/// The rejection rule tests this many centres between two polls.
const CENTRES_PER_POLL: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Sampler {
    Kmeans,
    Uniform,
    Triangular,
    LatinHypercube,
}

/// How the k-means sampler starts and ends.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Clustering {
    /// K-means starts from a random partition and runs to convergence, as in the published method.
    /// The centre of an empty cluster goes to `home`, or is relocated if there is no `home`.
    Partition { home: Option<Vec<f64>> },
    /// K-means starts from random samples, which spreads the centres more evenly even in a few
    /// iterations.
    Samples { iterations: usize },
}

/// Everything that determines a sample.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SamplingPlan {
    pub sampler: Sampler,
    pub size: usize,
    pub axes: usize,
    /// The number of uniform points that k-means clusters.
    pub samples: usize,
    pub clustering: Clustering,
    pub min_distance: f64,
    /// These axes are stratified afterwards, since k-means centres stay away from the bounds.
    pub stratified: Vec<usize>,
    /// These axes have no order. They are left out of distances, and filled as in a Latin
    /// hypercube.
    pub nominal: Vec<usize>,
    /// The low and high end of each axis, if the sample is of a part of the box.
    pub region: Option<Vec<(f64, f64)>>,
    pub seed: u64,
}

impl SamplingPlan {
    pub fn draw(&self, threads: Threads, poll: Poll) -> Result<Matrix, Foreign> {
        let mut random = Random::new(self.seed);
        let mut points = match self.sampler {
            Sampler::Uniform => self.fill(self.size, || random.unit(), poll)?,
            Sampler::Triangular => {
                self.fill(self.size, || 0.5 * (random.unit() + random.unit()), poll)?
            }
            Sampler::LatinHypercube => {
                let mut points = Matrix::zeros(self.size, self.axes);
                for axis in 0..self.axes {
                    fill_latin_axis(&mut points, axis, &mut random);
                    poll()?;
                }
                points
            }
            Sampler::Kmeans => {
                let mut centres = self.centres(&mut random, threads, poll)?;
                reject_close(&mut centres, self.min_distance, poll)?;
                centres
            }
        };
        for &axis in &self.stratified {
            stratify(&mut points, axis, &mut random);
            poll()?;
        }
        if let Some(region) = &self.region {
            for (u, (low, high)) in points.flat_mut().iter_mut().zip(region.iter().cycle()) {
                *u = low + (high - low) * *u;
            }
        }
        for &axis in &self.nominal {
            fill_latin_axis(&mut points, axis, &mut random);
        }
        Ok(points)
    }

    fn fill(
        &self,
        rows: usize,
        mut draw: impl FnMut() -> f64,
        poll: Poll,
    ) -> Result<Matrix, Foreign> {
        let mut points = Matrix::zeros(rows, self.axes);
        for block in points.flat_mut().chunks_mut(DRAWS_PER_POLL) {
            block.fill_with(&mut draw);
            poll()?;
        }
        Ok(points)
    }

    fn centres(
        &self,
        random: &mut Random,
        threads: Threads,
        poll: Poll,
    ) -> Result<Matrix, Foreign> {
        let points = &mut self.fill(self.samples, || random.unit(), poll)?;
        for &axis in &self.nominal {
            points.rows_mut().for_each(|row| row[axis] = 0.0);
        }
        let mut lloyd =
            Lloyd { points, empty: Empty::Relocate, max_iterations: UNTIL_CONVERGED, threads };
        let start = match &self.clustering {
            Clustering::Partition { home } => {
                lloyd.empty = home.as_deref().map_or(Empty::Relocate, Empty::To);
                lloyd.random_partition(self.size, random, poll)?
            }
            Clustering::Samples { iterations } => {
                lloyd.max_iterations = *iterations;
                lloyd.random_points(self.size, random)
            }
        };
        Ok(lloyd.run(start, poll)?.0)
    }
}

/// Applies the rejection rule: drops each centre within `min_distance` of an earlier centre that
/// was kept.
fn reject_close(centres: &mut Matrix, min_distance: f64, poll: Poll) -> Result<(), Foreign> {
    // The kept centres are sorted by their first coordinate, so that only a thin slab has to be
    // searched.
    let mut kept: Vec<(f64, usize)> = Vec::new();
    let mut is_kept = vec![false; centres.len()];
    for (index, centre) in centres.rows().enumerate() {
        let slab = &kept[kept.partition_point(|entry| entry.0 < centre[0] - min_distance)..];
        let mut near = slab.iter().take_while(|entry| entry.0 <= centre[0] + min_distance);
        if !near.any(|entry| squared_distance(centre, centres.row(entry.1)).sqrt() <= min_distance)
        {
            kept.insert(kept.partition_point(|entry| entry.0 < centre[0]), (centre[0], index));
            is_kept[index] = true;
        }
        if index % CENTRES_PER_POLL == 0 {
            poll()?;
        }
    }
    centres.retain(|index| is_kept[index]);
    Ok(())
}

/// Keeps the order of an axis's values but puts one in each equal slice of [0, 1].
fn stratify(points: &mut Matrix, axis: usize, random: &mut Random) {
    let mut order: Vec<(u64, usize)> =
        points.rows().map(|row| row[axis].to_bits()).zip(0..).collect();
    order.sort_unstable();
    for (rank, &(_, index)) in order.iter().enumerate() {
        points.row_mut(index)[axis] = (rank as f64 + random.unit()) / order.len() as f64;
    }
}

/// Puts one value of an axis in each equal slice of [0, 1], in a random order.
fn fill_latin_axis(points: &mut Matrix, axis: usize, random: &mut Random) {
    let (stratum_width, width) = (1.0 / points.len() as f64, points.width());
    for rank in 0..points.len() {
        let (values, other) = (&mut points.flat_mut()[axis..], random.below(rank + 1));
        values[rank * width] = (rank as f64 + random.unit()) * stratum_width;
        values.swap(rank * width, other * width);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn deals_one_value_to_each_slice_in_every_order_alike() {
        let (mut random, mut points, mut orders) = (Random::new(1), Matrix::zeros(3, 2), [0; 27]);
        for _ in 0..6000 {
            fill_latin_axis(&mut points, 1, &mut random);
            orders[points.rows().fold(0, |code, row| 3 * code + (3.0 * row[1]) as usize)] += 1;
        }
        assert!([5, 7, 11, 15, 19, 21].iter().all(|&code| (900..1100).contains(&orders[code])));
    }

    #[test]
    fn of_a_close_pair_the_earlier_stays() {
        let mut centres = Matrix::from_flat(vec![0.5, 0.1, 0.58, 0.66, 0.5], 1);
        reject_close(&mut centres, 0.1, &mut || Ok(())).unwrap();
        assert_eq!(centres.flat(), [0.5, 0.1, 0.66]);
    }
}
