"""Evaluating a point on the path: what it costs, its slope and the size of its gradient."""

import math

from .._differences import gradient as differences
from .._hooks import value_at
from .._numba.jit import jitted
from .._state import ANALYTIC, BOTH, MAXFUN, MAXTIME, RUNNING, START, Evaluation, Products, State
from .._vectors import operations as vec
from .._vectors.layout import Sums


@jitted
def may_spend(s: State, calls: int) -> bool:
    """Whether the budgets allow `calls`, and then the best point's gradient if it is needed."""
    run = s.progress
    started = run.phase != START
    if started and not (s.vectors.rows.g_best and run.best.has_gradient):
        calls += 1 + differences.gradient_cost(s)
    if started and s.vectors.rows.lower and s.settings.checks and s.settings.scheme == ANALYTIC:
        calls += not run.precision.met_infinite_slope  # the first is evaluated twice
    if run.nfev + calls > s.settings.maxfun:
        s.status = MAXFUN
    elif s.out_of_time and started:
        s.status = MAXTIME
    return s.status == RUNNING


@jitted
def take_products(p: Products, sums: Sums) -> None:
    p.gg, p.gp, p.pp, p.gy, p.yy = sums.gg, sums.gp, sums.pp, sums.gy, sums.yy
    p.dg, p.dp, p.dy, p.dd = sums.dg, sums.dp, sums.dy, sums.dd


@jitted
def _measure(s: State, point: Evaluation, with_products: bool) -> None:
    v, rows = s.vectors, s.vectors.rows
    if with_products:
        vec.measure_products(v, rows.g_trial, rows.g, rows.g_trial, rows.g)
    else:
        vec.measure_slope(v, rows.g_trial, point.step)
    vec.measure_gradient(v, rows.g_trial, point.step)  # last, when its row is in the cache
    sums = vec.flush(v)
    if with_products:
        take_products(s.progress.products, sums)
    point.slope = sums.dg if with_products else sums.slope
    point.gnorm = vec.gradient_norm(v, rows.g_trial, point.step, s.settings.norm, sums.gmax)


@jitted
def _allow_infinite_slopes(s: State, point: Evaluation) -> None:
    """On a bound the slope may be infinite, as for sqrt(x) or x log x at 0. The first one is
    believed if a second call gives it again: one that does not recur was a failed evaluation."""
    run, v, true_gnorm = s.progress, s.vectors, point.gnorm
    fallback = run.iterate.gnorm if run.iterate.gnorm < math.inf else 1.0
    if not vec.replace_infinite(v, v.rows.g_trial, point.step, fallback):
        return
    if not run.precision.met_infinite_slope:
        if s.settings.scheme != ANALYTIC or run.nfev >= s.settings.maxfun:
            return
        if not math.isfinite(value_at(s, point.step, BOTH)):
            return
        vec.own_trial_gradient(v)
        if not vec.replace_infinite(v, v.rows.g_trial, point.step, fallback):
            return
        run.precision.met_infinite_slope = True
    _measure(s, point, False)
    point.gnorm = max(point.gnorm, true_gnorm)


@jitted
def complete(s: State, point: Evaluation, with_products: bool) -> bool:
    """Have the gradient in `g_trial` for a point that was just evaluated, and measure it.

    Returns whether all is finite. It is False too if a budget ran out, and then the status says so.
    `with_products` also measures what a rule would see, were this point the next iterate.
    """
    v, rows = s.vectors, s.vectors.rows
    if not math.isfinite(point.f):
        return False
    if s.settings.scheme != ANALYTIC and not differences.estimate_gradient(s, point.step, point.f):
        return False
    if rows.g_best or not with_products:  # otherwise it is only read, and need not be copied
        vec.own_trial_gradient(v)
    _measure(s, point, with_products)
    if rows.lower and s.settings.checks and not math.isfinite(point.slope):
        _allow_infinite_slopes(s, point)
    return math.isfinite(point.slope) and not s.raised
