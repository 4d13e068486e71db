//! Numerics that know nothing of a run.

pub mod bound_transform;
pub mod bounded_least_squares;
pub mod brent_step;
pub mod cma;
pub mod dominance_tree;
pub mod gaussian_process;
pub mod hypervolume;
pub mod kmeans;
pub mod least_violation;
pub mod linalg;
pub mod log_scale;
pub mod matrix;
pub mod noise;
pub mod outliers;
mod pool;
pub mod qr;
pub mod quadratic;
pub mod quadratic_program;
pub mod random;
pub mod sampling;
pub mod statistics;
pub mod svd;
pub mod threads;
pub mod trust_step;
