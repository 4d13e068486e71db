//! A local search that runs outside the driver, and calls back for each evaluation.
//!
//! Such a search cannot be saved, so its answers are logged. A resumed run starts the search again
//! and plays the log to it, which brings it back to where it was without a call.

use crate::local::{LocalSearch, Next, SharedState};
use crate::math::matrix::{Digest, digest};
use crate::model::score::Score;
use crate::protocol::{ExitStatus, Query, Request};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ExternalSearch {
    pub status: Option<ExitStatus>,
    answers: Vec<Answer>,
    /// The question that the gate is working on.
    open: Option<Digest>,
    /// The number of logged answers that have been used since the run was loaded.
    #[serde(skip)]
    played: usize,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Answer {
    question: Digest,
    scores: Vec<Score>,
    gradient: Vec<f64>,
}

impl LocalSearch for ExternalSearch {
    fn step(&mut self, _: &mut Request, _: &mut SharedState) -> Next {
        self.status.map_or(Next::Wait, Next::End)
    }
}

impl ExternalSearch {
    /// A digest of the points, whose upper half has its lowest bit flipped for a derivative.
    fn question(query: Query, request: &Request) -> Digest {
        let [high, low] = digest(request.batch.coords.flat());
        [high ^ u64::from(query == Query::DERIVATIVE), low]
    }

    /// Answers the query from the log. Returns false if the log does not have the answer.
    pub fn replay(&mut self, query: Query, request: &mut Request) -> bool {
        let question = Self::question(query, request);
        let Some(answer) = self.answers.get(self.played).filter(|a| a.question == question) else {
            // Another SciPy version may ask other questions; the rest of the log is then useless.
            self.answers.truncate(self.played);
            return false;
        };
        request.batch.scores.clone_from(&answer.scores);
        request.gradient.clone_from(&answer.gradient);
        self.played += 1;
        true
    }

    /// Notes a question for the gate. Returns false if the gate already has the question from
    /// before the run was saved.
    pub fn open(&mut self, query: Query, request: &Request) -> bool {
        let question = Some(Self::question(query, request));
        std::mem::replace(&mut self.open, question) != question
    }

    /// Logs the answer to the open question.
    pub fn close(&mut self, query: Query, request: &Request) {
        let gradient =
            if query == Query::DERIVATIVE { request.gradient.clone() } else { Vec::new() };
        let scores = request.batch.scores.clone();
        self.answers.extend(self.open.take().map(|question| Answer { question, scores, gradient }));
        self.played = self.answers.len();
    }
}
