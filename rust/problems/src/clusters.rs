//! The best known Lennard-Jones clusters, built from their symmetry.

use super::formula::Formula;
use kmga_core::math::linalg::add_scaled;
use std::f64::consts::TAU;

/// The distance at which two atoms rest.
const BOND: f64 = 1.122_462_048_309_373;

/// The minimiser for this many atoms, if it is known.
pub fn best_known(atoms: usize) -> Option<Vec<f64>> {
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
    let mut x: Vec<f64> = shape.as_flattened().iter().map(|x| x * BOND).collect();
    let mut gradient = x.clone();
    for _ in 0..2000 {
        Formula::LennardJones.gradient(&x, &mut gradient);
        add_scaled(&mut x, -1e-3, &gradient);
    }
    Some(x)
}

fn ring(atoms: u32, radius: f64, height: f64, twist: f64) -> Vec<[f64; 3]> {
    let angles = (0..atoms).map(|i| TAU * (f64::from(i) + twist) / f64::from(atoms));
    angles.map(|angle| [radius * angle.cos(), radius * angle.sin(), height]).collect()
}

fn poles(height: f64) -> Vec<[f64; 3]> {
    vec![[0.0, 0.0, height], [0.0, 0.0, -height]]
}

/// The sites of a face-centred cubic lattice nearest to an octahedral hole.
fn truncated_octahedron() -> Vec<[f64; 3]> {
    let sites = (0..125).map(|i| [i % 5 - 2, i / 5 % 5 - 2, i / 25 - 2]);
    let near = sites.filter(|[x, y, z]| matches!(x * x + y * y + z * z, 1 | 3 | 5));
    near.map(|site| site.map(|x: i32| f64::from(x) * 0.7)).collect()
}
