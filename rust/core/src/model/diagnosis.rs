//! What a method has learnt about the function that the user should hear of.

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Diagnosis {
    /// The variables that changed nothing, at the best point or at another.
    pub ignored: Vec<usize>,
    /// The variables far out along which values were lower only by rounding.
    pub cancelling: Vec<usize>,
    /// The standard deviation of the noise near the best point, if there is more than rounding.
    pub noise: Option<f64>,
    /// The most by which rounding can change the best value.
    pub rounding: f64,
    /// How many sampled points were feasible, if the method counts them.
    pub feasible_draws: Option<u64>,
    /// How many searches reached the best point, and the chance that a better one exists.
    pub agreement: Option<(u32, f64)>,
}
