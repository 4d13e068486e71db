//! Finding the parameters in which the residuals are jointly affine, such as amplitudes and offsets.

use crate::math::linalg::{add_scaled, norm, squared_distance};
use crate::model::space::Space;
use crate::protocol::Request;
use serde::{Deserialize, Serialize};

/// The first of a parameter's two probes goes this share of the way to its farther bound.
const STRIDE: f64 = 0.2;
/// A departure from a straight line of up to this share of the change is rounding.
const STRAIGHT: f64 = 1e-7;
/// A change below this share of the residuals is too slight to judge.
const VISIBLE: f64 = 1e-6;

/// What a run has learnt so far, by continuous axis.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Linearity {
    verdicts: Vec<Option<bool>>,
    searches: u32,
}

impl Linearity {
    pub fn is_linear(&self, index: usize) -> bool {
        self.verdicts.get(index) == Some(&Some(true))
    }

    /// Counts a search, and gives it a survey if one is due. A parameter may have no effect at one
    /// start, so those still in doubt are tried again, ever less often.
    pub fn survey(&mut self, space: &Space, point: &[f64]) -> Option<Survey> {
        let axes = space.continuous();
        self.verdicts.resize(axes.len(), None);
        self.searches += 1;
        let stride = |&axis: &usize| {
            let (x, (low, high)) = (point[space[axis].variable], space[axis].range);
            (space[axis].variable, STRIDE * if high - x > x - low { high - x } else { low - x })
        };
        (self.searches.is_power_of_two() && self.verdicts.contains(&None)).then(|| Survey {
            point: point.to_vec(),
            strides: axes.iter().map(stride).collect(),
            open: (0..axes.len()).filter(|&index| self.verdicts[index] != Some(false)).collect(),
            first: Vec::new(),
            stage: Stage::Start,
            joint: Vec::new(),
        })
    }
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
enum Stage {
    Start,
    Once,
    Twice,
    /// One more straight parameter together with those accepted, since `a·b` is straight in each.
    Jointly(usize),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Survey {
    point: Vec<f64>,
    /// The variable of each continuous axis, and its stride.
    strides: Vec<(usize, f64)>,
    /// The axes on trial, and the residuals one stride along each, followed by those at the point.
    open: Vec<usize>,
    first: Vec<Vec<f64>>,
    stage: Stage,
    /// The positions in `open` of those accepted.
    joint: Vec<usize>,
}

impl Survey {
    /// Takes the last residuals, and posts the next points. False once it is over.
    pub fn step(&mut self, request: &mut Request, known: &mut Linearity) -> bool {
        let count = self.open.len();
        let mut points = Vec::new();
        match self.stage {
            Stage::Start => {
                points.extend(
                    (0..count).flat_map(|k| self.moved(&[k], 1.0)).chain(self.moved(&[], 1.0)),
                );
                self.stage = Stage::Once;
            }
            Stage::Once => {
                std::mem::swap(&mut self.first, &mut request.residuals);
                points.extend((0..count).flat_map(|k| self.moved(&[k], 2.0)));
                self.stage = Stage::Twice;
            }
            Stage::Twice => {
                for (k, found) in request.residuals.iter().enumerate() {
                    let verdict = &mut known.verdicts[self.open[k]];
                    *verdict = self.is_straight(&[k, k], found).or(*verdict);
                }
            }
            Stage::Jointly(k) => {
                if self.is_straight(&self.joint, &request.residuals[0]) == Some(false) {
                    known.verdicts[self.open[k]] = Some(false);
                    self.joint.pop();
                }
            }
        }
        let mut next = self.joint.last().map_or(0, |k| k + 1)..count;
        while points.is_empty() {
            let Some(k) = next.find(|&k| known.is_linear(self.open[k])) else { return false };
            self.joint.push(k);
            if self.joint.len() > 1 {
                (points, self.stage) = (self.moved(&self.joint, 1.0), Stage::Jointly(k));
            }
        }
        request.set_points(&points);
        true
    }

    fn moved(&self, along: &[usize], strides: f64) -> Vec<f64> {
        let mut point = self.point.clone();
        for &(variable, stride) in along.iter().map(|&k| &self.strides[self.open[k]]) {
            point[variable] += strides * stride;
        }
        point
    }

    /// Whether the residuals after these strides are the sum of the single changes, if that shows.
    fn is_straight(&self, along: &[usize], found: &[f64]) -> Option<bool> {
        let base = &self.first[self.open.len()];
        let mut expected = base.to_vec();
        for &k in along {
            add_scaled(&mut expected, 1.0, &self.first[k]);
            add_scaled(&mut expected, -1.0, base);
        }
        let change = squared_distance(found, base).sqrt();
        (change.is_finite() && change > VISIBLE * norm(base))
            .then(|| squared_distance(found, &expected).sqrt() <= STRAIGHT * change)
    }
}
