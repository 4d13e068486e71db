//! Rounds: the policy under which timing changes nothing. A round takes its tickets at once, and no
//! search hears of an evaluation until all are back. It may *promise* some points to the next round,
//! so that workers that finish early can start on them.

use super::lane::{Lane, Task};
use super::{Driver, Run};
use crate::evaluation::{Evaluation, Halt, Order, Stop, Ticket};
use crate::math::matrix::Matrix;
use serde::{Deserialize, Serialize};
use std::time::Instant;

/// Points for each worker that were asked for since the last evaluation, and needed no call.
const DRY: u64 = 500;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Round {
    /// Those that are out: first the ones due in this round, and then the promised ones.
    pub tickets: Vec<Ticket>,
    /// How many are due, while a round is in progress.
    pub due: Option<usize>,
    /// In a stream, how many of them the host has.
    #[serde(skip)]
    pub sent: usize,
    /// Only a buffer.
    #[serde(skip)]
    evaluations: Vec<Evaluation>,
}

impl Run {
    /// A lane in which to begin another search, if the next round needs more points.
    pub(super) fn lane_to_fill(&mut self, capacity: Option<usize>) -> Option<usize> {
        let (size, waiting) =
            (capacity.or(self.setup.batch_size).unwrap_or(1), self.gate.waiting());
        // Where new points are scarce, a stream does better to wait for those that are out.
        let is_dry =
            capacity.is_some() && waiting > 0 && self.gate.tally.skipped > DRY * size as u64;
        if self.ended || waiting >= size || is_dry {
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

    pub(super) fn prioritise(&mut self) {
        // A search outside holds up all others of its kind.
        let rank = |lane| if self.served == Some(lane) { 0 } else { self.lanes[lane].request.rank };
        self.gate.prioritise(rank);
    }

    pub(super) fn begin_round(&mut self) {
        self.prioritise();
        let (gate, tickets) = (&mut self.gate, &mut self.round.tickets);
        let due = gate.waiting().min(self.setup.batch_size.unwrap_or(usize::MAX));
        gate.take(due - tickets.len(), tickets);
        if gate.untaken().len() > 1 && !self.ended {
            // Whole requests only, since a part of one would be of no use to its search.
            let (room, mut promised) = (self.setup.promise(self.space.axes()), 0);
            for count in gate.untaken() {
                if promised + count > room {
                    break;
                }
                promised += count;
            }
            gate.take(promised, tickets);
        }
        self.round.due = Some(due);
    }

    /// The points of the round that may be evaluated within a cap on the calls.
    pub fn asked(&self, cap: Option<u64>) -> Matrix {
        if let Some(ending) = &self.ending {
            return Matrix::from_flat(ending.phase.pending().to_vec(), self.space.dimension());
        }
        let tickets = &self.round.tickets[..self.allowed(cap).0];
        Matrix::from_flat(self.gate.points(tickets).into_owned(), self.space.dimension())
    }

    /// Takes the evaluations of the round's first points.
    pub fn tell(&mut self, evaluations: impl Iterator<Item = Evaluation>) {
        if self.has_begun_final_phase() {
            return self.tell_final_phase(evaluations);
        }
        let Round { tickets, due: Some(due), .. } = &mut self.round else { return };
        let mut count = 0;
        for (&ticket, evaluation) in tickets[..*due].iter().zip(evaluations) {
            self.gate.put(ticket, evaluation);
            count += 1;
        }
        tickets.drain(..count);
        *due -= count;
    }

    /// How many of the tickets that are due fit under the cap, and how many with the promised ones.
    fn allowed(&self, cap: Option<u64>) -> (usize, usize) {
        let left = cap.map_or(u64::MAX, |most| most.saturating_sub(self.gate.tally.calls));
        let all = (self.round.tickets.len() as u64).min(left) as usize;
        (self.round.due.unwrap_or(0).min(all), all)
    }
}

impl Driver<'_> {
    pub(super) fn finish_round(&mut self) -> Result<(), Halt> {
        while self.run.round.due > Some(0) {
            if self.run.gate.tally.is_unbounded() {
                return Err(Stop::Unbounded.into());
            }
            self.check_clock()?;
            let run = &mut *self.run;
            let (count, foreseen) = run.allowed(self.limits.calls);
            if count == 0 {
                // A target met by the last calls allowed is still a success.
                let verdict = run.verdict(&self.limits);
                return Err(verdict.unwrap_or(Stop::MaxCalls).into());
            }
            let pause_at =
                [self.limits.deadline, self.observer.monitor_at()].into_iter().flatten().min();
            let mut evaluations = std::mem::take(&mut run.round.evaluations);
            let points = run.gate.points(&run.round.tickets[..foreseen]);
            let (points, ahead) = points.split_at(count * run.space.dimension());
            let halt = self.host.evaluate(Order { points, ahead, pause_at }, &mut evaluations);
            run.tell(evaluations.drain(..));
            run.round.evaluations = evaluations;
            halt?;
        }
        self.run.round.due = None;
        self.run.hand_back();
        Ok(())
    }

    /// Lets the observer look at the run if that is due, and then checks the limit of time.
    pub(super) fn check_clock(&mut self) -> Result<(), Halt> {
        if self.run.gate.tally.best.coords.is_empty() {
            return Ok(());
        }
        let is_late = self.limits.deadline.is_some_and(|due| Instant::now() >= due);
        self.monitor_if_due()?;
        if is_late { Err(Stop::MaxTime.into()) } else { Ok(()) }
    }

    pub(super) fn monitor_if_due(&mut self) -> Result<(), Halt> {
        if self.observer.monitor_at().is_some_and(|due| Instant::now() >= due) {
            self.observer.monitor(self.run)?;
        }
        Ok(())
    }
}
