//! The operators: the searches that share the calls in the portfolio phase.

pub mod averaging;
pub mod basin_hopping;
pub mod bayesian_search;
pub mod cma_es;
pub mod coordinate_search;
pub mod dense_scan;
pub mod differential_evolution;
pub mod multistart;
pub mod steady_state;
pub mod valley_search;
