//! Serving a local search that runs outside the driver and calls back for each evaluation.
//!
//! Such a search cannot be saved, so its answers are taped. A resumed run starts the search again
//! and plays the tape to it, which brings it back to where it was without a call.

use super::{Driver, Pending, Run, Task};
use crate::evaluation::{Admit, Halt};
use crate::local::external::Oracle;
use crate::math::matrix::{Digest, digest};
use crate::model::score::Score;
use crate::protocol::{Board, Job, Query, Trail};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Tape {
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
    /// The job of the search that the driver is waiting for.
    pub fn awaited_job(&self) -> Option<&Job> {
        if let Task::Await(job, _) = &self.task { Some(job) } else { None }
    }

    /// Hands in the awaited search's outcome.
    pub fn end_search(&mut self, trail: Trail) {
        (self.task, self.pending) = (Task::Snap(trail), Pending::Nothing);
    }

    fn tape(&mut self) -> Option<&mut Tape> {
        if let Task::Await(_, tape) = &mut self.task { Some(tape) } else { None }
    }
}

/// The driver, lent to an external search for one callback.
pub struct Service<'a> {
    pub driver: Driver<'a>,
    pub trail: &'a mut Trail,
    /// Taping costs memory, so it is on only for a run that may be saved.
    pub taped: bool,
}

impl Service<'_> {
    fn evaluate(&mut self, query: Query) -> Result<(), Halt> {
        self.driver.request(query, Admit::Infeasible);
        self.driver.settle()
    }

    fn replay_or_evaluate(&mut self, query: Query) -> Result<(), Halt> {
        let run = &mut *self.driver.run;
        let mut question = digest(run.board.batch.genes.flat());
        question[0] ^= u64::from(query == Query::Gradient);
        let Task::Await(_, tape) = &mut run.task else { return self.evaluate(query) };
        if let Some(answer) = tape.answers.get(tape.played).filter(|a| a.question == question) {
            run.board.batch.scores.clone_from(&answer.scores);
            run.board.gradient.clone_from(&answer.gradient);
            tape.played += 1;
            return Ok(());
        }
        // Another SciPy version may ask other questions; the rest of the tape is then useless.
        tape.answers.truncate(tape.played);
        if tape.open.replace(question) == Some(question) {
            run.pending =
                if query == Query::Gradient { Pending::Gradient } else { Pending::Scores };
            run.board.batch.scores.clear();
            self.driver.settle()?;
        } else {
            self.evaluate(query)?;
        }
        let run = &mut *self.driver.run;
        let gradient =
            if query == Query::Gradient { run.board.gradient.clone() } else { Vec::new() };
        let answer = Answer { question, scores: run.board.batch.scores.clone(), gradient };
        if let Some(tape) = run.tape() {
            tape.answers.push(answer);
            (tape.played, tape.open) = (tape.answers.len(), None);
        }
        Ok(())
    }
}

impl Oracle for Service<'_> {
    type Error = Halt;

    fn board(&mut self) -> &mut Board {
        &mut self.driver.run.board
    }

    fn answer(&mut self, query: Query) -> Result<(), Halt> {
        if self.taped { self.replay_or_evaluate(query) } else { self.evaluate(query) }?;
        self.trail.note(&self.driver.run.board.batch);
        Ok(())
    }
}
