//! The callback, the progress bar and the checkpoint, as the core's `Observer`.

use crate::hooks::Hooks;
use crate::record::snapshot;
use crate::report::report;
use kmga_core::error::Foreign;
use kmga_core::run::{Observer, Run};
use pyo3::prelude::*;
use std::time::{Duration, Instant};

/// The time between two updates of the progress bar, and between two checks of whether a save is
/// wanted.
const PROGRESS_INTERVAL: Duration = Duration::from_millis(100);
/// The run works this many times as long as a save took before it saves again.
const WORK_PER_SAVE: u32 = 50;
/// The longest time between two saves, however slow they are.
const MAX_SAVE_INTERVAL: Duration = Duration::from_secs(30);

/// Returns the time until the next save. The quicker of the last two saves decides, so that one
/// slow write changes nothing.
fn save_interval(took: Duration, before: Duration) -> Duration {
    (took.min(before) * WORK_PER_SAVE).min(MAX_SAVE_INTERVAL)
}

pub struct PythonObserver {
    callback: Option<Py<PyAny>>,
    progress: Option<Py<PyAny>>,
    save: Option<Py<PyAny>>,
    wants_save: Option<Py<PyAny>>,
    progress_at: Option<Instant>,
    save_at: Option<Instant>,
    last_save: Duration,
}

impl PythonObserver {
    pub fn new(hooks: &mut Hooks) -> Self {
        Self {
            progress_at: hooks.progress.as_ref().map(|_| Instant::now()),
            save_at: hooks.save.as_ref().map(|_| Instant::now() + PROGRESS_INTERVAL),
            last_save: Duration::ZERO,
            callback: hooks.callback.take(),
            progress: hooks.progress.take(),
            save: hooks.save.take(),
            wants_save: hooks.wants_save.take(),
        }
    }

    pub fn saves(&self) -> bool {
        self.save.is_some()
    }
}

impl Observer for PythonObserver {
    fn on_generation(&mut self, run: &Run) -> Result<bool, Foreign> {
        let Some(callback) = &self.callback else { return Ok(false) };
        Ok(Python::attach(|py| callback.bind(py).call1((report(py, run)?,))?.is_truthy())?)
    }

    fn monitor_at(&self) -> Option<Instant> {
        self.progress_at.into_iter().chain(self.save_at).min()
    }

    fn monitor(&mut self, run: &Run) -> Result<(), Foreign> {
        let now = Instant::now();
        let is_due = |at: Option<Instant>| at.is_some_and(|at| now >= at);
        Ok(Python::attach(|py| -> PyResult<()> {
            if let Some(progress) = &self.progress
                && is_due(self.progress_at)
            {
                let tally = &run.gate.tally;
                let achieved = match &run.gate.designs {
                    Some(designs) => designs.front.tree().map_or(0, |tree| tree.len()) as f64,
                    None => tally.answer().score.value,
                };
                progress.bind(py).call1((tally.calls, achieved))?;
                self.progress_at = Some(now + PROGRESS_INTERVAL);
            }
            if let Some(save) = &self.save
                && is_due(self.save_at)
            {
                let began = Instant::now();
                if let Some(wants) = &self.wants_save
                    && !wants.bind(py).call0()?.is_truthy()?
                {
                    self.save_at = Some(began + PROGRESS_INTERVAL);
                    return Ok(());
                }
                save.bind(py).call1(snapshot(py, run)?)?;
                let took = began.elapsed();
                self.save_at = Some(Instant::now() + save_interval(took, self.last_save));
                self.last_save = took;
            }
            Ok(())
        })?)
    }
}
