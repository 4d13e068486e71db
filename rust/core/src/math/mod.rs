//! Numerics that know nothing of a run.

pub mod bound_transform;
pub mod brent_step;
pub mod cma;
pub mod kmeans;
pub mod linalg;
pub mod matrix;
mod pool;
pub mod random;
pub mod sampling;
pub mod threads;
