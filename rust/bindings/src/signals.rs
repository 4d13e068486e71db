//! Noticing Ctrl-C during Rust work.

use kmga_core::error::Foreign;
use pyo3::prelude::*;
use std::time::{Duration, Instant};

/// Taking the GIL can wait 5 ms on another thread, so it is done only this often.
const INTERVAL: Duration = Duration::from_millis(50);

pub struct Signals {
    due: Instant,
}

impl Signals {
    pub fn new() -> Self {
        Self { due: Instant::now() + INTERVAL }
    }

    pub fn poll(&mut self) -> Result<(), Foreign> {
        let now = Instant::now();
        if now >= self.due {
            self.due = now + INTERVAL;
            Python::attach(|py| py.check_signals())?;
        }
        Ok(())
    }
}
