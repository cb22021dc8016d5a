"""Whole runs of `minimize(f, x0, method=m)`, as users call it, counted to the end."""

import contextlib
import functools
import statistics
import warnings
from collections.abc import Callable, Iterable
from time import process_time
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize, rosen, rosen_der

import scipy_cgx as cgx
from scipy_cgx.problems import Problem

from .large import Large
from .solvers import Vector

PAPERS = ("smr", "ras", "spdy", "cgbb", "hybrid")
# Each is the keywords that `minimize` gets.
METHODS: dict[str, dict[str, Any]] = {
    "SciPy-CG": {"method": "CG"},
    "L-BFGS-B": {"method": "L-BFGS-B"},
    **{name: {"method": method} for name, method in cgx.methods.items()},
    "smr-plain": {"method": cgx.smr, "options": {"rescale": False}},
}
RIGHT_X = 1e-3  # on an everyday problem, the largest relative error in any variable
RIGHT_F = 1e-6  # on a large problem, the relative error in f
MOST_CALLS = {True: 10_000, False: 50_000}  # on an everyday problem: with a gradient, and without
MOST_LARGE_CALLS = 5_000


class _OutOfCalls(Exception):
    pass


class Outcome(NamedTuple):
    calls: int  # of f
    seconds: float  # of the processor, the objective's included
    is_right: bool
    success: bool
    most_calls: int

    @property
    def charged_calls(self) -> int:
        """A run that is wrong must never pass for a cheap one."""
        return self.calls if self.is_right else 2 * self.most_calls


def _attempt(
    fun: Any, x0: Vector, most_calls: int, is_right: Callable[[Vector], Any], **keywords: Any
) -> Outcome:
    calls, result = 0, None

    def rationed(x: Vector) -> Any:
        nonlocal calls
        if calls >= most_calls:
            raise _OutOfCalls
        calls += 1
        return fun(x)

    began = process_time()
    with contextlib.suppress(_OutOfCalls), warnings.catch_warnings(action="ignore"):
        result = minimize(rationed, x0.copy(), **keywords)
    seconds = process_time() - began
    if result is None:
        return Outcome(calls, seconds, False, False, most_calls)
    return Outcome(calls, seconds, bool(is_right(result.x)), bool(result.success), most_calls)


def solve_everyday(method: str, problem: Problem, has_gradient: bool) -> Outcome:
    return _attempt(
        problem.fun,
        problem.x0,
        MOST_CALLS[has_gradient],
        lambda x: np.allclose(x, problem.x_min, rtol=RIGHT_X, atol=0),
        jac=problem.jac if has_gradient else None,
        **METHODS[method],
    )


def solve_large(method: str, problem: Large, least: float) -> Outcome:
    fun, x0, bounds = problem
    return _attempt(
        fun,
        x0,
        MOST_LARGE_CALLS,
        lambda x: fun(x)[0] <= least * (1 + RIGHT_F),
        jac=True,
        bounds=bounds,
        **METHODS[method],
    )


@functools.cache
def load(method: str, bounded: bool = False) -> None:
    """Load the method's compiled code, or compile it, so that no timed run has to."""
    for n, jac in (2, None), (2, rosen_der), (600, rosen_der):
        bounds = [(0, 2)] * n if bounded else None
        minimize(rosen, np.full(n, 0.99), jac=jac, bounds=bounds, **METHODS[method])


def mean_ratio(ours: Iterable[Outcome], peers: Iterable[Outcome], figure: str) -> float:
    """The geometric mean, over every problem, of our figure over the peer's."""
    pairs = zip(ours, peers, strict=True)
    return statistics.geometric_mean(getattr(a, figure) / getattr(b, figure) for a, b in pairs)
