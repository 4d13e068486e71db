//! The core of kmga, free of Python. `docs/architecture.md` has the map.

pub mod checkpoint;
mod differences;
pub mod error;
pub mod evaluation;
pub mod fit;
pub mod local;
pub mod math;
mod methods;
pub mod model;
pub mod protocol;
pub mod run;
