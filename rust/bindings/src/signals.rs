//! Noticing Ctrl-C during Rust work.

use kmga_core::error::Foreign;
use pyo3::prelude::*;
use std::time::{Duration, Instant};

/// Signals are checked only this often, because taking the GIL can wait 5 ms for another thread.
const INTERVAL: Duration = Duration::from_millis(50);

pub struct Signals {
    due: Instant,
}

impl Signals {
    pub fn new() -> Self {
        Self { due: Instant::now() + INTERVAL }
    }

    /// Runs Python's signal handlers if a check is due, and returns any exception that they raise.
    pub fn poll(&mut self) -> Result<(), Foreign> {
        let now = Instant::now();
        if now >= self.due {
            self.due = now + INTERVAL;
            Python::attach(|py| py.check_signals())?;
        }
        Ok(())
    }
}
