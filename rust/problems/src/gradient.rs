//! The analytic gradients of the test functions.

use super::formula::{BRANIN_B, BRANIN_S, Formula, HARTMAN_C, SHEKEL};
use kmga_core::math::linalg::{dot, squared_distance};
use std::f64::consts::{FRAC_PI_6, PI};

impl Formula {
    /// Writes the gradient at `x` into `g`.
    pub fn gradient(&self, x: &[f64], g: &mut [f64]) {
        let (a, b) = (x[0], x[x.len() - 1]);
        g.fill(0.0);
        match self {
            Self::Bf1 => {
                g[0] = 2.0 * a + 0.9 * PI * (3.0 * PI * a).sin();
                g[1] = 4.0 * b + 1.6 * PI * (4.0 * PI * b).sin();
            }
            Self::Bf2 => {
                g[0] = 2.0 * a + 0.9 * PI * (3.0 * PI * a).sin() * (4.0 * PI * b).cos();
                g[1] = 4.0 * b + 1.2 * PI * (3.0 * PI * a).cos() * (4.0 * PI * b).sin();
            }
            Self::Branin => {
                g[1] = 2.0 * (b - BRANIN_B * a * a + 5.0 / PI * a - 6.0);
                g[0] = g[1] * (5.0 / PI - 2.0 * BRANIN_B * a) - BRANIN_S * a.sin();
            }
            Self::Camel => {
                g[0] = 8.0 * a - 8.4 * a.powi(3) + 2.0 * a.powi(5) + b;
                g[1] = a - 8.0 * b + 16.0 * b.powi(3);
            }
            Self::CosineMixture => add(g, |i| 2.0 * x[i] + 0.5 * PI * (5.0 * PI * x[i]).sin()),
            Self::Easom => {
                let gaussian = (-squared_distance(x, &[PI, PI])).exp();
                add(g, |i| {
                    gaussian * x[1 - i].cos() * (x[i].sin() + 2.0 * (x[i] - PI) * x[i].cos())
                });
            }
            Self::Ellipsoid { weights } => add(g, |i| 2.0 * weights[i] * x[i]),
            Self::Exponential => {
                let gaussian = (-0.5 * dot(x, x)).exp();
                add(g, |i| gaussian * x[i]);
            }
            Self::Goldstein => {
                let (s, d) = (a + b, 2.0 * a - 3.0 * b);
                let p = 19.0 - 14.0 * s + 3.0 * s * s;
                let first = 1.0 + (s + 1.0).powi(2) * p;
                let second = 30.0 + d * d * (18.0 - 16.0 * d + 3.0 * d * d);
                let by_s = (s + 1.0) * (2.0 * p + (s + 1.0) * (6.0 * s - 14.0)) * second;
                let by_d = d * (36.0 - 48.0 * d + 12.0 * d * d) * first;
                (g[0], g[1]) = (by_s + 2.0 * by_d, by_s - 3.0 * by_d);
            }
            Self::Griewank { divisor, frequencies: w } => {
                add(g, |i| 2.0 * x[i] / divisor);
                add_product(g, -1.0, |i| ((w[i] * x[i]).cos(), -w[i] * (w[i] * x[i]).sin()));
            }
            Self::Hansen => add_product(g, 1.0, |axis| {
                (1..=5).map(f64::from).fold((0.0, 0.0), |(value, slope), i| {
                    let frequency = i + [-1.0, 1.0][axis];
                    let (sin, cos) = (frequency * x[axis] + i).sin_cos();
                    (value + i * cos, slope - i * frequency * sin)
                })
            }),
            Self::Hartman(h) => {
                for ((w, p), c) in h.a.iter().zip(h.p).zip(HARTMAN_C) {
                    let exponent: f64 = (0..x.len()).map(|j| w[j] * (x[j] - p[j]).powi(2)).sum();
                    let depth = c * (-exponent).exp();
                    add(g, |j| 2.0 * depth * w[j] * (x[j] - p[j]));
                }
            }
            Self::LennardJones => lennard_jones(x, g),
            Self::Rastrigin => add(g, |i| 2.0 * x[i] + 18.0 * (18.0 * x[i]).sin()),
            Self::Rosenbrock => {
                for i in 0..x.len() - 1 {
                    let valley_term = 200.0 * (x[i + 1] - x[i] * x[i]);
                    g[i] += 2.0 * (x[i] - 1.0 - x[i] * valley_term);
                    g[i + 1] += valley_term;
                }
            }
            Self::Shekel { wells } => {
                for (centre, c) in &SHEKEL[..*wells] {
                    let factor = 2.0 / (squared_distance(x, centre) + c).powi(2);
                    add(g, |j| factor * (x[j] - centre[j]));
                }
            }
            Self::Sinusoidal => {
                for (weight, frequency) in [(-2.5, 1.0), (-1.0, 5.0)] {
                    add_product(g, weight, |i| {
                        let (sin, cos) = (frequency * (x[i] - FRAC_PI_6)).sin_cos();
                        (sin, frequency * cos)
                    });
                }
            }
            Self::Test2n => add(g, |i| 2.0 * x[i].powi(3) - 16.0 * x[i] + 2.5),
            Self::Test30n => test30n(x, g),
        }
    }
}

fn add(g: &mut [f64], term: impl Fn(usize) -> f64) {
    for (i, g) in g.iter_mut().enumerate() {
        *g += term(i);
    }
}

/// Adds the gradient of `weight · Π factor(i)`, given each factor's value and derivative. Prefix
/// and suffix products take the place of a division, so a factor may be zero.
fn add_product(g: &mut [f64], weight: f64, factor: impl Fn(usize) -> (f64, f64)) {
    let mut before = weight;
    let partial = |i| {
        let (value, slope) = factor(i);
        let with_earlier = before * slope;
        before *= value;
        (value, with_earlier)
    };
    let factors: Vec<(f64, f64)> = (0..g.len()).map(partial).collect();
    let mut after = 1.0;
    for (g, (value, with_earlier)) in g.iter_mut().zip(factors).rev() {
        *g += with_earlier * after;
        after *= value;
    }
}

fn lennard_jones(x: &[f64], g: &mut [f64]) {
    let (atoms, atom_gradients) = (x.as_chunks::<3>().0, g.as_chunks_mut::<3>().0);
    for (i, p) in atoms.iter().enumerate() {
        for (j, q) in atoms[..i].iter().enumerate() {
            let inverse2 = 1.0 / squared_distance(p, q);
            let inverse6 = inverse2.powi(3);
            let factor = 24.0 * inverse2 * inverse6 * (1.0 - 2.0 * inverse6);
            for axis in 0..3 {
                atom_gradients[i][axis] += factor * (p[axis] - q[axis]);
                atom_gradients[j][axis] -= factor * (p[axis] - q[axis]);
            }
        }
    }
}

fn test30n(x: &[f64], g: &mut [f64]) {
    // The closure returns sin²(wx) and its derivative.
    let sine_squared = |w: f64, x: f64| ((w * x).sin().powi(2), w * (2.0 * w * x).sin());
    let last = x.len() - 1;
    let (first_factor, first_factor_slope) = sine_squared(3.0 * PI, x[0]);
    for i in 1..last {
        let (offset, (wave, slope)) = (x[i] - 1.0, sine_squared(3.0 * PI, x[i + 1]));
        g[0] += 0.1 * first_factor_slope * offset * offset * (1.0 + wave);
        g[i] += 0.2 * first_factor * offset * (1.0 + wave);
        g[i + 1] += 0.1 * first_factor * offset * offset * slope;
    }
    let (offset, (wave, slope)) = (x[last] - 1.0, sine_squared(2.0 * PI, x[last]));
    g[last] += 2.0 * offset * (1.0 + wave) + offset * offset * slope;
}
