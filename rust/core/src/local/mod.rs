//! Local searches: BFGS and Levenberg–Marquardt in Rust, and what serves the searches that run outside.

pub mod bfgs;
pub mod external;
pub mod least_squares;
pub mod snap;
