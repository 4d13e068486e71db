//! Serving a local search that runs outside the driver and calls back for each evaluation.
//!
//! Such a search cannot be saved, so its answers are logged. A resumed run starts the search again
//! and plays the log to it, which brings it back to where it was without a call.

use super::{Driver, Pending, Run, Task};
use crate::evaluation::{Admit, Halt};
use crate::local::external::Oracle;
use crate::math::matrix::{Digest, digest};
use crate::model::score::Score;
use crate::protocol::{LocalProblem, LocalResult, Query, Request};
use serde::{Deserialize, Serialize};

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
    /// The problem of the search that the driver is waiting for.
    pub fn awaited_problem(&self) -> Option<&LocalProblem> {
        if let Task::Await(problem, _) = &self.task { Some(problem) } else { None }
    }

    /// Hands in the awaited search's outcome.
    pub fn end_search(&mut self, result: LocalResult) {
        (self.task, self.pending) = (Task::Snap(result), Pending::Nothing);
    }

    fn log(&mut self) -> Option<&mut ReplayLog> {
        if let Task::Await(_, log) = &mut self.task { Some(log) } else { None }
    }
}

/// The driver, lent to an external search for one callback.
pub struct Service<'a> {
    pub driver: Driver<'a>,
    pub result: &'a mut LocalResult,
    /// Logging costs memory, so it is on only for a run that may be saved.
    pub logged: bool,
}

impl Service<'_> {
    fn evaluate(&mut self, query: Query) -> Result<(), Halt> {
        self.driver.request(query, Admit::Infeasible);
        self.driver.settle()
    }

    fn replay_or_evaluate(&mut self, query: Query) -> Result<(), Halt> {
        let run = &mut *self.driver.run;
        let mut question = digest(run.request.batch.coords.flat());
        question[0] ^= u64::from(query == Query::Gradient);
        let Task::Await(_, log) = &mut run.task else { return self.evaluate(query) };
        if let Some(answer) = log.answers.get(log.played).filter(|a| a.question == question) {
            run.request.batch.scores.clone_from(&answer.scores);
            run.request.gradient.clone_from(&answer.gradient);
            log.played += 1;
            return Ok(());
        }
        // Another SciPy version may ask other questions; the rest of the log is then useless.
        log.answers.truncate(log.played);
        if log.open.replace(question) == Some(question) {
            run.pending =
                if query == Query::Gradient { Pending::Gradient } else { Pending::Scores };
            run.request.batch.scores.clear();
            self.driver.settle()?;
        } else {
            self.evaluate(query)?;
        }
        let run = &mut *self.driver.run;
        let gradient =
            if query == Query::Gradient { run.request.gradient.clone() } else { Vec::new() };
        let answer = Answer { question, scores: run.request.batch.scores.clone(), gradient };
        if let Some(log) = run.log() {
            log.answers.push(answer);
            (log.played, log.open) = (log.answers.len(), None);
        }
        Ok(())
    }
}

impl Oracle for Service<'_> {
    type Error = Halt;

    fn request(&mut self) -> &mut Request {
        &mut self.driver.run.request
    }

    fn answer(&mut self, query: Query) -> Result<(), Halt> {
        if self.logged { self.replay_or_evaluate(query) } else { self.evaluate(query) }?;
        self.result.note(&self.driver.run.request.batch);
        Ok(())
    }
}
