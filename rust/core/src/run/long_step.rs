//! A step of a local search that may compute for seconds without asking for an evaluation.
//!
//! Such a step runs on a copy of its search, on a thread of its own. The driver meanwhile lets the
//! host's other threads run, and heeds Ctrl-C and the time limit. If either ends the wait, the copy
//! is dropped when its step is over. The run still has the search as it was, so the run can be
//! resumed.

use super::Driver;
use crate::evaluation::Halt;
use crate::local::{LocalSearch, Next, Refinement, SharedState};
use crate::protocol::Request;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

/// How often the driver looks at its limits.
const POLL_INTERVAL: Duration = Duration::from_millis(20);

/// All that a step reads and changes.
pub struct SearchState {
    pub refinement: Box<Refinement>,
    pub request: Request,
    pub shared: SharedState,
}

impl Driver<'_> {
    pub(super) fn long_step(
        &mut self,
        mut state: SearchState,
    ) -> Result<(Next, SearchState), Halt> {
        let (sender, mut receiver) = channel();
        let work = move || {
            let next = state.refinement.step(&mut state.request, &mut state.shared);
            let _unless_abandoned = sender.send((next, state));
        };
        let thread = std::thread::Builder::new().name("kmga-step".into()).spawn(work);
        let thread = thread.map_err(|error| Halt::Failed(error.into()))?;
        loop {
            let (mut received, receiver) = (Err(RecvTimeoutError::Timeout), &mut receiver);
            let slot = &mut received;
            self.host.idle(&mut move || *slot = receiver.recv_timeout(POLL_INTERVAL))?;
            match received {
                Ok(done) => return Ok(done),
                Err(RecvTimeoutError::Timeout) => self.check_clock()?,
                Err(RecvTimeoutError::Disconnected) => break,
            }
        }
        // Only a panic drops the sender, and it goes on here as if the step had run on this thread.
        std::panic::resume_unwind(thread.join().err().unwrap_or_else(|| Box::new("no result")))
    }
}
