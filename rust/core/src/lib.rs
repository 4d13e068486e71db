//! The core of kmga, free of Python. `docs/architecture.md` has the map.

pub mod error;
pub mod kmeans;
pub mod linalg;
pub mod matrix;
pub mod population;
pub mod problems;
pub mod random;
pub mod sampling;
pub mod score;
pub mod space;
pub mod threads;
