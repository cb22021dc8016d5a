"""A Hessian as the preconditioner of a slow run: finding its pattern, measuring and factoring it.

These pieces know nothing of the loop. `_metric/factor.py` says when they are used.
"""
