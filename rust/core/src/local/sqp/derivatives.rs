//! The objective's gradient and the constraints' Jacobian at one point. What the user has not
//! supplied comes from differences, whose probes serve both.

use super::free_axes::{FreeAxes, Point};
use crate::math::matrix::batch_limit;
use crate::model::region::Region;
use crate::protocol::{Query, Request, WantedConstraints};
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
enum Stage {
    Start,
    Gradient,
    ConstraintJacobian,
    Probes,
}

/// One point of a finite difference.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Probe {
    /// The index of the free axis that the probe moves.
    k: usize,
    offset: f64,
    /// Whether the opposite offset is left to try if this one has no value.
    has_other_side: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Linearisation {
    pub gradient: Vec<f64>,
    pub constraint_jacobian: Vec<Vec<f64>>,
    /// In a fit, the derivative of the residuals along each free axis.
    pub residual_columns: Vec<Vec<f64>>,
    stage: Stage,
    has_derivative: bool,
    /// The probes that have yet to be answered.
    due: Vec<Probe>,
    /// The number of probes in the current batch.
    asked: usize,
    /// For each axis, the number of its probes that had values.
    counts: Vec<f64>,
}

impl Linearisation {
    pub fn new(
        at: &Point,
        steps: &[f64],
        is_central: bool,
        has_derivative: bool,
        free: &FreeAxes,
    ) -> Self {
        let (n, mut due) = (steps.len(), Vec::new());
        for (k, (&u, &step)) in at.position.iter().zip(steps).enumerate() {
            let mut sides = [step, -step].into_iter().filter(|offset| free.has_room(k, u + offset));
            let (first, second) = (sides.next(), sides.next());
            due.extend(first.map(|offset| Probe {
                k,
                offset,
                has_other_side: second.is_some() && !is_central,
            }));
            if is_central && let Some(offset) = second {
                due.push(Probe { k, offset, has_other_side: false });
            }
        }
        let (gradient, constraint_jacobian) =
            (vec![0.0; n], vec![vec![0.0; n]; at.constraints.len()]);
        Self {
            gradient,
            constraint_jacobian,
            residual_columns: vec![vec![0.0; at.residuals.len()]; n],
            stage: Stage::Start,
            has_derivative,
            due,
            asked: 0,
            counts: vec![0.0; n],
        }
    }

    /// Takes the last answer, and asks the next question until the derivatives are complete.
    pub fn step(
        &mut self,
        at: &Point,
        free: &FreeAxes,
        region: &Region,
        request: &mut Request,
    ) -> Option<Query> {
        let (space, is_fit) = (request.space.clone(), !at.residuals.is_empty());
        let given = region.functions().filter(|&j| region.known[j].has_jacobian);
        let differenced: Vec<usize> = (region.linear.len()..self.constraint_jacobian.len())
            .filter(|&j| !region.condition(j).has_jacobian)
            .collect();
        match self.stage {
            Stage::Start => {
                for (jacobian_row, row) in
                    self.constraint_jacobian.iter_mut().zip(region.linear.rows())
                {
                    *jacobian_row = free.slopes_along_axes(row, &at.position, &space);
                }
            }
            Stage::Gradient if is_fit => {
                for (i, row) in request.jacobian.chunks_exact(space.dimension()).enumerate() {
                    let slopes = free.slopes_along_axes(row, &at.position, &space);
                    self.residual_columns
                        .iter_mut()
                        .zip(slopes)
                        .for_each(|(column, slope)| column[i] = slope);
                }
            }
            Stage::Gradient => {
                let slopes = free.axes.iter().map(|&axis| request.gradient[axis]);
                self.gradient =
                    slopes.map(|slope| if slope.is_finite() { slope } else { 0.0 }).collect();
            }
            Stage::ConstraintJacobian => {
                for j in given.clone() {
                    let row = &request.constraint_jacobian
                        [(j - region.linear.len()) * space.dimension()..];
                    self.constraint_jacobian[j] = free.slopes_along_axes(row, &at.position, &space);
                }
            }
            Stage::Probes => self.absorb(at, &differenced, request),
        }
        free.post([&at.position[..]], request);
        if self.stage == Stage::Start && self.has_derivative {
            self.stage = Stage::Gradient;
            request.residuals = vec![at.residuals.clone()];
            return Some(Query::DERIVATIVE);
        }
        if matches!(self.stage, Stage::Start | Stage::Gradient) && given.count() > 0 {
            self.stage = Stage::ConstraintJacobian;
            return Some(Query::CONSTRAINT_JACOBIAN);
        }
        if self.due.is_empty() || (self.has_derivative && differenced.is_empty()) {
            return None;
        }
        self.stage = Stage::Probes;
        self.asked = self.due.len().min(batch_limit(space.axes()));
        request.batch.coords.repeat_first(self.asked, request.threads);
        for (coords, &Probe { k, offset, .. }) in request.batch.coords.rows_mut().zip(&self.due) {
            coords[free.axes[k]] += offset;
        }
        let query = Query::constraints(WantedConstraints::WithoutJacobian, !self.has_derivative);
        Some(if is_fit && !self.has_derivative { query.with_residuals() } else { query })
    }

    /// Averages the one-sided difference quotients of each axis. The mean of two opposite quotients
    /// is the central difference.
    fn absorb(&mut self, at: &Point, differenced: &[usize], request: &Request) {
        let asked: Vec<_> = self.due.drain(..self.asked).collect();
        for (row, Probe { k, offset, has_other_side }) in asked.into_iter().enumerate() {
            let (score, values) = (request.batch.scores[row], &request.constraints[row]);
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
            let objective_slope = if self.has_derivative {
                self.gradient[k]
            } else {
                (score.value - at.value) / offset
            };
            if !(objective_slope.is_finite() && differenced.iter().all(|&j| slope(j).is_finite())) {
                if has_other_side {
                    self.due.push(Probe { k, offset: -offset, has_other_side: false });
                }
                continue;
            }
            self.counts[k] += 1.0;
            self.gradient[k] += (objective_slope - self.gradient[k]) / self.counts[k];
            let changes = request.residuals.get(row).into_iter().flatten().zip(&at.residuals);
            for (mean, (probed, base)) in self.residual_columns[k].iter_mut().zip(changes) {
                *mean += ((probed - base) / offset - *mean) / self.counts[k];
            }
            for &j in differenced {
                self.constraint_jacobian[j][k] +=
                    (slope(j) - self.constraint_jacobian[j][k]) / self.counts[k];
            }
        }
    }
}
