//! Keeping a solve on a daemon thread from aborting the process when Python exits.
//!
//! Before Python 3.14, a thread that wants the GIL during shutdown is ended by `pthread_exit`. With
//! glibc that unwinds its stack, and unwinding from C into Rust aborts the process. Such a thread is
//! put to sleep instead until the process ends, as Python 3.14 does itself. Other systems end a
//! thread without unwinding.

#[cfg(all(target_os = "linux", target_env = "gnu"))]
mod glibc {
    use std::ffi::{c_int, c_void};

    /// This type has room for glibc's `struct _pthread_cleanup_buffer`: three pointers and an int.
    type Buffer = [usize; 4];

    unsafe extern "C" {
        fn _pthread_cleanup_push(
            buffer: *mut Buffer,
            routine: extern "C" fn(*mut c_void),
            argument: *mut c_void,
        );
        fn _pthread_cleanup_pop(buffer: *mut Buffer, execute: c_int);
    }

    extern "C" fn sleep_for_ever(_: *mut c_void) {
        loop {
            std::thread::park();
        }
    }

    /// glibc runs a handler once unwinding has left the frame that holds its buffer. This buffer is
    /// on the heap, which counts as left from the start, so no Rust frame is ever unwound.
    pub struct ExitHandler(*mut Buffer);

    impl ExitHandler {
        pub fn push() -> Self {
            let buffer = Box::into_raw(Box::new(Buffer::default()));
            // SAFETY: the buffer is large enough and aligned, and lives until `drop` pops it.
            unsafe { _pthread_cleanup_push(buffer, sleep_for_ever, std::ptr::null_mut()) };
            Self(buffer)
        }
    }

    impl Drop for ExitHandler {
        fn drop(&mut self) {
            // SAFETY: `surviving_shutdown` drops its handler on the thread that pushed it, after
            // all that were pushed later. The buffer came from a `Box`, and is not used again.
            unsafe {
                _pthread_cleanup_pop(self.0, 0);
                drop(Box::from_raw(self.0));
            }
        }
    }
}

/// Runs work that may call Python. If Python ends the thread meanwhile, the thread sleeps instead
/// of unwinding.
pub fn surviving_shutdown<T>(work: impl FnOnce() -> T) -> T {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    let _handler = glibc::ExitHandler::push();
    work()
}
