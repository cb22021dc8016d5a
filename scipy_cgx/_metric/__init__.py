"""The metric: H = BFGS(pairs; scale * base), an estimate of the inverse Hessian.

The base is the identity, a diagonal that is learned or measured, or a hook: the user's
preconditioner, or a sparse factor. A measured Hessian is a base and n conjugate pairs.

    base.py       what kind of base it has, and `set_base`
    learning.py   learning from a step, and forgetting
    applying.py   H g, or the step that solves the box QP, which box.py sets up
    diagonal.py   when to scale the variables, and a measured diagonal
    measured.py   a measured Hessian as pairs
    factor.py     when to get, renew and give up a factored Hessian
"""
