//! GKLS functions of the D type (Gaviano, Kvasov, Lera and Sergeyev, ACM TOMS 29, 2003):
//! a paraboloid with smooth dents.

use kmga_core::error::InvalidInput;
use kmga_core::math::linalg::{norm, squared_distance};
use kmga_core::math::random::Random;
use kmga_core::require;

const MOST_MINIMA: usize = 1000;

/// Entry 0 is the paraboloid's vertex and entry 1 the global minimiser.
pub struct Gkls {
    pub minimizers: Vec<Vec<f64>>,
    radii: Vec<f64>,
    values: Vec<f64>,
}

/// A point's place in a dent: f = cubic·r³ + square·r² + the dent's value.
struct InDent {
    index: usize,
    r: f64,
    s: f64,
    cubic: f64,
    square: f64,
}

impl Gkls {
    /// From lines of a radius, a value and a minimiser.
    pub fn from_table(table: &str) -> Self {
        let numbers = |line: &str| line.split(' ').filter_map(|word| word.parse().ok()).collect();
        let rows: Vec<Vec<f64>> = table.lines().map(numbers).collect();
        Self {
            minimizers: rows.iter().map(|row| row[2..].to_vec()).collect(),
            radii: rows.iter().map(|row| row[0]).collect(),
            values: rows.iter().map(|row| row[1]).collect(),
        }
    }

    /// A random instance. It differs from those of the original GKLS program. Its global minimiser lies
    /// `offset` from the vertex, in a basin of this `radius`.
    pub fn generate(
        n: usize,
        minima: usize,
        (offset, radius): (f64, f64),
        seed: u64,
    ) -> Result<Self, InvalidInput> {
        require!((2..=100).contains(&n), "GKLS needs 2 to 100 variables, got {n}");
        require!(
            (2..=MOST_MINIMA).contains(&minima),
            "GKLS needs 2 to {MOST_MINIMA} minima, got {minima}"
        );
        require!(
            0.0 < radius && radius <= 0.5 * offset && offset < 1.0,
            "GKLS needs 0 < 2 radius <= distance < 1, got radius {radius} and distance {offset}"
        );
        let mut random = Random::new(seed);
        let minimizers = scatter(n, minima, (offset, radius), &mut random);
        let radii = fit_radii(&minimizers, radius);
        let mut values = vec![0.0, -1.0];
        for (minimizer, &radius) in minimizers.iter().zip(&radii).skip(2) {
            let rim = (radius - distance(&minimizers[0], minimizer)).powi(2);
            let u = random.unit();
            values.push(rim - ((1.0 + u) * radius).min(u * (rim + 1.0)));
        }
        Ok(Self { minimizers, radii, values })
    }

    fn dent(&self, x: &[f64]) -> Option<InDent> {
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
        Some(InDent { index, r, s, cubic, square })
    }

    pub fn value(&self, x: &[f64]) -> f64 {
        match self.dent(x) {
            Some(d) => (d.cubic * d.r + d.square) * d.r * d.r + self.values[d.index],
            None => squared_distance(x, &self.minimizers[0]) + self.values[0],
        }
    }

    pub fn gradient(&self, x: &[f64], g: &mut [f64]) {
        let vertex = &self.minimizers[0];
        let Some(d) = self.dent(x) else {
            return (0..x.len()).for_each(|j| g[j] = 2.0 * (x[j] - vertex[j]));
        };
        let (centre, rho) = (&self.minimizers[d.index], self.radii[d.index]);
        // ∂f/∂s divided by r², which keeps the centre free of 0/0.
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

fn scatter(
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

fn fit_radii(minimizers: &[Vec<f64>], global: f64) -> Vec<f64> {
    let count = minimizers.len();
    let apart = |i: usize, j: usize| distance(&minimizers[i], &minimizers[j]);
    let room = |i: usize, radii: &[f64]| {
        (0..count).filter(|&j| j != i).map(|j| apart(i, j) - radii[j]).fold(f64::INFINITY, f64::min)
    };
    let points = vec![0.0; count];
    let start = |i| (0.5 * room(i, &points)).min(apart(i, 1) - global);
    let mut radii: Vec<f64> = (0..count).map(start).collect();
    radii[1] = global;
    let others = (0..count).filter(|&i| i != 1);
    for i in others.clone() {
        radii[i] = radii[i].max(room(i, &radii));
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
