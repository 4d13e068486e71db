//! Finding the pairs of inequalities that face each other across a thin band.
//!
//! Each finite limit of an inequality has a *slack* s(x), which is c(x) − low or high − c(x). Divide
//! each slack by the variation of c over a few sample points. Two such slacks *mirror* each other if
//! their sum is the same at all of those points. That sum is the relative width of the band between
//! the two limits.
//!
//! Comparing all pairs of m slacks would take O(m²) work. Instead, each slack gets the signature
//!
//! ```text
//! Σₖ √(k + ½) (s(xₖ) − s(x₀)),
//! ```
//!
//! which has the same size and the opposite sign for its mirror. Sorting by that size brings mirrors
//! together in O(m log m).

use super::region::ConstraintRow;

/// Two slacks change alike if their changes agree to this share of their variation.
const MIRROR_TOLERANCE: f64 = 1e-9;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Side {
    Lower,
    Upper,
}

/// One finite limit of a constraint.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Inequality {
    /// The index of the constraint's value.
    pub row: usize,
    pub side: Side,
    pub limit: f64,
}

impl Inequality {
    /// The derivative of the slack by the constraint's value.
    pub fn sign(&self) -> f64 {
        match self.side {
            Side::Lower => 1.0,
            Side::Upper => -1.0,
        }
    }

    /// The slack, given the values of all constraints. It is negative if the limit is broken.
    pub fn slack(&self, values: &[f64]) -> f64 {
        self.sign() * (values[self.row] - self.limit)
    }

    /// Lower limits are ordered before upper ones, and then by their rows.
    pub fn order(&self) -> (Side, usize) {
        (self.side, self.row)
    }
}

/// Two inequalities that mirror each other. `edge` is the earlier in [`Inequality::order`].
#[derive(Clone, Copy, Debug)]
pub struct Band {
    pub edge: Inequality,
    pub mirror: Inequality,
    /// The estimated width as a share of the variation. It is negative if the limits conflict.
    pub relative_width: f64,
}

/// The values of the constraints at the sample points, of which there is at least one.
pub struct SampledValues {
    by_point: Vec<Vec<f64>>,
    /// For each constraint, its greatest value less its least, or zero if that is not finite.
    pub variation: Vec<f64>,
}

impl SampledValues {
    pub fn new(by_point: Vec<Vec<f64>>) -> Self {
        let variation_of = |row: usize| {
            let values = || by_point.iter().map(|values| values[row]);
            let range = values().fold(f64::NAN, f64::max) - values().fold(f64::NAN, f64::min);
            if range.is_finite() { range } else { 0.0 }
        };
        let variation = (0..by_point[0].len()).map(variation_of).collect();
        Self { by_point, variation }
    }

    pub fn at_first_point(&self) -> &[f64] {
        &self.by_point[0]
    }

    /// The largest absolute value of a constraint, ignoring NaN. The result is finite.
    pub fn largest_magnitude(&self, row: usize) -> f64 {
        self.by_point.iter().map(|values| values[row].abs()).fold(0.0, f64::max).min(f64::MAX)
    }

    fn scaled_slack(&self, inequality: &Inequality, point: usize) -> f64 {
        inequality.slack(&self.by_point[point]) / self.variation[inequality.row]
    }

    /// The change of the scaled slack from the first point to each point.
    fn changes(&self, inequality: &Inequality) -> impl Iterator<Item = f64> {
        let first = self.scaled_slack(inequality, 0);
        (0..self.by_point.len()).map(move |point| self.scaled_slack(inequality, point) - first)
    }
}

fn inequalities(rows: &[ConstraintRow]) -> impl Iterator<Item = Inequality> {
    let on_side = move |side: Side| {
        rows.iter().enumerate().filter_map(move |(row, constraint)| {
            let (low, high) = constraint.limits;
            let limit = if side == Side::Lower { low } else { high };
            let is_inequality = limit.is_finite() && !constraint.is_equality();
            is_inequality.then_some(Inequality { row, side, limit })
        })
    };
    on_side(Side::Lower).chain(on_side(Side::Upper))
}

struct InequalitySignature {
    inequality: Inequality,
    signature: f64,
}

/// Returns the bands whose relative width is below `max_width` in size, the thinnest first.
pub fn thin_bands(rows: &[ConstraintRow], sample: &SampledValues, max_width: f64) -> Vec<Band> {
    // With irrational weights, different changes all but never have the same signature.
    let weights: Vec<f64> = (0..sample.by_point.len()).map(|k| (k as f64 + 0.5).sqrt()).collect();
    let mut sorted: Vec<InequalitySignature> = inequalities(rows)
        .map(|inequality| {
            let signature = sample.changes(&inequality).zip(&weights).map(|(c, w)| c * w).sum();
            InequalitySignature { inequality, signature }
        })
        // A constraint that is constant, or not finite at some point, mirrors nothing.
        .filter(|item| item.signature.is_finite())
        .collect();
    sorted.sort_by(|a, b| a.signature.abs().total_cmp(&b.signature.abs()));

    let max_gap = MIRROR_TOLERANCE * weights.iter().sum::<f64>();
    let mut bands: Vec<Band> = sorted
        .chunk_by(|a, b| b.signature.abs() - a.signature.abs() <= max_gap)
        .filter_map(|parallel| tightest_band(parallel, sample))
        .filter(|band| band.relative_width.abs() < max_width)
        .collect();
    bands.sort_by(|a, b| {
        let by_width = a.relative_width.abs().total_cmp(&b.relative_width.abs());
        by_width.then(a.edge.order().cmp(&b.edge.order()))
    });
    bands
}

/// Returns the band that parallel inequalities leave, which only the tightest on each side bounds.
fn tightest_band(parallel: &[InequalitySignature], sample: &SampledValues) -> Option<Band> {
    let slack = |inequality: &Inequality| sample.scaled_slack(inequality, 0);
    let tightest = |is_positive: bool| {
        parallel
            .iter()
            .filter(|item| (item.signature > 0.0) == is_positive)
            .map(|item| item.inequality)
            .reduce(|best, next| if slack(&next) < slack(&best) { next } else { best })
    };
    let mut pair = [tightest(true)?, tightest(false)?];
    pair.sort_by_key(Inequality::order);
    let [edge, mirror] = pair;
    let changes_cancel = sample
        .changes(&edge)
        .zip(sample.changes(&mirror))
        .all(|(a, b)| (a + b).abs() < MIRROR_TOLERANCE);
    changes_cancel.then(|| Band { edge, mirror, relative_width: slack(&edge) + slack(&mirror) })
}

#[cfg(test)]
mod tests {
    use super::*;

    const INFINITY: f64 = f64::INFINITY;
    const POINTS: [f64; 4] = [0.0, 1.0, 0.25, 0.625];

    fn bands(limits: &[(f64, f64)], values: impl Fn(f64) -> Vec<f64>) -> Vec<Band> {
        let rows: Vec<_> = limits.iter().copied().map(ConstraintRow::returned).collect();
        thin_bands(&rows, &SampledValues::new(POINTS.map(values).to_vec()), 1e-3)
    }

    fn rows(bands: &[Band]) -> Vec<(usize, usize)> {
        bands.iter().map(|band| (band.edge.row, band.mirror.row)).collect()
    }

    #[test]
    fn pairs_multiples_of_one_function_and_lists_the_thinnest_first() {
        let limits = [(0.5, 0.5001), (0.25, INFINITY), (-0.75, INFINITY)];
        let found = bands(&limits, |x| vec![x, x * x, -3.0 * x * x]);
        assert_eq!(rows(&found), [(1, 2), (0, 0)]);
        assert!((found[1].relative_width - 1e-4).abs() < 1e-12);
    }

    #[test]
    fn takes_the_tightest_of_parallel_limits() {
        let limits = [(0.1, INFINITY), (0.5, INFINITY), (-INFINITY, 0.9), (-INFINITY, 0.5)];
        assert_eq!(rows(&bands(&limits, |x| vec![x; 4])), [(1, 3)]);
    }

    #[test]
    fn ignores_wide_bands_equalities_constants_and_missing_values() {
        let limits = [(0.2, 0.8), (0.5, 0.5), (1.0, 1.0 + 1e-9), (0.5, 0.5001)];
        let values = |x: f64| vec![x, x * x, 1.0, (x - 0.1).sqrt()];
        assert!(bands(&limits, values).is_empty());
    }

    #[test]
    fn equal_signatures_alone_make_no_mirrors() {
        let (second, third) = (1.5_f64.sqrt(), 2.5_f64.sqrt());
        let by_point =
            vec![vec![0.0, 0.0], vec![1.0, 0.0], vec![0.0, second / third], vec![0.0; 2]];
        let sample = SampledValues { by_point, variation: vec![1.0; 2] };
        let limits = [(0.0, INFINITY), (-INFINITY, 0.0)].map(ConstraintRow::returned);
        assert!(thin_bands(&limits, &sample, 1e-3).is_empty());
    }

    #[test]
    fn finds_one_band_among_a_hundred_thousand_constraints() {
        let mut limits = vec![(-9.0, 9.0); 100_000];
        limits[777] = (0.5, 0.5001);
        let values = |x: f64| (0..100_000).map(|j| x + f64::from(j) * 1e-5 * x * x).collect();
        assert_eq!(rows(&bands(&limits, values)), [(777, 777)]);
    }
}
