//! The user's box, and its map from the unit box in which all searching happens.
//!
//! A *point* has one coordinate per variable, in the user's units. The unit box has an *axis* for
//! each variable that is not fixed.

use crate::error::{InvalidInput, check_size, require};
use crate::math::log_scale::LogScale;
use crate::math::matrix::Matrix;
use crate::model::population::Population;
use crate::model::score::Candidate;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Space {
    low: Vec<f64>,
    high: Vec<f64>,
    /// The variable behind each axis.
    variables: Vec<usize>,
    /// For each axis, its count of whole values, or 0 if it is continuous.
    levels: Vec<f64>,
    /// For each axis, its scale unless that is linear, and whether a method may choose it.
    logs: Vec<Option<LogScale>>,
    automatic: Vec<bool>,
    /// Whether every variable is free, continuous and linear, which is quick to map.
    is_plain: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Scale {
    Auto,
    Linear,
    Log,
}

impl Space {
    /// `integer` is empty or has one flag per variable.
    pub fn new(low: &[f64], high: &[f64], integer: &[bool]) -> Result<Self, InvalidInput> {
        require!(!low.is_empty(), "bounds is empty: give one (low, high) pair per variable");
        require!(low.len() == high.len(), "bounds has unequal counts of lows and highs");
        check_size("points", 1, low.len())?;
        let mut space = Self { low: low.to_vec(), high: high.to_vec(), ..Self::default() };
        for (i, (&a, &b)) in low.iter().zip(high).enumerate() {
            let fault = |cause| InvalidInput(format!("bounds[{i}] = ({a:?}, {b:?}) {cause}"));
            if !(a.is_finite() && b.is_finite()) {
                return Err(fault("must be finite"));
            } else if a > b {
                return Err(fault("is reversed: low must not exceed high"));
            } else if !(b - a).is_finite() {
                return Err(fault("is wider than a float can hold"));
            }
            let whole = integer.get(i) == Some(&true);
            if whole {
                // Adding zero turns -0.0 into 0.0, so that equal points have equal bits.
                (space.low[i], space.high[i]) = (a.ceil() + 0.0, b.floor() + 0.0);
                if space.low[i] > space.high[i] {
                    return Err(fault("holds no integer, but integrality is set for it"));
                }
            }
            let width = space.high[i] - space.low[i];
            if width > 0.0 {
                space.variables.push(i);
                space.levels.push(if whole { width + 1.0 } else { 0.0 });
            }
        }
        if space.variables.is_empty() {
            // One axis with a single level spares every other module the case of no axes.
            space.variables.push(0);
            space.levels.push(1.0);
        }
        (space.logs, space.automatic) = (vec![None; space.axes()], vec![false; space.axes()]);
        space.is_plain = space.axes() == low.len() && !space.has_integers();
        Ok(space)
    }

    /// `scales` has one entry per variable.
    pub fn with_scales(mut self, scales: &[Scale]) -> Result<Self, InvalidInput> {
        require!(scales.len() == self.dimension(), "scale needs one entry per variable");
        for axis in 0..self.axes() {
            let (i, (low, high)) = (self.variables[axis], self.bounds(axis));
            self.automatic[axis] = scales[i] == Scale::Auto && self.levels[axis] == 0.0;
            if scales[i] != Scale::Log || low == high {
                continue;
            }
            require!(
                self.levels[axis] == 0.0,
                "scale 'log' cannot apply to the integer x[{i}]; give it 'linear', or round it in fun"
            );
            require!(
                low > 0.0 || high < 0.0,
                "scale 'log' needs bounds of one sign, but bounds[{i}] = ({low:?}, {high:?}); \
                 move the bound off zero, or use 'auto'"
            );
            self.set_floor(axis, Some(0.0));
        }
        Ok(self)
    }

    /// The axes whose scale a method may choose.
    pub fn automatic(&self) -> impl Iterator<Item = usize> {
        (0..self.axes()).filter(|&axis| self.automatic[axis])
    }

    /// The magnitude down to which an axis is logarithmic, if it is.
    pub fn floor(&self, axis: usize) -> Option<f64> {
        self.logs[axis].map(|log| log.floor())
    }

    pub fn log_scale(&self, axis: usize) -> Option<LogScale> {
        self.logs[axis]
    }

    pub fn set_floor(&mut self, axis: usize, floor: Option<f64>) {
        let (low, high) = self.bounds(axis);
        // Between bounds a few roundings apart, the logarithms may be equal.
        let resolves = |log: &LogScale| log.resolution() < 1e-6;
        self.logs[axis] = floor.map(|floor| LogScale::new(low, high, floor)).filter(resolves);
        self.is_plain = self.logs.iter().all(Option::is_none)
            && self.axes() == self.dimension()
            && !self.has_integers();
    }

    pub fn bounds(&self, axis: usize) -> (f64, f64) {
        (self.low[self.variables[axis]], self.high[self.variables[axis]])
    }

    /// How fast a variable changes along its axis at `u`.
    pub fn slope(&self, axis: usize, u: f64) -> f64 {
        self.logs[axis].map_or(self.width(axis), |log| log.slope(u))
    }

    /// A scored point in the user's coordinates.
    pub fn outside(&self, inside: &Candidate) -> Candidate {
        Candidate { coords: self.points(&inside.coords).into_flat(), score: inside.score }
    }

    /// A scored point in the unit box.
    pub fn inside(&self, outside: &Candidate) -> Candidate {
        Candidate { coords: self.to_unit(&outside.coords), score: outside.score }
    }

    pub fn dimension(&self) -> usize {
        self.low.len()
    }

    pub fn axes(&self) -> usize {
        self.variables.len()
    }

    pub fn levels(&self) -> &[f64] {
        &self.levels
    }

    pub fn has_integers(&self) -> bool {
        self.levels.iter().any(|&levels| levels > 0.0)
    }

    /// The axes that a local search may move.
    pub fn continuous(&self) -> Vec<usize> {
        (0..self.axes()).filter(|&axis| self.levels[axis] == 0.0).collect()
    }

    /// How many points there are: infinitely many if any axis is continuous.
    pub fn size(&self) -> f64 {
        self.levels
            .iter()
            .map(|&levels| if levels > 0.0 { levels } else { f64::INFINITY })
            .product()
    }

    pub fn variable(&self, axis: usize) -> usize {
        self.variables[axis]
    }

    pub fn width(&self, axis: usize) -> f64 {
        let variable = self.variables[axis];
        self.high[variable] - self.low[variable]
    }

    /// The smallest change of an axis that is sure to change the point.
    pub fn resolution(&self, axis: usize) -> f64 {
        let variable = self.variables[axis];
        let magnitude = self.low[variable].abs().max(self.high[variable].abs());
        let linear = f64::EPSILON * (magnitude / self.width(axis)).max(1.0);
        self.logs[axis].map_or(linear, |log| log.resolution())
    }

    /// The unit coordinate of a value, outside [0, 1] if the value is outside the box.
    pub fn unit_coordinate(&self, axis: usize, coordinate: f64) -> f64 {
        let offset = coordinate - self.low[self.variables[axis]];
        match self.levels[axis] {
            0.0 => self.logs[axis].map_or(offset / self.width(axis), |log| log.unit(coordinate)),
            levels => (offset.round() + 0.5) / levels,
        }
    }

    /// The unit coordinates of the nearest point in the box.
    pub fn to_unit(&self, point: &[f64]) -> Vec<f64> {
        let unit_coordinate =
            |(axis, &variable)| self.unit_coordinate(axis, point[variable]).clamp(0.0, 1.0);
        self.variables.iter().enumerate().map(unit_coordinate).collect()
    }

    /// Scored points, moved to the unit box.
    pub fn members_of(&self, points: &Population) -> Population {
        let coords = points.coords.rows().flat_map(|point| self.to_unit(point)).collect();
        Population { coords: Matrix::from_flat(coords, self.axes()), scores: points.scores.clone() }
    }

    /// How far apart two points are: the most that an axis differs.
    pub fn distance(&self, a: &[f64], b: &[f64]) -> f64 {
        let apart = |(axis, &i): (usize, &usize)| {
            self.unit_coordinate(axis, a[i]) - self.unit_coordinate(axis, b[i])
        };
        self.variables.iter().enumerate().map(apart).fold(0.0, |most, apart| apart.abs().max(most))
    }

    /// Maps rows of unit coordinates to points, which lie in the box even for NaN.
    pub fn place(&self, coords: &[f64], points: &mut [f64]) {
        let n = self.dimension();
        let rows = coords.chunks_exact(self.axes()).zip(points.chunks_exact_mut(n));
        if self.is_plain {
            for (coords, point) in rows {
                let ends = self.low.iter().zip(&self.high);
                for ((x, &u), (&low, &high)) in point.iter_mut().zip(coords).zip(ends) {
                    *x = interpolate(low, high, u);
                }
            }
            return;
        }
        for (coords, point) in rows {
            point.copy_from_slice(&self.low);
            let axes = self.variables.iter().zip(&self.levels).zip(&self.logs);
            for (&u, ((&i, &levels), log)) in coords.iter().zip(axes) {
                let (low, high) = (self.low[i], self.high[i]);
                if let Some(log) = log.filter(|_| 0.0 < u && u < 1.0) {
                    point[i] = confine(log.value(u), low, high);
                } else if levels == 0.0 {
                    point[i] = interpolate(low, high, u);
                } else if high > low {
                    point[i] = confine(low + (u * levels).floor(), low, high);
                }
            }
        }
    }

    pub fn points(&self, coords: &[f64]) -> Matrix {
        let mut points = Matrix::zeros(coords.len() / self.axes(), self.dimension());
        self.place(coords, points.flat_mut());
        points
    }

    /// Moves a point to the nearest one that the space allows.
    pub fn admit(&self, point: &mut [f64]) {
        for (&variable, &levels) in self.variables.iter().zip(&self.levels) {
            if levels > 0.0 {
                point[variable] = point[variable].round() + 0.0;
            }
        }
        for ((x, &low), &high) in point.iter_mut().zip(&self.low).zip(&self.high) {
            *x = confine(*x, low, high);
        }
    }
}

/// Exact at both ends, and at zero in a symmetric box.
#[inline]
fn interpolate(low: f64, high: f64, u: f64) -> f64 {
    confine(low * (1.0 - u) + high * u, low, high)
}

/// Like `clamp`, but NaN becomes `low`.
#[inline]
pub fn confine(x: f64, low: f64, high: f64) -> f64 {
    let x = if x > low { x } else { low };
    if x < high { x } else { high }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]
        #[test]
        fn any_coordinate_lands_in_the_box(
            low in -1e12..1e12f64, width in 1.0..1e9f64, u in prop::num::f64::ANY, whole: bool,
        ) {
            let space = Space::new(&[low], &[low + width], &[whole]).unwrap();
            let x = space.points(&[u]).flat()[0];
            prop_assert!(low <= x && x <= low + width);
            prop_assert!(!whole || x.fract() == 0.0);
        }
    }

    #[test]
    fn whole_values_get_equal_shares_of_an_axis() {
        let space = Space::new(&[-1.5, 7.0], &[2.2, 7.0], &[true, false]).unwrap();
        let points = space.points(&[0.0, 0.24, 0.26, 0.51, 0.76, 1.0]);
        assert_eq!(points.flat(), [-1., 7., -1., 7., 0., 7., 1., 7., 2., 7., 2., 7.]);
    }
}
