"""`error.partial_result`: what a run had reached when an exception ended it.

The exception may have struck anywhere, so only the best point and what was learnt about f are
trusted. A resumed run starts a new line from there.
"""

import contextlib
import math

from scipy.optimize import OptimizeResult

from ..._loop import best
from ..._numba.interpreter import IeeeArithmetic
from ..._state import AT_ITERATE, EVALUATE, FRESH_DIRECTION, HALTED, START, State
from ..._vectors import operations as vec
from ..running.run import Run
from . import messages, result

NOTE_AFTER = 2.0  # seconds
_NOTE = "The best point so far is in this exception's partial_result"


def attach(error: BaseException, run: Run, seconds: float) -> None:
    """An outer run's result replaces an inner one's, as the exception passes through it."""
    with contextlib.suppress(Exception):  # such as a lack of memory, which must not hide `error`
        if run.lender:
            run.lender.release()
        if run.on_host:
            run.s.vectors.runner = 0  # its threads have ended
        with IeeeArithmetic():
            _stand_at_best_point(run.s)
        run.s.status, run.s.settings.maxfun = HALTED, 0  # no call may be made for the result
        run.parted_at = None
        partial = result.complete(run)
        messages.set_reason(partial, "interrupted")
        leave_on(error, partial, seconds, is_resumable=run.on_host)


def leave_on(
    error: BaseException, partial: OptimizeResult, seconds: float, is_resumable: bool
) -> None:
    attributes = vars(error)  # a frozen dataclass refuses `setattr`, and `add_note`
    attributes["partial_result"] = partial
    if seconds > NOTE_AFTER and partial.nfev > 1:
        notes = [note for note in attributes.get("__notes__", ()) if _NOTE not in str(note)]
        use = ", which the option 'resume' accepts" if is_resumable else ""
        reached = f"f = {partial.fun:.6g} after {partial.nit} iterations"
        attributes["__notes__"] = [*notes, f"{_NOTE} ({reached}){use}."]


def _stand_at_best_point(s: State) -> None:
    progress, v = s.progress, s.vectors
    here, lowest = progress.iterate, progress.best
    if v.raised:  # a pass was lost, so no value is known to belong to any row
        v.raised, progress.phase = False, START
        lowest.f, lowest.place, lowest.has_gradient = math.nan, AT_ITERATE, False
        lowest.lowest_f = lowest.gnorm = math.inf
    if progress.phase != START:
        if lowest.place != AT_ITERATE:
            best.retreat(progress, v)
        here.f, here.gnorm, here.interpolated = lowest.f, lowest.gnorm, False
        progress.phase = FRESH_DIRECTION if lowest.has_gradient else EVALUATE
    elif math.isnan(lowest.f):  # by this count the loop knows that it has no value yet
        s.closing_nfev, progress.nfev = s.closing_nfev + progress.nfev, 0
    if not lowest.has_gradient:
        vec.fill(v, v.rows.scratch, math.nan)
    vec.flush(v)
