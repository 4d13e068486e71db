//! A *session* is a run together with the host, the observer and the limits of one call from
//! Python.

use crate::host::PythonHost;
use crate::observer::PythonObserver;
use kmga_core::evaluation::Limits;
use kmga_core::run::{Driver, Run};
use pyo3::prelude::*;

pub struct Session {
    pub run: Run,
    pub host: PythonHost,
    pub observer: PythonObserver,
    pub limits: Limits,
}

impl Session {
    pub fn driver(&mut self) -> Driver<'_> {
        Driver {
            run: &mut self.run,
            host: &mut self.host,
            observer: &mut self.observer,
            limits: self.limits,
        }
    }

    /// Does Rust work, without the GIL if the objective needs none.
    pub fn work<T: Send>(&mut self, py: Python, work: impl FnOnce(&mut Self) -> T + Send) -> T {
        if self.host.runs_detached() { py.detach(|| work(self)) } else { work(self) }
    }
}
