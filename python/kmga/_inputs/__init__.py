"""Checks of what the user passes in and what their functions return."""
