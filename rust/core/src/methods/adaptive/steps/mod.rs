//! The steps: work that has a fixed place in a run, and does not compete for the calls.

pub mod alias_search;
pub mod continuation;
pub mod first_guess;
pub mod inspection;
pub mod magnitude_search;
pub mod neighbour_search;
pub mod random_search;
pub mod reflection;
pub mod rounding_check;
pub mod screening;
pub mod slope_check;
pub mod trust_region;
