//! The nearest centre of each point in a tile, in single precision.
//!
//! SIMD lanes run over points and centres are broadcast, so there is no horizontal reduction and
//! any subset of the centres can be searched. Distances are sums of squared differences: the
//! shorter `|c|² - 2x·c` cancels badly in single precision.

use std::hint::select_unpredictable as select;

/// A tile holds this many points. The tile stores coordinate 0 of all its points, then coordinate
/// 1, and so on.
pub const TILE: usize = 64;
/// A pass compares this many centres. Two centres and four vectors of points make 8 sums, which
/// stay in registers and fill both FMA pipes.
const CENTRES_PER_PASS: usize = 2;

pub struct Nearest {
    pub distance: [f32; TILE],
    /// The indices are stored as floats, which are exact up to 2²⁴ and can be selected by the same
    /// SIMD masks as the distances.
    pub centre: [f32; TILE],
}

/// Searches the rows of `centres` named by `candidates`, in order; the first of equals wins.
pub fn nearest(tile: &[f32], centres: &[f32], candidates: &[u32]) -> Nearest {
    #[cfg(target_arch = "x86_64")]
    {
        #[target_feature(enable = "avx512f")]
        fn avx512(tile: &[f32], centres: &[f32], candidates: &[u32]) -> Nearest {
            search::<64, true>(tile, centres, candidates)
        }
        #[target_feature(enable = "avx2,fma")]
        fn avx2(tile: &[f32], centres: &[f32], candidates: &[u32]) -> Nearest {
            search::<32, true>(tile, centres, candidates)
        }
        if is_x86_feature_detected!("avx512f") {
            // SAFETY: the processor has just been found to have the feature.
            return unsafe { avx512(tile, centres, candidates) };
        } else if is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma") {
            // SAFETY: the processor has just been found to have both features.
            return unsafe { avx2(tile, centres, candidates) };
        }
    }
    search::<16, { cfg!(target_arch = "aarch64") }>(tile, centres, candidates)
}

/// Searches for `POINTS` points at a time, in plain loops that the compiler turns into four SIMD
/// vectors. `FUSED` selects fused multiply-adds.
#[inline(always)]
fn search<const POINTS: usize, const FUSED: bool>(
    tile: &[f32],
    centres: &[f32],
    candidates: &[u32],
) -> Nearest {
    let columns = tile.as_chunks::<TILE>().0;
    let n = columns.len();
    let mut found = Nearest { distance: [0.0; TILE], centre: [0.0; TILE] };
    for first in (0..TILE).step_by(POINTS) {
        // The running minima are local arrays. Inside `found` they would be updated by masked
        // stores, which are very slow on AMD processors.
        let (mut least_distance, mut nearest_index) = ([f32::INFINITY; POINTS], [0.0; POINTS]);
        for group in candidates.chunks(CENTRES_PER_PASS) {
            let ids = [group[0], group[group.len() - 1]];
            let rows = [&centres[ids[0] as usize * n..][..n], &centres[ids[1] as usize * n..][..n]];
            let mut sums = [[0.0; POINTS]; CENTRES_PER_PASS];
            for ((column, &a), &b) in columns.iter().zip(rows[0]).zip(rows[1]) {
                let column = &column[first..][..POINTS];
                for (sums, coordinate) in sums.iter_mut().zip([a, b]) {
                    for p in 0..POINTS {
                        let difference = column[p] - coordinate;
                        sums[p] = if FUSED {
                            difference.mul_add(difference, sums[p])
                        } else {
                            difference * difference + sums[p]
                        };
                    }
                }
            }
            for (sums, id) in sums.iter().zip(ids) {
                for p in 0..POINTS {
                    nearest_index[p] =
                        select(sums[p] < least_distance[p], id as f32, nearest_index[p]);
                    least_distance[p] =
                        select(sums[p] < least_distance[p], sums[p], least_distance[p]);
                }
            }
        }
        found.distance[first..][..POINTS].copy_from_slice(&least_distance);
        found.centre[first..][..POINTS].copy_from_slice(&nearest_index);
    }
    found
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::linalg::squared_distance;
    use crate::math::random::Random;

    #[test]
    fn detected_and_portable_paths_match_plain_arithmetic() {
        let mut random = Random::new(3);
        for (n, k) in [(1, 1), (2, 7), (10, 200), (101, 33)] {
            let mut draw = |count| (0..count).map(|_| random.unit() as f32).collect::<Vec<_>>();
            let (tile, centres) = (draw(n * TILE), draw(n * k));
            let wide: Vec<f64> = centres.iter().map(|&c| c.into()).collect();
            let all: Vec<u32> = (0..k as u32).collect();
            for kernel in [nearest, search::<16, false>, search::<32, true>] {
                let found = kernel(&tile, &centres, &all);
                for p in 0..TILE {
                    let point: Vec<f64> = (0..n).map(|d| tile[d * TILE + p].into()).collect();
                    let to = |c: usize| squared_distance(&point, &wide[c * n..][..n]);
                    let best = (0..k).min_by(|&a, &b| to(a).total_cmp(&to(b))).unwrap();
                    assert_eq!(found.centre[p] as usize, best);
                    assert!((f64::from(found.distance[p]) - to(best)).abs() < 1e-5 * n as f64);
                }
            }
        }
    }
}
