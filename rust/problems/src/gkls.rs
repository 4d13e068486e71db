//! GKLS functions of the continuously differentiable D type (Gaviano, Kvasov, Lera and Sergeyev,
//! ACM TOMS 29, 2003).
//!
//! The function is the paraboloid `‖x − T‖² + t`, except in disjoint balls, the basins. In the
//! basin of radius `ρ` about a minimiser `M` of value `f`, it is the cubic
//!
//! ```text
//! (2s/ρ² − 2A/ρ³) r³ + (1 − 4s/ρ + 3A/ρ²) r² + f,
//! where r = ‖x − M‖,   s = (x − M)·(T − M) / r,   A = ‖T − M‖² + t − f.
//! ```

use kmga_core::error::InvalidInput;
use kmga_core::math::linalg::{norm, squared_distance};
use kmga_core::math::random::Random;
use kmga_core::require;

const MAX_MINIMA: usize = 1000;

/// A GKLS function. In each vector, entry 0 belongs to the paraboloid's vertex and entry 1 to the
/// global minimiser.
pub struct Gkls {
    pub minimizers: Vec<Vec<f64>>,
    radii: Vec<f64>,
    values: Vec<f64>,
}

/// The terms of the cubic at a point in basin `index`. `cubic` and `square` are the coefficients of
/// `r³` and `r²`.
struct BasinTerms {
    index: usize,
    r: f64,
    s: f64,
    cubic: f64,
    square: f64,
}

impl Gkls {
    /// Reads a function from lines that each hold a radius, a value and the coordinates of a
    /// minimiser.
    pub fn from_table(table: &str) -> Self {
        let numbers = |line: &str| line.split(' ').filter_map(|word| word.parse().ok()).collect();
        let rows: Vec<Vec<f64>> = table.lines().map(numbers).collect();
        Self {
            minimizers: rows.iter().map(|row| row[2..].to_vec()).collect(),
            radii: rows.iter().map(|row| row[0]).collect(),
            values: rows.iter().map(|row| row[1]).collect(),
        }
    }

    /// Generates a random function, which differs from those of the original GKLS program. The
    /// global minimiser lies at the distance `offset` from the vertex, in a basin of this `radius`.
    pub fn generate(
        n: usize,
        minima: usize,
        (offset, radius): (f64, f64),
        seed: u64,
    ) -> Result<Self, InvalidInput> {
        require!((2..=100).contains(&n), "GKLS needs 2 to 100 variables, got {n}");
        require!(
            (2..=MAX_MINIMA).contains(&minima),
            "GKLS needs 2 to {MAX_MINIMA} minima, got {minima}"
        );
        require!(
            0.0 < radius && radius <= 0.5 * offset && offset < 1.0,
            "GKLS needs 0 < 2 radius <= distance < 1, got radius {radius} and distance {offset}"
        );
        let mut random = Random::new(seed);
        let minimizers = place_minimizers(n, minima, (offset, radius), &mut random);
        let radii = basin_radii(&minimizers, radius);
        let mut values = vec![0.0, -1.0];
        for (minimizer, &radius) in minimizers.iter().zip(&radii).skip(2) {
            let boundary_minimum = (radius - distance(&minimizers[0], minimizer)).powi(2);
            let u = random.unit();
            values.push(boundary_minimum - ((1.0 + u) * radius).min(u * (boundary_minimum + 1.0)));
        }
        Ok(Self { minimizers, radii, values })
    }

    /// Returns the terms of the cubic at `x`, or `None` if `x` lies in no basin.
    fn basin_terms(&self, x: &[f64]) -> Option<BasinTerms> {
        let inside = |&i: &usize| squared_distance(x, &self.minimizers[i]) <= self.radii[i].powi(2);
        let index = (1..self.radii.len()).find(inside)?;
        let (vertex, centre, rho) =
            (&self.minimizers[0], &self.minimizers[index], self.radii[index]);
        let r = distance(x, centre);
        let along: f64 = (0..x.len()).map(|j| (x[j] - centre[j]) * (vertex[j] - centre[j])).sum();
        let s = if r > 0.0 { along / r } else { 0.0 };
        let a = squared_distance(vertex, centre) + self.values[0] - self.values[index];
        let cubic = 2.0 * s / rho.powi(2) - 2.0 * a / rho.powi(3);
        let square = 1.0 - 4.0 * s / rho + 3.0 * a / rho.powi(2);
        Some(BasinTerms { index, r, s, cubic, square })
    }

    pub fn value(&self, x: &[f64]) -> f64 {
        match self.basin_terms(x) {
            Some(d) => (d.cubic * d.r + d.square) * d.r * d.r + self.values[d.index],
            None => squared_distance(x, &self.minimizers[0]) + self.values[0],
        }
    }

    pub fn gradient(&self, x: &[f64], g: &mut [f64]) {
        let vertex = &self.minimizers[0];
        let Some(d) = self.basin_terms(x) else {
            return (0..x.len()).for_each(|j| g[j] = 2.0 * (x[j] - vertex[j]));
        };
        let (centre, rho) = (&self.minimizers[d.index], self.radii[d.index]);
        // `by_s` is ∂f/∂s divided by r², which avoids 0/0 at the centre.
        let by_s = 2.0 * d.r / rho.powi(2) - 4.0 / rho;
        let radial = 3.0 * d.cubic * d.r + 2.0 * d.square - by_s * d.s;
        for j in 0..x.len() {
            g[j] = radial * (x[j] - centre[j]) + by_s * d.r * (vertex[j] - centre[j]);
        }
    }
}

fn distance(a: &[f64], b: &[f64]) -> f64 {
    squared_distance(a, b).sqrt()
}

/// Draws the vertex, the global minimiser, and local minimisers at least two radii from the global
/// one.
fn place_minimizers(
    n: usize,
    minima: usize,
    (offset, radius): (f64, f64),
    random: &mut Random,
) -> Vec<Vec<f64>> {
    let uniform = |random: &mut Random| (0..n).map(|_| random.between(-1.0, 1.0)).collect();
    let vertex: Vec<f64> = uniform(random);
    let direction: Vec<f64> = (0..n).map(|_| random.normal()).collect();
    let scale = offset / norm(&direction);
    // Mirroring a coordinate that leaves the box keeps the distance.
    let step = |(&t, d): (&f64, &f64)| {
        if (t + scale * d).abs() < 1.0 { t + scale * d } else { t - scale * d }
    };
    let global: Vec<f64> = vertex.iter().zip(&direction).map(step).collect();
    let mut minimizers = vec![vertex, global];
    while minimizers.len() < minima {
        let point: Vec<f64> = uniform(random);
        if distance(&point, &minimizers[1]) >= 2.0 * radius {
            minimizers.push(point);
        }
    }
    minimizers
}

/// Returns radii that keep the basins disjoint. Each basin but the global one starts at no more
/// than half the distance to its nearest neighbour, grows until it touches another, and then
/// shrinks by 1%.
fn basin_radii(minimizers: &[Vec<f64>], global: f64) -> Vec<f64> {
    let count = minimizers.len();
    let apart = |i: usize, j: usize| distance(&minimizers[i], &minimizers[j]);
    let clearance = |i: usize, radii: &[f64]| {
        (0..count).filter(|&j| j != i).map(|j| apart(i, j) - radii[j]).fold(f64::INFINITY, f64::min)
    };
    let zero_radii = vec![0.0; count];
    let start = |i| (0.5 * clearance(i, &zero_radii)).min(apart(i, 1) - global);
    let mut radii: Vec<f64> = (0..count).map(start).collect();
    radii[1] = global;
    let others = (0..count).filter(|&i| i != 1);
    for i in others.clone() {
        radii[i] = radii[i].max(clearance(i, &radii));
    }
    others.for_each(|i| radii[i] *= 0.99);
    radii
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn generated_balls_are_disjoint_and_shallower_than_the_global_one() {
        for (n, seed) in [(2, 1), (2, 2), (5, 3), (100, 4)] {
            let f = Gkls::generate(n, 40, (0.9, 0.2), seed).unwrap();
            assert!((distance(&f.minimizers[0], &f.minimizers[1]) - 0.9).abs() < 1e-12);
            for i in 1..40 {
                assert!(f.minimizers[i].iter().all(|x| x.abs() <= 1.0));
                assert_eq!(f.value(&f.minimizers[i]), f.values[i]);
                assert!(i == 1 || f.values[i] > -1.0);
                for j in 0..i {
                    assert!(
                        distance(&f.minimizers[i], &f.minimizers[j]) >= f.radii[i] + f.radii[j]
                    );
                }
            }
        }
    }
}
