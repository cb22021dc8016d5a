"""The Hessian of f at a point, in whichever form a run can afford.

    dense.py                  formed by differences; model.py has Newton's step with it
    accuracy.py               how wrong that may be, and verification.py tests it
    products.py, lanczos.py   products with vectors, and a search for negative curvature by them
    symmetry.py               where that search must be thorough
    whole.py, sparse/         as a sparse matrix, to be factored
    given.py                  the user's `hess` and `hessp`

The constants are tuned, unless they cite a source.
"""
