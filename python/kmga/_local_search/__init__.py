"""The local searches that run in Python."""
