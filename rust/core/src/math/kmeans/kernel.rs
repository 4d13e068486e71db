//! The nearest centre of each point in a tile, in single precision.
//!
//! SIMD lanes run over points and centres are broadcast, so there is no horizontal reduction and
//! any subset of the centres can be searched. Distances are sums of squared differences: the
//! shorter `|c|² - 2x·c` cancels badly in single precision.

use fearless_simd::{Level, dispatch, prelude::*};

/// Points per tile. A tile stores coordinate 0 of all its points, then coordinate 1, and so on.
pub const TILE: usize = 64;
/// Vectors of points by centres held in registers at once: 8 sums fill both FMA pipes.
const VECTORS: usize = 4;
const CENTRES: usize = 2;

pub struct Nearest {
    pub distance: [f32; TILE],
    /// Indices as floats, which are exact up to 2²⁴ and share the distances' masks.
    pub centre: [f32; TILE],
}

/// Searches the rows of `centres` named by `candidates`, in order; the first of equals wins.
pub fn nearest(level: Level, tile: &[f32], centres: &[f32], candidates: &[u32]) -> Nearest {
    dispatch!(level, simd => search(simd, tile, centres, candidates))
}

#[inline(always)]
fn search<S: Simd>(simd: S, tile: &[f32], centres: &[f32], candidates: &[u32]) -> Nearest {
    let columns = tile.as_chunks::<TILE>().0;
    let (n, lanes) = (columns.len(), S::f32s::LEN);
    let mut found = Nearest { distance: [0.0; TILE], centre: [0.0; TILE] };
    for first in (0..TILE).step_by(VECTORS * lanes) {
        let mut least = [S::f32s::splat(simd, f32::INFINITY); VECTORS];
        let mut which = [S::f32s::splat(simd, 0.0); VECTORS];
        for group in candidates.chunks(CENTRES) {
            let ids = [group[0], group[group.len() - 1]];
            let rows = [&centres[ids[0] as usize * n..][..n], &centres[ids[1] as usize * n..][..n]];
            let mut sums = [[S::f32s::splat(simd, 0.0); VECTORS]; CENTRES];
            for ((column, &a), &b) in columns.iter().zip(rows[0]).zip(rows[1]) {
                let column = &column[first..first + VECTORS * lanes];
                let coordinates = [S::f32s::splat(simd, a), S::f32s::splat(simd, b)];
                for v in 0..VECTORS {
                    let x = S::f32s::from_slice(simd, &column[v * lanes..][..lanes]);
                    for c in 0..CENTRES {
                        let difference = x - coordinates[c];
                        sums[c][v] = difference.mul_add(difference, sums[c][v]);
                    }
                }
            }
            for c in 0..CENTRES {
                let id = S::f32s::splat(simd, ids[c] as f32);
                for v in 0..VECTORS {
                    which[v] = sums[c][v].simd_lt(least[v]).select(id, which[v]);
                    least[v] = least[v].min(sums[c][v]);
                }
            }
        }
        for v in 0..VECTORS {
            least[v].store_slice(&mut found.distance[first + v * lanes..][..lanes]);
            which[v].store_slice(&mut found.centre[first + v * lanes..][..lanes]);
        }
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
            for level in [Level::new(), Level::baseline(), Level::fallback()] {
                let found = nearest(level, &tile, &centres, &all);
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
