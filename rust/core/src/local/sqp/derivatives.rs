//! The objective's gradient and the constraints' Jacobian at one point. What the user has not
//! supplied comes from differences, whose probes serve both.

use super::frame::{Frame, Point};
use crate::math::matrix::batch_limit;
use crate::model::region::Region;
use crate::protocol::{Query, Request, WantedConstraints};
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
enum Stage {
    Start,
    Gradient,
    Normals,
    Probes,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Linearisation {
    pub gradient: Vec<f64>,
    pub normals: Vec<Vec<f64>>,
    stage: Stage,
    has_gradient: bool,
    /// The axis and offset of each probe that is due, and whether the other side is left to try.
    due: Vec<(usize, f64, bool)>,
    asked: usize,
    /// By axis, the probes that had values.
    counts: Vec<f64>,
}

impl Linearisation {
    pub fn new(
        at: &Point,
        steps: &[f64],
        is_central: bool,
        has_gradient: bool,
        frame: &Frame,
    ) -> Self {
        let (n, mut due) = (steps.len(), Vec::new());
        for (k, (&u, &step)) in at.position.iter().zip(steps).enumerate() {
            let mut sides =
                [step, -step].into_iter().filter(|offset| frame.has_room(k, u + offset));
            let (first, second) = (sides.next(), sides.next());
            due.extend(first.map(|offset| (k, offset, second.is_some() && !is_central)));
            due.extend(second.filter(|_| is_central).map(|offset| (k, offset, false)));
        }
        let (gradient, normals) = (vec![0.0; n], vec![vec![0.0; n]; at.constraints.len()]);
        Self {
            gradient,
            normals,
            stage: Stage::Start,
            has_gradient,
            due,
            asked: 0,
            counts: vec![0.0; n],
        }
    }

    /// Takes the last answer, and asks the next question until they are complete.
    pub fn step(
        &mut self,
        at: &Point,
        frame: &Frame,
        region: &Region,
        request: &mut Request,
    ) -> Option<Query> {
        let (space, given) =
            (request.space.clone(), region.functions().filter(|&j| region.known[j].has_jacobian));
        let differenced: Vec<usize> = (region.linear.len()..self.normals.len())
            .filter(|&j| !region.condition(j).has_jacobian)
            .collect();
        match self.stage {
            Stage::Start => {
                for (normal, row) in self.normals.iter_mut().zip(region.linear.rows()) {
                    *normal = frame.along(row, &at.position, &space);
                }
            }
            Stage::Gradient => {
                let slopes = frame.axes.iter().map(|&axis| request.gradient[axis]);
                self.gradient =
                    slopes.map(|slope| if slope.is_finite() { slope } else { 0.0 }).collect();
            }
            Stage::Normals => {
                for j in given.clone() {
                    let row = &request.constraint_jacobian
                        [(j - region.linear.len()) * space.dimension()..];
                    self.normals[j] = frame.along(row, &at.position, &space);
                }
            }
            Stage::Probes => self.absorb(at, &differenced, request),
        }
        frame.post([&at.position[..]], request);
        if self.stage == Stage::Start && self.has_gradient {
            self.stage = Stage::Gradient;
            return Some(Query::DERIVATIVE);
        }
        if matches!(self.stage, Stage::Start | Stage::Gradient) && given.count() > 0 {
            self.stage = Stage::Normals;
            return Some(Query::CONSTRAINT_JACOBIAN);
        }
        if self.due.is_empty() || (self.has_gradient && differenced.is_empty()) {
            return None;
        }
        (self.stage, self.asked) = (Stage::Probes, self.due.len().min(batch_limit(space.axes())));
        request.batch.coords.repeat_first(self.asked, request.threads);
        for (coords, &(k, offset, _)) in request.batch.coords.rows_mut().zip(&self.due) {
            coords[frame.axes[k]] += offset;
        }
        Some(Query::constraints(WantedConstraints::WithoutJacobian, !self.has_gradient))
    }

    fn absorb(&mut self, at: &Point, differenced: &[usize], request: &Request) {
        let asked: Vec<_> = self.due.drain(..self.asked).collect();
        for (((k, offset, has_other_side), score), values) in
            asked.into_iter().zip(&request.batch.scores).zip(&request.constraints)
        {
            let offset = (at.position[k] + offset) - at.position[k];
            // A constraint that is infinitely well met has no slope.
            let slope = |j: usize| {
                values.get(j).map_or(f64::NAN, |&value| {
                    if value == at.constraints[j] {
                        0.0
                    } else {
                        (value - at.constraints[j]) / offset
                    }
                })
            };
            let rise = if self.has_gradient {
                self.gradient[k]
            } else {
                (score.value - at.value) / offset
            };
            if !(rise.is_finite() && differenced.iter().all(|&j| slope(j).is_finite())) {
                self.due.extend(has_other_side.then_some((k, -offset, false)));
                continue;
            }
            self.counts[k] += 1.0;
            self.gradient[k] += (rise - self.gradient[k]) / self.counts[k];
            for &j in differenced {
                self.normals[j][k] += (slope(j) - self.normals[j][k]) / self.counts[k];
            }
        }
    }
}
