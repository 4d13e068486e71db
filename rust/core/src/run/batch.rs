//! Merging the lanes' requests into one batch, in the lanes' order, and handing back the answers.

use super::lane::Task;
use super::{Driver, Run};
use crate::evaluation::{Admit, Halt, Stop};
use crate::math::matrix::Matrix;
use crate::model::settings::{Gradients, SearchKind};
use crate::protocol::{Query, Request};
use std::time::Instant;

impl Run {
    /// Marks a lane's request as waiting for its answer.
    pub(super) fn post(&mut self, lane: usize, query: Query, admit: Admit) {
        let lane = &mut self.lanes[lane];
        lane.gradient = query == Query::Gradient;
        lane.scores = if lane.gradient {
            lane.request.batch.scores.clear();
            let needs_call = self.setup.gradients == Gradients::Joint
                && self.last_called != lane.request.batch.coords.flat();
            needs_call.then_some(Admit::All)
        } else {
            Some(admit)
        };
    }

    pub(super) fn posted_points(&self) -> usize {
        let posted = self.lanes.iter().filter(|lane| lane.scores.is_some());
        posted.map(|lane| lane.request.batch.coords.len()).sum()
    }

    /// A search learns where its points were really evaluated.
    fn hand_back_repairs(&mut self) {
        let mut first = 0;
        for &(lane, rows) in &self.open {
            let request = &mut self.lanes[lane].request;
            for (row, point) in
                self.gate.repaired().iter().filter(|(row, _)| (first..first + rows).contains(row))
            {
                request
                    .batch
                    .coords
                    .row_mut(row - first)
                    .copy_from_slice(&request.space.to_unit(point));
            }
            first += rows;
        }
    }

    fn hand_back_residuals(&mut self) {
        let ((mut all, rows), mut first) = (self.gate.take_residuals(), 0);
        for &(lane, count) in &self.open {
            let lane = &mut self.lanes[lane];
            if lane.scores == Some(Admit::WithResiduals) {
                // A Jacobian can be large, so a lone lane's is not copied.
                let mut own = if self.open.len() == 1 {
                    std::mem::replace(&mut all, Matrix::empty(1))
                } else {
                    all.clone()
                };
                own.retain(|index| (first..first + count).contains(&rows[index]));
                lane.request.residuals = own;
            }
            first += count;
        }
    }

    pub(super) fn open_batch(&mut self) {
        for (index, lane) in self.lanes.iter_mut().enumerate() {
            let (Some(admit), coords) = (lane.scores, &lane.request.batch.coords) else { continue };
            let points = self.gate.add(&lane.request.space, coords, admit, self.threads);
            let exact = std::mem::take(&mut lane.request.exact);
            points[..exact.len()].copy_from_slice(&exact);
            self.open.push((index, coords.len()));
        }
        self.gate.open();
        self.last_called.clear();
        if let ([(lane, 1)], Gradients::Joint, 1) =
            (&self.open[..], self.setup.gradients, self.gate.waiting())
        {
            self.last_called.extend_from_slice(self.lanes[*lane].request.batch.coords.flat());
        }
    }
}

impl Driver<'_> {
    pub(super) fn finish_batch(&mut self) -> Result<(), Halt> {
        loop {
            if self.run.gate.findings.is_unbounded() {
                return Err(Stop::Unbounded.into());
            }
            self.check_clock()?;
            let pause_at =
                [self.limits.deadline, self.observer.monitor_at()].into_iter().flatten().min();
            let run = &mut *self.run;
            let mut scores = match run.gate.work(self.host, &self.limits, pause_at) {
                Ok(None) => continue,
                Ok(Some(scores)) => scores,
                // A target met by the last calls allowed is still a success.
                Err(Halt::Stopped(stop)) => {
                    return Err(run
                        .gate
                        .findings
                        .verdict(&run.space, &run.setup, &self.limits)
                        .unwrap_or(stop)
                        .into());
                }
                Err(halt) => return Err(halt),
            };
            for (index, rows) in run.open.iter().copied() {
                let (lane, own) = (&mut run.lanes[index], scores.split_off(..rows).unwrap_or(&[]));
                if !lane.gradient {
                    own.clone_into(&mut lane.request.batch.scores);
                }
            }
            run.hand_back_repairs();
            run.hand_back_residuals();
            run.open.iter().for_each(|&(lane, _)| run.lanes[lane].scores = None);
            run.open.clear();
            for lane in run.lanes.iter_mut().filter(|lane| matches!(lane.task, Task::Idle)) {
                lane.task = Task::Think;
            }
            return Ok(());
        }
    }

    pub(super) fn fetch_gradient(&mut self, lane: usize) -> Result<(), Halt> {
        let lane = &mut self.run.lanes[lane];
        let Request { space, batch, exact, gradient, .. } = &mut lane.request;
        let coords = batch.coords.flat();
        let point = if exact.is_empty() { space.points(coords).into_flat() } else { exact.clone() };
        self.host.gradient(&point, gradient)?;
        self.run.gate.findings.gradient_calls += 1;
        exact.clear();
        if self.run.setup.search != SearchKind::LevenbergMarquardt {
            let along = |axis| gradient[space.variable(axis)] * space.slope(axis, coords[axis]);
            *gradient = (0..space.axes()).map(along).collect();
        }
        lane.gradient = false;
        Ok(())
    }

    fn check_clock(&mut self) -> Result<(), Halt> {
        let (deadline, monitor_at) = (self.limits.deadline, self.observer.monitor_at());
        if self.run.gate.findings.best.coords.is_empty() || deadline.or(monitor_at).is_none() {
            return Ok(());
        }
        let now = Instant::now();
        if monitor_at.is_some_and(|due| now >= due) {
            self.observer.monitor(self.run)?;
        }
        if deadline.is_some_and(|due| now >= due) { Err(Stop::MaxTime.into()) } else { Ok(()) }
    }
}
