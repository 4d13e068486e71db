//! Rounds: the policy for tickets under which timing changes nothing.
//!
//! A round takes its tickets at once, and no search hears of an evaluation until all are back. A
//! round may also take some *lookahead* tickets, which belong to the next round, so that workers
//! that finish early can start on those points.

use super::lane::{Lane, Task};
use super::{Driver, Run};
use crate::evaluation::{Evaluation, Halt, Order, Stop, Ticket};
use crate::math::matrix::Matrix;
use serde::{Deserialize, Serialize};
use std::time::Instant;

/// A stream begins no further search once this many points for each worker have been asked for
/// since the last call. So many known or infeasible points show that new ones are scarce.
const MAX_SKIPPED_PER_WORKER: u64 = 500;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Round {
    /// The tickets that are out: first those that are due in this round, and then the lookahead.
    pub tickets: Vec<Ticket>,
    /// How many tickets are still due, or `None` between rounds.
    pub due: Option<usize>,
    /// How many of the leading tickets a stream has sent to the host.
    #[serde(skip)]
    pub sent: usize,
    /// A buffer for the host's evaluations, which is kept to save allocations.
    #[serde(skip)]
    evaluations: Vec<Evaluation>,
}

/// The counts of the leading tickets that fit under a cap on the calls.
struct AllowedTickets {
    due: usize,
    with_lookahead: usize,
}

impl Run {
    /// Returns a lane in which to begin another search, if the next round needs more points. A new
    /// lane is added if none is vacant.
    pub(super) fn lane_to_fill(&mut self, capacity: Option<usize>) -> Option<usize> {
        let size = capacity.or(self.setup.batch_size).unwrap_or(1);
        let waiting = self.gate.waiting();
        // Where new points are scarce, a stream does better to wait for those that are out.
        let are_new_points_scarce = capacity.is_some()
            && waiting > 0
            && self.gate.tally.skipped > MAX_SKIPPED_PER_WORKER * size as u64;
        if self.ended || waiting >= size || are_new_points_scarce {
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

    /// Orders the gate's queue by the ranks of the requests.
    pub(super) fn prioritise(&mut self) {
        // The running external search goes first, since all other external searches wait for it.
        let rank =
            |lane| if self.external_lane == Some(lane) { 0 } else { self.lanes[lane].request.rank };
        self.gate.prioritise(rank);
    }

    /// Takes the tickets of a round, and of its lookahead.
    pub(super) fn begin_round(&mut self) {
        self.prioritise();
        let (gate, tickets) = (&mut self.gate, &mut self.round.tickets);
        let due = gate.waiting().min(self.setup.batch_size.unwrap_or(usize::MAX));
        gate.take(due - tickets.len(), tickets);
        if gate.untaken().len() > 1 && !self.ended {
            // The lookahead takes whole requests only, since a search cannot use a part of one.
            let room = self.setup.max_lookahead(self.space.axes());
            let mut lookahead = 0;
            for count in gate.untaken() {
                if lookahead + count > room {
                    break;
                }
                lookahead += count;
            }
            gate.take(lookahead, tickets);
        }
        self.round.due = Some(due);
    }

    /// The points of the round that may be evaluated within a cap on the calls.
    pub fn asked(&self, cap: Option<u64>) -> Matrix {
        if let Some(ending) = &self.ending {
            return Matrix::from_flat(ending.phase.pending().to_vec(), self.space.dimension());
        }
        let tickets = &self.round.tickets[..self.allowed(cap).due];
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

    /// Returns how many of the tickets that are out fit under a cap on the calls.
    fn allowed(&self, cap: Option<u64>) -> AllowedTickets {
        let left = cap.map_or(u64::MAX, |most| most.saturating_sub(self.gate.tally.calls));
        let all = (self.round.tickets.len() as u64).min(left) as usize;
        AllowedTickets { due: self.round.due.unwrap_or(0).min(all), with_lookahead: all }
    }
}

impl Driver<'_> {
    /// Has the host evaluate the points that are due, and then hands the answers to the lanes.
    pub(super) fn finish_round(&mut self) -> Result<(), Halt> {
        while self.run.round.due > Some(0) {
            if self.run.gate.tally.is_unbounded() {
                return Err(Stop::Unbounded.into());
            }
            self.check_clock()?;
            let run = &mut *self.run;
            let AllowedTickets { due, with_lookahead } = run.allowed(self.limits.calls);
            if due == 0 {
                // A target met by the last calls allowed is still a success.
                let stop_reason = run.stop_reason(&self.limits);
                return Err(stop_reason.unwrap_or(Stop::MaxCalls).into());
            }
            let pause_at =
                [self.limits.deadline, self.observer.monitor_at()].into_iter().flatten().min();
            let mut evaluations = std::mem::take(&mut run.round.evaluations);
            let points = run.gate.points(&run.round.tickets[..with_lookahead]);
            let (points, ahead) = points.split_at(due * run.space.dimension());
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
