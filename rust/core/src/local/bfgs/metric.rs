//! What a descent has learnt about curvature, and when it starts afresh.

use super::inverse_hessian::{DENSE_UP_TO, InverseHessian};
use crate::math::linalg::{LinearMap, add_scaled, dot, max_abs, norm};
use crate::math::matrix::Matrix;
use serde::{Deserialize, Serialize};

/// A dense estimate starts this much too large, since BFGS corrects that far sooner than too small.
const OVERSIZE: f64 = 100.0;
/// A gradient this many times the first one has outgrown the estimate.
const OUTGROWN: f64 = 1e6;
/// No first trial goes farther than this; beyond it the bound transformation would wrap around.
const LONGEST_STEP: f64 = 0.5;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Metric {
    inverse: Option<InverseHessian>,
    /// The position and gradient before the last step.
    previous: Option<(Vec<f64>, Vec<f64>)>,
    /// The largest recent curvature along a step.
    pub curvature: f64,
    first_steepness: f64,
    /// The length to try along the first direction, until a step has been learnt from.
    first_length: Option<f64>,
}

impl Metric {
    pub fn new(curvature: f64) -> Self {
        Self { inverse: None, previous: None, curvature, first_steepness: 0.0, first_length: None }
    }

    pub fn is_blank(&self) -> bool {
        self.inverse.is_none()
    }

    pub fn forget(&mut self) {
        (self.inverse, self.previous) = (None, None);
    }

    /// Notes the point that a step is about to leave.
    pub fn leave(&mut self, position: &[f64], gradient: &[f64]) {
        self.previous = Some((position.to_vec(), gradient.to_vec()));
    }

    /// Drops a step whose two gradients will be of different kinds.
    pub fn skip_step(&mut self) {
        self.previous = None;
    }

    /// Learns from the step just taken, and returns the factor by which the estimate grew.
    pub fn learn(&mut self, position: &[f64], gradient: &[f64]) -> f64 {
        self.first_length = None;
        if norm(gradient) > OUTGROWN * self.first_steepness {
            self.inverse = None;
        }
        let Some((mut step, mut change)) = self.previous.take() else { return 1.0 };
        step.iter_mut().zip(position).for_each(|(old, new)| *old = new - *old);
        change.iter_mut().zip(gradient).for_each(|(old, new)| *old = new - *old);
        let curvature = (dot(&change, &change) / dot(&step, &step)).sqrt();
        if curvature.is_finite() {
            self.curvature = curvature.max(0.8 * self.curvature);
        }
        self.inverse.as_mut().map_or(1.0, |inverse| inverse.update(step, change))
    }

    /// Starts from a step of length `radius` down the gradient, or from Newton's step along each
    /// axis if the curvatures are known. Stays blank if there is no way down.
    pub fn restart(&mut self, gradient: &[f64], radius: f64, curvatures: Option<&[f64]>) {
        self.first_steepness = norm(gradient);
        let oversize =
            if curvatures.is_none() && gradient.len() <= DENSE_UP_TO { OVERSIZE } else { 1.0 };
        let mut diagonal = vec![oversize * radius / self.first_steepness; gradient.len()];
        for ((entry, slope), curvature) in
            diagonal.iter_mut().zip(gradient).zip(curvatures.unwrap_or(&[]))
        {
            let newton = 1.0 / curvature.abs().max(slope.abs() / LONGEST_STEP);
            if newton.is_normal() {
                *entry = newton;
            }
        }
        let usable = diagonal.iter().all(|entry| entry.is_normal());
        self.inverse = usable.then(|| InverseHessian::new(diagonal));
        self.first_length = Some(1.0 / oversize);
    }

    /// Starts from Newton's step along each column of a lower triangle.
    pub fn restart_in(&mut self, frame: &Matrix, gradient: &[f64], curvatures: &[f64]) {
        let mut inverse = Matrix::zeros(gradient.len(), gradient.len());
        for (j, curvature) in curvatures.iter().enumerate() {
            let column: Vec<f64> =
                frame.rows().enumerate().map(|(i, row)| if i < j { 0.0 } else { row[j] }).collect();
            let newton = 1.0 / curvature.abs().max(dot(&column, gradient).abs() / LONGEST_STEP);
            inverse
                .rows_mut()
                .zip(&column)
                .for_each(|(row, entry)| add_scaled(row, newton * entry, &column));
        }
        self.inverse = inverse
            .flat()
            .iter()
            .all(|entry| entry.is_finite())
            .then_some(InverseHessian::Dense(inverse));
        (self.first_steepness, self.first_length) = (norm(gradient), Some(1.0));
    }

    /// Writes the quasi-Newton direction, and returns the slope along it and the length to try
    /// first, which expects to gain `last_gain` again. `None` if it does not lead down.
    pub fn aim(
        &self,
        gradient: &[f64],
        last_gain: f64,
        direction: &mut Vec<f64>,
    ) -> Option<(f64, f64)> {
        self.inverse.as_ref()?.direction(gradient, direction);
        let slope = dot(direction, gradient);
        let expected = self.first_length.unwrap_or(2.0 * last_gain / -slope);
        let first = expected.min(1.0).min(LONGEST_STEP / max_abs(direction));
        (slope < 0.0 && (slope * first).is_normal()).then_some((slope, first))
    }

    pub fn frame(&self) -> Option<LinearMap> {
        self.inverse.as_ref()?.frame()
    }
}
