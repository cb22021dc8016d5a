"""Hager and Zhang's CG_DESCENT, through pycgdescent, as a method that `compare` can run."""

import importlib
from collections.abc import Callable
from typing import Any

from scipy.optimize import OptimizeResult

from ...problems._problem import Vector

_STOP, _GO_ON = 0, 1


def is_installed() -> bool:
    try:
        importlib.import_module("pycgdescent")
    except ImportError:
        return False
    return True


def cg_descent(
    fun: Callable[[Vector], float],
    x0: Vector,
    jac: Callable[[Vector], Vector],
    callback: Callable[[Vector], None],
) -> OptimizeResult:
    """Run until `callback` raises StopIteration: CG_DESCENT has no 2-norm test of its own."""
    package = importlib.import_module("pycgdescent")

    def fill_gradient(g: Vector, x: Vector) -> None:
        g[:] = jac(x)

    def observe(state: Any) -> int:
        try:
            if state.it:  # it also reports the start, which is no iteration
                callback(state.x)
        except StopIteration:
            return _STOP
        return _GO_ON

    # With no memory it is the conjugate-gradient method of 2005, which the paper cites.
    options = package.OptimizeOptions(memory=0)
    result = package.minimize(fun, x0, jac=fill_gradient, tol=0, options=options, callback=observe)
    return OptimizeResult(x=result.x, nit=result.nit, message=result.message)
