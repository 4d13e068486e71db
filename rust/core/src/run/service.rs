//! Answers the queries of an external local search, such as SciPy's.
//!
//! An external search has its own loop, so the driver cannot step it. The driver returns
//! [`Halt::Search`] instead, and the caller runs the search. Each callback of that search borrows
//! the driver as a [`DriverOracle`], which steps the run until the query has its answer. The answers can
//! be logged, so that a resumed run can replay the search without new calls.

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
        let lane = &self.lanes[self.external_lane?];
        let Task::Refine(refinement) = &lane.task else { return None };
        Some((refinement.problem.clone(), Arc::clone(&lane.request.space)))
    }

    /// Hands in the awaited search's result.
    pub fn end_search(&mut self, result: LocalResult) {
        let Some(lane) = self.external_lane.take().map(|lane| &mut self.lanes[lane]) else {
            return;
        };
        if let Task::Refine(refinement) = &mut lane.task {
            if let Some(search) = refinement.external() {
                search.status = Some(result.status);
            }
            refinement.result = result;
        }
        lane.request.batch.clear();
        lane.awaits_search = false;
    }
}

/// The driver, lent to an external search for one callback. The other lanes go on meanwhile.
pub struct DriverOracle<'a> {
    pub driver: Driver<'a>,
    pub result: &'a mut LocalResult,
    /// Whether the answers are logged. Logging costs memory, so it is on only for a run that may be
    /// saved.
    pub logged: bool,
}

impl DriverOracle<'_> {
    fn lane(&mut self) -> &mut Lane {
        let run = &mut *self.driver.run;
        &mut run.lanes[run.external_lane.unwrap_or(0)]
    }

    /// Returns the search's log and its request, if answers are logged.
    fn log(&mut self) -> Option<(&mut ExternalSearch, &mut Request)> {
        if !self.logged {
            return None;
        }
        let Lane { task, request, .. } = self.lane();
        let Task::Refine(refinement) = task else { return None };
        Some((refinement.external()?, request))
    }

    /// Steps the whole run until the external search's lane has its answer.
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
            self.driver.run.post(self.driver.run.external_lane.unwrap_or(0), query);
        }
        let evaluation = self.wait();
        // An answer is logged even if it stops the run.
        if self.lane().is_answered()
            && let Some((log, request)) = self.log()
        {
            log.close(query, request);
        }
        evaluation
    }
}

impl Oracle for DriverOracle<'_> {
    type Error = Halt;

    fn request(&mut self) -> &mut Request {
        &mut self.lane().request
    }

    fn answer(&mut self, query: Query) -> Result<(), Halt> {
        // An external search handles the constraints itself, so it gets values at infeasible points.
        let query = if query == Query::SCORES { Query::SCORES_ANYWHERE } else { query };
        if !self.log().is_some_and(|(log, request)| log.replay(query, request)) {
            self.evaluate(query)?;
        }
        let run = &*self.driver.run;
        self.result.note(&run.lanes[run.external_lane.unwrap_or(0)].request.batch);
        Ok(())
    }
}
