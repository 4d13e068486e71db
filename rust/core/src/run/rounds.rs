//! Queueing the lanes' requests at the gate, running its rounds, and handing back the answers.

use super::lane::{Lane, Task};
use super::{Driver, Run};
use crate::evaluation::{Admit, Halt, Stop};
use crate::math::matrix::Matrix;
use crate::model::settings::{Gradients, SearchKind};
use crate::protocol::{Query, Request};
use std::time::Instant;

impl Run {
    /// Makes a lane's request wait for its answer.
    pub(super) fn post(&mut self, index: usize, query: Query, admit: Admit) {
        let (lane, is_joint) = (&mut self.lanes[index], self.setup.gradients == Gradients::Joint);
        let Request { space, batch, exact, .. } = &mut lane.request;
        lane.gradient = query == Query::Gradient;
        if lane.gradient {
            batch.scores.clear();
            if !is_joint || lane.last_called == batch.coords.flat() {
                return;
            }
        }
        let admit = if lane.gradient { Admit::All } else { admit };
        let waiting = self.gate.add(index, space, (&batch.coords, exact), admit, self.threads);
        exact.clear();
        lane.is_queued = true;
        lane.last_called.clear();
        if is_joint && (batch.coords.len(), waiting) == (1, 1) {
            lane.last_called.extend_from_slice(batch.coords.flat());
        }
    }

    /// A lane in which to begin another search, if the next round needs more points.
    pub(super) fn lane_to_fill(&mut self) -> Option<usize> {
        let size = self.setup.batch_size.unwrap_or(1);
        if self.ended || self.gate.waiting() >= size {
            return None;
        }
        let vacant = self.lanes.iter().position(|lane| matches!(lane.task, Task::Vacant));
        if vacant.is_some() || self.lanes.len() >= size {
            return vacant;
        }
        let mut lane = Lane::new(&self.space, &self.setup, self.lanes[0].request.random.seed());
        lane.request.threads = self.threads;
        self.lanes.push(lane);
        Some(self.lanes.len() - 1)
    }

    pub(super) fn begin_round(&mut self) {
        let size = self.setup.batch_size.unwrap_or(usize::MAX);
        let ahead = if self.ended { 0 } else { self.setup.promise(self.space.axes()) };
        // A search outside holds up all others of its kind.
        let rank = |lane| if self.served == Some(lane) { 0 } else { self.lanes[lane].request.rank };
        self.gate.begin_round(size, ahead, rank);
        // The host keeps the gradients of one round only.
        self.lanes.iter_mut().filter(|lane| !lane.is_queued).for_each(|l| l.last_called.clear());
    }

    fn hand_back(&mut self) {
        while let Some((index, answer)) = self.gate.release() {
            let lane = &mut self.lanes[index];
            let Request { space, batch, residuals, .. } = &mut lane.request;
            if !lane.gradient {
                std::mem::swap(&mut batch.scores, &mut answer.scores);
            }
            // A search learns where its points were really evaluated.
            for (row, point) in &answer.repaired {
                batch.coords.row_mut(*row).copy_from_slice(&space.to_unit(point));
            }
            if !answer.residuals.is_empty() {
                *residuals = std::mem::replace(&mut answer.residuals, Matrix::empty(1));
            }
            lane.is_queued = false;
        }
    }
}

impl Driver<'_> {
    pub(super) fn finish_round(&mut self) -> Result<(), Halt> {
        while self.run.gate.is_in_round() {
            if self.run.gate.findings.is_unbounded() {
                return Err(Stop::Unbounded.into());
            }
            self.check_clock()?;
            let pause_at =
                [self.limits.deadline, self.observer.monitor_at()].into_iter().flatten().min();
            let run = &mut *self.run;
            match run.gate.work(self.host, &self.limits, pause_at) {
                // A target met by the last calls allowed is still a success.
                Err(Halt::Stopped(stop)) => {
                    let verdict = run.gate.findings.verdict(&run.space, &run.setup, &self.limits);
                    return Err(verdict.unwrap_or(stop).into());
                }
                outcome => outcome?,
            }
        }
        self.run.hand_back();
        Ok(())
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

    pub(super) fn check_clock(&mut self) -> Result<(), Halt> {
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
