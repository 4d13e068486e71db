//! Calls for the report on a fit, once its search is over.

use super::{Driver, Run};
use crate::evaluation::{Evaluation, Halt, Order};
use crate::protocol::{Query, Request};

pub struct Measurements {
    pub evaluations: Vec<Evaluation>,
    /// The index of the point that has become the run's best, if one has.
    pub best: Option<usize>,
}

impl Driver<'_> {
    /// Evaluates points whatever the limits, and counts the calls. A feasible point that is lower
    /// than the best by more than `margin` takes its place.
    pub fn measure(&mut self, points: &[f64], margin: f64) -> Result<Measurements, Halt> {
        let (lane, Run { gate, space, threads, .. }) = (self.run.lanes.len(), &mut *self.run);
        let (mut request, n) = (Request::new(space, 1, 0), space.dimension());
        request.set_points(points);
        gate.add(lane, space, (&request.batch.coords, points), Query::ASIDE, *threads);
        let (tickets, mut evaluations, mut halt) = (gate.take_lane(lane), Vec::new(), Ok(()));
        while halt.is_ok() && evaluations.len() < tickets.len() {
            let points = &points[evaluations.len() * n..];
            halt =
                self.host.evaluate(Order { points, ahead: &[], pause_at: None }, &mut evaluations);
        }
        for (&ticket, Evaluation { score, constraints, .. }) in tickets.iter().zip(&evaluations) {
            gate.put(
                ticket,
                Evaluation {
                    score: *score,
                    constraints: constraints.clone(),
                    ..Evaluation::of_value(0.0)
                },
            );
        }
        gate.withdraw(lane);
        halt?;
        // The lowest goes first, so that constraints are called at as few points as possible.
        let value = |index: usize| evaluations[index].score.value;
        let bar = gate.tally.best.score.cost() - margin;
        let mut lower: Vec<usize> =
            (0..evaluations.len()).filter(|&index| value(index) < bar).collect();
        lower.sort_by(|&a, &b| value(a).total_cmp(&value(b)));
        for index in lower {
            if gate.promote(&points[index * n..][..n], &evaluations[index], self.host)? {
                return Ok(Measurements { evaluations, best: Some(index) });
            }
        }
        Ok(Measurements { evaluations, best: None })
    }
}
