"""Nonlinear conjugate-gradient methods for scipy.optimize.minimize."""

__version__ = "0.1.0"
