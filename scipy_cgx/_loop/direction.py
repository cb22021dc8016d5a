"""Choosing the next direction: the rule's formula, restarts, and repair when it is not downhill."""

import math

import numpy as np

from .. import _state
from .._hooks import call_python, disown_calls, precondition, value_at
from .._metric import applying, learning
from .._metric.box import PAST_THE_BOUND
from .._numba.intrinsics import call_at
from .._numba.jit import jitted
from .._state import FRESH_DIRECTION, RUNNING, Direction, Products, Progress, Settings, State
from .._vectors import operations as vec
from .._vectors.layout import Rows, Vectors
from . import algebra, best, triggers
from .evaluation import complete, take_products

POWELL = 0.2  # restart once |g.g_prev| is this share of g.g: Powell (1977)
INEXACT = 0.2  # the g.d / |g| from which a search was inexact: Al-Bayati and Chilmerane (2005)
SUFFICIENT_DESCENT = 1e-4  # the least -g.d / g.g, in Gilbert and Nocedal's (1992) condition
CANCELLATION = 1e-4  # a square this far below its terms has lost four digits, and is measured


@jitted
def _free_gradient(rows: Rows) -> int:
    return rows.g_free if rows.lower else rows.g


@jitted
def _preconditioned_gradient(rows: Rows) -> int:
    return rows.z if rows.z else _free_gradient(rows)


@jitted
def _corrected_gradient(rows: Rows) -> int:
    return rows.z_prev if rows.z else rows.g_bar  # Sloboda's step has no use for the last z


@jitted
def survey(settings: Settings, v: Vectors) -> None:
    """Queue the free set and the inner products at a new iterate, for `read_survey` to read."""
    rows = v.rows
    if rows.lower:
        vec.find_free(v)
    if rows.lower and not settings.memory:
        vec.copy(v, rows.g_free, rows.g)
        vec.multiply(v, rows.g_free, rows.free)
        vec.multiply(v, rows.g_prev, rows.free)
        vec.multiply(v, rows.d, rows.free)
    if not (settings.memory or rows.z):
        g = _free_gradient(rows)
        vec.measure_products(v, g, rows.g_prev, g, rows.g_prev)


@jitted
def read_survey(s: State) -> None:
    run, v, rows = s.progress, s.vectors, s.vectors.rows
    run.direction.some_active = rows.lower != 0 and vec.flush(v).active > 0
    if not (s.settings.memory or rows.z):
        take_products(run.products, vec.flush(v))


@jitted
def _apply_metric(s: State, target: int, gradient: int) -> None:
    """For a CG rule, which has only the user's preconditioner until it proves slow."""
    run = s.progress
    if run.pairs.rescaled_at >= 0:
        run.search.aims_at_bounds = applying.apply(s, target, 1.0, gradient)
    else:
        rows = s.vectors.rows
        precondition(s, target, _free_gradient(rows) if gradient == rows.g else gradient)


@jitted
def precondition_gradient(s: State) -> None:
    """z = H g, and the rule's products in the variables that H implies."""
    run, v, rows = s.progress, s.vectors, s.vectors.rows
    rows.z, rows.z_prev = rows.z_prev, rows.z
    _apply_metric(s, rows.z, rows.g)
    vec.measure_products(v, _free_gradient(rows), rows.g_prev, rows.z, rows.z_prev)
    take_products(run.products, vec.flush(v))
    run.products.dd = run.direction.dd_metric


@jitted
def _adopt(run: Progress, v: Vectors) -> bool:
    """Measure the new d, and go on to its line search if it is downhill."""
    new, bounded = run.direction, v.rows.lower != 0
    if bounded:
        if not run.search.aims_at_bounds:
            vec.multiply(v, v.rows.d, v.rows.free)
        vec.keep_inside(v)
    vec.measure_direction(v)
    sums = vec.flush(v)
    new.slope, new.dd, new.dmax = sums.slope, sums.dd, sums.dmax
    past = max(PAST_THE_BOUND, 1 + 8 * run.precision.eps)
    new.first_breakpoint = past / sums.inverse_first_breakpoint
    new.last_breakpoint = past * sums.last_breakpoint if bounded else math.inf
    downhill = -math.inf < new.slope < 0 and new.dd < math.inf
    run.phase = _state.NEW_LINE if downhill else FRESH_DIRECTION
    return downhill


@jitted
def form(run: Progress, v: Vectors, z: int, is_sloboda: bool) -> None:
    """Form d from the coefficients in `run.direction`, with `z` as the gradient."""
    rows = v.rows
    if rows.g_bar and not is_sloboda:  # every step but Sloboda's starts his recurrence again
        vec.copy(v, rows.g_bar, _free_gradient(rows))
        run.direction.bar_norm2 = run.products.gg
    algebra.form(run.direction, v, z, rows.z_prev if rows.z else rows.g_prev)
    run.direction.dd_metric = algebra.squared_length(run.direction, run.products)


@jitted
def _apply_rule(s: State) -> None:
    """Set the coefficients by the method's formula."""
    p, new = s.progress.products, s.progress.direction
    p.gamma, p.theta = 1.0, 0.0
    if s.hooks.users_rule:
        s.call.source = _free_gradient(s.vectors.rows)
        call_python(s, s.hooks.users_rule)
        new.beta = s.call.value
    else:
        new.beta = call_at(s.hooks.rule, p)
    new.gamma, new.theta = p.gamma, p.theta


@jitted
def _set_steepest(s: State) -> None:
    """Set the coefficients of a restart, which keeps a spectral rule's gamma if that is sound."""
    new = s.progress.direction
    new.gamma = s.progress.products.gamma = 1.0
    if s.hooks.rule:
        _apply_rule(s)
    new.gamma, new.beta, new.theta = new.gamma if 0 < new.gamma < math.inf else 1.0, 0.0, 0.0


@jitted
def _steepest_descent(s: State) -> None:
    run, new, v = s.progress, s.progress.direction, s.vectors
    new.age = 0
    _set_steepest(s)
    for attempt in range(3):
        if attempt and run.pairs.count and run.pairs.rescaled_at >= 0:  # the pairs may be to blame
            learning.forget(s)
            precondition_gradient(s)
        if attempt:  # even -g is no use if g.g is out of range, until it is scaled
            new.gamma = 1.0 if attempt == 1 else 1 / new.dmax
        form(run, v, _preconditioned_gradient(v.rows), False)
        if _adopt(run, v):
            return
    if s.status == RUNNING:
        triggers.stall(s)


@jitted
def _quasi_newton(s: State) -> bool:
    """Returns whether the direction can be used."""
    run, new, v = s.progress, s.progress.direction, s.vectors
    if run.phase != FRESH_DIRECTION and 0 < s.settings.period <= new.age:
        learning.forget(s)
        run.nrestart, new.age = run.nrestart + 1, 0
    run.search.aims_at_bounds = applying.apply(s, v.rows.d, -1.0, v.rows.g)
    if run.pairs.count and not v.rows.lower:  # the usual first trial, and d is at hand
        vec.place_trial(v, 1.0)
    new.beta = math.nan
    if _adopt(run, v) or s.status != RUNNING:
        return True
    learning.forget(s)
    if v.rows.lower:  # for steepest descent
        vec.copy(v, v.rows.g_free, v.rows.g)
        vec.multiply(v, v.rows.g_free, v.rows.free)
    return False


@jitted
def _restart_is_due(settings: Settings, last: Direction, p: Products) -> bool:
    if 0 < settings.period <= last.age:
        return True
    return settings.powell and last.age >= settings.shortest_cycle and abs(p.gp) >= POWELL * p.gg


@jitted
def _sloboda_step_is_due(settings: Settings, p: Products) -> bool:
    inexact = p.dg / np.sqrt(p.gg) >= INEXACT
    return inexact if settings.midpoint == _state.IF_INEXACT else settings.midpoint == _state.ALWAYS


@jitted
def _correct_gradient(s: State) -> bool:
    """Sloboda's g_bar, from the gradient halfway along the last step: Al-Bayati and Chilmerane
    (2005). It takes the place of g in the rule."""
    run, p, v, midpoint = s.progress, s.progress.products, s.vectors, s.aside
    rows = v.rows
    midpoint.step = -run.step.alpha / 2
    midpoint.f = value_at(s, midpoint.step, _state.GRADIENT)
    if not complete(s, midpoint, False):
        return False
    vec.combine(v, rows.g_bar, vec.dot(v, rows.g_bar, rows.d) / midpoint.slope, rows.g_trial, -1.0)
    if rows.lower:
        vec.multiply(v, rows.g_bar, rows.free)
    if rows.z:
        _apply_metric(s, rows.z_prev, rows.g_bar)
    p.gg, p.pp = vec.dot(v, rows.g_bar, _corrected_gradient(rows)), run.direction.bar_norm2
    run.direction.bar_norm2 = p.gg
    return True


@jitted
def _descends_enough(settings: Settings, new: Direction, gg: float, dd: float) -> bool:
    if new.slope <= -SUFFICIENT_DESCENT * new.gamma * gg:
        return True
    # A user's direction may have any length, so it is judged by its angle with -g.
    angle_will_do = new.slope <= -SUFFICIENT_DESCENT * np.sqrt(gg) * np.sqrt(dd)
    return settings.rule_gives_direction and angle_will_do


@jitted
def _conjugate(s: State) -> bool:
    """Returns whether the direction can be used, or else the run has ended."""
    run, settings, v = s.progress, s.settings, s.vectors
    p, new, nfev, single = run.products, run.direction, run.nfev, run.precision.single
    if _restart_is_due(settings, new, p):
        return False
    z, gg, usable = _preconditioned_gradient(v.rows), p.gg, True
    is_sloboda = _sloboda_step_is_due(settings, p)
    if is_sloboda:
        z, usable = _corrected_gradient(v.rows), _correct_gradient(s)
    if s.status == _state.MAXTIME:  # a resumed run will evaluate the midpoint again
        disown_calls(s, nfev, run.njev, single)
        return True
    _apply_rule(s)
    if usable and (v.rows.z or not settings.rule_gives_direction):
        form(run, v, z, is_sloboda)
    run.phase = FRESH_DIRECTION
    downhill = usable and _adopt(run, v)
    if not settings.repairs:
        if not downhill and s.status == RUNNING:
            s.status = _state.NOT_DOWNHILL
        return True
    p.gg = gg
    dd = new.dd_metric if v.rows.z else new.dd
    return downhill and (_descends_enough(settings, new, gg, dd) or not settings.checks)


@jitted
def choose(s: State) -> None:
    """The phases FRESH_DIRECTION and NEXT_DIRECTION."""
    run, v = s.progress, s.vectors
    fresh = run.phase == FRESH_DIRECTION
    if fresh:
        best.set_aside(run.best, v)
        if not s.settings.memory:
            vec.copy(v, v.rows.g_prev, v.rows.g)  # no previous gradient: y = 0
        survey(s.settings, v)
        read_survey(s)
        if v.rows.z:
            run.pairs.waiting = 0
            precondition_gradient(s)
        run.products.f = run.products.f_prev = run.iterate.f
    if fresh and not s.settings.memory:
        _steepest_descent(s)
    elif not (_quasi_newton(s) if s.settings.memory else _conjugate(s)):
        run.nrestart += 1
        _steepest_descent(s)


@jitted
def _interpolate_products(p: Products, fraction: float) -> bool:
    """Turn the products of g into those of p + fraction y. Returns whether they are accurate."""
    more = fraction - 1
    terms = p.gg + more * more * p.yy
    p.gg = terms + 2 * more * p.gy
    p.gp += more * (p.gy - p.yy)
    p.gy, p.yy = fraction * (p.gy + more * p.yy), fraction * fraction * p.yy
    p.dg, p.dy = p.dg + more * p.dy, fraction * p.dy
    return p.gg > CANCELLATION * terms


@jitted
def anticipate(s: State) -> bool:
    """Choose the coefficients before the step is taken, from the products that its trial measured,
    so that one pass can update both x and d. Returns False if `choose` must do it afterwards."""
    run, settings, p, new = s.progress, s.settings, s.progress.products, s.progress.direction
    if run.iterate.interpolated and not _interpolate_products(p, run.step.fraction):
        return False
    restarts = _restart_is_due(settings, new, p)
    if restarts:
        _set_steepest(s)
    elif _sloboda_step_is_due(settings, p):
        return False
    else:
        _apply_rule(s)
    slope, dd = algebra.slope(new, p), algebra.squared_length(new, p)
    downhill = -math.inf < slope < -SUFFICIENT_DESCENT * abs(new.gamma) * p.gg
    if not (downhill and CANCELLATION * new.gamma * new.gamma * p.gg < dd < math.inf):
        return False
    if restarts:
        run.nrestart, new.age = run.nrestart + 1, 0
    new.slope, new.dd = slope, dd
    return True
