//! The hypervolume of a set of points: the volume that they dominate below a reference point `r`,
//!
//! ```text
//! HV(P) = volume of the union of the boxes [p, r] over all p in P.
//! ```
//!
//! Two objectives take one sweep. More are handled as in the WFG algorithm (While, Bradstreet and
//! Barone 2012): the points are sorted by their last objective, and each adds a slab. The base of
//! that slab is what the point dominates in the other objectives, and no earlier point does.
//!
//! ```text
//! HV(P) = Σᵢ (rₘ − pᵢₘ) · (volume of [p′ᵢ, r′] − HV({max(p′ᵢ, p′ⱼ) : j < i}))
//! ```
//!
//! The primes drop the last objective. The result is exact, and its time grows exponentially with
//! the number of objectives.

use super::matrix::Matrix;
use crate::error::{Foreign, Poll};

/// Whether `a` is at least as good as `b` in every objective, which is called weak dominance.
#[inline]
pub fn covers(a: &[f64], b: &[f64]) -> bool {
    a.iter().zip(b).all(|(a, b)| a <= b)
}

/// Whether `a` is better than `b` in every objective.
#[inline]
pub fn is_below(a: &[f64], b: &[f64]) -> bool {
    a.iter().zip(b).all(|(a, b)| a < b)
}

pub fn box_volume(low: &[f64], high: &[f64]) -> f64 {
    low.iter().zip(high).map(|(low, high)| high - low).product()
}

/// Returns the hypervolume of points with two or more objectives. A point that is not below the
/// reference in every objective adds nothing.
pub fn hypervolume(points: &Matrix, reference: &[f64], poll: Poll) -> Result<f64, Foreign> {
    let mut sorted: Vec<&[f64]> =
        points.rows().filter(|point| is_below(point, reference)).collect();
    let last = reference.len() - 1;
    sorted.sort_unstable_by(|a, b| a[last].total_cmp(&b[last]));
    let mut volume = 0.0;
    if last == 1 {
        let mut least = reference[0];
        for point in sorted {
            volume += (least - point[0]).max(0.0) * (reference[1] - point[1]);
            least = least.min(point[0]);
        }
        return Ok(volume);
    }
    let (mut earlier, mut overlaps) = (Matrix::empty(last), Matrix::empty(last));
    let mut corner = vec![0.0; last];
    for point in sorted {
        poll()?;
        let base = &point[..last];
        overlaps.clear();
        for other in earlier.rows() {
            corner.iter_mut().zip(base).zip(other).for_each(|((out, a), b)| *out = a.max(*b));
            keep_non_dominated(&mut overlaps, &corner);
        }
        let shared = hypervolume(&overlaps, &reference[..last], poll)?;
        volume += (reference[last] - point[last]) * (box_volume(base, reference) - shared);
        keep_non_dominated(&mut earlier, base);
    }
    Ok(volume)
}

/// Adds a point to a set in which none dominates another, and keeps it so.
fn keep_non_dominated(set: &mut Matrix, point: &[f64]) {
    if set.rows().any(|other| covers(other, point)) {
        return;
    }
    if set.rows().any(|other| covers(point, other)) {
        let stays: Vec<bool> = set.rows().map(|other| !covers(point, other)).collect();
        set.retain(|index| stays[index]);
    }
    set.push(point);
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        /// On a grid, the hypervolume is the number of cells that some point dominates.
        #[test]
        fn counts_the_dominated_cells(m in 2..5_usize, grid in prop::collection::vec(0..5_u8, 0..40)) {
            let whole = grid.len() / m * m;
            let points = Matrix::from_flat(grid[..whole].iter().map(|&v| v.into()).collect(), m);
            let is_dominated = |code: &usize| {
                let cell: Vec<f64> = (0..m).map(|j| (code >> (2 * j) & 3) as f64).collect();
                points.rows().any(|point| covers(point, &cell))
            };
            let cells = (0..1_usize << (2 * m)).filter(is_dominated).count();
            let volume = hypervolume(&points, &vec![4.0; m], &mut || Ok(())).unwrap();
            prop_assert_eq!(volume, cells as f64);
        }
    }
}
