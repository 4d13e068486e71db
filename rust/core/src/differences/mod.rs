//! Every rule by which the core chooses the step of a finite difference.

pub mod ladder;
