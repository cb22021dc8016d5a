"""An objective so cheap that the solver's own work shows. Its minimum is at x = 1."""

from typing import Any

import numba
import numpy as np

from .solvers import AUTO, GTOL, PAPERS, SOLVERS, Objective, Solve, Vector

CONDITION_NUMBER = 300
MAXITER = 5_000  # bounds the run time of a solver that has gone wrong

# With signatures it compiles on import, which a smoke run does once for all its processes.
_WRITABLE = numba.float64[::1]
_READ_ONLY = _WRITABLE.copy(readonly=True)  # what CG_DESCENT passes


@numba.njit([(_WRITABLE, _WRITABLE), (_READ_ONLY, _WRITABLE)], fastmath=True)
def value_and_gradient(x: Vector, curvatures: Vector) -> tuple[float, Vector]:
    """The sum of c e^2 / 2 + e^4 / 4, where e = x - 1."""
    value, gradient = 0.0, np.empty(x.size)
    for i in range(x.size):
        error = x[i] - 1
        square = error * error
        value += square * (curvatures[i] / 2 + square / 4)
        gradient[i] = error * (curvatures[i] + square)
    return value, gradient


class Quartic:
    def __init__(self, n: int) -> None:
        self.x0 = np.zeros(n)
        self.curvatures = np.linspace(1, CONDITION_NUMBER, n)

    def prepare(
        self,
        solver: str,
        fun: Objective = value_and_gradient,
        maxiter: int = MAXITER,
        **options: Any,
    ) -> Solve:
        """Return the solve, with nothing left to compile or load."""
        prepare = SOLVERS[solver].prepare
        tiny = Quartic(4)
        prepare(fun, tiny.x0, (tiny.curvatures,), maxiter=MAXITER, **options)()
        return prepare(fun, self.x0, (self.curvatures,), maxiter=maxiter, **options)

    def prepare_part(self, solver: str, iterations: int, **options: Any) -> Solve:
        """The first iterations of the solve. It raises if the solver gives up before their end."""
        solve = self.prepare(solver, maxiter=iterations, **options)

        def checked() -> Any:
            result = solve()
            if result.nit < iterations:
                self.require_solved(solver, result)
            return result

        return checked

    def is_solved(self, result: Any) -> bool:
        _, gradient = value_and_gradient(np.array(result.x), self.curvatures)
        return bool(np.abs(gradient).max() <= GTOL)

    def require_solved(self, solver: str, result: Any) -> None:
        """A solver that gives up early must not pass for a fast one."""
        if not self.is_solved(result):
            raise RuntimeError(f"{solver} failed at n = {self.x0.size}: {result.message}")


def load_our_solvers() -> None:
    """Load them from numba's cache, or compile them into it."""
    for solver in *AUTO, *PAPERS:
        Quartic(4).prepare(solver)
