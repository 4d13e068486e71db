//! A logarithmic scale that can cross zero.
//!
//! ```text
//! u = (asinh(x / floor) − start) / span
//! ```
//!
//! The scale is linear within about `floor` of zero and logarithmic beyond. `start` and `span` are
//! chosen so that the bounds map to 0 and 1.

use serde::{Deserialize, Serialize};

/// A floor this far below the smallest magnitude leaves a pure logarithm, to the last bit.
const NEGLIGIBLE_FLOOR: f64 = 1e-9;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct LogScale {
    /// The floor is kept as a logarithm, since a magnitude divided by the floor may overflow.
    ln_floor: f64,
    start: f64,
    span: f64,
}

impl LogScale {
    /// `floor` matters only if the bounds come nearer to zero than it.
    pub fn new(low: f64, high: f64, floor: f64) -> Self {
        debug_assert!(low < high && floor >= 0.0);
        let least_magnitude = 0.0_f64.clamp(low, high).abs();
        let ln_floor = if least_magnitude > floor {
            least_magnitude.ln() + NEGLIGIBLE_FLOOR.ln()
        } else {
            floor.max(f64::MIN_POSITIVE).ln()
        };
        let scale = Self { ln_floor, start: 0.0, span: 1.0 };
        let start = scale.unit(low);
        Self { ln_floor, start, span: scale.unit(high) - start }
    }

    pub fn floor(&self) -> f64 {
        self.ln_floor.exp()
    }

    /// Maps a value to its coordinate, which is 0 at the low bound and 1 at the high bound.
    pub fn unit(&self, x: f64) -> f64 {
        let ln_ratio = x.abs().ln() - self.ln_floor;
        // Beyond `y = e²⁰`, `asinh(y)` equals `ln(2y)` in double precision.
        let asinh = if ln_ratio > 20.0 { ln_ratio + 2.0_f64.ln() } else { ln_ratio.exp().asinh() };
        (asinh.copysign(x) - self.start) / self.span
    }

    /// Inverts [`unit`](Self::unit).
    #[inline]
    pub fn value(&self, u: f64) -> f64 {
        let t = self.start + self.span * u;
        // The code uses `sinh|t| = ½ exp|t| · (1 − exp(−2|t|))`. The plain difference is quicker
        // than `exp_m1` and loses digits only near zero. From 19 onwards, the difference rounds to
        // 1.
        let sinh_factor = match t.abs() {
            ..0.5 => -(-2.0 * t.abs()).exp_m1(),
            ..19.0 => 1.0 - (-2.0 * t.abs()).exp(),
            _ => 1.0,
        };
        (0.5 * (self.ln_floor + t.abs()).exp() * sinh_factor).copysign(t)
    }

    /// Returns the derivative of [`value`](Self::value).
    pub fn slope(&self, u: f64) -> f64 {
        self.span * self.value(u).hypot(self.floor())
    }

    /// Returns the smallest change of `u` that is sure to change the value.
    pub fn resolution(&self) -> f64 {
        f64::EPSILON * (1.0 + (1.0 + self.ln_floor.abs() + self.start.abs()) / self.span)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn is_the_logarithm_between_bounds_of_one_sign() {
        let scale = LogScale::new(1e-300, 1e300, 0.0);
        assert!((scale.value(0.5) - 1.0).abs() < 1e-12 && (scale.unit(1e150) - 0.75).abs() < 1e-15);
        assert!((LogScale::new(-100.0, -1.0, 0.0).value(0.5) + 10.0).abs() < 1e-12);
    }

    #[test]
    fn crosses_zero_smoothly_and_keeps_relative_precision() {
        let scale = LogScale::new(-1e20, 1e18, 1e-3);
        for x in [-1e19, -3.0, -2e-4, 1e-3, 7.0, 1e18] {
            let u = scale.unit(x);
            assert!((scale.value(u) / x - 1.0).abs() < 1e-12, "{x}");
            let slope = (scale.value(u + 1e-7) - scale.value(u - 1e-7)) / 2e-7;
            assert!((slope / scale.slope(u) - 1.0).abs() < 1e-6, "{x}");
        }
    }
}
