//! Helpers on a private rayon pool that stay awake between the passes of a generation.
//!
//! A pass over a batch takes tens of microseconds. A rayon scope for each would spend a good part
//! of that on waking its thread and then waiting for it, so a helper is one rayon task that joins
//! work after work until none has come for a while.

use rayon_core::{ThreadPool, ThreadPoolBuilder};
use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::sync::{Arc, PoisonError, RwLock};
use std::time::{Duration, Instant};

/// How long a thread spins, waiting for a work or for a helper, before it sleeps.
const PATIENCE: Duration = Duration::from_micros(60);

/// An objective that works on the main thread must work on a helper, so its stack is well above the
/// usual 8 MB, or as `RUST_MIN_STACK` asks. Untouched pages cost nothing.
fn stack_size() -> usize {
    let asked = std::env::var("RUST_MIN_STACK").ok().and_then(|bytes| bytes.parse().ok());
    asked.unwrap_or(0).max(64 << 20)
}

type Work<'a> = &'a (dyn Fn() + Sync);

#[derive(Default)]
struct Shared {
    /// A helper holds the read lock for as long as it runs the work.
    work: RwLock<Option<Work<'static>>>,
    posted: AtomicU64,
    awake: AtomicUsize,
    panicked: AtomicBool,
}

impl Shared {
    fn serve(&self, mut seen: u64) {
        loop {
            if spin_for(|| (self.posted.load(SeqCst) != seen).then_some(())).is_none() {
                self.awake.fetch_sub(1, SeqCst);
                // A work posted just now may have counted on this helper.
                if self.posted.load(SeqCst) == seen {
                    return;
                }
                self.awake.fetch_add(1, SeqCst);
            }
            seen = self.posted.load(SeqCst);
            let slot = self.work.read().unwrap_or_else(PoisonError::into_inner);
            if slot.is_some_and(|work| catch_unwind(AssertUnwindSafe(work)).is_err()) {
                self.panicked.store(true, SeqCst);
            }
        }
    }

    /// Returns only when no helper is running the work that was there.
    fn replace(&self, work: Option<Work<'static>>) {
        let slot = spin_for(|| self.work.try_write().ok());
        *slot.unwrap_or_else(|| self.work.write().unwrap_or_else(PoisonError::into_inner)) = work;
    }
}

fn spin_for<T>(attempt: impl Fn() -> Option<T>) -> Option<T> {
    attempt().or_else(|| {
        let began = Instant::now();
        std::iter::repeat_with(std::hint::spin_loop)
            .take_while(|()| began.elapsed() < PATIENCE)
            .find_map(|()| attempt())
    })
}

struct Pool {
    /// `None` only while it is dropped.
    pool: Option<ThreadPool>,
    shared: Arc<Shared>,
    size: usize,
    process: u32,
}

impl Pool {
    fn start(size: usize) -> Option<Self> {
        let pool = ThreadPoolBuilder::new()
            .stack_size(stack_size())
            .num_threads(size)
            .thread_name(|i| format!("kmga-{i}"))
            .build();
        Some(Self {
            pool: Some(pool.ok()?),
            shared: Arc::default(),
            size,
            process: std::process::id(),
        })
    }

    fn run<T>(&self, work: Work, own_part: impl FnOnce() -> T) -> T {
        struct Retract<'a>(&'a Shared);
        impl Drop for Retract<'_> {
            fn drop(&mut self) {
                self.0.replace(None);
            }
        }
        let retract = Retract(&self.shared);
        // SAFETY: helpers use the reference only under the shared's read lock, and `retract` removes
        // it under the write lock before this function returns or unwinds. So no use outlives the
        // borrow.
        self.shared.replace(Some(unsafe { std::mem::transmute::<Work, Work<'static>>(work) }));
        let seen = self.shared.posted.fetch_add(1, SeqCst);
        let asleep = self.size.saturating_sub(self.shared.awake.load(SeqCst));
        for pool in std::iter::repeat_n(&self.pool, asleep).flatten() {
            let shared = Arc::clone(&self.shared);
            shared.awake.fetch_add(1, SeqCst);
            pool.spawn(move || shared.serve(seen));
        }
        let outcome = own_part();
        drop(retract);
        assert!(!self.shared.panicked.swap(false, SeqCst), "a helper thread panicked");
        outcome
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        // After a fork the threads are gone, and shutting them down could wait on a dead lock.
        if self.process != std::process::id() {
            std::mem::forget(self.pool.take());
        }
    }
}

/// Runs `own_part` while up to `helpers` other threads run `work`, and waits for those that began.
/// None may begin at all, so `own_part` must be able to do the whole work.
pub fn with_help<T>(helpers: usize, work: Work, own_part: impl FnOnce() -> T) -> T {
    // One pool per thread: rayon's global pool hangs in a forked child, and so could any lock.
    thread_local!(static POOL: Cell<Option<Pool>> = const { Cell::new(None) });
    let fits = |pool: &Pool| pool.size == helpers && pool.process == std::process::id();
    let Some(pool) = POOL.take().filter(fits).or_else(|| Pool::start(helpers)) else {
        return own_part();
    };
    let outcome = pool.run(work, own_part);
    POOL.set(Some(pool));
    outcome
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn waits_for_a_helper_that_has_begun() {
        for _ in 0..20 {
            let (begun, finished) = (AtomicUsize::new(0), AtomicUsize::new(0));
            let work = || {
                begun.fetch_add(1, SeqCst);
                std::thread::sleep(Duration::from_millis(2));
                finished.fetch_add(1, SeqCst);
            };
            with_help(2, &work, || {
                while begun.load(SeqCst) == 0 {
                    std::thread::yield_now();
                }
            });
            assert_eq!(begun.into_inner(), finished.into_inner());
        }
    }
}
