//! Local searches: BFGS in Rust, and what serves the searches that run outside.

pub mod bfgs;
pub mod external;
pub mod snap;
