"""Calling the objective: in this process, compiled, or on workers."""
