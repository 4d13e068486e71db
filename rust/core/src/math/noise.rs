//! Estimates of the noise in a function's values.
//!
//! As in ECnoise (Moré and Wild, SIAM J. Sci. Comput. 33, 2011), the function is sampled at close
//! points along a line, and differences remove its smooth part. Here the points are unevenly spaced
//! and the order is always three. For the weights `w` of the third divided difference of each four
//! consecutive values `f`, the estimate is
//!
//! ```text
//! σ = root mean square of (w·f / ‖w‖)
//! ```

use super::linalg::norm;
use serde::{Deserialize, Serialize};

/// Returns the rounding error to expect in a value. A value that a float32 represents exactly was
/// probably computed in single precision.
pub fn round_off(value: f64) -> f64 {
    let fits_single_precision = f64::from(value as f32) == value;
    value.abs() * if fits_single_precision { f64::from(f32::EPSILON) } else { f64::EPSILON }
}

/// The measured noise of a function. The default is no noise beyond rounding.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Noise {
    /// The least standard deviation of the noise.
    pub absolute: f64,
    /// The standard deviation as a fraction of the magnitude of the value.
    pub relative: f64,
    /// If the values change in steps, this distance in the unit box is sure to cross some steps.
    pub spacing: f64,
}

impl Noise {
    /// Returns the standard deviation to expect in a value of this size.
    pub fn at(&self, value: f64) -> f64 {
        round_off(value).max(self.absolute).max(self.relative * value.abs())
    }

    /// Returns whether there is noise beyond rounding.
    pub fn is_rough(&self) -> bool {
        self.absolute > 0.0 || self.relative > 0.0
    }
}

/// Returns the position of a sample along the line, in units of the mean spacing. The gaps are
/// uneven, because even gaps could keep step with a periodic ripple and hide it.
pub fn position(index: usize) -> f64 {
    index as f64 + 0.5 * ((index * index) as f64 * std::f64::consts::SQRT_2).fract()
}

/// Estimates the standard deviation of the noise in values that were sampled at [`position`].
pub fn level(values: &[f64]) -> f64 {
    debug_assert!(values.len() >= 4 && values.iter().all(|value| value.is_finite()));
    let third_difference = |(first, window): (usize, &[f64])| {
        let gaps = |i| {
            (0..4).filter(move |&j| j != i).map(move |j| position(first + i) - position(first + j))
        };
        let weights: [f64; 4] = std::array::from_fn(|i| 1.0 / gaps(i).product::<f64>());
        // Weights of unit norm preserve the variance of independent noise.
        weights.iter().zip(window).map(|(weight, value)| weight * (value - window[0])).sum::<f64>()
            / norm(&weights)
    };
    let differences: Vec<f64> = values.windows(4).enumerate().map(third_difference).collect();
    norm(&differences) / (differences.len() as f64).sqrt()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sees_the_noise_and_not_the_parabola_beneath() {
        let mut random = crate::math::random::Random::new(1);
        let parabola = |i: usize| position(i) * (position(i) - 7.0);
        let noisy: Vec<f64> = (0..4000).map(|i| parabola(i) + 0.01 * random.normal()).collect();
        assert!((level(&noisy) / 0.01 - 1.0).abs() < 0.05);
        assert!(level(&(0..8).map(parabola).collect::<Vec<_>>()) < 1e-13);
    }
}
