//! Serving a local search that runs outside the driver and calls back for each evaluation.
//!
//! Such a search cannot be saved, so its answers are logged. A resumed run starts the search again
//! and plays the log to it, which brings it back to where it was without a call.

use super::lane::Task;
use super::{Driver, Run};
use crate::evaluation::{Admit, Halt};
use crate::local::external::Oracle;
use crate::local::snap::Snap;
use crate::math::matrix::{Digest, digest};
use crate::model::score::Score;
use crate::model::space::Space;
use crate::protocol::{LocalProblem, LocalResult, Query, Request};
use serde::{Deserialize, Serialize};
use std::sync::Arc;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ReplayLog {
    answers: Vec<Answer>,
    /// The question that the gate is working on.
    open: Option<Digest>,
    #[serde(skip)]
    played: usize,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Answer {
    question: Digest,
    scores: Vec<Score>,
    gradient: Vec<f64>,
}

impl Run {
    /// The problem of the search that the driver is waiting for, and the space that it is in.
    pub fn awaited(&self) -> Option<(LocalProblem, Arc<Space>)> {
        let lane = &self.lanes[self.served?];
        let Task::Await(problem, _) = &lane.task else { return None };
        Some((problem.clone(), Arc::clone(&lane.request.space)))
    }

    /// Hands in the awaited search's outcome.
    pub fn end_search(&mut self, problem: &LocalProblem, result: LocalResult) {
        if let Some(lane) = self.served.take() {
            self.lanes[lane].task = Task::Snap(Snap::new(problem, result));
        }
    }
}

/// The driver, lent to an external search for one callback. The other lanes go on meanwhile.
pub struct Service<'a> {
    pub driver: Driver<'a>,
    pub result: &'a mut LocalResult,
    /// Logging costs memory, so it is on only for a run that may be saved.
    pub logged: bool,
}

impl Service<'_> {
    fn lane(&self) -> usize {
        self.driver.run.served.unwrap_or(0)
    }

    fn wait(&mut self) -> Result<(), Halt> {
        while !self.driver.run.lanes[self.lane()].is_answered() {
            self.driver.step()?;
        }
        Ok(())
    }

    fn evaluate(&mut self, query: Query) -> Result<(), Halt> {
        let lane = self.lane();
        // A resumed run may still hold a question that this search, in another SciPy, did not ask.
        if self.driver.run.lanes[lane].is_queued {
            let asked = self.request().batch.clone();
            self.wait()?;
            self.request().batch = asked;
        }
        self.driver.run.post(lane, query, Admit::Infeasible);
        self.wait()
    }

    fn replay_or_evaluate(&mut self, query: Query) -> Result<(), Halt> {
        let index = self.lane();
        let lane = &mut self.driver.run.lanes[index];
        let mut question = digest(lane.request.batch.coords.flat());
        question[0] ^= u64::from(query == Query::Gradient);
        let Task::Await(_, log) = &mut lane.task else { return self.evaluate(query) };
        if let Some(answer) = log.answers.get(log.played).filter(|a| a.question == question) {
            lane.request.batch.scores.clone_from(&answer.scores);
            lane.request.gradient.clone_from(&answer.gradient);
            log.played += 1;
            return Ok(());
        }
        // Another SciPy version may ask other questions; the rest of the log is then useless.
        log.answers.truncate(log.played);
        let was_asked = log.open.replace(question) == Some(question);
        let outcome = if was_asked { self.wait() } else { self.evaluate(query) };
        // An answer is logged even if it stops the run.
        let lane = &mut self.driver.run.lanes[index];
        if let (true, Task::Await(_, log)) = (lane.is_answered(), &mut lane.task) {
            let request = &lane.request;
            let gradient =
                if query == Query::Gradient { request.gradient.clone() } else { Vec::new() };
            log.answers.push(Answer { question, scores: request.batch.scores.clone(), gradient });
            (log.played, log.open) = (log.answers.len(), None);
        }
        outcome
    }
}

impl Oracle for Service<'_> {
    type Error = Halt;

    fn request(&mut self) -> &mut Request {
        let lane = self.lane();
        &mut self.driver.run.lanes[lane].request
    }

    fn answer(&mut self, query: Query) -> Result<(), Halt> {
        if self.logged { self.replay_or_evaluate(query) } else { self.evaluate(query) }?;
        self.result.note(&self.driver.run.lanes[self.lane()].request.batch);
        Ok(())
    }
}
