//! Calibrating a region from the values that its constraints take at a few sample points.
//!
//! The *variation* of a constraint is its greatest sampled value less its least. An equality
//! c(x) = b holds within
//!
//! ```text
//! EQUALITY_TOLERANCE · min(max(1, |b|), variation),
//! ```
//!
//! where b is in the user's units, and a variation of zero is ignored.
//!
//! Random points all but never fall between two inequalities that leave only a thin band. The middle
//! of such a band becomes a target for [`project`]. If the band has no width to speak of, the pair is
//! a *hidden equality*, and is replaced by an explicit one.

use super::constraints::{ConstraintEvaluator, ConstraintFunctions};
use super::projection::project;
use crate::error::Foreign;
use crate::math::matrix::Matrix;
use crate::model::mirrors::{Band, Inequality, SampledValues, Side, thin_bands};
use crate::model::region::{ConstraintRow, EQUALITY_TOLERANCE, Region};

/// A band is thin if its width is below this share of the constraint's variation.
const THIN_BAND_SHARE: f64 = 1e-3;
/// The sample only estimates a band's width, so a candidate may be twice as wide as a thin band.
const CANDIDATE_BAND_SHARE: f64 = 2.0 * THIN_BAND_SHARE;
/// A band is a hidden equality if its width is at most this share of an equality's tolerance.
const HIDDEN_EQUALITY_SHARE: f64 = 1e-3;
/// Measuring a band evaluates every constraint, so only the thinnest are measured. At most one for
/// each variable can be independent, and the rest of this count leaves room for repeated ones.
const MAX_BANDS_PER_VARIABLE: usize = 10;

/// Two inequalities that leave no room. Both may be limits of the same row.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct HiddenEquality {
    /// This row has become an equality.
    pub row: usize,
    /// This row has lost the limit that faced the other.
    pub mirror_row: usize,
}

/// Sets the tolerance, the magnitude and the target of each row in `region.known`, and
/// rewrites the limits of the hidden equalities, which it returns.
///
/// `offsets` says by how much each row's values and limits lie below the user's. `sample` must have
/// at least one point.
pub fn calibrate(
    region: &mut Region,
    offsets: &[f64],
    sample: &Matrix,
    functions: &mut dyn ConstraintFunctions,
) -> Result<Vec<HiddenEquality>, Foreign> {
    let mut evaluator = ConstraintEvaluator { region, functions, calls: 0 };
    let sampled = SampledValues::new(evaluator.values(sample.flat(), true)?);
    for (row, (constraint, &offset)) in region.known.iter_mut().zip(offsets).enumerate() {
        set_scales(constraint, offset, sampled.variation[row], sampled.largest_magnitude(row));
    }

    let mut bands = thin_bands(&region.known, &sampled, CANDIDATE_BAND_SHARE);
    bands.truncate(MAX_BANDS_PER_VARIABLE * region.bounds.len());
    bands.sort_by_key(|band| band.edge.order());

    // The targets are set last, so that measuring one band projects onto nothing else.
    let mut band_middles = Vec::new();
    let mut hidden = Vec::new();
    for band in &bands {
        let width = measure_width(region, band, sample.row(0), &sampled, functions)?;
        let Inequality { row, limit, .. } = band.edge;
        let tolerance = region.known[row].tolerance;
        let is_thin = -tolerance <= width && width < THIN_BAND_SHARE * sampled.variation[row];
        if is_thin && width <= HIDDEN_EQUALITY_SHARE * tolerance {
            hidden.push(make_equality(region, band));
        } else if is_thin {
            band_middles.push((row, limit + band.edge.sign() * width / 2.0));
        }
    }
    for (row, middle) in band_middles {
        region.known[row].target = Some(middle);
    }
    for constraint in region.known.iter_mut().filter(|constraint| constraint.is_equality()) {
        constraint.target = Some(constraint.limits.0);
    }
    Ok(hidden)
}

fn set_scales(constraint: &mut ConstraintRow, offset: f64, variation: f64, magnitude: f64) {
    let (low, high) = constraint.limits;
    let limit = [low, high].into_iter().find(|limit| limit.is_finite()).unwrap_or(0.0);
    let size = (limit + offset).abs().max(1.0);
    let scale = if variation > 0.0 { size.min(variation) } else { size };
    constraint.tolerance = EQUALITY_TOLERANCE * scale;
    constraint.magnitude = magnitude + limit.abs();
    constraint.target = None;
}

/// Returns a band's width in the units of its edge. The width is measured at a point on that edge,
/// where both slacks are small, so that their rounding does not swamp it.
fn measure_width(
    region: &mut Region,
    band: &Band,
    start: &[f64],
    sampled: &SampledValues,
    functions: &mut dyn ConstraintFunctions,
) -> Result<f64, Foreign> {
    let Band { edge, mirror, .. } = band;
    let mut point = Matrix::from_flat(start.to_vec(), start.len());
    let mut values = [sampled.at_first_point().to_vec()];

    // The edge is an equality for the time of the projection.
    let original = region.known[edge.row];
    region.known[edge.row] =
        ConstraintRow { limits: (edge.limit, edge.limit), target: Some(edge.limit), ..original };
    let mut evaluator = ConstraintEvaluator { region, functions, calls: 0 };
    let outcome = project(&mut evaluator, &mut point, &mut values, &mut None);
    region.known[edge.row] = original;
    outcome?;

    let unit_ratio = sampled.variation[edge.row] / sampled.variation[mirror.row];
    Ok(edge.slack(&values[0]) + unit_ratio * mirror.slack(&values[0]))
}

fn make_equality(region: &mut Region, Band { edge, mirror, .. }: &Band) -> HiddenEquality {
    let (low, high) = &mut region.known[mirror.row].limits;
    match mirror.side {
        Side::Lower => *low = f64::NEG_INFINITY,
        Side::Upper => *high = f64::INFINITY,
    }
    region.known[edge.row].limits = (edge.limit, edge.limit);
    HiddenEquality { row: edge.row, mirror_row: mirror.row }
}

#[cfg(test)]
mod tests {
    use super::*;

    const INFINITY: f64 = f64::INFINITY;

    /// A function of two variables that has no Jacobian.
    struct Function<F>(F);

    impl<F: FnMut(f64, f64) -> Result<Vec<f64>, Foreign>> ConstraintFunctions for Function<F> {
        fn values(&mut self, points: &[f64], _: bool) -> Result<Vec<f64>, Foreign> {
            let rows: Result<Vec<_>, _> = points.chunks(2).map(|x| self.0(x[0], x[1])).collect();
            Ok(rows?.concat())
        }

        fn jacobian(&mut self, _: &[f64]) -> Result<Vec<f64>, Foreign> {
            Err("the function has no Jacobian".into())
        }
    }

    fn unit_square(limits: &[(f64, f64)]) -> Region {
        Region {
            bounds: vec![(0.0, 1.0); 2],
            is_whole: vec![false; 2],
            linear: Matrix::empty(2),
            known: limits.iter().copied().map(ConstraintRow::returned).collect(),
            returned: Vec::new(),
        }
    }

    /// The first variable varies by 0.5 over these points.
    fn sample() -> Matrix {
        Matrix::from_flat(vec![0.25, 0.1, 0.75, 0.6, 0.5, 0.9, 0.4, 0.3], 2)
    }

    fn calibrated(
        limits: &[(f64, f64)],
        offset: f64,
        function: impl Fn(f64, f64) -> Vec<f64>,
    ) -> (Vec<ConstraintRow>, Vec<HiddenEquality>) {
        let mut region = unit_square(limits);
        let mut functions = Function(|x, y| Ok(function(x, y)));
        let hidden = calibrate(&mut region, &vec![offset; limits.len()], &sample(), &mut functions);
        (region.known, hidden.unwrap())
    }

    #[test]
    fn a_tolerance_grows_with_the_users_target_and_shrinks_with_the_variation() {
        let values = |x: f64, _| vec![x, 1e3 * x, 7.0, f64::NAN];
        let (rows, _) = calibrated(&[(2.0, 2.0); 4], 48.0, values);
        let tolerances: Vec<f64> = rows.iter().map(|row| row.tolerance).collect();
        assert_eq!(tolerances, [0.5, 50.0, 50.0, 50.0].map(|scale| EQUALITY_TOLERANCE * scale));
        let magnitudes: Vec<f64> = rows.iter().map(|row| row.magnitude).collect();
        assert_eq!(magnitudes, [2.75, 752.0, 9.0, 2.0]);
        assert!(rows.iter().all(|row| row.target == Some(2.0)));
    }

    #[test]
    fn a_thin_band_keeps_its_limits_and_gets_its_middle_as_a_target() {
        let limits = [(0.5, 0.5001), (0.1, 0.9)];
        let (rows, hidden) = calibrated(&limits, 0.0, |x, y| vec![x * x + y * y, x]);
        assert!(hidden.is_empty() && rows[0].limits == limits[0] && rows[1].target.is_none());
        assert!((rows[0].target.unwrap() - 0.50005).abs() < 1e-12);
    }

    #[test]
    fn inequalities_without_room_become_one_equality() {
        let limits = [(-INFINITY, 0.5), (1.5, INFINITY)];
        let (rows, hidden) = calibrated(&limits, 0.0, |x, y| vec![x * y, 3.0 * x * y]);
        assert_eq!(hidden, [HiddenEquality { row: 1, mirror_row: 0 }]);
        assert_eq!((rows[0].limits, rows[0].target), ((-INFINITY, INFINITY), None));
        assert_eq!((rows[1].limits, rows[1].target), ((1.5, 1.5), Some(1.5)));
    }

    #[test]
    fn conflicting_inequalities_are_left_as_they_are() {
        let limits = [(-INFINITY, 0.5), (0.5001, INFINITY)];
        let (rows, hidden) = calibrated(&limits, 0.0, |x, _| vec![x, x]);
        assert!(hidden.is_empty() && rows.iter().all(|row| row.target.is_none()));
        assert_eq!([rows[0].limits, rows[1].limits], limits);
    }

    #[test]
    fn only_the_thinnest_of_many_bands_are_measured() {
        let limits: Vec<_> = (0..500).map(|j| (0.5, 0.5 + 1e-7 * f64::from(500 - j))).collect();
        let values = |x, y| (0..500).map(|j| x + 1e-3 * f64::from(j) * y).collect();
        let (rows, _) = calibrated(&limits, 0.0, values);
        let measured: Vec<usize> = (0..500).filter(|&j| rows[j].target.is_some()).collect();
        assert_eq!(measured, (480..500).collect::<Vec<_>>());
    }

    #[test]
    fn an_error_while_a_band_is_measured_reaches_the_caller() {
        let mut calls = 0;
        let mut functions = Function(|x, _| {
            calls += 1;
            if calls > sample().len() { Err("broken".into()) } else { Ok(vec![x]) }
        });
        let mut region = unit_square(&[(0.5, 0.5001)]);
        let outcome = calibrate(&mut region, &[0.0], &sample(), &mut functions);
        assert_eq!(outcome.unwrap_err().to_string(), "broken");
    }

    #[test]
    fn the_jacobian_has_the_linear_rows_and_differences_of_the_functions() {
        let mut region = unit_square(&[(0.0, 1.0); 3]);
        region.linear.push(&[2.0, 3.0]);
        let functions = &mut Function(|x: f64, y: f64| Ok(vec![x * y, f64::NAN]));
        let mut evaluator = ConstraintEvaluator { region: &region, functions, calls: 0 };
        let jacobian = evaluator.jacobian(&[1.0, 0.5]).unwrap();
        let expected = [2.0, 3.0, 0.5, 1.0, 0.0, 0.0];
        assert!(jacobian.flat().iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-7));
        assert_eq!(evaluator.calls, 3);
    }
}
