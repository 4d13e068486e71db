//! The problem: its box, its settings, and scored points.

pub mod archive;
pub mod axis;
pub mod contenders;
pub mod coordinates;
pub mod counts;
pub mod curve_data;
pub mod designs;
pub mod diagnosis;
pub mod front;
pub mod guidance;
pub mod likelihood;
pub mod magnitude_limits;
pub mod mirrors;
pub mod population;
pub mod problem;
pub mod region;
pub mod score;
pub mod settings;
pub mod space;
