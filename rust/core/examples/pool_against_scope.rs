//! Times short passes on two threads: kmga's pool, whose helper stays awake, against a rayon scope.

use kmga_core::math::threads::Threads;
use std::sync::Mutex;
use std::time::Instant;

const ITEMS: usize = 16;
const PASSES: u32 = 200;

fn microseconds(mut pass: impl FnMut()) -> f64 {
    let began = Instant::now();
    (0..PASSES).for_each(|_| pass());
    began.elapsed().as_secs_f64() * 1e6 / f64::from(PASSES)
}

fn main() -> Result<(), rayon_core::ThreadPoolBuildError> {
    let rayon = rayon_core::ThreadPoolBuilder::new().num_threads(1).build()?;
    for length in [1000, 4000] {
        let work = |_| {
            std::hint::black_box(
                (0..length).fold(std::hint::black_box(0.5), |x: f64, _| 1.0 - x * x),
            );
        };
        let scoped = || {
            let queue = Mutex::new(0..ITEMS);
            let drain = || std::iter::from_fn(|| queue.lock().ok()?.next()).for_each(work);
            rayon.in_place_scope(|scope| {
                scope.spawn(|_| drain());
                drain();
            });
        };
        let mut least = [f64::INFINITY; 3];
        for _ in 0..20 {
            let times = [
                microseconds(|| (0..ITEMS).for_each(work)),
                microseconds(|| Threads::new(Some(2)).for_each(0..ITEMS, work)),
                microseconds(scoped),
            ];
            least = std::array::from_fn(|i| least[i].min(times[i]));
        }
        let [serial, pool, scope] = least;
        println!(
            "a pass of {serial:.0} µs: pool {:.2} ×, scope {:.2} ×",
            serial / pool,
            serial / scope
        );
    }
    Ok(())
}
