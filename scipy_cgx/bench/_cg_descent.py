"""Hager and Zhang's CG_DESCENT, through pycgdescent, as a method that `compare` can run."""

import math
from collections.abc import Callable
from typing import Any

from scipy.optimize import OptimizeResult

from .._extras import require
from ..problems._problem import Vector

NAME = "CG_DESCENT"
_STOP, _GO_ON = 0, 1


def package() -> Any:
    return require("pycgdescent", "cg-descent")


def cg_descent(
    fun: Callable[[Vector], float],
    x0: Vector,
    jac: Callable[[Vector], Vector] | None,
    callback: Callable[[Vector], None],
    memory: int = 0,
    theta: float = 1,
) -> OptimizeResult:
    """Run until `callback` raises StopIteration: CG_DESCENT has no 2-norm test of its own.

    With no memory it is a conjugate-gradient method, with beta = (g.y - theta y.y d.g / d.y) / d.y.
    `theta=1` is pycgdescent's default. The method of 2005, which most papers cite, has `theta=2`.
    The line search and the lower limit on beta are those of today's code in either case.
    """
    if jac is None:
        raise ValueError("it needs a gradient")
    if not (memory == 0 or memory >= 3):
        raise ValueError(f"'memory' must be 0, or at least 3, not {memory}")
    if not 0.25 < theta < math.inf:  # Hager and Zhang's proof of descent needs that
        raise ValueError(f"'theta' must be finite and above 1/4, not {theta}")

    def fill_gradient(g: Vector, x: Vector) -> None:
        g[:] = jac(x)

    def observe(state: Any) -> int:
        try:
            if state.it:  # it also reports the start, which is no iteration
                callback(state.x)
        except StopIteration:
            return _STOP
        return _GO_ON

    options = {"memory": memory, "theta": theta}
    result = package().minimize(
        fun, x0, jac=fill_gradient, tol=0, options=options, callback=observe
    )
    return OptimizeResult(x=result.x, nit=result.nit, message=result.message)
