"""Beta, and the line search's interpolation, each with no solver around it.

A call from Python would take longer than either, so a compiled loop repeats them. Like
`kernel_pass`, this imports the package's private names late.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np

import scipy_cgx as cgx

from .formulas import FORMULAS
from .kernel_pass import KernelPass
from .solvers import Vector

REPEATS = 1_000
BETA_CODES = ("numba", "NumPy")
MODELS, INTERPOLATION_CODES = ("cubic", "quadratic"), ("numba", "Python", "SciPy")
Repeated = Callable[[], float]  # it returns the sum of its results, so none can be optimised away


def _inner_products(vec: Any, v: Any) -> None:
    rows = v.rows
    vec.measure_products(v, rows.g_trial, rows.g, rows.g_trial, rows.g)


@functools.cache
def _compiled_betas() -> Callable[[Any], float]:
    from scipy_cgx._loop.evaluation import take_products
    from scipy_cgx._numba.intrinsics import call_at, call_on_range
    from scipy_cgx._numba.jit import EntryPoint
    from scipy_cgx._numba.records import numba_type
    from scipy_cgx._state import State

    def betas(s: Any) -> float:
        total, v = 0.0, s.vectors
        for _ in range(REPEATS):
            call_on_range(v.kernel, v, 0, v.chunks)
            take_products(s.progress.products, v.sums)
            total += call_at(s.hooks.rule, s.progress.products)
        return total

    entry = EntryPoint(betas, numba.float64(numba_type(State)))
    return lambda s: call_at(entry.address, s)


def betas(rule: str, n: int, code: str) -> Repeated:
    """From the three vectors. The solver takes one pass for all nine inner products."""
    kernel = KernelPass(_inner_products, n)
    if code == "NumPy":
        formula, vectors = FORMULAS[rule], (kernel.gradient, kernel.g, kernel.d)
        return lambda: sum(formula(*vectors)[1] for _ in range(REPEATS))
    kernel.state.hooks.rule = cgx.methods[rule]._definition.rule.address
    return lambda: _compiled_betas()(kernel.state)


class Point(NamedTuple):
    step: float
    value: float
    slope: float


def _brackets() -> Vector:
    """Of cubics that fall at 0 and rise at 1: value and slope at both ends, and value at 1/2."""
    slope, square, cube = np.random.default_rng(0).uniform([-1, 1, 1], [0, 2, 2], (REPEATS, 3)).T
    at_one = slope + square + cube, slope + 2 * square + 3 * cube
    return np.transpose([np.zeros(REPEATS), slope, *at_one, slope / 2 + square / 4 + cube / 8])


@functools.cache
def interpolations(model: str, code: str) -> Repeated:
    """SciPy's are those of its CG's Wolfe search. Its cubic takes a third value, not a slope."""
    from scipy.optimize._linesearch import _cubicmin, _quadmin

    from scipy_cgx._loop import interpolation

    minimiser, brackets = getattr(interpolation, model), _brackets()
    as_floats = brackets.tolist()

    def ours(rows: Any) -> float:
        total = 0.0
        for row in rows:
            total += minimiser(Point(0.0, row[0], row[1]), Point(1.0, row[2], row[3]))
        return total

    if code == "numba":
        return functools.partial(numba.njit(ours), brackets)
    if code == "Python":  # the same source, uncompiled
        return functools.partial(ours, as_floats)
    if model == "cubic":
        return lambda: sum(_cubicmin(0.0, r[0], r[1], 1.0, r[2], 0.5, r[4]) for r in as_floats)
    return lambda: sum(_quadmin(0.0, r[0], r[1], 1.0, r[2]) for r in as_floats)
