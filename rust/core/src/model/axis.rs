//! One variable that is not fixed: its map to a search coordinate, its neighbours and its distance.

use crate::error::{InvalidInput, require};
use crate::math::log_scale::LogScale;
use serde::{Deserialize, Serialize};

/// An open side ends this many times the start's size away, or at the last whole float.
const HORIZON: (f64, f64) = (1e60, 9e15);
/// The range of an open axis reaches this many times the size of its value to both sides of zero.
const WINDOW: f64 = 3.0;
/// One local search goes this many ranges beyond the range at most, where it still has precision.
const REACH: f64 = 1e3;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Scale {
    Auto,
    Linear,
    Log,
    /// Whole values that are only labels.
    Nominal,
}

/// What the user says of a variable.
#[derive(Clone, Copy, Debug)]
pub struct Variable {
    /// Either may be infinite.
    pub limits: (f64, f64),
    pub is_whole: bool,
    pub scale: Scale,
    /// Its value at the start, which says how large it is.
    pub start: f64,
}

impl Variable {
    pub fn real(limits: (f64, f64)) -> Self {
        Self { limits, is_whole: false, scale: Scale::Auto, start: 0.0 }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
enum Kind {
    /// Linear unless it has a `log`, which a method may choose if it `is_automatic`.
    Real {
        log: Option<LogScale>,
        is_automatic: bool,
    },
    Whole {
        levels: f64,
        scale: Scale,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Axis {
    pub variable: usize,
    /// No point lies beyond these. That of an open side is its horizon.
    pub limits: (f64, f64),
    open: (bool, bool),
    /// The values at the coordinates 0 and 1, between which samples are drawn.
    pub range: (f64, f64),
    /// The coordinates of the limits: 0 and 1, unless the range is only a window.
    pub span: (f64, f64),
    /// The magnitude of the start, or 1.
    pub size: f64,
    kind: Kind,
}

impl Axis {
    pub fn new(variable: usize, given: Variable) -> Result<Self, InvalidInput> {
        let (low, high) = given.limits;
        let name = || format!("bounds[{variable}] = ({low:?}, {high:?})");
        require!(low < f64::INFINITY && high > f64::NEG_INFINITY, "{} holds no number", name());
        require!(low <= high, "{} is reversed: low must not exceed high", name());
        let (open, start) =
            ((low.is_infinite(), high.is_infinite()), confine(given.start, low, high));
        let size = if start.is_normal() { start.abs() } else { 1.0 };
        let horizon = if given.is_whole { HORIZON.1 } else { HORIZON.0 * size.clamp(1.0, 1e240) };
        require!(
            open == (false, false) || WINDOW * size < horizon,
            "x[{variable}] starts at {start:?}, which is too large for an open bound"
        );
        let (low, high) =
            (if open.0 { -horizon } else { low }, if open.1 { horizon } else { high });
        require!((high - low).is_finite(), "{} is wider than a float can hold", name());
        let (limits, kind) = if given.is_whole {
            // Adding zero turns -0.0 into 0.0, so that equal points have equal bits.
            let (low, high) = (low.ceil() + 0.0, high.floor() + 0.0);
            ((low, high), Kind::Whole { levels: high - low + 1.0, scale: given.scale })
        } else {
            ((low, high), Kind::Real { log: None, is_automatic: given.scale == Scale::Auto })
        };
        let mut axis = Self { variable, limits, open, range: limits, span: (0.0, 1.0), size, kind };
        require!(
            limits.0 <= limits.1,
            "{} holds no integer, but integrality is set for it",
            name()
        );
        if given.scale == Scale::Log && !axis.is_fixed() {
            require!(
                !given.is_whole || (limits.0 > 0.0 && !axis.is_open()),
                "scale 'log' needs positive, finite bounds for the integer x[{variable}]"
            );
            require!(
                limits.0 > 0.0 || limits.1 < 0.0,
                "scale 'log' needs bounds of one sign, but {}; move the bound off zero, or use 'auto'",
                name()
            );
            axis.set_floor(Some(0.0));
        }
        Ok(if axis.is_open() { axis.around(start) } else { axis })
    }

    /// The same with another range, as far as the limits allow.
    pub fn windowed(self, (low, high): (f64, f64)) -> Self {
        let mut axis = Self { range: (self.confine(low), self.confine(high)), ..self };
        if let Kind::Whole { levels, .. } = &mut axis.kind {
            axis.range = (axis.range.0.floor() + 0.0, axis.range.1.ceil() + 0.0);
            *levels = axis.range.1 - axis.range.0 + 1.0;
        }
        if axis.range.0 >= axis.range.1 {
            return self;
        }
        // A chosen logarithm that reached a bound must not go on through zero without a floor.
        let crosses_zero = axis.range.0 <= 0.0 && 0.0 <= axis.range.1;
        let is_pure = self.floor().is_some_and(|floor| floor < 1e-300);
        axis.set_floor(self.floor().filter(|_| !(crosses_zero && is_pure)));
        axis
    }

    /// With the window that suits a value.
    pub fn around(self, x: f64) -> Self {
        let reach = WINDOW * x.abs().max(self.size);
        self.windowed((-reach, reach))
    }

    /// Whether its range needs no change for searches around this value.
    pub fn suits(&self, x: f64) -> bool {
        let (low, high) = self.range;
        let is_near_an_end =
            (high < self.limits.1 && x > 0.5 * high) || (low > self.limits.0 && x < 0.5 * low);
        !is_near_an_end && !self.dwarfs(x)
    }

    /// Whether its range is far wider than the window that suits this value.
    pub fn dwarfs(&self, x: f64) -> bool {
        self.width() >= 100.0 * self.around(x).width()
    }

    /// Linear, if a method may choose; or logarithmic down to the floor.
    pub fn scaled(mut self, floor: Option<f64>) -> Self {
        if self.is_automatic() {
            self.set_floor(floor);
        }
        self
    }

    pub fn is_open(&self) -> bool {
        self.open.0 || self.open.1
    }

    pub fn is_window(&self) -> bool {
        self.range != self.limits
    }

    /// Whether a value has come as far as an open side goes.
    pub fn is_at_horizon(&self, x: f64) -> bool {
        (self.open.0 && x < 0.5 * self.limits.0) || (self.open.1 && x > 0.5 * self.limits.1)
    }

    /// The coordinates between which a local search from `u` stays.
    pub fn reach(&self, u: f64) -> (f64, f64) {
        (self.span.0.max(u.min(0.0) - REACH), self.span.1.min(u.max(1.0) + REACH))
    }

    /// The same with its one value as a level, for a space in which nothing can move.
    pub(super) fn as_one_level(self) -> Self {
        Self { kind: Kind::Whole { levels: 1.0, scale: Scale::Linear }, ..self }
    }

    pub fn is_fixed(&self) -> bool {
        self.limits.0 == self.limits.1
    }

    /// Whether a local search may move it.
    pub fn is_continuous(&self) -> bool {
        matches!(self.kind, Kind::Real { .. })
    }

    /// Whether a method may choose its scale.
    pub fn is_automatic(&self) -> bool {
        matches!(self.kind, Kind::Real { is_automatic: true, .. })
    }

    /// Whether [`interpolate`] over the range is all of its map.
    pub(super) fn is_plain(&self) -> bool {
        matches!(self.kind, Kind::Real { log: None, .. }) && self.limits == self.range
    }

    /// How many values it has, if they can be counted.
    pub fn levels(&self) -> Option<f64> {
        if let Kind::Whole { levels, .. } = self.kind { Some(levels) } else { None }
    }

    /// The same, if they are evenly spaced in the unit interval.
    pub fn even_levels(&self) -> Option<f64> {
        self.levels().filter(|_| !matches!(self.kind, Kind::Whole { scale: Scale::Log, .. }))
    }

    /// Whether its values have no order.
    pub fn is_nominal(&self) -> bool {
        matches!(self.kind, Kind::Whole { scale: Scale::Nominal, .. })
    }

    /// On a logarithm of whole values, the value at the coordinate 0 and the growth until 1.
    fn whole_log(&self) -> (f64, f64) {
        (self.range.0 - 0.5, ((self.range.1 + 0.5) / (self.range.0 - 0.5)).ln())
    }

    pub fn width(&self) -> f64 {
        self.range.1 - self.range.0
    }

    pub fn nearest_zero(&self) -> f64 {
        0.0_f64.clamp(self.range.0, self.range.1)
    }

    pub fn log_scale(&self) -> Option<LogScale> {
        if let Kind::Real { log, .. } = self.kind { log } else { None }
    }

    /// The magnitude down to which it is logarithmic, if it is.
    pub fn floor(&self) -> Option<f64> {
        self.log_scale().map(|log| log.floor())
    }

    pub(super) fn set_floor(&mut self, floor: Option<f64>) {
        let (low, high) = self.range;
        if let Kind::Real { log, .. } = &mut self.kind {
            // Between bounds a few roundings apart, the logarithms may be equal.
            let resolves = |log: &LogScale| log.resolution() < 1e-6;
            *log = floor.map(|floor| LogScale::new(low, high, floor)).filter(resolves);
        }
        let half_level = self.levels().map_or(0.0, |levels| 0.5 / levels);
        self.span = (
            if low == self.limits.0 { 0.0 } else { self.unit(self.limits.0) - half_level },
            if high == self.limits.1 { 1.0 } else { self.unit(self.limits.1) + half_level },
        );
    }

    /// The value at a coordinate. It is within the limits, even for NaN.
    #[inline]
    pub fn value(&self, u: f64) -> f64 {
        let (low, high) = self.range;
        let x = match self.kind {
            _ if u <= self.span.0 => self.limits.0,
            _ if u >= self.span.1 => self.limits.1,
            Kind::Real { log: Some(log), .. } => log.value(u),
            Kind::Real { .. } => interpolate(low, high, u),
            Kind::Whole { scale: Scale::Log, .. } => {
                let (first, growth) = self.whole_log();
                (first * (u * growth).exp()).round()
            }
            Kind::Whole { levels, .. } => low + (u * levels).floor(),
        };
        self.confine(x)
    }

    /// The coordinate of a value, even of one beyond the limits.
    pub fn unit(&self, x: f64) -> f64 {
        let offset = x - self.range.0;
        match self.kind {
            Kind::Real { log, .. } => log.map_or(offset / self.width(), |log| log.unit(x)),
            Kind::Whole { scale: Scale::Log, .. } => {
                let (first, growth) = self.whole_log();
                (x.round().max(first) / first).ln() / growth
            }
            Kind::Whole { levels, .. } => (offset.round() + 0.5) / levels,
        }
    }

    /// The coordinate of the nearest value within the limits.
    pub fn nearest_unit(&self, x: f64) -> f64 {
        self.unit(x).clamp(self.span.0, self.span.1)
    }

    #[inline]
    pub fn confine(&self, x: f64) -> f64 {
        confine(x, self.limits.0, self.limits.1)
    }

    /// The nearest value that it allows.
    pub fn admit(&self, x: f64) -> f64 {
        self.confine(if self.is_continuous() { x } else { x.round() + 0.0 })
    }

    /// How fast the value changes with the coordinate.
    pub fn slope(&self, u: f64) -> f64 {
        self.log_scale().map_or(self.width(), |log| log.slope(u))
    }

    /// The smallest change of the coordinate that is sure to change the value.
    pub fn resolution(&self) -> f64 {
        let magnitude = self.range.0.abs().max(self.range.1.abs());
        let linear = f64::EPSILON * (magnitude / self.width()).max(1.0);
        self.log_scale().map_or(linear, |log| log.resolution())
    }

    /// How far apart two values are, where the range is 1.
    pub fn distance(&self, a: f64, b: f64) -> f64 {
        self.gap(self.unit(a), self.unit(b))
    }

    /// The same between their coordinates.
    #[inline]
    pub fn gap(&self, u: f64, v: f64) -> f64 {
        let gap = (u - v).abs();
        match self.kind {
            Kind::Whole { levels, scale: Scale::Nominal } => f64::from(gap * levels > 0.5),
            _ => gap,
        }
    }

    /// The coordinates one step from this one, in ascending order. A continuous axis has none.
    /// All other labels are one step away.
    pub fn neighbours(&self, u: f64) -> impl Iterator<Item = f64> + use<> {
        let (axis, x) = (*self, self.value(u));
        let (first, count) = match self.kind {
            Kind::Real { .. } => (x, 0),
            Kind::Whole { levels, scale: Scale::Nominal } => (self.range.0, levels as u32),
            Kind::Whole { .. } => (x - 1.0, 3),
        };
        let values = (0..count).map(move |step| first + f64::from(step));
        values.filter(move |&v| v != x && axis.confine(v) == v).map(move |v| axis.unit(v))
    }
}

/// Exact at both ends, and at zero in a symmetric range.
#[inline]
pub(super) fn interpolate(low: f64, high: f64, u: f64) -> f64 {
    low * (1.0 - u) + high * u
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

    fn axis(limits: (f64, f64), is_whole: bool) -> Axis {
        Axis::new(0, Variable { is_whole, ..Variable::real(limits) }).unwrap()
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]
        #[test]
        fn any_coordinate_lands_within_the_limits(
            low in -1e12..1e12f64, width in 1.0..1e9f64, u in prop::num::f64::ANY, whole: bool,
        ) {
            let x = axis((low, low + width), whole).value(u);
            prop_assert!(low <= x && x <= low + width);
            prop_assert!(!whole || x.fract() == 0.0);
        }
    }

    #[test]
    fn an_open_side_is_no_limit_to_the_coordinates() {
        for is_whole in [false, true] {
            let open = axis((-7.0, f64::INFINITY), is_whole);
            assert_eq!((open.range, open.value(open.span.0)), ((-3.0, 3.0), -7.0));
            assert!((open.value(open.nearest_unit(5e9)) / 5e9 - 1.0).abs() < 1e-15);
            assert!(open.suits(1.0) && !open.suits(2.0) && open.around(2.0).suits(2.0));
            assert!(open.is_at_horizon(open.value(f64::INFINITY)) && !open.is_at_horizon(-7.0));
        }
    }

    fn whole(limits: (f64, f64), scale: Scale) -> Axis {
        Axis::new(0, Variable { is_whole: true, scale, ..Variable::real(limits) }).unwrap()
    }

    #[test]
    fn labels_are_all_equally_far_apart() {
        let axis = whole((0.0, 3.0), Scale::Nominal);
        let others: Vec<f64> = axis.neighbours(axis.unit(1.0)).map(|u| axis.value(u)).collect();
        assert_eq!(others, [0.0, 2.0, 3.0]);
        assert_eq!([1.0, 2.0, 3.0].map(|x| axis.distance(1.0, x)), [0.0, 1.0, 1.0]);
    }

    #[test]
    fn a_logarithm_reaches_every_whole_value() {
        let axis = whole((1.0, 5000.0), Scale::Log);
        assert!((1..=5000).map(f64::from).all(|x| axis.value(axis.unit(x)) == x));
        assert_eq!([0.0, 0.5, 1.0].map(|u| axis.value(u)), [1.0, 50.0, 5000.0]);
    }

    #[test]
    fn whole_values_get_equal_shares_and_have_neighbours() {
        let axis = axis((-1.5, 2.2), true);
        let values = [0.0, 0.24, 0.26, 0.51, 0.76, 1.0].map(|u| axis.value(u));
        assert_eq!(values, [-1., -1., 0., 1., 2., 2.]);
        let around = |x| axis.neighbours(axis.unit(x)).map(|u| axis.value(u)).collect::<Vec<_>>();
        assert_eq!((around(-1.0), around(1.0)), (vec![0.0], vec![0.0, 2.0]));
    }
}
