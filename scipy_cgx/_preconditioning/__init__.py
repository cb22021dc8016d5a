"""Measuring a better base for the metric of a slow run: a diagonal, or a factored Hessian."""
