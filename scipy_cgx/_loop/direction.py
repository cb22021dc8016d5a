"""Forming the next direction: the rule's formula, restarts, and repair when it is not downhill."""

import math

from .._intrinsics import call_at
from .._jit import jitted
from .._kernels import operations as op
from .._state import ALWAYS, IF_INEXACT, NOT_DOWNHILL, RUNNING, STUCK, State
from .best import set_aside
from .calls import value_at
from .evaluation import complete
from .host import call_python, sweep
from .pairs import aim_with_pairs, forget, precondition

POWELL = 0.2
INEXACT = 0.2  # the hybrid's switch
SUFFICIENT_DESCENT = 1e-4


@jitted
def _free_gradient(s: State) -> int:
    rows = s.progress.rows
    return rows.g_free if rows.lower else rows.g


@jitted
def _preconditioned_gradient(s: State) -> int:
    return s.progress.rows.z if s.progress.rows.z else _free_gradient(s)


@jitted
def survey_operations(s: State) -> int:
    """What the pass that reaches a new iterate must measure, for `survey`."""
    rows = s.progress.rows
    products = op.PRODUCTS if s.settings.memory == 0 and not rows.z else 0
    return products | (op.HOLD if rows.lower else 0)


@jitted
def survey(s: State, f_prev: float) -> None:
    """Fill `s.products` from the pass just made."""
    run, sums, p = s.progress, s.sums, s.products
    s.any_held = sums.held > 0
    if run.rows.z:
        run.rows.z, run.rows.z_prev = run.rows.z_prev, run.rows.z
        precondition(s, _free_gradient(s), run.rows.z)
        sweep(s, op.PRODUCTS)
        sums.dd = run.dd_metric
    p.gg, p.gp, p.pp, p.gy, p.yy = sums.gg, sums.gp, sums.pp, sums.gy, sums.yy
    p.dg, p.dp, p.dy, p.dd = sums.dg, sums.dp, sums.dy, sums.dd
    p.f, p.f_prev = run.f, f_prev


@jitted
def _adopt(s: State) -> bool:
    """Take in the pass that formed d, and return whether d is downhill."""
    run, sums = s.progress, s.sums
    run.slope, run.dd, run.dmax = sums.slope, sums.dd, sums.dmax
    # A little past the bound, so that rounding cannot leave the variable short of it.
    run.kink = (1 + 1e-12) / sums.inverse_kink
    run.last_kink = (1 + 1e-12) * sums.last_kink if run.rows.lower else math.inf
    run.aimed = -math.inf < run.slope < 0 and run.dd < math.inf
    return run.aimed


@jitted
def _combine(s: State, source: int, gamma: float, beta: float) -> bool:
    p = s.products
    s.job.source, s.job.gamma, s.job.beta = source, gamma, beta
    sweep(s, op.COMBINE | op.CONFINE | op.AIM)
    s.progress.dd_metric = gamma * gamma * p.gg
    if beta != 0:
        s.progress.dd_metric += beta * (beta * p.dd - 2 * gamma * p.dg)
    return _adopt(s)


@jitted
def _beta(s: State) -> float:
    s.products.gamma = 1.0
    if s.hooks.beta:
        s.job.source = _free_gradient(s)
        call_python(s, s.hooks.beta)
        return s.value
    return call_at(s.hooks.rule, s.products)


@jitted
def _reset_bar(s: State) -> None:
    run = s.progress
    if run.rows.g_bar:
        s.job.source, s.job.target = _free_gradient(s), run.rows.g_bar
        sweep(s, op.COPY)
        run.bar_norm2 = s.products.gg


@jitted
def _aim_steepest(s: State) -> None:
    run = s.progress
    s.products.gamma = 1.0
    if s.hooks.rule and s.settings.memory == 0:
        call_at(s.hooks.rule, s.products)  # for its gamma
    gamma = s.products.gamma if 0 < s.products.gamma < math.inf else 1.0
    source = _preconditioned_gradient(s)
    _reset_bar(s)
    run.steepest, run.since_restart = True, 0
    if _combine(s, source, gamma, 0.0):
        return
    # Even -g is no use if g.g is out of range, until it is scaled.
    _combine(s, source, 1.0, 0.0)
    if not _combine(s, source, 1 / run.dmax, 0.0) and s.status == RUNNING:
        s.status = STUCK


@jitted
def _aim_quasi_newton(s: State) -> None:
    run = s.progress
    aim_with_pairs(s, _free_gradient(s))
    run.steepest = run.pair_count == 0
    if not _adopt(s) and s.status == RUNNING:
        forget(s)
        run.nrestart += 1
        _aim_steepest(s)


@jitted
def aim_afresh(s: State) -> None:
    """Aim from the iterate without the previous direction."""
    rows = s.progress.rows
    set_aside(s)
    s.job.source, s.job.target = rows.g, rows.trial  # no previous gradient: y = 0
    sweep(s, op.COPY | survey_operations(s))
    survey(s, s.progress.f)
    if s.settings.memory:
        _aim_quasi_newton(s)
    else:
        _aim_steepest(s)


@jitted
def _take_sloboda_step(s: State) -> bool:
    """Form the new g_bar from the gradient halfway along the last step, for the rule to use."""
    run, p = s.progress, s.products
    halfway = -run.last_step / 2
    s.gradient_only = True
    f = value_at(s, halfway)
    s.gradient_only = False
    if not complete(s, halfway, f):
        return False
    s.job.target = run.rows.g_bar
    sweep(s, op.DOT)
    s.job.gamma = s.sums.dot / s.slope
    sweep(s, op.SLOBODA)
    p.gg, p.pp = s.sums.gg, run.bar_norm2
    run.bar_norm2 = p.gg
    return True


@jitted
def _restart_is_due(s: State) -> bool:
    settings, p = s.settings, s.products
    if 0 < settings.period <= s.progress.since_restart:
        return True
    return settings.powell and abs(p.gp) >= POWELL * p.gg


@jitted
def aim(s: State) -> None:
    """Aim from the iterate that a step has just reached, after `survey`."""
    run, settings, p = s.progress, s.settings, s.products
    run.since_restart += 1
    if settings.memory:
        if 0 < settings.period <= run.since_restart:
            forget(s)
            run.nrestart, run.since_restart = run.nrestart + 1, 0
        _aim_quasi_newton(s)
        return
    if not _restart_is_due(s):
        source, gg, usable = _preconditioned_gradient(s), p.gg, True
        inexact = p.dg / math.sqrt(gg) >= INEXACT
        if settings.midpoint == ALWAYS or (settings.midpoint == IF_INEXACT and inexact):
            source, usable = run.rows.g_bar, _take_sloboda_step(s)
        else:
            _reset_bar(s)
        beta = _beta(s)
        run.steepest = beta == 0 and source != run.rows.g_bar
        downhill = usable and _combine(s, source, p.gamma, beta)
        if not settings.repairs:
            if not downhill and s.status == RUNNING:
                s.status = NOT_DOWNHILL
            return
        if downhill and (run.slope <= -SUFFICIENT_DESCENT * p.gamma * gg or not settings.recovers):
            return
        p.gg = gg
    run.nrestart += 1
    _aim_steepest(s)
