"""The user's constraints. Call them through `as_own`: their arithmetic may meet inf and NaN."""
