"""The metric: H = BFGS(pairs; scale * base), an estimate of the inverse Hessian.

The base is the identity, a diagonal that is learned or measured, or a hook: the user's
preconditioner, or a sparse factor. A measured Hessian is a base and n conjugate pairs.

    learning.py   learn from a step, forget, or start from a measured base
    applying.py   H g, or the step that solves the box QP
"""
