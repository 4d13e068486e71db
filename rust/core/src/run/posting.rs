//! Queueing the lanes' requests at the gate, and handing back the answers.

use super::lane::Task;
use super::{Driver, Run};
use crate::evaluation::Halt;
use crate::model::guidance;
use crate::model::problem::Derivatives;
use crate::protocol::{Query, Request};

impl Run {
    /// Makes a lane's request wait for its answer.
    pub(super) fn post(&mut self, index: usize, query: Query) {
        let (lane, is_joint) =
            (&mut self.lanes[index], self.setup.derivatives() == Derivatives::Joint);
        let Request { space, batch, exact, .. } = &mut lane.request;
        lane.gradient = matches!(query, Query::Gradient | Query::Normals).then_some(query);
        if lane.gradient.is_some() {
            batch.scores.clear();
            if !is_joint || query == Query::Normals || lane.last_gradient.0 == batch.coords.flat() {
                return;
            }
        }
        self.gate.add(index, space, (&batch.coords, exact), query, self.threads);
        exact.clear();
        lane.is_queued = true;
    }

    pub(super) fn hand_back(&mut self) {
        while let Some((index, answer)) = self.gate.release() {
            let lane = &mut self.lanes[index];
            let is_population =
                matches!(lane.task, Task::Think) && lane.request.batch.coords.len() > 2;
            let Request { space, batch, vectors, constraints, overhead, .. } = &mut lane.request;
            std::mem::swap(constraints, &mut answer.constraints);
            *overhead = std::mem::take(&mut answer.overhead);
            if lane.gradient.is_none() {
                std::mem::swap(&mut batch.scores, &mut answer.scores);
            }
            // A search learns where its points were really evaluated.
            for (row, point) in &answer.repaired {
                batch.coords.row_mut(*row).copy_from_slice(&space.to_unit(point));
            }
            std::mem::swap(vectors, &mut answer.vectors);
            if self.setup.derivatives() == Derivatives::Joint {
                lane.last_gradient.0.clear();
                if let Some(gradient) = vectors.pop().filter(|found| !found.is_empty()) {
                    lane.last_gradient = (batch.coords.flat().to_vec(), gradient);
                }
            }
            let Request { batch, constraints, guidance, .. } = &mut lane.request;
            let region = self.gate.region.as_ref().filter(|_| is_population);
            *guidance = region
                .map_or(Vec::new(), |region| guidance::scores(&batch.scores, constraints, region));
            lane.is_queued = false;
        }
    }
}

impl Driver<'_> {
    pub(super) fn fetch_gradient(&mut self, lane: usize) -> Result<(), Halt> {
        let lane = &mut self.run.lanes[lane];
        let Request { space, batch, exact, gradient, vectors, .. } = &mut lane.request;
        let coords = batch.coords.flat();
        if lane.gradient == Some(Query::Normals) {
            *gradient = self.host.jacobian(space.points(coords).flat())?;
            lane.gradient = None;
            return Ok(());
        }
        if self.run.setup.derivatives() == Derivatives::Joint {
            gradient.clone_from(&lane.last_gradient.1);
        } else {
            let point =
                if exact.is_empty() { space.points(coords).into_flat() } else { exact.clone() };
            *gradient = self.host.gradient(&point, vectors.first().map_or(&[], |found| found))?;
        }
        self.run.gate.tally.gradient_calls += 1;
        exact.clear();
        if !self.run.setup.searches_residuals() {
            let along = space.iter().zip(coords);
            *gradient = along.map(|(axis, &u)| gradient[axis.variable] * axis.slope(u)).collect();
        }
        lane.gradient = None;
        Ok(())
    }
}
