"""Calls of the objective until a tolerance is met, which do not depend on the clock."""

import functools

import numpy as np

from scipy_cgx import problems

from .common import grid, meters, quartic
from .common.compiled import Compiled
from .common.solvers import GTOL, SOLVERS, Objective, Vector

# A jitted objective takes the same steps as a Python one, and counting calls would unjit it.
COUNTED = tuple(name for name in grid.EVERY_SOLVER if name != "auto-0-jit")
FAILURE_CALLS = 1_000_000  # more than any run that succeeds, so that quitting is never a gain


class _Counts(Compiled):
    def count(self, solver: str, fun: Objective, x0: Vector, maxiter: int) -> None:
        grid.skip_unless_installed(solver)
        meter = meters.MeteredObjective(fun)
        result = SOLVERS[solver].prepare(meter.evaluate, x0, maxiter=maxiter)()
        self.calls = meter.calls
        self.solved = np.abs(fun(np.array(result.x))[1]).max() <= GTOL

    def track_calls(self, *case: object) -> int:
        return self.calls if self.solved else FAILURE_CALLS

    track_calls.unit = "calls"


class Quartic(_Counts):
    params = (grid.sizes(10, 1_000, 100_000), COUNTED)
    param_names = ("n", "solver")

    def setup(self, n: int, solver: str) -> None:
        problem = quartic.Quartic(n)
        fun = functools.partial(quartic.value_and_gradient, curvatures=problem.curvatures)
        self.count(solver, fun, problem.x0, quartic.MAXITER)


class Rosenbrock(_Counts):
    """A curved valley, where line searches and restarts matter more than on the quartic."""

    params = (grid.sizes(10, 1_000), COUNTED)
    param_names = ("n", "solver")

    def setup(self, n: int, solver: str) -> None:
        problem = problems.get("rosenbrock", n)
        self.count(solver, lambda x: (problem.fun(x), problem.jac(x)), problem.x0.copy(), 20_000)
