"""Where each line search starts, and how much noise it allows in f."""

import math

from .._jit import jitted
from .._state import ANALYTIC, APPROXIMATE_WOLFE, EPS, EXACT, SINGLE_EPS, State
from . import line_search

MAX_NOISE = 1e-6  # relative to f
MAX_NUDGES = 30
OPENING = 0.1  # of the largest variable
OPENING_C2 = 0.4
NEGLIGIBLE = 1e-30  # a start or step this small says nothing of the scale: it stands for zero
MAX_GROWTH = 10.0  # of a first trial over the step before


@jitted
def _opening_step(s: State) -> float:
    run, settings = s.progress, s.settings
    if settings.initial_step and run.nit == 0:
        return settings.initial_step / math.sqrt(run.dd)
    if settings.keeps_length:
        return 1 / math.sqrt(run.dd)
    if settings.line_search == EXACT:
        return 0.01 * (run.xmax if run.xmax > NEGLIGIBLE else 1.0) / run.dmax
    if s.hooks.preconditioner and run.nit == 0:
        return 1.0 / s.products.gamma if run.rows.z and 0 < s.products.gamma < math.inf else 1.0
    if run.xmax > NEGLIGIBLE:
        if run.nit == 0 and run.last_kink < math.inf:  # the box says how far is worth looking
            return min(run.last_kink / 2, run.xmax / run.dmax)
        return OPENING * run.xmax / run.dmax
    step = 2 * abs(run.f / run.slope)
    return step if NEGLIGIBLE < step * run.dmax < 1 else 1 / run.dmax


@jitted
def _suggested_step(s: State) -> float:
    run, settings = s.progress, s.settings
    if run.last_length == 0:
        return _opening_step(s)
    same_length = run.last_length / math.sqrt(run.dd)
    if settings.keeps_length:
        return same_length
    if run.pair_count:
        step = 1.0
    else:  # between the last step and the one that promises the same decrease
        step = math.sqrt(run.last_step) * math.sqrt(run.last_decrease / run.slope)
    if settings.line_search == EXACT:
        return 0.25 * min(step, same_length)
    return min(step, MAX_GROWTH * same_length)


@jitted
def _longest_step(s: State) -> float:
    return min(s.progress.last_kink, s.settings.max_step / math.sqrt(s.progress.dd))


@jitted
def first_step(s: State) -> float:
    step = _suggested_step(s)
    return min(step if 0 < step < math.inf else 1 / s.progress.dmax, _longest_step(s))


@jitted
def _allow_for_noise(s: State) -> None:
    """Set how far f may seem to rise in a good step. It never lifts a run above its start."""
    run, search = s.progress, s.progress.search
    least = 4 * SINGLE_EPS if run.single and run.nfev > 4 else line_search.NOISE
    headroom = max(run.f_start - run.f, 0.0) + least * abs(run.f_start)
    # The second term is for an f that is the small difference of large terms.
    most = max(MAX_NOISE * abs(run.f), 50 * EPS * abs(run.f_start))
    usual = max(least, run.noise_level) * abs(run.f) + 4 * EPS * run.leverage
    usual += run.differences.quantum
    search.noise = min(usual, headroom)
    search.max_noise = min(max(usual, most), headroom)


@jitted
def nudge(s: State) -> bool:
    """Step a few units in the last place, whatever the slope, if rounding has pinned the run.

    Between two neighbouring points the slope can jump from downhill to uphill. From a little
    further off the way back rounds differently, and often reaches a smaller gradient.
    """
    run, search = s.progress, s.progress.search
    if search.kind != APPROXIMATE_WOLFE or s.settings.scheme != ANALYTIC or search.settling:
        return False
    if not search.high.slope >= 0 or run.nudges >= MAX_NUDGES:
        return False
    run.nudges += 1
    step = max(run.nudges * EPS * run.xmax / run.dmax, 4 * search.high.step)
    line_search.begin(search, run.f, run.slope, step)
    search.settling = run.searching = True
    return True


@jitted
def begin_search(s: State) -> None:
    run, settings, search = s.progress, s.settings, s.progress.search
    search.kind, search.c1, search.c2 = settings.line_search, settings.c1, settings.c2
    search.first_c2 = settings.first_c2
    if settings.memory and run.pair_count == 0:  # this step sets the scale for those to come
        search.first_c2 = min(settings.c2, OPENING_C2)
    _allow_for_noise(s)
    search.max_step = _longest_step(s)
    search.kink = run.kink
    line_search.begin(search, run.f, run.slope, first_step(s))
    run.searching = True
