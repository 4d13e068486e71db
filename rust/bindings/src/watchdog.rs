//! Ending a worker whose parent is gone.

use pyo3::prelude::*;

/// Kills the descendants of a process on Linux, which lists them in `/proc`. A descendant that
/// leads a process group of its own can be found in no other way.
#[cfg(unix)]
fn end_descendants(process: u32) {
    let tasks = std::fs::read_dir(format!("/proc/{process}/task")).into_iter().flatten().flatten();
    for listing in
        tasks.filter_map(|task| std::fs::read_to_string(task.path().join("children")).ok())
    {
        for child in listing.split_whitespace().filter_map(|word| word.parse::<u32>().ok()) {
            end_descendants(child);
            // SAFETY: `kill` touches no memory, and the process descends from one of ours.
            unsafe { libc::kill(child as libc::pid_t, libc::SIGKILL) };
        }
    }
}

/// Kills a worker that leads its process group, and every process that it started. Returns false if
/// the group could not be killed.
#[pyfunction]
pub fn end_worker(process: u32) -> bool {
    #[cfg(unix)]
    {
        end_descendants(process);
        // SAFETY: `kill` touches no memory. The worker's group holds only what it started.
        process > 1 && unsafe { libc::kill(-(process as libc::pid_t), libc::SIGKILL) } == 0
    }
    #[cfg(not(unix))]
    {
        let _unknown = process;
        false
    }
}

/// Applies `end_worker` to this process once `parent` is no longer its parent. A Rust thread does
/// the watching, since a busy objective may hold the GIL. The function does nothing outside Unix.
#[pyfunction]
pub fn end_with_parent(parent: u32) -> PyResult<()> {
    #[cfg(unix)]
    std::thread::Builder::new().name("kmga-watchdog".into()).spawn(move || {
        while std::os::unix::process::parent_id() == parent {
            std::thread::sleep(std::time::Duration::from_millis(200));
        }
        end_worker(std::process::id());
    })?;
    #[cfg(not(unix))]
    let _unwatched = parent;
    Ok(())
}
