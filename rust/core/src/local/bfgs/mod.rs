//! The BFGS quasi-Newton method for minimising a smooth function f within bounds.
//!
//! A change of variables removes the bounds. With the gradient g and an estimate H of the inverse
//! Hessian, each iteration then takes the step
//!
//! ```text
//!     x ← x − α H g,
//! ```
//!
//! where a line search chooses α (Nocedal and Wright, Numerical Optimization, chapters 6 and 7).
//! The update of H is in `inverse_hessian`, and the stopping rule is in `descent`.
//!
//! [`Descent`] holds what the native search and SciPy's share: the change of variables, the finite
//! differences and the decision when to stop. [`Bfgs`] adds a line search in Rust.

mod descent;
mod differences;
mod inverse_hessian;
mod line_search;
mod metric;
mod native;
mod progress;
mod valley;

pub use descent::Descent;
pub use inverse_hessian::DENSE_UP_TO;
pub use native::Bfgs;
