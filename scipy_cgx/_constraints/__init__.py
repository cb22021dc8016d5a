"""`constraints=`, by the method of multipliers: Birgin and Martínez (2014).

It is a layer above the solver, which it calls as a user would, on one augmented Lagrangian after
another. Bounds stay with the solver. A *row* is one scalar constraint, `lower <= c(x) <= upper`.

    solve.py         one call: what is refused, and the result
    reading.py       SciPy's three forms of a constraint
    problem.py       f and the rows at a point, within the budgets
    differences.py   the derivatives that the user did not give
    scales.py        the sizes of the variables and the rows, and what counts as feasible
    lagrangian.py    the function that the solver minimises
    penalty.py       the penalty's Hessian, as a preconditioner
    factoring.py     its factor, dense or sparse
    projection.py    steps onto the constraints
    subproblem.py    one run of the solver
    schedule.py      the penalty of each run
    multipliers.py   the outer iteration, and the verdict
    observer.py      the callback, and the options that watch a run
"""
