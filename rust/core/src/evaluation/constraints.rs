//! The values, Jacobians and violations of the constraints that need no call of the objective.
//!
//! A function without a Jacobian of its own gets the one-sided differences (c(x + h eᵢ) − c(x)) / h,
//! where [`constraint_probe`] chooses xᵢ + h.

use crate::differences::constraint_probe;
use crate::error::Foreign;
use crate::math::matrix::Matrix;
use crate::model::region::{ROUNDING, Region, term_magnitude};

/// An equality's terms are assumed to exceed its sampled magnitude by at most this factor. A larger
/// factor would forgive more cancellation, at the cost of more Jacobians.
const MAX_CANCELLATION: f64 = 1e3;

/// The user's separate constraint functions. Points and results are flattened row by row.
pub trait ConstraintFunctions {
    /// Returns a row of values for each point. A function that has a Jacobian may be skipped, and
    /// its values left NaN, unless `wants_all` is set.
    fn values(&mut self, points: &[f64], wants_all: bool) -> Result<Vec<f64>, Foreign>;

    /// Returns a gradient for each value. The rows of functions without a Jacobian mean nothing.
    fn jacobian(&mut self, point: &[f64]) -> Result<Vec<f64>, Foreign>;
}

pub struct ConstraintEvaluator<'a> {
    pub region: &'a Region,
    pub functions: &'a mut dyn ConstraintFunctions,
    /// The number of points at which the functions were called.
    pub calls: usize,
}

impl ConstraintEvaluator<'_> {
    /// Returns, for each point, the linear values and then those of the functions.
    pub fn values(&mut self, points: &[f64], wants_all: bool) -> Result<Vec<Vec<f64>>, Foreign> {
        let region = self.region;
        let n = region.bounds.len();
        let width = region.functions().len();
        let needs_call =
            region.known[region.functions()].iter().any(|row| wants_all || !row.has_jacobian);
        let mut function_values = vec![f64::NAN; width * points.len() / n];
        if needs_call && !points.is_empty() {
            function_values = self.functions.values(points, wants_all)?;
            self.calls += points.len() / n;
        }
        let all_values = |(k, point)| {
            let of_functions = &function_values[k * width..][..width];
            region.linear_values(point).chain(of_functions.iter().copied()).collect()
        };
        Ok(points.chunks_exact(n).enumerate().map(all_values).collect())
    }

    /// Returns the Jacobian at a point whose values are not at hand.
    pub fn jacobian(&mut self, point: &[f64]) -> Result<Matrix, Foreign> {
        // Only differences need the values. All are then asked for, since the caller of the user's
        // functions remembers only complete rows.
        let functions = &self.region.known[self.region.functions()];
        let needs_values = functions.iter().any(|row| !row.has_jacobian);
        let values = self.values(point, needs_values)?.remove(0);
        Ok(self.jacobians(&[(point, &values)])?.remove(0))
    }

    /// Returns the Jacobian for each pair of a point and its values. A Jacobian has a row for each
    /// value and a column for each variable, and is zero wherever it would not be finite.
    pub fn jacobians(&mut self, points: &[(&[f64], &[f64])]) -> Result<Vec<Matrix>, Foreign> {
        let region = self.region;
        let n = region.bounds.len();
        let movable = region.movable();
        let analytic_rows = || region.functions().filter(|&j| region.known[j].has_jacobian);
        let differenced_rows = || region.functions().filter(|&j| !region.known[j].has_jacobian);

        // The probes of all the points are evaluated in one batch.
        let mut probes = Matrix::empty(n);
        if differenced_rows().next().is_some() {
            for (point, _) in points {
                for &i in &movable {
                    probes.push(point)[i] = constraint_probe(point[i], region.bounds[i]);
                }
            }
        }
        let probe_values = self.values(probes.flat(), false)?;
        let mut probed = probes.rows().zip(&probe_values);

        let mut jacobians = Vec::new();
        for (point, values) in points {
            let mut jacobian = region.linear.clone();
            jacobian.resize(region.known.len());
            if analytic_rows().next().is_some() {
                let gradients = self.functions.jacobian(point)?;
                let first = region.linear.len();
                for j in analytic_rows() {
                    jacobian.row_mut(j).copy_from_slice(&gradients[(j - first) * n..][..n]);
                }
            }
            for (&i, (probe, at_probe)) in movable.iter().zip(&mut probed) {
                for j in differenced_rows() {
                    jacobian.row_mut(j)[i] = (at_probe[j] - values[j]) / (probe[i] - point[i]);
                }
            }
            for entry in jacobian.flat_mut().iter_mut().filter(|entry| !entry.is_finite()) {
                *entry = 0.0;
            }
            jacobians.push(jacobian);
        }
        Ok(jacobians)
    }

    /// Returns the largest violation at a point.
    ///
    /// In an equality with large terms, rounding alone can exceed the tolerance. Where that may have
    /// happened to a function, its gradient is computed, to tell how large its terms are.
    pub fn violation(&mut self, point: &[f64], values: &[f64]) -> Result<f64, Foreign> {
        let region = self.region;
        let may_be_rounding = |j: usize| {
            let row = region.known[j];
            let violation = row.violation(values[j], || 0.0);
            row.is_equality()
                && 0.0 < violation
                && violation < MAX_CANCELLATION * ROUNDING * row.magnitude
        };
        if !region.functions().any(may_be_rounding) {
            return Ok(region.violation(point, 0, values));
        }
        let jacobian = self.jacobians(&[(point, values)])?.remove(0);
        let rows = region.known.iter().zip(values).zip(jacobian.rows());
        Ok(rows
            .map(|((row, &value), gradient)| {
                row.violation(value, || term_magnitude(gradient, point))
            })
            .fold(0.0, f64::max))
    }
}
