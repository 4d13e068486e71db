//! Objectives that need no Python: built-in problems and C function pointers.

use crate::convert::attach_point;
use crate::shutdown::surviving_shutdown;
use crate::signals::Signals;
use kmga_core::error::Foreign;
use kmga_core::evaluation::Evaluation;
use kmga_core::math::threads::Threads;
use kmga_problems::{Problem, WIDTH};
use pyo3::prelude::*;
use std::cell::{Cell, RefCell};
use std::ffi::{c_int, c_void};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering};
use std::sync::{Mutex, PoisonError};
use std::time::Instant;

/// A work item should take this many nanoseconds, which is long beside fetching the item and short
/// beside a batch.
const ITEM_NANOSECONDS: f64 = 3000.0;
/// A batch expected to take fewer nanoseconds is not interrupted.
const MAX_UNPOLLED_NANOSECONDS: f64 = 1e6;
/// Batches that are too short to share skip reading the clock, at most this many in a row.
const MAX_UNTIMED_BATCHES: u32 = 16;

pub enum Code {
    Problem(Problem),
    /// The address is that of `double f(int n, double *x)`, with a trailing `void *` if `data` is
    /// given.
    Pointer {
        address: usize,
        data: Option<usize>,
    },
}

thread_local! {
    /// This flag is set while the thread is inside a compiled objective.
    static CALLING: Cell<bool> = const { Cell::new(false) };
    /// This slot holds the first exception that the objective has raised.
    static RAISED: RefCell<Option<PyErr>> = const { RefCell::new(None) };
}

/// Keeps an exception that a callback could not raise, if it came from an objective called on this
/// thread. Returns whether it did.
#[pyfunction]
pub fn claim_error(error: Bound<PyAny>) -> bool {
    if CALLING.get() {
        RAISED.with_borrow_mut(|raised| _ = raised.get_or_insert(PyErr::from_value(error)));
    }
    CALLING.get()
}

/// An exception, and the index of the point at which it was raised.
type Failure = (usize, PyErr);

impl Code {
    fn values(&self, points: &[f64], values: &mut [f64]) -> Result<(), Failure> {
        let (address, data) = match *self {
            Self::Problem(ref problem) => {
                problem.values(points, values);
                return Ok(());
            }
            Self::Pointer { address, data } => (address, data),
        };
        type Plain = unsafe extern "C" fn(c_int, *mut f64) -> f64;
        type WithData = unsafe extern "C" fn(c_int, *mut f64, *mut c_void) -> f64;
        // The function may write to its argument, so it gets a copy.
        let mut copy = points.to_vec();
        let n = points.len() / values.len();
        for (index, (value, x)) in values.iter_mut().zip(copy.chunks_exact_mut(n)).enumerate() {
            let was_calling = CALLING.replace(true);
            // SAFETY: the Python side has checked that the address is not null and declares this
            // signature, and keeps its owner alive for the run. `x` holds `n` writable doubles.
            // Thread safety is the user's documented duty.
            *value = unsafe {
                match data {
                    None => {
                        std::mem::transmute::<usize, Plain>(address)(n as c_int, x.as_mut_ptr())
                    }
                    Some(data) => std::mem::transmute::<usize, WithData>(address)(
                        n as c_int,
                        x.as_mut_ptr(),
                        data as *mut c_void,
                    ),
                }
            };
            CALLING.set(was_calling);
            RAISED.take().map_or(Ok(()), |error| Err((index, error)))?;
        }
        Ok(())
    }

    /// Returns the number of points that are evaluated most efficiently together.
    fn grain(&self) -> usize {
        if matches!(self, Self::Problem(_)) { WIDTH } else { 1 }
    }
}

pub struct Compiled {
    code: Code,
    threads: Threads,
    /// The measured nanoseconds for each point decide only how work is shared, and never a result.
    cost: Option<f64>,
    /// The number of batches since the cost was last measured.
    untimed: u32,
    values: Vec<f64>,
}

impl Compiled {
    pub fn new(code: Code, threads: Threads) -> Self {
        Self { code, threads, cost: None, untimed: 0, values: Vec::new() }
    }

    /// Evaluates leading rows of `points`, each `n` long, and appends their outcomes. Rows may be
    /// left over while the cost is unknown, after an error, or once `pause_at` has passed.
    pub fn score(
        &mut self,
        points: &[f64],
        n: usize,
        evaluations: &mut Vec<Evaluation>,
        signals: &mut Signals,
        pause_at: Option<Instant>,
    ) -> Result<(), Foreign> {
        let grain = self.code.grain();
        // Until the cost is known, only the smallest efficient group of points is evaluated, to
        // measure it.
        let count = (points.len() / n).min(if self.cost.is_some() { usize::MAX } else { grain });
        let (points, cost) = (&points[..count * n], self.cost.unwrap_or(f64::INFINITY));
        let expected_nanoseconds = cost * count as f64;
        self.values.resize(count, 0.0);
        if expected_nanoseconds < ITEM_NANOSECONDS && self.untimed < MAX_UNTIMED_BATCHES {
            self.untimed += 1;
            let failure = self.code.values(points, &mut self.values).err();
            return self.deliver(count, failure, points, evaluations);
        }
        let rows = ((ITEM_NANOSECONDS / cost) as usize).clamp(1, count).next_multiple_of(grain);
        let threads =
            if rows < count { self.threads.for_work(expected_nanoseconds) } else { Threads::ONE };
        let (done, first_item_nanoseconds) = (AtomicUsize::new(0), AtomicU64::new(0));
        let (failure, has_failed) = (Mutex::new(None), AtomicBool::new(false));
        let first_failure = || failure.lock().unwrap_or_else(PoisonError::into_inner);
        let items = points.chunks(rows * n).zip(self.values.chunks_mut(rows)).enumerate();
        let work = |(index, (points, values)): (usize, (&[f64], &mut [f64]))| {
            let started = (index == 0).then(Instant::now);
            let is_earlier =
                |row| first_failure().as_ref().is_none_or(|first: &Failure| row < first.0);
            if has_failed.load(Ordering::Relaxed) && !is_earlier(index * rows) {
                return;
            }
            // A ctypes callback takes the GIL, also on the pool's threads.
            if let Err((row, error)) = surviving_shutdown(|| self.code.values(points, values)) {
                has_failed.store(true, Ordering::Relaxed);
                let mut first = first_failure();
                if first.as_ref().is_none_or(|first| index * rows + row < first.0) {
                    *first = Some((index * rows + row, error));
                }
            }
            if let Some(started) = started {
                first_item_nanoseconds
                    .store(started.elapsed().as_nanos() as u64, Ordering::Relaxed);
            }
            done.fetch_add(values.len(), Ordering::Relaxed);
        };
        let mut interruption = Ok(());
        if expected_nanoseconds < MAX_UNPOLLED_NANOSECONDS {
            threads.for_each(items, work);
        } else {
            let _cut_short = threads.share(items, work, &mut || {
                interruption = signals.poll();
                let pause =
                    interruption.is_err() || pause_at.is_some_and(|due| Instant::now() >= due);
                if pause { Err("pause".into()) } else { Ok(()) }
            });
        }
        if count >= grain || self.cost.is_none() {
            // The estimate may only about quadruple at a time, so that one preempted batch cannot
            // send a cheap function to the pool.
            let measured = first_item_nanoseconds.into_inner() as f64 / rows.min(count) as f64;
            self.cost = Some(measured.min(4.0 * cost + 1.0));
        }
        self.untimed = 0;
        self.deliver(done.into_inner(), first_failure().take(), points, evaluations)?;
        interruption.and_then(|()| signals.poll())
    }

    /// Appends the outcomes of the first `count` points, or of the points before a failure, just as
    /// a serial run would.
    fn deliver(
        &self,
        count: usize,
        failure: Option<Failure>,
        points: &[f64],
        evaluations: &mut Vec<Evaluation>,
    ) -> Result<(), Foreign> {
        let count = failure.as_ref().map_or(count, |failure| failure.0);
        evaluations.extend(self.values[..count].iter().map(|&value| Evaluation::of_value(value)));
        let Some((row, error)) = failure else { return Ok(()) };
        let n = points.len() / self.values.len();
        Python::attach(|py| attach_point(py, &error, &points[row * n..][..n]));
        Err(error.into())
    }
}
