//! Finite-difference gradients, in batches of bounded size.
//!
//! ```text
//!     forward:  g = (f(x + h) − f(x)) / h
//!     central:  g = (f(x + h) − f(x − h)) / 2h,   c = (f(x + h) − 2 f(x) + f(x − h)) / h²
//! ```
//!
//! The curvature c informs the next choice of h, which a `StepRule` makes. The differences are
//! taken along the axes, or along the columns of a factor of the inverse Hessian.

use crate::differences::balanced::{Scheme, StepRule, least_step};
use crate::math::linalg::solve_transposed;
use crate::math::matrix::{Matrix, batch_limit};
use crate::math::noise::Noise;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Differences {
    /// Central differences cost twice as much, and also give the curvatures.
    central: bool,
    /// Second derivatives along the axes, or zero while unknown.
    curvatures: Vec<f64>,
    steps: Vec<f64>,
    least_steps: Vec<f64>,
    /// The directions as the columns of a lower triangle, unless they are the axes.
    factor: Option<Matrix>,
    /// The number of axes that have been answered so far.
    done: usize,
}

impl Differences {
    /// `resolutions` holds the smallest change of each axis that the objective can see.
    pub fn new(resolutions: impl Iterator<Item = f64>) -> Self {
        let least_steps: Vec<f64> = resolutions.map(least_step).collect();
        let zeros = vec![0.0; least_steps.len()];
        Self {
            central: false,
            curvatures: zeros.clone(),
            steps: zeros,
            least_steps,
            factor: None,
            done: 0,
        }
    }

    /// The curvatures along the directions of the last gradient, if that gradient measured them.
    pub fn curvatures(&self) -> Option<&[f64]> {
        self.central.then_some(&self.curvatures)
    }

    /// Takes the next differences along the columns of a factor of the inverse Hessian.
    /// In noise or a narrow valley, no step along an axis suits both the steep and the flat
    /// directions that it mixes, while each column has one curvature.
    pub fn align(&mut self, mut factor: Matrix) {
        for (j, curvature) in self.curvatures.iter_mut().enumerate() {
            let length = factor.rows().skip(j).map(|row| row[j] * row[j]).sum::<f64>().sqrt();
            factor.rows_mut().skip(j).for_each(|row| row[j] /= length);
            *curvature = length.powi(-2);
        }
        self.factor = Some(factor);
    }

    pub fn factor(&self) -> Option<&Matrix> {
        self.factor.as_ref()
    }

    /// The axes that a probe moves, and how far for each unit of its offset.
    pub fn direction(&self, index: usize) -> impl Iterator<Item = (usize, f64)> {
        let end = self.factor.as_ref().map_or(index + 1, Matrix::len);
        (index..end).map(move |axis| {
            (axis, self.factor.as_ref().map_or(1.0, |factor| factor.row(axis)[index]))
        })
    }

    /// Starts a gradient at a point with this `value`, and chooses its steps. `assumed` is the
    /// curvature of an axis whose own is unknown.
    pub fn begin(&mut self, value: f64, noise: Noise, assumed: f64, scheme: Scheme) {
        let rule = StepRule::new(scheme, value, noise, assumed, self.factor.is_some());
        for ((step, &curvature), &least) in
            self.steps.iter_mut().zip(&self.curvatures).zip(&self.least_steps)
        {
            *step = rule.step(curvature).max(least).max(noise.spacing);
        }
        debug_assert!(self.steps.iter().all(|&step| step > 0.0));
        self.central = scheme != Scheme::Forward;
        self.done = 0;
    }

    fn probes_per_axis(&self) -> usize {
        if self.central { 2 } else { 1 }
    }

    /// The axes that the next batch covers.
    fn axes(&self) -> std::ops::Range<usize> {
        let total = self.steps.len();
        self.done..total.min(self.done + batch_limit(total) / self.probes_per_axis())
    }

    /// The axis and offset of each probe in the next batch.
    pub fn probes(&self) -> impl ExactSizeIterator<Item = (usize, f64)> + '_ {
        let (axes, central, per_axis) = (self.axes(), self.central, self.probes_per_axis());
        (axes.start * per_axis..axes.end * per_axis).map(move |probe| {
            let axis = if central { probe / 2 } else { probe };
            let is_backward = central && probe % 2 == 1;
            (axis, if is_backward { -self.steps[axis] } else { self.steps[axis] })
        })
    }

    /// Takes the costs at [`probes`](Self::probes). Returns true once the gradient is complete.
    pub fn absorb(&mut self, value: f64, costs: &[f64], gradient: &mut [f64]) -> bool {
        let axes = self.axes();
        self.done = axes.end;
        for (axis, pair) in axes.zip(costs.chunks_exact(self.probes_per_axis())) {
            let step = self.steps[axis];
            let ahead = (pair[0] - value) / step;
            let behind = pair.get(1).map_or(f64::NAN, |cost| (value - cost) / step);
            // Beside a region without values, only a slope that leads away from it is any use.
            gradient[axis] = match (ahead.is_finite(), behind.is_finite()) {
                (true, true) => {
                    self.curvatures[axis] = (ahead - behind) / step;
                    0.5 * ahead + 0.5 * behind
                }
                (true, false) if self.central => ahead.min(0.0),
                (true, false) => ahead,
                (false, true) => behind.max(0.0),
                (false, false) => 0.0,
            };
        }
        let complete = self.done == self.steps.len();
        if complete && let Some(factor) = &self.factor {
            solve_transposed(factor, gradient);
        }
        complete
    }
}
