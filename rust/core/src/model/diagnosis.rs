//! The facts that a method has learnt about the function, and that the result reports to the user.

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Diagnosis {
    /// The variables that changed nothing, at the best point or at another.
    pub ignored: Vec<usize>,
    /// The variables along which values far from the minimum were lower only by rounding error.
    pub cancelling: Vec<usize>,
    /// The standard deviation of the noise near the best point, if there is more than rounding.
    pub noise: Option<f64>,
    /// The most by which rounding can change the best value.
    pub rounding: f64,
    /// The number of sampled points that were feasible, if the method counts them.
    pub feasible_draws: Option<u64>,
    /// The number of searches that reached the best point, and the chance that a better minimum
    /// exists.
    pub agreement: Option<(u32, f64)>,
}
