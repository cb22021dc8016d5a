"""The default stopping rule, which `docs/verdicts.md` states in formulas.

Here `fall` is how far f has come down since the start. The rule holds once

1. the gradient is at most 1e-5, and at most 1e-7 of the first gradient, and
2. f has lately fallen by at most 1e-10 of the smaller of |f| and `fall`, or |f| <= 1e-12 `fall`.

Some runs never get there, because they began near the answer or the minimiser is singular. So once
the gradient is within 1e-5 and f makes no significant progress, a run may only double its calls.
"""

import math

from .._numba.jit import jitted
from .._state import SCIPY_GTOL, Mark, Progress

RELATIVE_GTOL = 1e-7  # of the first gradient: condition 1
RELATIVE_FTOL = 1e-10  # of the smaller of |f| and its fall: condition 2
ZERO = 1e-12  # of the fall: an f that has reached a minimum of 0
# A weak direction shows only once the rest of the gradient has fallen below its slope. So while a
# run has cost next to nothing, it asks for three more digits.
CHEAP = 50_000  # calls times variables
DEEPER = 1e-3  # the factor on RELATIVE_GTOL and ZERO until then
SIGNIFICANT = 1e-8  # of the smaller of |f| and its fall: progress that is still worth waiting for
NEAR_ZERO = 1e-6  # of the fall: a loss so small that no further progress is significant
WINDOW_SHARE, SHORTEST_WINDOW = 1 / 8, 4  # "lately": a share of the iterations, and a count of them


@jitted
def tolerance(f: float, fall: float) -> float:
    """The change in f that counts as none."""
    return RELATIVE_FTOL * min(abs(f), fall)


@jitted
def is_near_zero(f: float, fall: float) -> bool:
    return abs(f) <= NEAR_ZERO * fall


@jitted
def significant(f: float, fall: float) -> float:
    """The least change in f that counts as progress. After a start near the answer the fall is
    itself tiny, so f's own size is a measure too."""
    return max(SIGNIFICANT * min(abs(f), fall), RELATIVE_FTOL * abs(f))


@jitted
def _update(mark: Mark, f: float, nit: int, change: float) -> None:
    """The mark moves to the iterate whenever f has fallen from it by more than `change`."""
    if not mark.f - f <= change:
        mark.nit, mark.f = nit, f


@jitted
def follow(run: Progress, n: int) -> None:
    """Take in the step just made, which is not counted yet."""
    stop, f, gnorm, nit = run.stop, run.iterate.f, run.iterate.gnorm, run.nit + 1
    fall, lately = max(run.f_start - f, 0.0), nit - max(WINDOW_SHARE * nit, SHORTEST_WINDOW)
    _update(stop.level, f, nit, tolerance(f, fall))
    is_level = stop.level.nit <= lately
    depth = DEEPER if n * run.nfev <= CHEAP else 1.0
    # A far start makes any f seem to be 0, and a check may have shown that this one is not.
    is_zero = abs(f) <= depth * ZERO * fall < stop.checked_f
    gtol = min(SCIPY_GTOL, RELATIVE_GTOL * stop.first_gnorm * (1.0 if is_zero else depth))
    stop.holds = gnorm <= gtol and (is_level or is_zero)

    has_slowed = stop.progress.nit <= lately
    least_progress = NEAR_ZERO * fall if is_near_zero(f, fall) else significant(f, fall)
    _update(stop.progress, f, nit, least_progress)
    if has_slowed and gnorm <= SCIPY_GTOL and not stop.most_calls:
        stop.most_calls = 2 * run.nfev
    elif not has_slowed and stop.progress.nit == nit:  # the mark has moved twice lately
        stop.most_calls = 0


@jitted
def is_due(run: Progress) -> bool:
    """Whether the rule holds, or the run has doubled its calls while waiting for it to."""
    return run.stop.holds or (
        0 < run.stop.most_calls <= run.nfev and run.iterate.gnorm <= SCIPY_GTOL
    )


@jitted
def is_all_but_met(run: Progress) -> bool:
    """Whether a run that a budget ends may count as a success: the gradient would satisfy SciPy,
    the last step made no significant progress, and no check has found x wanting."""
    is_level = 0 < run.stop.progress.nit < run.nit
    is_doubted = run.check.f < math.inf and not run.check.is_polishing
    return run.best.gnorm <= SCIPY_GTOL and is_level and not is_doubted


@jitted
def restart(run: Progress) -> None:
    """A check has found that x is no minimiser after all, so the rule must be met afresh."""
    stop = run.stop
    stop.level.nit = stop.progress.nit = run.nit
    stop.holds, stop.most_calls, stop.checked_f = False, 0, abs(run.iterate.f)
