//! Calls that the program around a run makes through it, outside any search.

use super::Driver;
use crate::evaluation::{Evaluation, Halt, Order};

impl Driver<'_> {
    /// Evaluates points for the caller, whatever the limits. No search learns from these calls, and
    /// the run counts and logs them only if `counts` is set.
    pub fn measure(&mut self, points: &[f64], counts: bool) -> Result<Vec<Evaluation>, Halt> {
        let (n, gate) = (self.run.space.dimension(), &mut self.run.gate);
        let (mut evaluations, mut halt) = (Vec::new(), Ok(()));
        while halt.is_ok() && evaluations.len() * n < points.len() {
            let order =
                Order { points: &points[evaluations.len() * n..], ahead: &[], pause_at: None };
            halt = self.host.evaluate(order, &mut evaluations);
        }
        let likelihood = self.run.setup.problem.likelihood();
        let evaluations: Vec<_> =
            evaluations.into_iter().map(|each| each.with_cost(likelihood)).collect();
        if counts {
            for (point, evaluation) in points.chunks_exact(n).zip(&evaluations) {
                gate.count_measurement(evaluation.score.value);
                let score = gate.score_of_measurement(point, evaluation);
                if let Some(log) = &mut gate.log {
                    log.push(point, score);
                }
            }
        }
        halt.map(|()| evaluations)
    }
}
