//! Sharing work between the calling thread and a private rayon pool.
//!
//! The caller takes its share, so it never sleeps through a short job and can poll for Ctrl-C.

use crate::error::{Foreign, Poll};
use rayon::{ThreadPool, ThreadPoolBuilder};
use std::cell::{Cell, RefCell};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

/// Work below this many nanoseconds is done before a helper would have woken.
const WORTH_SHARING: f64 = 25_000.0;
const MOST_THREADS: usize = 1024;
/// Spins before the caller sleeps while a helper finishes its last item.
const SPINS: usize = 5_000;

/// A cap on the threads that work at once.
#[derive(Clone, Copy, Debug)]
pub struct Threads(usize);

impl Threads {
    pub const ONE: Self = Self(1);

    /// Without a count: `RAYON_NUM_THREADS`, or else the cores this process may use.
    pub fn new(count: Option<usize>) -> Self {
        let from_environment = || std::env::var("RAYON_NUM_THREADS").ok()?.parse().ok();
        let count = count.or_else(from_environment).filter(|&count| count > 0);
        Self(count.unwrap_or_else(available_cores).min(MOST_THREADS))
    }

    /// These threads if work of the estimated duration repays them, or else one.
    pub fn for_work(self, nanoseconds: f64) -> Self {
        if nanoseconds < WORTH_SHARING { Self::ONE } else { self }
    }

    /// The same for a pass over this many numbers of a batch. Sharing it pays sooner than its own
    /// time suggests, since it leaves each part in the cache of the core that works on it next.
    pub fn for_numbers(self, count: usize) -> Self {
        self.for_work(2.5 * count as f64)
    }

    /// Runs `work` on every item, polling between the caller's items.
    ///
    /// Items are taken in order and every item taken is finished, so after an error from `poll`
    /// the finished items are a prefix.
    pub fn share<I: Iterator + Send>(
        self,
        items: I,
        work: impl Fn(I::Item) + Sync,
        poll: Poll,
    ) -> Result<(), Foreign> {
        self.run(items, I::next, work, poll)
    }

    /// For work too short to need polling. Helpers start from the far end, so that successive
    /// passes over the same rows find them in the same core's cache.
    pub fn for_each<I: DoubleEndedIterator + Send>(self, items: I, work: impl Fn(I::Item) + Sync) {
        let _cannot_fail = self.run(items, I::next_back, work, &mut || Ok(()));
    }

    #[inline]
    fn run<I: Iterator + Send>(
        self,
        mut items: I,
        helpers_next: fn(&mut I) -> Option<I::Item>,
        work: impl Fn(I::Item) + Sync,
        poll: Poll,
    ) -> Result<(), Foreign> {
        let Some(pool) = (self.0 > 1).then(|| helpers(self.0 - 1)).flatten() else {
            return items.try_for_each(|item| {
                work(item);
                poll()
            });
        };
        let wanted = items.size_hint().1.unwrap_or(usize::MAX).min(self.0).saturating_sub(1);
        let queue = Mutex::new(Some(items));
        let lock = || queue.lock().unwrap_or_else(PoisonError::into_inner);
        let take = |next: fn(&mut I) -> Option<I::Item>| next(lock().as_mut()?);
        let busy = AtomicUsize::new(wanted);
        pool.in_place_scope(|scope| {
            for _ in 0..wanted {
                scope.spawn(|_| {
                    std::iter::from_fn(|| take(helpers_next)).for_each(&work);
                    busy.fetch_sub(1, Ordering::Release);
                });
            }
            while let Some(item) = take(I::next) {
                work(item);
                poll().inspect_err(|_| *lock() = None)?;
            }
            for _ in (0..SPINS).take_while(|_| busy.load(Ordering::Acquire) > 0) {
                std::hint::spin_loop();
            }
            // The scope sleeps unless rayon, too, has marked the helpers as done.
            (0..16).for_each(|_| std::hint::spin_loop());
            Ok(())
        })
    }
}

impl Default for Threads {
    fn default() -> Self {
        Self::ONE
    }
}

/// The rows of a batch that make one item of a light pass.
pub fn rows_per_item(width: usize) -> usize {
    2048_usize.div_ceil(width)
}

/// Asking reads several files on Linux, which is slow beside a short solve or one `tell`.
fn available_cores() -> usize {
    const FRESH_FOR: Duration = Duration::from_millis(50);
    thread_local!(static LAST: Cell<Option<(Instant, usize)>> = const { Cell::new(None) });
    let recent = LAST.get().filter(|(asked, _)| asked.elapsed() < FRESH_FOR);
    let ask = || (Instant::now(), std::thread::available_parallelism().map_or(1, usize::from));
    let answer = recent.unwrap_or_else(ask);
    LAST.set(Some(answer));
    answer.1
}

/// A pool and the process that started its threads.
struct OwnedPool {
    process: u32,
    pool: Option<Arc<ThreadPool>>,
}

impl Drop for OwnedPool {
    fn drop(&mut self) {
        // After a fork the threads are gone, and shutting them down could wait on a dead lock.
        if self.process != std::process::id() {
            std::mem::forget(self.pool.take());
        }
    }
}

/// This thread's pool, or `None` if the system refuses more threads.
///
/// Rayon's global pool hangs in a forked child, and so could a lock around a shared one.
fn helpers(count: usize) -> Option<Arc<ThreadPool>> {
    thread_local!(static POOL: RefCell<Option<OwnedPool>> = const { RefCell::new(None) });
    POOL.with_borrow_mut(|slot| {
        let process = std::process::id();
        let current = slot.as_ref().filter(|owned| owned.process == process);
        let reusable = current.and_then(|owned| owned.pool.clone());
        reusable.filter(|pool| pool.current_num_threads() == count).or_else(|| {
            let builder = ThreadPoolBuilder::new().thread_name(|i| format!("kmga-{i}"));
            let pool = builder.num_threads(count).build().ok().map(Arc::new);
            *slot = Some(OwnedPool { process, pool: pool.clone() });
            pool
        })
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_interrupted_job_finishes_a_prefix() {
        let mut done = vec![false; 2000];
        let work = |flag: &mut bool| {
            std::thread::sleep(std::time::Duration::from_millis(1));
            *flag = true;
        };
        let result = Threads::new(Some(3)).share(done.iter_mut(), work, &mut || Err("stop".into()));
        assert!(result.is_err() && done[0] && !done[1999]);
        assert!(done.is_sorted_by(|a, b| a >= b));
    }
}
