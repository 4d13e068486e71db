"""The user's constraints. Arithmetic on them may meet inf and NaN, so it runs in `as_own`."""
