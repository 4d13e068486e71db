"""A run's description and its result."""
