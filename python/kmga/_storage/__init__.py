"""Checkpoints and other files."""
