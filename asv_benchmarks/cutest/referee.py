"""One rule for every solver: what counts as solved, and at what cost."""

import math
import statistics
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scipy_cgx.problems import Problem

from ..benchmarks.common.solvers import GTOL, SOLVERS, Vector

MOST_CALLS = 10_000
CLEARLY_HIGHER = 1e-3  # relative to 1 + |f|


class _OutOfCalls(Exception):
    pass


@dataclass(frozen=True)
class Outcome:
    problem: str
    solver: str
    solved: bool  # by our own test
    claimed: bool  # by the solver's
    calls: int
    f: float


def _is_solution(problem: Problem, x: Vector, f: float, g: Vector) -> bool:
    if problem.bounds is not None:
        lower, upper = problem.bounds.lb, problem.bounds.ub
        if not ((lower <= x) & (x <= upper)).all():
            return False
        # x - clip(x - g), in a form that does not round a small g away beside a large x.
        g = np.where(g > 0, np.minimum(g, x - lower), np.maximum(g, x - upper))
    return math.isfinite(f) and bool(np.abs(g).max() <= GTOL)


def attempt(solver: str, problem: Problem) -> Outcome:
    calls = 0

    def rationed(x: Vector) -> tuple[float, Vector]:
        nonlocal calls
        if calls >= MOST_CALLS:
            raise _OutOfCalls
        calls += 1
        return problem.fun(x), problem.jac(x)

    # The solver's own limit is out of reach, so that only the ration of calls can end a long run.
    solve = SOLVERS[solver].prepare(
        rationed, problem.x0.copy(), maxiter=100 * MOST_CALLS, bounds=problem.bounds
    )
    try:
        with warnings.catch_warnings(action="ignore"):  # overflow is routine on these problems
            result = solve()
    except _OutOfCalls:
        return Outcome(problem.name, solver, False, False, calls, math.nan)
    f, g = problem.fun(result.x), problem.jac(result.x)
    solved = _is_solution(problem, result.x, f, g)
    return Outcome(problem.name, solver, solved, bool(result.success), calls, f)


@dataclass(frozen=True)
class Comparison:
    """Of our solver with a peer, on the problems that both solve."""

    both_solve: int
    calls_ratio: float  # the geometric mean of ours over theirs
    ours_higher: int
    theirs_higher: int


def compare(ours: Sequence[Outcome], theirs: Sequence[Outcome]) -> Comparison:
    """Both hold the same problems in the same order."""
    pairs = [(a, b) for a, b in zip(ours, theirs, strict=True) if a.solved and b.solved]
    gaps = [(a.f - b.f) / (1 + abs(b.f)) for a, b in pairs]
    return Comparison(
        len(pairs),
        statistics.geometric_mean(a.calls / b.calls for a, b in pairs) if pairs else math.nan,
        sum(gap > CLEARLY_HIGHER for gap in gaps),
        sum(gap < -CLEARLY_HIGHER for gap in gaps),
    )
