//! Queueing the lanes' requests at the gate, and handing back the answers.

use super::lane::{JointGradient, Lane, Task};
use super::{Driver, Run};
use crate::evaluation::Halt;
use crate::model::counts::to_residual_jacobian;
use crate::model::guidance;
use crate::model::problem::Derivatives;
use crate::protocol::{Query, Request};

impl Run {
    /// Queues a lane's request at the gate. A query for derivatives is queued only if it needs a
    /// call of the objective.
    pub(super) fn post(&mut self, index: usize, query: Query) {
        let lane = &mut self.lanes[index];
        let is_joint = self.setup.derivatives() == Derivatives::Joint;
        let Request { space, batch, exact, .. } = &mut lane.request;
        lane.awaited_derivative = query.wants_derivatives().then_some(query);
        if query.wants_derivatives() {
            batch.scores.clear();
            let needs_call = is_joint
                && query.wants.derivative
                && lane.last_gradient.coords != batch.coords.flat();
            if !needs_call {
                return;
            }
        }
        self.gate.add(index, space, (&batch.coords, exact), query, self.threads);
        exact.clear();
        lane.is_queued = true;
    }

    /// Moves the answers of all complete requests from the gate to their lanes.
    pub(super) fn hand_back(&mut self) {
        while let Some((index, answer)) = self.gate.release() {
            let lane = &mut self.lanes[index];
            let is_population = matches!(lane.task, Task::StepMethod)
                && lane.request.batch.coords.len() >= guidance::LEAST_POPULATION;
            let Request { space, batch, residuals, outcomes, constraints, overhead, .. } =
                &mut lane.request;
            std::mem::swap(constraints, &mut answer.constraints);
            *overhead = std::mem::take(&mut answer.overhead);
            if lane.awaited_derivative.is_none() {
                std::mem::swap(&mut batch.scores, &mut answer.scores);
            }
            // A search learns where its points were really evaluated.
            for (row, point) in &answer.repaired {
                batch.coords.row_mut(*row).copy_from_slice(&space.to_unit(point));
            }
            std::mem::swap(residuals, &mut answer.residuals);
            std::mem::swap(outcomes, &mut answer.outcomes);
            if self.setup.derivatives() == Derivatives::Joint {
                lane.last_gradient.coords.clear();
                if !answer.gradient.is_empty() {
                    let gradient = std::mem::take(&mut answer.gradient);
                    lane.last_gradient =
                        JointGradient { coords: batch.coords.flat().to_vec(), gradient };
                }
            }
            let Request { batch, constraints, steering_scores, .. } = &mut lane.request;
            *steering_scores = match &self.gate.region {
                Some(region) if is_population && self.gate.designs.is_none() => {
                    guidance::scores(&batch.scores, constraints, region)
                }
                _ => Vec::new(),
            };
            lane.is_queued = false;
        }
    }
}

impl Driver<'_> {
    /// Gets the user's gradient or Jacobian that a lane waits for, and leaves it on the lane's
    /// request.
    pub(super) fn fetch_derivative(&mut self, lane: usize) -> Result<(), Halt> {
        let Run { lanes, gate, setup, .. } = &mut *self.run;
        let Lane { request, awaited_derivative, last_gradient, .. } = &mut lanes[lane];
        let (space, coords) = (&request.space, request.batch.coords.flat());
        if *awaited_derivative == Some(Query::CONSTRAINT_JACOBIAN) {
            request.constraint_jacobian = self.host.jacobian(space.points(coords).flat())?;
            *awaited_derivative = None;
            return Ok(());
        }
        let point = if request.exact.is_empty() {
            space.points(coords).into_flat()
        } else {
            request.exact.clone()
        };
        if let Some(likelihood) = setup.problem.likelihood() {
            // A search leaves the point's working residuals on its request.
            let working = request.residuals.first().map_or(&[][..], Vec::as_slice);
            request.jacobian = gate.jacobian(self.host, &point, working.len())?;
            if let Some(counts) = &setup.counts {
                to_residual_jacobian(&mut request.jacobian, working, counts);
            }
            likelihood.to_working_jacobian(&mut request.jacobian, working, point.len());
        } else {
            let joint =
                (setup.derivatives() == Derivatives::Joint).then_some(&last_gradient.gradient[..]);
            let derivative = gate.gradient(self.host, &point, joint)?;
            let by_axis = space.iter().zip(coords);
            request.gradient =
                by_axis.map(|(axis, &u)| derivative[axis.variable] * axis.slope(u)).collect();
        }
        request.exact.clear();
        *awaited_derivative = None;
        Ok(())
    }
}
