//! The Jacobian of a Levenberg–Marquardt search: asking for its columns, by one-sided differences
//! or from the user, and building the model from them.

use super::model::GaussNewtonModel;
use super::parameters::Parameter;
use super::{LevenbergMarquardt, RESIDUAL_ROUNDING, Stage};
use crate::local::Next;
use crate::math::linalg::norm;
use crate::protocol::{Query, Request};

impl LevenbergMarquardt {
    /// The parameters whose Jacobian columns the present stage needs.
    fn probed(&self, includes_linear: bool) -> &[Parameter] {
        match self.stage {
            Stage::Differentiating if includes_linear => &self.parameters,
            Stage::Differentiating => self.nonlinear_parameters(),
            Stage::Projecting | Stage::ProjectingWithJacobian => self.linear_parameters(),
            _ => &[],
        }
    }

    /// Posts the trial, unless its residuals are known, and the probes that the stage needs.
    pub(super) fn ask(&mut self, stage: Stage, query: Query, request: &mut Request) -> Next {
        self.stage = stage;
        let is_known = matches!(self.stage, Stage::Differentiating) && query == Query::RESIDUALS;
        let mut points = if is_known { Vec::new() } else { self.trial.clone() };
        let probed = if self.has_jacobian { &[] } else { self.probed(false) };
        for parameter in probed {
            let row = points.len();
            points.extend(&self.trial);
            points[row + self.space[parameter.axis].variable] =
                parameter.probe(&self.space, &self.trial, self.difference_step);
        }
        request.set_points(&points);
        Next::Ask(query)
    }

    /// The columns that the stage asked for, with respect to the parameters' coordinates.
    pub(super) fn columns(&self, request: &mut Request, includes_linear: bool) -> Vec<Vec<f64>> {
        let (probed, m) = (self.probed(includes_linear), self.residuals.len());
        let mut columns = std::mem::take(&mut request.residuals);
        columns.drain(..columns.len().saturating_sub(probed.len()));
        columns.resize(probed.len(), Vec::new());
        for (column, parameter) in columns.iter_mut().zip(probed) {
            column.resize(m, f64::NAN);
            let (variable, slope) =
                (self.space[parameter.axis].variable, parameter.slope(&self.space, &self.trial));
            if self.has_jacobian {
                let given = request.jacobian.iter().skip(variable).step_by(self.space.dimension());
                column.iter_mut().zip(given).for_each(|(entry, given)| *entry = slope * given);
            } else {
                let factor = slope
                    / (parameter.probe(&self.space, &self.trial, self.difference_step)
                        - self.trial[variable]);
                column
                    .iter_mut()
                    .zip(&self.residuals)
                    .for_each(|(entry, base)| *entry = factor * (*entry - base));
            }
        }
        columns
    }

    /// The model at the trial, from Jacobian columns in the order of the parameters.
    pub(super) fn model_of(&self, columns: Vec<Vec<f64>>) -> GaussNewtonModel {
        let linear = self.linear_parameters();
        let value = |p: &Parameter| self.trial[self.space[p.axis].variable];
        let column_norms: Vec<f64> =
            columns[..linear.len()].iter().map(|column| norm(column)).collect();
        let terms = linear.iter().zip(&column_norms).map(|(p, length)| value(p).abs() * length);
        let largest = terms.fold(norm(&self.residuals), f64::max);
        let error = |(p, length): (&Parameter, &f64)| {
            let step = (p.probe(&self.space, &self.trial, 0.0) - value(p)).abs();
            RESIDUAL_ROUNDING * if self.has_jacobian { *length } else { length.max(largest / step) }
        };
        let errors: Vec<f64> = linear.iter().zip(&column_norms).map(error).collect();
        GaussNewtonModel::new(columns, &errors, &self.residuals)
    }

    /// Sets each parameter's `typical_change` from the median effect |xₖ| ‖∂r/∂xₖ‖ of the
    /// parameters.
    pub(super) fn measure_typical_changes(&mut self, column_norms: &[f64]) {
        let (space, point) = (&self.space, &self.point);
        let slopes: Vec<f64> = self
            .parameters
            .iter()
            .zip(column_norms)
            .map(|(p, length)| length / p.slope(space, point))
            .collect();
        let effect = |(p, slope): (&Parameter, &f64)| point[space[p.axis].variable].abs() * slope;
        let mut effects: Vec<f64> = self.parameters.iter().zip(&slopes).map(effect).collect();
        effects.sort_by(f64::total_cmp);
        self.largest_effect = effects[effects.len() - 1];
        let typical = effects[(effects.len() - 1) / 2].max(norm(&self.residuals));
        for (parameter, slope) in self.parameters.iter_mut().zip(slopes) {
            parameter.typical_change = if typical > 0.0 { typical / slope } else { f64::INFINITY };
        }
    }
}
