//! The core of kmga, free of Python. `docs/architecture.md` has the map.

mod adaptive;
pub mod checkpoint;
mod classic;
mod crew;
pub mod error;
mod fold;
pub mod kmeans;
mod linalg;
pub mod local;
pub mod matrix;
pub mod method;
pub mod population;
pub mod problems;
pub mod random;
pub mod run;
pub mod sampling;
pub mod score;
pub mod space;
pub mod threads;
