"""Making sure that the values that a resumed run inherits are those of its own objective.

That takes a call at the earlier run's best point. It is not counted, so that the result is that of
an unbroken run. If the objective has changed, as it may between the stages of a penalty method,
the run goes on without those values.
"""

import marshal
import math
from collections.abc import Mapping
from typing import Any
from zlib import crc32

import numpy as np

from ..._check.record import Record
from ..._state import AT_ITERATE, EPS, EVALUATE, SINGLE_EPS, START, State
from ..arguments.values import Vector
from ..report import warn
from ..running.run import Run

ROUNDING, SINGLE_ROUNDING = 1e3 * EPS, 16 * SINGLE_EPS  # of f, as on another machine
CANCELLED_SHARE = 50 * EPS  # of the first f, for an f that is the small difference of large terms
GRADIENT_GROWTH = 10.0  # a factor that is allowed: at a minimiser the gradient may be all rounding
MOST_CALLS, SPREADS = 4, 100.0  # normal noise exceeds so many ranges of four about once in 1e5
SAMPLE = 64  # elements of an array, since every run pays for their checksum
_ATOMS = frozenset({bool, int, float, complex, str, bytes, type(None)})
_HAVE_DTYPES = np.ndarray, np.generic


class Vouched(dict[str, Any]):
    """An earlier result that is known to be of this objective, and so needs no call."""


def checksum(args: tuple[Any, ...]) -> int:
    """Of those `args` that can hardly be a counter or a log."""
    data = []
    for value in args:
        if type(value) in _ATOMS:
            data.append(value)
        elif isinstance(value, _HAVE_DTYPES) and value.dtype.kind in "fc":
            data.append(np.asarray(value).flat[:: value.size // SAMPLE + 1].tobytes())
    return crc32(marshal.dumps(data, 2))  # later versions record which values are shared


def check(run: Run, earlier: Mapping[str, Any]) -> None:
    """Given a run that has just been restored from `earlier`. Another objective is an error if it
    has other data, or if the stored values say that nothing is left to do."""
    settings, progress, rows = run.s.settings, run.s.progress, run.s.vectors.rows
    best, objective = progress.best, run.objective
    if isinstance(earlier, Vouched) or not math.isfinite(best.f):
        return
    if (calls := int(min(MOST_CALLS, settings.maxfun - progress.nfev))) < 1:
        if earlier.get("success"):
            warn("'maxfun' leaves no call to check that 'resume' is from the same objective")
        return
    at = (rows.x, rows.g) if best.place == AT_ITERATE else (rows.x_best, rows.g_best)
    x, g = (run.vectors[row] for row in at)
    is_users = objective.jac is not None and not progress.precision.met_infinite_slope
    knows_gradient = best.has_gradient and is_users
    relative = SINGLE_ROUNDING if progress.precision.single else ROUNDING
    noise = relative * abs(best.f) + CANCELLED_SHARE * abs(progress.f_start) + progress.search.noise
    allowed, gaps = [noise, max(settings.gtol, GRADIENT_GROWTH * abs(g).max())], []
    for _ in range(calls):  # more than once only to learn whether f is random
        point = x.copy()
        f, now = (
            objective.value_and_gradient(point)
            if knows_gradient
            else (objective.value(point), None)
        )
        with np.errstate(all="ignore"):
            gaps.append([f - best.f, 0.0 if now is None else abs(now - g).max()])
            differs = ~(np.abs(gaps[-1]) <= allowed + SPREADS * np.ptp(gaps, axis=0))
        if not (differs[0] or (knows_gradient and differs[1])):
            return
    data = checksum(objective.args)
    has_other_data = earlier["state"].get("args", data) != data
    if not (has_other_data or _would_end_at_once(run)):
        _go_on_from(run, x, f)
        return
    cause = "other 'args'" if has_other_data else "another objective, or other 'args'"
    change = (
        f"f was {best.f!r} and is now {f!r}"
        if differs[0]
        else f"the gradient has changed by {gaps[-1][1]:.3g}"
    )
    raise ValueError(
        f"'resume' is from a run with {cause}: at its x, {change}. "
        "To start a new problem from that x, pass it as x0 without 'resume'."
    )


def _would_end_at_once(run: Run) -> bool:
    settings, progress = run.s.settings, run.s.progress
    if settings.default_stop:
        return progress.check.ended_at == progress.nfev
    if progress.phase in (START, EVALUATE) or progress.iterate.interpolated:
        return False
    is_flat = settings.ftol > 0 and abs(progress.fall) <= settings.ftol
    return is_flat or progress.iterate.gnorm <= settings.gtol


def _go_on_from(run: Run, x: Vector, f: float) -> None:
    """Keep the counts, pairs and scales, and forget every value, gradient and verdict."""
    s, fresh = run.s, State.from_buffer_copy(run.plan.state)
    progress, probes = s.progress, s.progress.check.diagonal_probes
    for name in "best", "gain", "trend", "stop", "check", "search", "fall", "last_fall":
        setattr(progress, name, getattr(fresh.progress, name))
    here, best, estimate = progress.iterate, progress.best, progress.differences
    run.vectors[s.vectors.rows.x] = x
    here.f = best.f = best.lowest_f = progress.f_start = progress.f_shown = f
    here.gnorm, here.xmax, here.interpolated = math.inf, abs(x).max(), False
    estimate.refinements, estimate.agreed, estimate.bias = 0, False, 0.0
    progress.gain.nit = progress.nit
    progress.check.due += progress.nfev
    progress.check.slow_at += progress.nfev
    if progress.phase != START:
        progress.phase = EVALUATE
    if s.vectors.rows.start:
        run.vectors[s.vectors.rows.start] = x
    s.settings.gtol, progress.check.diagonal_probes = fresh.settings.gtol, probes
    run.record = Record(nhev=run.record.nhev)
