//! Serving the local search that runs outside.

use super::lane::{Lane, Task};
use super::{Driver, Run};
use crate::evaluation::Halt;
use crate::local::external::{ExternalSearch, Oracle};
use crate::model::space::Space;
use crate::protocol::{LocalProblem, LocalResult, Query, Request};
use std::sync::Arc;

impl Run {
    /// The problem of the search that the driver is waiting for, and the space that it is in.
    pub fn awaited(&self) -> Option<(LocalProblem, Arc<Space>)> {
        let lane = &self.lanes[self.served?];
        let Task::Refine(refinement) = &lane.task else { return None };
        Some((refinement.problem.clone(), Arc::clone(&lane.request.space)))
    }

    /// Hands in the awaited search's result.
    pub fn end_search(&mut self, result: LocalResult) {
        let Some(lane) = self.served.take().map(|lane| &mut self.lanes[lane]) else { return };
        if let Task::Refine(refinement) = &mut lane.task {
            refinement
                .external()
                .into_iter()
                .for_each(|search| search.status = Some(result.status));
            refinement.result = result;
        }
        lane.request.batch.clear();
        lane.awaits_search = false;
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
    fn lane(&mut self) -> &mut Lane {
        let run = &mut *self.driver.run;
        &mut run.lanes[run.served.unwrap_or(0)]
    }

    fn log(&mut self) -> Option<(&mut ExternalSearch, &mut Request)> {
        let (logged, Lane { task, request, .. }) = (self.logged, self.lane());
        let (true, Task::Refine(refinement)) = (logged, task) else { return None };
        Some((refinement.external()?, request))
    }

    fn wait(&mut self) -> Result<(), Halt> {
        while !self.lane().is_answered() {
            self.driver.step()?;
        }
        Ok(())
    }

    fn evaluate(&mut self, query: Query) -> Result<(), Halt> {
        if self.log().is_none_or(|(log, request)| log.open(query, request)) {
            // A resumed run may still hold a question that this search, in another SciPy, did not ask.
            if self.lane().is_queued {
                let asked = self.request().batch.clone();
                self.wait()?;
                self.request().batch = asked;
            }
            self.driver.run.post(self.driver.run.served.unwrap_or(0), query);
        }
        let evaluation = self.wait();
        // An answer is logged even if it stops the run.
        if self.lane().is_answered() {
            self.log().into_iter().for_each(|(log, request)| log.close(query, request));
        }
        evaluation
    }
}

impl Oracle for Service<'_> {
    type Error = Halt;

    fn request(&mut self) -> &mut Request {
        &mut self.lane().request
    }

    fn answer(&mut self, query: Query) -> Result<(), Halt> {
        // Such a search knows the constraints itself.
        let query = if query == Query::SCORES { Query::VALUES } else { query };
        if !self.log().is_some_and(|(log, request)| log.replay(query, request)) {
            self.evaluate(query)?;
        }
        let run = &*self.driver.run;
        self.result.note(&run.lanes[run.served.unwrap_or(0)].request.batch);
        Ok(())
    }
}
