//! The two systems of coordinates, as types.
//!
//! The user's functions and the result have points in the user's units, while the searches move in
//! a unit box. A scored point carries its system in its type, so that the compiler refuses a point
//! that `Space` has not converted.

use serde::{Deserialize, Serialize};

/// One coordinate for each variable, in the user's units.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct User;

/// One coordinate for each axis of a `Space`, which runs from 0 to 1 over the axis's range.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Unit;
