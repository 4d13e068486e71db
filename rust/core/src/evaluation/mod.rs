//! The one path from a search's request to the objective.

mod findings;
mod gate;
mod host;
mod stop;

pub use findings::Findings;
pub use gate::{Admit, Gate};
#[cfg(test)]
pub use host::Closures;
pub use host::Host;
pub use stop::{Halt, Limits, Stop};
