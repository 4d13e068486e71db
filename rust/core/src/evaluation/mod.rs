//! The one path from a search's request to the objective.

mod batch;
mod findings;
mod gate;
mod host;
mod screening;
mod stop;

pub use batch::Admit;
pub use findings::Findings;
pub use gate::Gate;
#[cfg(test)]
pub use host::Closures;
pub use host::Host;
pub use stop::{Halt, Limits, Stop};
