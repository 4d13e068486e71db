//! The values of the test functions, for several points at once.
//!
//! Loops are written out because closures and iterator adaptors that fail to inline would be
//! compiled for the baseline instruction set.

use super::lanes::Lanes;
use std::f64::consts::{FRAC_PI_6, PI};

/// The coefficients of a Hartman function, `−Σᵢ cᵢ exp(−Σⱼ aᵢⱼ (xⱼ − pᵢⱼ)²)`.
pub struct Hartman {
    /// The weight of each axis in each well.
    pub a: [&'static [f64]; 4],
    /// The centre of each well.
    pub p: [&'static [f64]; 4],
}

/// The depths `cᵢ` of the wells are the same in three and six variables.
pub const HARTMAN_C: [f64; 4] = [1.0, 1.2, 3.0, 3.2];
pub const HARTMAN_3: Hartman = Hartman {
    a: [&[3., 10., 30.], &[0.1, 10., 35.], &[3., 10., 30.], &[0.1, 10., 35.]],
    p: [
        &[0.3689, 0.117, 0.2673],
        &[0.4699, 0.4387, 0.747],
        &[0.1091, 0.8732, 0.5547],
        &[0.03815, 0.5743, 0.8828],
    ],
};
pub const HARTMAN_6: Hartman = Hartman {
    a: [
        &[10., 3., 17., 3.5, 1.7, 8.],
        &[0.05, 10., 17., 0.1, 8., 14.],
        &[3., 3.5, 1.7, 10., 17., 8.],
        &[17., 8., 0.05, 10., 0.1, 14.],
    ],
    p: [
        &[0.1312, 0.1696, 0.5569, 0.0124, 0.8283, 0.5886],
        &[0.2329, 0.4135, 0.8307, 0.3736, 0.1004, 0.9991],
        &[0.2348, 0.1451, 0.3522, 0.2883, 0.3047, 0.665],
        &[0.4047, 0.8828, 0.8732, 0.5743, 0.1091, 0.0381],
    ],
};
/// Each entry is a centre `aᵢ` and an offset `cᵢ` of Shekel's function, `−Σᵢ 1 / (‖x − aᵢ‖² + cᵢ)`.
pub const SHEKEL: [([f64; 4], f64); 10] = [
    ([4., 4., 4., 4.], 0.1),
    ([1., 1., 1., 1.], 0.2),
    ([8., 8., 8., 8.], 0.2),
    ([6., 6., 6., 6.], 0.4),
    ([3., 7., 3., 7.], 0.4),
    ([2., 9., 2., 9.], 0.6),
    ([5., 5., 3., 3.], 0.3),
    ([8., 1., 8., 1.], 0.7),
    ([6., 2., 6., 2.], 0.5),
    ([7., 3.6, 7., 3.6], 0.5),
];
/// The coefficient `b` of Branin's function, `(x₂ − b x₁² + 5x₁/π − 6)² + s cos x₁ + 10`.
pub const BRANIN_B: f64 = 5.1 / (4.0 * PI * PI);
/// The coefficient `s` of the cosine in Branin's function.
pub const BRANIN_S: f64 = 10.0 * (1.0 - 1.0 / (8.0 * PI));

pub enum Formula {
    /// Bohachevsky's first function.
    Bf1,
    /// Bohachevsky's second function.
    Bf2,
    Branin,
    /// The six-hump camel function.
    Camel,
    CosineMixture,
    Easom,
    Ellipsoid {
        weights: Vec<f64>,
    },
    Exponential,
    /// The Goldstein–Price function.
    Goldstein,
    Griewank {
        divisor: f64,
        frequencies: Vec<f64>,
    },
    Hansen,
    Hartman(&'static Hartman),
    LennardJones,
    /// The variant `Σ xᵢ² − cos 18xᵢ` of Rastrigin's function.
    Rastrigin,
    Rosenbrock,
    Shekel {
        wells: usize,
    },
    Sinusoidal,
    /// The Styblinski–Tang function.
    Test2n,
    Test30n,
}

macro_rules! sum {
    ($item:pat in $items:expr => $term:expr) => {{
        let mut total = Lanes::splat(0.0);
        for $item in $items {
            total = total + $term;
        }
        total
    }};
}

macro_rules! product {
    ($item:pat in $items:expr => $factor:expr) => {{
        let mut total = Lanes::splat(1.0);
        for $item in $items {
            total = total * $factor;
        }
        total
    }};
}

impl Formula {
    /// Evaluates the formula at `W` points. `x[i]` holds coordinate `i` of each point.
    #[inline(always)]
    pub fn value<const W: usize>(&self, x: &[Lanes<W>]) -> Lanes<W> {
        let n = x.len();
        // `a` and `b` are the first and last coordinates.
        let (a, b) = (x[0], x[n - 1]);
        match self {
            Self::Bf1 => {
                let waves = 0.3 * (3.0 * PI * a).cos() + 0.4 * (4.0 * PI * b).cos();
                a * a + 2.0 * b * b + (0.7 - waves)
            }
            Self::Bf2 => {
                a * a + 2.0 * b * b + 0.3 * (1.0 - (3.0 * PI * a).cos() * (4.0 * PI * b).cos())
            }
            Self::Branin => {
                (b - BRANIN_B * a * a + 5.0 / PI * a - 6.0).square() + BRANIN_S * a.cos() + 10.0
            }
            Self::Camel => {
                let (p, q) = (a * a, b * b);
                p * (4.0 - 2.1 * p + p * p / 3.0) + a * b + 4.0 * q * (q - 1.0)
            }
            Self::CosineMixture => sum!(&x in x => x * x - 0.1 * (5.0 * PI * x).cos()),
            Self::Easom => -a.cos() * b.cos() * ((a - PI).square() + (b - PI).square()).exp_minus(),
            Self::Ellipsoid { weights } => sum!((&x, &w) in x.iter().zip(weights) => w * x * x),
            Self::Exponential => -(0.5 * sum!(&x in x => x * x)).exp_minus(),
            Self::Goldstein => {
                let p = 19.0 - 14.0 * (a + b) + 3.0 * (a + b).square();
                let d = 2.0 * a - 3.0 * b;
                (1.0 + (a + b + 1.0).square() * p)
                    * (30.0 + d * d * (18.0 - 16.0 * d + 3.0 * d * d))
            }
            Self::Griewank { divisor, frequencies } => {
                let waves = product!((&x, &w) in x.iter().zip(frequencies) => (w * x).cos());
                sum!(&x in x => x * x) / *divisor + (1.0 - waves)
            }
            Self::Hansen => {
                sum!(i in [1., 2., 3., 4., 5.] => i * ((i - 1.0) * a + i).cos())
                    * sum!(j in [1., 2., 3., 4., 5.] => j * ((j + 1.0) * b + j).cos())
            }
            Self::Hartman(h) => {
                -sum!(((weights, centre), c) in h.a.iter().zip(h.p).zip(HARTMAN_C) => {
                    let terms = x.iter().zip(*weights).zip(centre);
                    c * sum!(((&x, &w), &p) in terms => w * (x - p).square()).exp_minus()
                })
            }
            Self::LennardJones => {
                let atoms = x.as_chunks::<3>().0;
                4.0 * sum!((i, p) in atoms.iter().enumerate() => sum!(q in &atoms[..i] => {
                    let r2 = (p[0] - q[0]).square() + (p[1] - q[1]).square() + (p[2] - q[2]).square();
                    let inverse6 = 1.0 / (r2 * r2 * r2);
                    inverse6 * (inverse6 - 1.0)
                }))
            }
            Self::Rastrigin => sum!(&x in x => x * x - (18.0 * x).cos()),
            Self::Rosenbrock => {
                sum!(x in x.windows(2) => 100.0 * (x[1] - x[0] * x[0]).square() + (x[0] - 1.0).square())
            }
            Self::Shekel { wells } => -sum!(&(centre, c) in &SHEKEL[..*wells] => {
                1.0 / (sum!((&x, a) in x.iter().zip(centre) => (x - a).square()) + c)
            }),
            Self::Sinusoidal => {
                let (mut slow, mut fast) = (Lanes::splat(-2.5), Lanes::splat(1.0));
                for &x in x {
                    // sin 5t is a polynomial in sin t, which saves the second sine.
                    let s = (x - FRAC_PI_6).sin();
                    slow = slow * s;
                    fast = fast * s * (5.0 + s * s * (16.0 * s * s - 20.0));
                }
                slow - fast
            }
            Self::Test2n => 0.5 * sum!(&x in x => x * x * (x * x - 16.0) + 5.0 * x),
            Self::Test30n => {
                let chain = sum!(x in x[1..].windows(2) => {
                    (x[0] - 1.0).square() * (1.0 + (3.0 * PI * x[1]).sin().square())
                });
                let last = (b - 1.0).square() * (1.0 + (2.0 * PI * b).sin().square());
                0.1 * (3.0 * PI * a).sin().square() * chain + last
            }
        }
    }
}
