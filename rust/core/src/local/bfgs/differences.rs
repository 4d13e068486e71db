//! Difference gradients, in batches of bounded size.

use crate::math::matrix::batch_limit;
use crate::model::score::Score;
use serde::{Deserialize, Serialize};

/// The rounding error to expect in a value. One that fits a float32 was probably computed as one.
pub fn round_off(value: f64) -> f64 {
    let single = f64::from(value as f32) == value;
    value.abs() * if single { f64::from(f32::EPSILON) } else { f64::EPSILON }
}

/// The limits of a forward step, of a first central one, and of one that knows its axis's curvature.
const FORWARD_STEPS: (f64, f64) = (1e-10, 1e-3);
const BLIND_STEPS: (f64, f64) = (1e-6, 1e-2);
const CENTRAL_STEPS: (f64, f64) = (1e-9, 1e-3);
/// √ε, for when nothing is known.
const USUAL_STEP: f64 = 1e-8;

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Forward,
    Central,
    /// Central with a long step, which measures even slight curvatures beside a large value.
    Survey,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Differences {
    /// Central differences cost twice as much, and also give the curvatures.
    central: bool,
    /// Second derivatives along the axes, or zero while unknown.
    curvatures: Vec<f64>,
    steps: Vec<f64>,
    least_steps: Vec<f64>,
    /// Axes answered so far.
    done: usize,
}

impl Differences {
    /// `resolutions` holds the smallest change of each axis that the objective can see.
    pub fn new(resolutions: impl Iterator<Item = f64>) -> Self {
        let least_steps: Vec<f64> =
            resolutions.map(|resolution| (1e4 * resolution).min(BLIND_STEPS.1)).collect();
        let zeros = vec![0.0; least_steps.len()];
        Self { central: false, curvatures: zeros.clone(), steps: zeros, least_steps, done: 0 }
    }

    /// Those of the last gradient, if it measured them.
    pub fn curvatures(&self) -> Option<&[f64]> {
        self.central.then_some(&self.curvatures)
    }

    /// Chooses steps that balance rounding in `value` against truncation. `assumed_curvature` is the
    /// curvature to assume on an axis whose own is unknown.
    pub fn begin(&mut self, value: f64, assumed_curvature: f64, kind: Kind) {
        let round_off = round_off(value);
        // Gill, Murray, Saunders and Wright 1983.
        let forward =
            (4.0 * round_off / assumed_curvature).sqrt().clamp(FORWARD_STEPS.0, FORWARD_STEPS.1);
        let forward = if forward.is_nan() { USUAL_STEP } else { forward };
        for ((step, &curvature), &least) in
            self.steps.iter_mut().zip(&self.curvatures).zip(&self.least_steps)
        {
            let wanted = match (kind, curvature) {
                (Kind::Forward, _) => forward,
                (Kind::Survey, _) => CENTRAL_STEPS.1,
                (Kind::Central, 0.0) => (100.0 * forward).clamp(BLIND_STEPS.0, BLIND_STEPS.1),
                // A second difference of a million roundings leaves the curvature measurable.
                (Kind::Central, _) => (1e6 * round_off / curvature.abs())
                    .sqrt()
                    .clamp(CENTRAL_STEPS.0, CENTRAL_STEPS.1),
            };
            *step = wanted.max(least);
        }
        (self.central, self.done) = (kind != Kind::Forward, 0);
    }

    fn axes(&self) -> std::ops::Range<usize> {
        let total = self.steps.len();
        self.done..total.min(self.done + (batch_limit(total) >> usize::from(self.central)))
    }

    /// The axis and offset of each probe in the next batch.
    pub fn probes(&self) -> impl ExactSizeIterator<Item = (usize, f64)> + '_ {
        let (axes, both) = (self.axes(), usize::from(self.central));
        (axes.start << both..axes.end << both).map(move |probe| {
            let axis = probe >> both;
            (axis, if probe & both == 0 { self.steps[axis] } else { -self.steps[axis] })
        })
    }

    /// Takes the scores of [`probes`](Self::probes). True once the gradient is complete.
    pub fn absorb(&mut self, value: f64, scores: &[Score], gradient: &mut [f64]) -> bool {
        let axes = self.axes();
        self.done = axes.end;
        for (axis, pair) in axes.zip(scores.chunks_exact(1 + usize::from(self.central))) {
            let step = self.steps[axis];
            let ahead = (pair[0].cost() - value) / step;
            let behind = pair.get(1).map_or(f64::NAN, |score| (value - score.cost()) / step);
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
        self.done == self.steps.len()
    }
}
