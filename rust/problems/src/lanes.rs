//! Arithmetic on one number for each of several points, in SIMD lanes.
//!
//! Every operation is plain IEEE arithmetic, lane by lane and without branches, so the compiler
//! vectorises it and a point gets the same bits alone, in a batch and on any instruction set.
//! That is why sine and exponential are written out: libm's cannot be vectorised.

use std::f64::consts::{FRAC_1_PI, LOG2_E};
use std::ops::{Add, Div, Mul, Neg, Sub};

#[derive(Clone, Copy)]
pub struct Lanes<const W: usize>(pub [f64; W]);

macro_rules! arithmetic {
    ($($name:ident $method:ident $op:tt),*) => {$(
        impl<const W: usize> $name for Lanes<W> {
            type Output = Self;
            #[inline(always)]
            fn $method(mut self, other: Self) -> Self {
                for lane in 0..W {
                    self.0[lane] $op other.0[lane];
                }
                self
            }
        }
        impl<const W: usize> $name<f64> for Lanes<W> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: f64) -> Self {
                self.$method(Self::splat(other))
            }
        }
        impl<const W: usize> $name<Lanes<W>> for f64 {
            type Output = Lanes<W>;
            #[inline(always)]
            fn $method(self, other: Lanes<W>) -> Lanes<W> {
                Lanes::splat(self).$method(other)
            }
        }
    )*};
}
arithmetic!(Add add +=, Sub sub -=, Mul mul *=, Div div /=);

impl<const W: usize> Neg for Lanes<W> {
    type Output = Self;
    #[inline(always)]
    fn neg(self) -> Self {
        self * -1.0
    }
}

/// Adding 1.5·2⁵² rounds a moderate number to an integer, and leaves that integer in the low bits.
const ROUNDING_SHIFT: f64 = 6_755_399_441_055_744.0;
/// The leading bits of π are few enough for their product with a moderate integer to be exact.
const PI_HIGH: f64 = f64::from_bits(std::f64::consts::PI.to_bits() & !0x3ff_ffff);
/// The middle part holds the remaining bits of the double nearest to π.
const PI_MIDDLE: f64 = std::f64::consts::PI - PI_HIGH;
/// The low part is the difference between π and the nearest double.
const PI_LOW: f64 = 1.224_646_799_147_353_2e-16;
/// The leading bits of ln 2 also have an exact product with a moderate integer.
const LN_2_HIGH: f64 = f64::from_bits(std::f64::consts::LN_2.to_bits() & !0xffff_ffff);
/// The low part is the rest of ln 2, including the rounding error of the nearest double.
const LN_2_LOW: f64 = (std::f64::consts::LN_2 - LN_2_HIGH) + 2.319_046_813_846_299_6e-17;
/// Beyond this angle, the argument reduction by parts of π loses digits, and libm is used instead.
const MAX_REDUCIBLE_ANGLE: f64 = 1e6;
/// Entry k is 1/k!, for the Taylor series of the sine and the exponential.
const INVERSE_FACTORIALS: [f64; 22] = {
    let mut terms = [1.0; 22];
    let mut k = 1;
    while k < 22 {
        terms[k] = terms[k - 1] / k as f64;
        k += 1;
    }
    terms
};

impl<const W: usize> Lanes<W> {
    #[inline(always)]
    pub fn splat(value: f64) -> Self {
        Self([value; W])
    }

    #[inline(always)]
    fn zip(mut self, other: Self, combine: impl Fn(f64, f64) -> f64) -> Self {
        for lane in 0..W {
            self.0[lane] = combine(self.0[lane], other.0[lane]);
        }
        self
    }

    #[inline(always)]
    pub fn square(self) -> Self {
        self * self
    }

    #[inline(always)]
    pub fn sin(self) -> Self {
        let rounded = self * FRAC_1_PI + ROUNDING_SHIFT;
        self.reduced_sine(rounded - ROUNDING_SHIFT, rounded, f64::sin)
    }

    #[inline(always)]
    pub fn cos(self) -> Self {
        let rounded = (self * FRAC_1_PI + 0.5) + ROUNDING_SHIFT;
        self.reduced_sine((rounded - ROUNDING_SHIFT) - 0.5, rounded, f64::cos)
    }

    /// Returns `sin(self - half_turns·π)`, negated where the integer in `parity` is odd. Lanes with
    /// a huge angle are computed by `exact`.
    #[inline(always)]
    fn reduced_sine(self, half_turns: Self, parity: Self, exact: fn(f64) -> f64) -> Self {
        let r = self - half_turns * PI_HIGH - half_turns * PI_MIDDLE - half_turns * PI_LOW;
        let z = -r.square();
        let z2 = z.square();
        // Two interleaved Horner chains halve the latency.
        let (mut even, mut odd) =
            (Self::splat(INVERSE_FACTORIALS[19]), Self::splat(INVERSE_FACTORIALS[21]));
        for k in [15, 11, 7, 3] {
            even = even * z2 + INVERSE_FACTORIALS[k];
            odd = odd * z2 + INVERSE_FACTORIALS[k + 2];
        }
        let sine = r + r * z * (even + odd * z);
        let signed = sine.zip(parity, |s, p| f64::from_bits(s.to_bits() ^ p.to_bits() << 63));
        if self.0.iter().fold(false, |far, x| far | (x.abs() > MAX_REDUCIBLE_ANGLE)) {
            return signed
                .zip(self, |fast, x| if x.abs() > MAX_REDUCIBLE_ANGLE { exact(x) } else { fast });
        }
        signed
    }

    /// Returns `exp(-self)` for `self ≥ 0`, as `2ᵏ exp(r)` with `|r| ≤ ½ ln 2`.
    #[inline(always)]
    pub fn exp_minus(self) -> Self {
        // The result underflows to zero before 750, so the cap only keeps the exponent in range.
        let x = -self.zip(self, |x, _| if x > 750.0 { 750.0 } else { x });
        let rounded = x * LOG2_E + ROUNDING_SHIFT;
        let whole = rounded - ROUNDING_SHIFT;
        let r = x - whole * LN_2_HIGH - whole * LN_2_LOW;
        let r2 = r.square();
        let (mut even, mut odd) =
            (Self::splat(INVERSE_FACTORIALS[12]), Self::splat(INVERSE_FACTORIALS[13]));
        for k in [10, 8, 6, 4, 2] {
            even = even * r2 + INVERSE_FACTORIALS[k];
            odd = odd * r2 + INVERSE_FACTORIALS[k + 1];
        }
        let mantissa = 1.0 + (r + r2 * (even + odd * r));
        // The power of two is built 2¹⁰⁰ too large and then scaled back, so that tiny results
        // underflow gradually. The exponent of a double has the bias 1023.
        let power = |m, k: f64| m * f64::from_bits(k.to_bits().wrapping_add(1023 + 100) << 52);
        mantissa.zip(rounded, power) * f64::from_bits((1023 - 100) << 52)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn match_libm() {
        let mut random = kmga_core::math::random::Random::new(5);
        for _ in 0..100_000 {
            let x = random.log_between(1e-6, 1e9);
            for x in [x, -x] {
                assert!((Lanes([x]).sin().0[0] - x.sin()).abs() < 5e-16, "sin {x}");
                assert!((Lanes([x]).cos().0[0] - x.cos()).abs() < 5e-16, "cos {x}");
            }
            let error = (Lanes([x]).exp_minus().0[0] - (-x).exp()).abs();
            assert!(error <= 5e-16 * (-x).exp() + 1e-323, "exp {x}");
        }
    }
}
