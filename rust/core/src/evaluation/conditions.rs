//! The values, slopes and violations of the constraints that need no call of the objective.

use crate::differences::constraint_probe;
use crate::error::Foreign;
use crate::math::matrix::Matrix;
use crate::model::region::{ROUNDING, Region, terms};

/// The user's separate constraint functions. Points are consecutive rows.
pub trait ConstraintFunctions {
    /// A row for each point. Unless `all` are wanted, those that have a Jacobian may be NaN.
    fn values(&mut self, points: &[f64], all: bool) -> Result<Vec<f64>, Foreign>;

    /// A row for each value, of which those without a Jacobian mean nothing.
    fn jacobian(&mut self, point: &[f64]) -> Result<Vec<f64>, Foreign>;
}

pub struct ConstraintEvaluator<'a> {
    pub region: &'a Region,
    pub functions: &'a mut dyn ConstraintFunctions,
    /// The points at which the functions were called.
    pub calls: usize,
}

impl ConstraintEvaluator<'_> {
    /// For each point, the linear values and then the functions'.
    pub fn values(&mut self, points: &[f64], all: bool) -> Result<Vec<Vec<f64>>, Foreign> {
        let (region, n, count) =
            (self.region, self.region.bounds.len(), self.region.functions().len());
        let is_wanted = region.known[region.functions()].iter().any(|own| all || !own.has_jacobian);
        let mut found = vec![f64::NAN; count * points.len() / n];
        if is_wanted && !points.is_empty() {
            (found, self.calls) =
                (self.functions.values(points, all)?, self.calls + points.len() / n);
        }
        let row = |(k, point)| {
            region.linear_values(point).chain(found[k * count..][..count].iter().copied()).collect()
        };
        Ok(points.chunks_exact(n).enumerate().map(row).collect())
    }

    /// The Jacobian at a point whose values are not at hand.
    pub fn jacobian(&mut self, point: &[f64]) -> Result<Matrix, Foreign> {
        // Only differences need the values. All are then asked for, since the caller of the user's
        // functions remembers only complete rows.
        let functions = &self.region.known[self.region.functions()];
        let needs_values = functions.iter().any(|row| !row.has_jacobian);
        let values = self.values(point, needs_values)?.remove(0);
        Ok(self.jacobians(&[(point, &values)])?.remove(0))
    }

    /// At each point, a row for each value and a column for each variable; zero where not finite.
    pub fn jacobians(&mut self, points: &[(&[f64], &[f64])]) -> Result<Vec<Matrix>, Foreign> {
        let (region, movable, n) = (self.region, self.region.movable(), self.region.bounds.len());
        let given = |wanted: bool| {
            region.functions().filter(move |&j| region.known[j].has_jacobian == wanted)
        };
        let mut probes = Matrix::empty(n);
        for (point, _) in points.iter().filter(|_| given(false).next().is_some()) {
            for &i in &movable {
                probes.push(point)[i] = constraint_probe(point[i], region.bounds[i]);
            }
        }
        let probed = self.values(probes.flat(), false)?;
        let mut probed = probes.rows().zip(&probed);
        let mut jacobians = Vec::new();
        for (point, values) in points {
            let mut jacobian = region.linear.clone();
            jacobian.resize(region.known.len());
            if given(true).next().is_some() {
                let rows = self.functions.jacobian(point)?;
                let first = region.linear.len();
                given(true).for_each(|j| {
                    jacobian.row_mut(j).copy_from_slice(&rows[(j - first) * n..][..n])
                });
            }
            for (&i, (probe, found)) in movable.iter().zip(&mut probed) {
                given(false).for_each(|j| {
                    jacobian.row_mut(j)[i] = (found[j] - values[j]) / (probe[i] - point[i])
                });
            }
            jacobian
                .flat_mut()
                .iter_mut()
                .filter(|slope| !slope.is_finite())
                .for_each(|slope| *slope = 0.0);
            jacobians.push(jacobian);
        }
        Ok(jacobians)
    }

    /// In an equation with large terms, rounding alone can exceed the tolerance. Where it may, the
    /// slopes tell how large they are.
    pub fn violation(&mut self, point: &[f64], values: &[f64]) -> Result<f64, Foreign> {
        let region = self.region;
        let is_in_doubt = |j: usize| {
            let (own, off) = (region.known[j], region.known[j].violation(values[j], || 0.0));
            own.is_equality() && 0.0 < off && off < 1e3 * ROUNDING * own.largest
        };
        if !region.functions().any(is_in_doubt) {
            return Ok(region.violation(point, 0, values));
        }
        let jacobian = self.jacobians(&[(point, values)])?.remove(0);
        let rows = region.known.iter().zip(values).zip(jacobian.rows());
        Ok(rows
            .map(|((own, &value), slopes)| own.violation(value, || terms(slopes, point)))
            .fold(0.0, f64::max))
    }
}
