//! The core's errors, and the size limits that keep allocations from aborting the process.

/// Input that the core refuses. The text is shown to the user as it is.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct InvalidInput(pub String);

/// An error raised by the embedding program, carried through the core untouched.
pub type Foreign = Box<dyn std::error::Error + Send + Sync>;

/// A callback that is called between slices of long work. An error from it abandons the work.
pub type Poll<'a> = &'a mut dyn FnMut() -> Result<(), Foreign>;

/// The most variables that a problem may have.
pub const MAX_VARIABLES: usize = 10_000;
/// The most points that a sample or a population may have.
pub const MAX_POINTS: usize = 1_000_000;
/// The most coordinates in one table of points, which then takes 1.6 GB.
pub const MAX_NUMBERS: usize = 200_000_000;

/// Returns an [`InvalidInput`] with the formatted message unless the condition holds.
#[macro_export]
macro_rules! require {
    ($condition:expr, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::error::InvalidInput(format!($($message)+)).into());
        }
    };
}
pub(crate) use require;

/// Checks that a table of `points` rows is within the limits.
pub fn check_size(name: &str, points: usize, variables: usize) -> Result<(), InvalidInput> {
    require!(
        variables <= MAX_VARIABLES,
        "{variables} variables exceed the limit of {MAX_VARIABLES}"
    );
    require!(
        (1..=MAX_POINTS).contains(&points),
        "{name} must be between 1 and {MAX_POINTS}, got {points}"
    );
    require!(
        points.saturating_mul(variables) <= MAX_NUMBERS,
        "{name} = {points} with {variables} variables exceeds the limit of {MAX_NUMBERS} numbers"
    );
    Ok(())
}
