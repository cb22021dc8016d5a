"""Solve -laplace(u) + u^3 = f on the unit square, with u = 0 on its edge, by minimising an energy.

The Laplacian makes the problem ill-conditioned, but no preconditioner is written here: `auto`
finds the Hessian's five diagonals from the gradient, and preconditions the run with that matrix.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.optimize import OptimizeResult, minimize

import scipy_cgx as cgx

Array = NDArray[np.float64]
SIDE = 127  # inner grid points
SPACING = 1 / (SIDE + 1)
GTOL = 1e-7


def source(x: Array, y: Array) -> Array:
    return 1000 * np.exp(-50 * ((x - 0.3) ** 2 + (y - 0.6) ** 2))


def energy(u: Array, stiffness: sparse.csc_matrix, f: Array) -> tuple[float, Array]:
    """The integral of |grad u|^2 / 2 + u^4 / 4 - f u, and its gradient."""
    flux, cube = stiffness @ u, u * u * u
    return u @ (flux / 2 + SPACING**2 * (cube / 4 - f)), flux + SPACING**2 * (cube - f)


def main() -> dict[str, OptimizeResult]:
    second_difference = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(SIDE, SIDE))
    stiffness = sparse.kronsum(second_difference, second_difference, format="csc")
    grid = np.linspace(SPACING, 1 - SPACING, SIDE)
    u0, data = np.zeros(SIDE**2), (stiffness, source(grid[:, None], grid).ravel())
    results = {
        name: minimize(energy, u0, data, method, jac=True, options={"gtol": GTOL, **options})
        for name, method, options in [
            ("auto", cgx.auto, {}),
            ("auto, no search", cgx.auto, {"hess_sparsity": False}),
            ("L-BFGS-B", "L-BFGS-B", {"ftol": 0}),
        ]
    }
    for name, result in results.items():
        print(f"{name:16}{result.nfev:4} calls, energy {result.fun:.8f}, success {result.success}")
    print(results["auto"].message)
    return results


if __name__ == "__main__":
    main()
