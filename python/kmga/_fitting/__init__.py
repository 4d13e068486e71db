"""Least squares: losses, data, Jacobians and uncertainties."""
