//! The objective as a search outside sees it: [`Relay`] serves SciPy's BFGS, and [`Boxed`] any other.

mod boxed;
mod relay;

pub use boxed::Boxed;
pub use relay::Relay;

use crate::protocol::{Board, Query};

/// Answers queries at once, for searches that cannot be stepped.
pub trait Oracle {
    type Error;

    fn board(&mut self) -> &mut Board;
    fn answer(&mut self, query: Query) -> Result<(), Self::Error>;
}
