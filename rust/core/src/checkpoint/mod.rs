//! The two parts of a saved run.
//!
//! The *engine state* is the whole [`Run`], serialised. A run goes on from it exactly, but only the
//! same [`REVISION`] of the core can read it. The [`Record`] holds just what the run has found, and
//! every release can go on from that with fresh searches.

mod record;
#[cfg(test)]
mod tests;

pub use record::Record;

use crate::error::InvalidInput;
use crate::run::Run;

/// The version of the package and a digest of the core's source, which `build.rs` computes.
pub const REVISION: &str = concat!(env!("CARGO_PKG_VERSION"), "+", env!("SOURCE_DIGEST"));

pub fn engine_state(run: &Run) -> Result<Vec<u8>, InvalidInput> {
    postcard::to_allocvec(run).map_err(|error| InvalidInput(format!("unwritable state: {error}")))
}

/// Reads a run from its engine state. The state lacks the log of calls, which the caller must add
/// from the record if the run keeps one.
pub fn from_engine_state(bytes: &[u8]) -> Result<Run, InvalidInput> {
    postcard::from_bytes(bytes).map_err(|error| InvalidInput(format!("unreadable state: {error}")))
}
