//! BFGS. [`Descent`] holds what the native search and SciPy's share: the change of variables, the
//! differences and the decision when to stop. [`Native`] steps it from Rust.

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
pub use native::Native;
