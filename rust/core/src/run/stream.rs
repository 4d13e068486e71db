//! Streams: the policy for tickets that keeps every worker busy.
//!
//! A stream keeps a number of points out, its *capacity*, and takes each evaluation as it comes. No
//! search waits for another's call, and so timing changes the run, as it does not in rounds.

use super::{Driver, Run};
use crate::evaluation::{Evaluation, Halt, Order, Stop};
use crate::math::matrix::Matrix;

impl Run {
    /// Returns the points that have tickets, but no evaluations yet.
    pub fn out(&self) -> Matrix {
        Matrix::from_flat(
            self.gate.points(&self.round.tickets).into_owned(),
            self.space.dimension(),
        )
    }

    /// Takes the evaluation at any point, whether it is out or was never asked for.
    pub fn receive(&mut self, point: &[f64], evaluation: Evaluation) {
        let (gate, round) = (&mut self.gate, &mut self.round);
        let Some(place) =
            round.tickets.iter().position(|&ticket| *gate.points(&[ticket]) == *point)
        else {
            if gate.adopt(point, evaluation) {
                self.method.get_mut().notice(&self.gate.tally.best);
            }
            return;
        };
        if place < round.sent {
            round.sent -= 1;
        }
        if let Some(due) = &mut round.due
            && place < *due
        {
            *due -= 1;
        }
        gate.put(round.tickets.remove(place), evaluation);
    }
}

impl Driver<'_> {
    /// Sends out points until `capacity` are out, and waits for one evaluation.
    pub(super) fn exchange(&mut self, capacity: usize) -> Result<(), Halt> {
        self.check_clock()?;
        let run = &mut *self.run;
        let left =
            self.limits.calls.map_or(u64::MAX, |most| most.saturating_sub(run.gate.tally.calls));
        let allowed = (capacity as u64).min(left) as usize;
        if !run.ended {
            run.prioritise();
            run.gate.take(allowed.saturating_sub(run.round.tickets.len()), &mut run.round.tickets);
        }
        if left == 0 {
            let stop_reason = run.stop_reason(&self.limits);
            return Err(stop_reason.unwrap_or(Stop::MaxCalls).into());
        }
        let sent = run.round.tickets.len().min(allowed).max(run.round.sent);
        if sent == 0 {
            return Ok(());
        }
        let new = run.gate.points(&run.round.tickets[run.round.sent..sent]).into_owned();
        run.round.sent = sent;
        let pause_at =
            [self.limits.deadline, self.observer.monitor_at()].into_iter().flatten().min();
        let Some(point) = self.host.next_ready(&new, pause_at)? else { return Ok(()) };
        let mut evaluations = Vec::new();
        let halt = self
            .host
            .evaluate(Order { points: &point, ahead: &[], pause_at: None }, &mut evaluations);
        evaluations.into_iter().for_each(|evaluation| run.receive(&point, evaluation));
        halt
    }
}
