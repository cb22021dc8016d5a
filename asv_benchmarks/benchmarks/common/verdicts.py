"""Solving the restated fits at default options, and judging each answer and its verdict."""

import functools
import importlib.util
import statistics
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize

import scipy_cgx as cgx

from .fits import Restated
from .solvers import Vector

RIGHT, FAR, NEAR = 1e-3, 1e-2, 1e-4  # errors: of a right answer, a false success, a false failure
PAPERS_MAXFUN = 3000  # so that a run that crawls in some units cannot hold up the rest
HAVE_IMINUIT = importlib.util.find_spec("iminuit") is not None


def _migrad(fun: Any, x0: Vector, jac: Any) -> Any:
    import iminuit

    return iminuit.minimize(fun, x0, jac=jac)


METHODS: dict[str, Callable[..., Any]] = {
    "auto": functools.partial(minimize, method=cgx.auto),
    **{
        method.name: functools.partial(minimize, method=method, options={"maxfun": PAPERS_MAXFUN})
        for method in (cgx.spdy, cgx.cgbb, cgx.hybrid, cgx.smr, cgx.ras)
    },
    "SciPy-CG": functools.partial(minimize, method="CG"),
    "BFGS": functools.partial(minimize, method="BFGS"),
    "L-BFGS-B": functools.partial(minimize, method="L-BFGS-B"),
    "iminuit": _migrad,
}


def is_installed(method: str) -> bool:
    return method != "iminuit" or HAVE_IMINUIT


class Outcome(NamedTuple):
    kind: str
    has_gradient: bool
    success: bool
    error: float
    calls: int  # of f, counted here since solvers count differently

    @property
    def is_right(self) -> bool:
        return self.success and self.error <= RIGHT


class Score(NamedTuple):
    right: int
    false_successes: int
    false_failures: int
    calls_without_gradient: float  # geometric means
    calls_with_gradient: float


def _attempt(method: str, case: Restated, has_gradient: bool) -> Outcome:
    calls = 0

    def counted(x: Vector) -> float:
        nonlocal calls
        calls += 1
        return case.fun(x)

    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        result = METHODS[method](counted, case.x0, jac=case.jac if has_gradient else None)
    error = case.error(np.array(result.x))
    return Outcome(case.kind, has_gradient, bool(result.success), error, calls)


def attempt_all(method: str, cases: Iterable[Restated]) -> list[Outcome]:
    return [_attempt(method, case, given) for case in cases for given in (False, True)]


def score(outcomes: Sequence[Outcome]) -> Score:
    return Score(
        sum(run.is_right for run in outcomes),
        sum(run.success and not run.error <= FAR for run in outcomes),
        sum(not run.success and run.error <= NEAR for run in outcomes),
        *(
            statistics.geometric_mean(run.calls for run in outcomes if run.has_gradient == given)
            for given in (False, True)
        ),
    )
