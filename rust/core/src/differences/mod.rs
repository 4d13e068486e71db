//! Every rule by which the core chooses the step of a finite difference.

pub mod ladder;

pub fn constraint_probe(x: f64, (low, high): (f64, f64)) -> f64 {
    let step = (1e-7 * x.abs().max(0.1 * (high - low).min(1.0))).min(0.25 * (high - low));
    if high - x > x - low { x + step } else { x - step }
}
