//! The objective as a search outside the core sees it. [`ScipyAdapter`] serves SciPy's BFGS, and
//! [`Boxed`] serves any other search.

mod boxed;
mod scipy_adapter;
mod search;

pub use boxed::Boxed;
pub use scipy_adapter::ScipyAdapter;
pub use search::ExternalSearch;

use crate::protocol::{Query, Request};

/// Answers queries at once, for searches that cannot be stepped.
pub trait Oracle {
    type Error;

    fn request(&mut self) -> &mut Request;
    fn answer(&mut self, query: Query) -> Result<(), Self::Error>;
}
