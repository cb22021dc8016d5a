"""Forming the next direction: the rule's formula, restarts, and repair when it is not downhill."""

import math

from .._intrinsics import call_at
from .._jit import jitted
from .._kernels import operations as op
from .._state import ALWAYS, IF_INEXACT, NOT_DOWNHILL, RUNNING, STUCK, Products, State
from .best import set_aside
from .calls import value_at
from .evaluation import complete, take_products
from .host import call_python, sweep
from .pairs import aim_with_pairs, forget, precondition

POWELL = 0.2
INEXACT = 0.2  # the hybrid's switch
SUFFICIENT_DESCENT = 1e-4
CANCELLATION = 1e-4  # a foreseen square this far below its terms must be measured instead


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
def survey(s: State) -> None:
    """Fill `s.products` from the pass just made."""
    run, sums = s.progress, s.sums
    s.any_held = sums.held > 0
    if run.rows.z:
        run.rows.z, run.rows.z_prev = run.rows.z_prev, run.rows.z
        precondition(s, _free_gradient(s), run.rows.z)
        sweep(s, op.PRODUCTS)
        sums.dd = run.dd_metric
    take_products(s)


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
def _squared_length(p: Products, gamma: float, beta: float) -> float:
    old_part = beta * (beta * p.dd - 2 * gamma * p.dg) if beta != 0 else 0.0
    return gamma * gamma * p.gg + old_part


@jitted
def _combination(s: State, source: int, gamma: float, beta: float) -> int:
    """The operations for d = -gamma source + beta d. Only Sloboda's step keeps its own g_bar."""
    run = s.progress
    s.job.source, s.job.gamma, s.job.beta = source, gamma, beta
    if not run.rows.g_bar or source == run.rows.g_bar:
        return op.COMBINE
    run.bar_norm2 = s.products.gg
    return op.COMBINE | op.RESET_BAR


@jitted
def _combine(s: State, source: int, gamma: float, beta: float) -> bool:
    sweep(s, _combination(s, source, gamma, beta) | op.CONFINE | op.AIM)
    s.progress.dd_metric = _squared_length(s.products, gamma, beta)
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
def _restart_gamma(s: State) -> float:
    s.products.gamma = 1.0
    if s.hooks.rule and s.settings.memory == 0:
        call_at(s.hooks.rule, s.products)  # for its gamma
    return s.products.gamma if 0 < s.products.gamma < math.inf else 1.0


@jitted
def _aim_steepest(s: State) -> None:
    run, gamma, source = s.progress, _restart_gamma(s), _preconditioned_gradient(s)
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
    survey(s)
    s.products.f = s.products.f_prev = s.progress.f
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
    applies = settings.powell and s.progress.since_restart >= settings.shortest_cycle
    return applies and abs(p.gp) >= POWELL * p.gg


@jitted
def _sloboda_step_is_due(s: State) -> bool:
    inexact = s.products.dg / math.sqrt(s.products.gg) >= INEXACT
    return s.settings.midpoint == ALWAYS or (s.settings.midpoint == IF_INEXACT and inexact)


@jitted
def _blend_products(p: Products, fraction: float) -> bool:
    """Turn the products of g into those of p + fraction y. Returns whether they are accurate."""
    more = fraction - 1
    terms = p.gg + more * more * p.yy
    p.gg = terms + 2 * more * p.gy
    p.gp += more * (p.gy - p.yy)
    p.gy, p.yy = fraction * (p.gy + more * p.yy), fraction * fraction * p.yy
    p.dg, p.dy = p.dg + more * p.dy, fraction * p.dy
    return p.gg > CANCELLATION * terms


@jitted
def aim_ahead(s: State, fraction: float) -> int:
    """Aim before the step is taken, from what its trial measured, so that one pass can do both.

    Returns the operations to add to that pass, or 0 if the case is one for `aim`.
    """
    run, p = s.progress, s.products
    if fraction != 1 and not _blend_products(p, fraction):
        return 0
    restarts = _restart_is_due(s)
    if restarts:
        beta, gamma = 0.0, _restart_gamma(s)
    elif _sloboda_step_is_due(s):
        return 0
    else:
        beta, gamma = _beta(s), p.gamma
    slope, dd = beta * p.dg - gamma * p.gg, _squared_length(p, gamma, beta)
    downhill = -math.inf < slope < -SUFFICIENT_DESCENT * abs(gamma) * p.gg
    if not (downhill and CANCELLATION * gamma * gamma * p.gg < dd < math.inf):
        return 0
    if restarts:
        run.nrestart, run.since_restart = run.nrestart + 1, 0
    run.slope, run.dd, run.steepest, run.aimed = slope, dd, beta == 0, True
    return _combination(s, run.rows.g, gamma, beta) | op.DMAX | op.PLACE


@jitted
def aim(s: State) -> None:
    """Aim from the iterate that a step has just reached, after `survey`."""
    run, settings, p = s.progress, s.settings, s.products
    if settings.memory:
        if 0 < settings.period <= run.since_restart:
            forget(s)
            run.nrestart, run.since_restart = run.nrestart + 1, 0
        _aim_quasi_newton(s)
        return
    if not _restart_is_due(s):
        source, gg, usable = _preconditioned_gradient(s), p.gg, True
        if _sloboda_step_is_due(s):
            source, usable = run.rows.g_bar, _take_sloboda_step(s)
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
