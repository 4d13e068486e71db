//! The best known Lennard-Jones clusters.
//!
//! Each cluster starts as a rough shape with the right symmetry, in units of the bond length, and
//! is relaxed by a fixed number of steps of gradient descent.

use super::formula::Formula;
use kmga_core::math::linalg::add_scaled;
use std::f64::consts::TAU;

/// The pair potential is least at this distance, which is 2^(1/6).
const BOND_LENGTH: f64 = 1.122_462_048_309_373;

/// The relaxation takes this many steps, which trades time against the accuracy of the minimiser.
const RELAXATION_STEPS: usize = 2000;

/// Each step is this multiple of the gradient, which must be small because the bonds are stiff.
const RELAXATION_RATE: f64 = 1e-3;

/// Returns the minimiser for this many atoms, if it is known.
pub fn best_known(atoms: usize) -> Option<Vec<f64>> {
    // The shapes are a triangle, two bipyramids, a centred icosahedron and a truncated octahedron.
    let shape = match atoms {
        3 => ring(3, 0.577, 0.0, 0.0),
        5 => [ring(3, 0.577, 0.0, 0.0), poles(0.816)].concat(),
        7 => [ring(5, 0.85, 0.0, 0.0), poles(0.52)].concat(),
        13 => {
            let rings = [ring(5, 0.86, 0.43, 0.0), ring(5, 0.86, -0.43, 0.5)].concat();
            [rings, poles(0.96), vec![[0.0; 3]]].concat()
        }
        38 => truncated_octahedron(),
        _ => return None,
    };
    let mut x: Vec<f64> = shape.as_flattened().iter().map(|x| x * BOND_LENGTH).collect();
    let mut gradient = x.clone();
    for _ in 0..RELAXATION_STEPS {
        Formula::LennardJones.gradient(&x, &mut gradient);
        add_scaled(&mut x, -RELAXATION_RATE, &gradient);
    }
    Some(x)
}

/// Places atoms evenly on a horizontal circle, turned by `twist` times the angle between
/// neighbours.
fn ring(atoms: u32, radius: f64, height: f64, twist: f64) -> Vec<[f64; 3]> {
    let angles = (0..atoms).map(|i| TAU * (f64::from(i) + twist) / f64::from(atoms));
    angles.map(|angle| [radius * angle.cos(), radius * angle.sin(), height]).collect()
}

/// Places two atoms on the vertical axis, at `height` above and below the origin.
fn poles(height: f64) -> Vec<[f64; 3]> {
    vec![[0.0, 0.0, height], [0.0, 0.0, -height]]
}

/// Returns the 38 sites of a face-centred cubic lattice that are nearest to an octahedral hole.
fn truncated_octahedron() -> Vec<[f64; 3]> {
    let sites = (0..125).map(|i| [i % 5 - 2, i / 5 % 5 - 2, i / 25 - 2]);
    let near = sites.filter(|[x, y, z]| matches!(x * x + y * y + z * z, 1 | 3 | 5));
    near.map(|site| site.map(|x: i32| f64::from(x) * 0.7)).collect()
}
