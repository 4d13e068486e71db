//! Calls for the report on a fit, once its search is over.

use super::{Driver, Run};
use crate::evaluation::{Halt, Order, Outcome};
use crate::protocol::{Query, Request};

pub struct Measurements {
    pub outcomes: Vec<Outcome>,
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
        gate.add(lane, space, (&request.batch.coords, points), Query::Aside, *threads);
        let (tickets, mut outcomes, mut halt) = (gate.take_lane(lane), Vec::new(), Ok(()));
        while halt.is_ok() && outcomes.len() < tickets.len() {
            let points = &points[outcomes.len() * n..];
            halt = self.host.evaluate(Order { points, ahead: &[], pause_at: None }, &mut outcomes);
        }
        for (&ticket, Outcome { score, constraints, .. }) in tickets.iter().zip(&outcomes) {
            let (vector, constraints) = (Box::default(), constraints.clone());
            gate.put(ticket, Outcome { score: *score, vector, constraints });
        }
        gate.withdraw(lane);
        halt?;
        // The lowest goes first, so that constraints are called at as few points as possible.
        let value = |index: usize| outcomes[index].score.value;
        let bar = gate.tally.best.score.cost() - margin;
        let mut lower: Vec<usize> =
            (0..outcomes.len()).filter(|&index| value(index) < bar).collect();
        lower.sort_by(|&a, &b| value(a).total_cmp(&value(b)));
        for index in lower {
            if gate.promote(&points[index * n..][..n], &outcomes[index], self.host)? {
                return Ok(Measurements { outcomes, best: Some(index) });
            }
        }
        Ok(Measurements { outcomes, best: None })
    }
}
