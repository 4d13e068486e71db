//! Ending a worker whose parent is gone.

use pyo3::prelude::*;

/// Kills this process's group, which it must lead, once `parent` is no longer its parent. A Rust
/// thread does the watching, since a busy objective may hold the GIL. Only on Unix.
#[pyfunction]
pub fn end_with_parent(parent: u32) -> PyResult<()> {
    #[cfg(unix)]
    std::thread::Builder::new().name("kmga-watchdog".into()).spawn(move || {
        while std::os::unix::process::parent_id() == parent {
            std::thread::sleep(std::time::Duration::from_millis(200));
        }
        // SAFETY: `kill` touches no memory. The group with our own id holds only what we started.
        unsafe { libc::kill(-(std::process::id() as libc::pid_t), libc::SIGKILL) };
    })?;
    #[cfg(not(unix))]
    let _unwatched = parent;
    Ok(())
}
