"""The result of a run."""

import functools
import math
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from ..._check import reporting
from ..._loop import convergence
from ..._state import AT_ITERATE, MAXFUN, MAXTIME, NO_VERDICT, STUCK
from ..arguments.space import HostSpace
from ..resuming import state
from ..running.run import Run
from . import messages
from .hess_inv import inverse_hessian


def _best_point(run: Run) -> OptimizeResult:
    """The point to return, in the run's own arrays, the counts, and the loop's reason to stop."""
    s, vectors = run.s, run.vectors
    progress, rows = s.progress, s.vectors.rows
    reason, status, message = messages.of_loop(s)
    x, f, g = rows.x, progress.iterate.f, rows.g
    if status:
        best = progress.best
        f = best.f
        if best.place != AT_ITERATE:
            x, g = rows.x_best, rows.g_best
        if not best.has_gradient:
            g = rows.scratch
    return OptimizeResult(
        message=message,
        success=status == 0,
        status=status,
        reason=reason,
        fun=np.float64(f),
        x=vectors[x],
        jac=vectors[g],
        nit=progress.nit,
        nfev=progress.nfev + s.closing_nfev,
        njev=progress.njev + s.closing_njev,
        nrestart=progress.nrestart,
    )


def active_mask(xp: Any, box: Any, x: Any, g: Any) -> Any:
    """-1 or 1 for a variable on its lower or upper bound. If they are equal, its slope decides."""
    lower, upper = box
    on_upper = (x >= upper) & ((x > lower) | (g < 0))
    ones = xp.ones_like(x, dtype=xp.asarray(0).dtype)
    return xp.where(on_upper, ones, xp.where(x <= lower, -ones, 0 * ones))


def verdict(run: Run) -> OptimizeResult:
    """The same, with the reason for a failure looked into, which may take a few calls.

    Its arrays have the form of x0.
    """
    s, record, check = run.s, run.record, run.s.progress.check
    if not isinstance(run.space, HostSpace) and run.space.library.is_blocked:
        # Whatever was made of the NaNs that came instead
        s.status, check.verdict = MAXTIME, NO_VERDICT
        check.needs_last_call = False
    is_out_of_budget = s.status in (MAXFUN, MAXTIME) and s.settings.default_stop
    if run.lender:
        run.lender.release()  # or the result's arrays would add to the peak
    result = _best_point(run)
    if s.status == STUCK:
        value = functools.partial(run.counted_value, result)
        reason = messages.diagnose(s, result, value, run.arguments.box, run.space)
        messages.set_reason(result, reason)
        messages.explain_failure(s, result)
    elif is_out_of_budget and not s.settings.scheme and convergence.is_all_but_met(s.progress):
        messages.set_reason(result, "gtol")
        result.update(success=True, message=result.message + messages.UNCHECKED)
    elif check.verdict and result.success:
        messages.explain_success(s, result, record, run.misses_tol)
    if record.stretch.origin:
        result["message"] += f" {messages.PRECONDITIONED[record.stretch.origin]}"
    if callable(run.objective.hess) or callable(run.objective.hessp):
        result["nhev"] = record.nhev
    is_due = reporting.lacks_last_call(s) or (run.is_measured and check.needs_last_call)
    if is_due or s.progress.precision.met_infinite_slope:
        _call_at_result(run, result, is_due)
    if run.arguments.box:
        result["active_mask"] = active_mask(run.space.xp, run.arguments.box, result.x, result.jac)
        if result.success and run.on_host:
            result["message"] += messages.word_on_bounds(result.active_mask)
    if not run.arguments.method.default.learns_curvature:
        result["rescaled_at"] = at if (at := s.progress.pairs.rescaled_at) >= 0 else None
        messages.explain_rule(s, result)
    result["x"], result["jac"] = run.space.copy(result.x), run.space.copy(result.jac)
    if form := run.arguments.form:
        result.update(x=form.shown(result.x), jac=form.shown(result.jac))
        if "active_mask" in result:
            result["active_mask"] = result.active_mask.reshape(form.shape)
        if result.reason == "gradient":
            result["message"] += run.arguments.gradient_hint
    return result


def complete(run: Run) -> OptimizeResult:
    """The same, with all that holds on to the run's vectors, and what the observer recorded."""
    result, arguments = verdict(run), run.arguments
    if run.on_host:
        model, parted_at = run.work.model(run.s.progress.check), run.parted_at
        if arguments.method.default.learns_curvature or run.has_measured:
            result["hess_inv"] = inverse_hessian(run, model)
        make = parted_at.copy if parted_at else state.save(run, model)
        result["state"] = state.Stored.on_demand(make)
    if run.observer:
        run.observer.add_to(result, run.s.progress.check.ended_at >= 0)
    return result


def _call_at_result(run: Run, result: OptimizeResult, is_due: bool) -> None:
    """It leaves an objective with state there. And the loop keeps finite stand-ins for infinite
    slopes, so only this call gives the true gradient."""
    s, space, box, objective = run.s, run.space, run.arguments.box, run.objective
    stand_ins = None
    if box and s.progress.precision.met_infinite_slope and objective.jac is not None:
        on_bound = (result.x <= box[0]) | (result.x >= box[1])
        stand_ins = on_bound if space.any(on_bound) else None
    g, is_wanted = None, stand_ins is not None or (is_due and not s.out_of_time)
    if is_wanted and result.nfev < s.settings.maxfun:
        if stand_ins is None and objective.jac is True:  # a copy of g would add to the peak
            objective.value(space.copy(result.x))
        else:
            g = objective.value_and_gradient(space.copy(result.x))[1]
        result["nfev"] += 1
        result["njev"] += g is not None or objective.jac is True
    if stand_ins is not None:
        result["jac"] = space.xp.where(stand_ins, math.nan, result.jac) if g is None else g
