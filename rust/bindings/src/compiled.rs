//! Objectives that need no Python: built-in problems and C function pointers.

use crate::signals::Signals;
use kmga_core::error::Foreign;
use kmga_core::math::threads::Threads;
use kmga_core::model::score::Score;
use kmga_problems::{Problem, WIDTH};
use std::ffi::{c_int, c_void};
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::time::Instant;

/// Nanoseconds of work in one item: long beside taking it, short beside a batch.
const ITEM_TIME: f64 = 3000.0;
/// A batch expected to take fewer nanoseconds is not interrupted.
const UNPOLLED_TIME: f64 = 1e6;
/// Of batches too short to share, only one in this many reads the clock.
const TIME_EVERY: u32 = 16;

pub enum Code {
    Problem(Problem),
    /// `double f(int n, double *x)`, with a trailing `void *` if `data` is given.
    Pointer {
        address: usize,
        data: Option<usize>,
    },
}

impl Code {
    fn values(&self, points: &[f64], values: &mut [f64]) {
        let (address, data) = match *self {
            Self::Problem(ref problem) => return problem.values(points, values),
            Self::Pointer { address, data } => (address, data),
        };
        type Plain = unsafe extern "C" fn(c_int, *mut f64) -> f64;
        type WithData = unsafe extern "C" fn(c_int, *mut f64, *mut c_void) -> f64;
        // The function may write to its argument, so it gets a copy.
        let mut copy = points.to_vec();
        let n = points.len() / values.len();
        for (value, x) in values.iter_mut().zip(copy.chunks_exact_mut(n)) {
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
        }
    }

    /// The number of points that are evaluated most efficiently together.
    fn grain(&self) -> usize {
        if matches!(self, Self::Problem(_)) { WIDTH } else { 1 }
    }
}

pub struct Compiled {
    code: Code,
    threads: Threads,
    /// Measured nanoseconds per point. It decides only how work is shared, never a result.
    cost: Option<f64>,
    untimed: u32,
    values: Vec<f64>,
}

impl Compiled {
    pub fn new(code: Code, threads: Threads) -> Self {
        Self { code, threads, cost: None, untimed: 0, values: Vec::new() }
    }

    pub fn score(
        &mut self,
        points: &[f64],
        n: usize,
        scores: &mut Vec<Score>,
        signals: &mut Signals,
        pause_at: Option<Instant>,
    ) -> Result<(), Foreign> {
        let grain = self.code.grain();
        // Until the cost is known, a first grain is evaluated alone to learn it.
        let count = (points.len() / n).min(if self.cost.is_some() { usize::MAX } else { grain });
        let (points, cost) = (&points[..count * n], self.cost.unwrap_or(f64::INFINITY));
        let duration = cost * count as f64;
        self.values.resize(count, 0.0);
        if duration < ITEM_TIME && self.untimed < TIME_EVERY {
            self.untimed += 1;
            self.code.values(points, &mut self.values);
            scores.extend(self.values.iter().map(|&value| Score::feasible(value)));
            return Ok(());
        }
        let rows = ((ITEM_TIME / cost) as usize).clamp(1, count).next_multiple_of(grain);
        let threads = if rows < count { self.threads.for_work(duration) } else { Threads::ONE };
        let (done, first_item) = (AtomicUsize::new(0), AtomicU64::new(0));
        let items = points.chunks(rows * n).zip(self.values.chunks_mut(rows)).enumerate();
        let work = |(index, (points, values)): (usize, (&[f64], &mut [f64]))| {
            let started = (index == 0).then(Instant::now);
            self.code.values(points, values);
            if let Some(started) = started {
                first_item.store(started.elapsed().as_nanos() as u64, Ordering::Relaxed);
            }
            done.fetch_add(values.len(), Ordering::Relaxed);
        };
        let mut interruption = Ok(());
        if duration < UNPOLLED_TIME {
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
            // One preempted batch must not send a cheap function to the pool.
            let measured = first_item.into_inner() as f64 / rows.min(count) as f64;
            self.cost = Some(measured.min(4.0 * cost + 1.0));
        }
        self.untimed = 0;
        scores.extend(self.values[..done.into_inner()].iter().map(|&value| Score::feasible(value)));
        interruption.and_then(|()| signals.poll())
    }
}
