"""The line searches. They see only step, value and slope, and hand back after every trial.

All four share one bracket: `low` is downhill and acceptably low, and `high` is uphill, too high
or not finite, so an acceptable step lies between them. They differ in what they accept.
"""

import math

from .._jit import jitted
from .._state import APPROXIMATE_WOLFE, EXACT, WOLFE, Point, Search
from .interpolation import cubic, quadratic, secant, wall

CONTINUE, ACCEPT, FAIL, ENDLESS = range(4)

NOISE = 1e-12  # relative to f, until there is evidence of more
EXACT_SLOPE = 1e-13  # of the slope at the start
NOISY_SLOPE = 1e-11  # will do, once the slope has stopped shrinking
MAX_TRIALS = 60
MAX_EXACT_TRIALS = 300
TRUSTED_DIFFERENCE = 10.0  # in units of the noise


@jitted
def _set(point: Point, step: float, value: float, slope: float) -> None:
    point.step, point.value, point.slope = step, value, slope


@jitted
def begin(search: Search, value: float, slope: float, step: float) -> None:
    """Start from a downhill point. The caller has set the fields from `kind` to `kink`."""
    _set(search.start, 0.0, value, slope)
    _set(search.low, 0.0, value, slope)
    _set(search.last, 0.0, value, slope)
    _set(search.high, math.inf, math.inf, math.nan)
    search.step = min(step, search.max_step)
    search.trials = 0
    search.width = search.old_width = math.inf
    search.settling = search.found_noise = search.met_minus_infinity = False


@jitted
def needs_slope(search: Search, value: float) -> bool:
    """False where the value alone rules the trial out."""
    return value <= min(search.low.value, search.start.value) + search.max_noise


@jitted
def _decreases(search: Search, value: float, slope: float) -> bool:
    start = search.start
    if search.kind == EXACT:
        return True
    if value <= start.value + search.c1 * start.slope * min(search.step, search.kink):
        return True
    # Hager and Zhang: on a quadratic, this bound on the slope says the same as the one above.
    return (
        search.kind == APPROXIMATE_WOLFE
        and value >= start.value - search.noise
        and slope <= (2 * search.c1 - 1) * start.slope
    )


@jitted
def _levels_off(search: Search, slope: float) -> bool:
    steepness = -search.start.slope
    if search.step >= search.max_step and slope < 0:
        return True
    if search.step >= search.kink and search.trials > 1:
        # On a bent path the slope can jump over any interval.
        return slope >= -search.c2 * steepness or search.high.step < math.inf
    if search.kind == EXACT:
        flattest = min(abs(search.low.slope), abs(search.high.slope))
        only_noise_is_left = 0.5 * flattest <= abs(slope) <= NOISY_SLOPE * steepness
        return abs(slope) <= EXACT_SLOPE * steepness or only_noise_is_left
    if search.trials == 1 or (search.guessing and search.first_c2 < search.c2):
        return abs(slope) <= search.first_c2 * steepness
    return slope >= -search.c2 * steepness and (
        search.kind == WOLFE or slope <= search.c2 * steepness
    )


@jitted
def _values_are_telling(search: Search, a: Point, b: Point) -> bool:
    change = abs(b.step - a.step) * max(abs(a.slope), abs(b.slope))
    return max(change, abs(b.value - a.value)) > TRUSTED_DIFFERENCE * search.noise


@jitted
def _may_hide_a_minimiser(search: Search, trial: Point) -> bool:
    """Whether the line fell too little since `low` to have been downhill all the way."""
    low = search.low
    if not (trial.slope <= -EXACT_SLOPE * search.start.slope and trial.step < search.kink):
        return False
    width = trial.step - low.step
    shortfall = trial.value - low.value - width * (low.slope + trial.slope) / 2
    if shortfall <= TRUSTED_DIFFERENCE * search.noise:
        return False
    return low.step < cubic(low, trial) < low.step + 0.9 * width


@jitted
def _extrapolate(search: Search) -> float:
    low, before = search.low, search.before
    step = cubic(before, low) if _values_are_telling(search, before, low) else math.nan
    if not step > low.step:
        step = secant(before, low)
    if search.kind == EXACT:  # short strides, so as not to leap over the first minimiser
        reach = blind = 2.0 if search.trials < 40 else 10.0
    else:
        straight = abs(low.slope / before.slope - 1) < 1e-3
        blind = 100.0 if search.trials >= 8 else 20.0 if straight else 4.0
        reach = 100.0
    search.guessing = not low.step < step <= reach * low.step
    if not step > low.step:
        return blind * low.step
    # A model that keeps promising a minimiser just ahead is not believed for long.
    least = low.step + (low.step - before.step) * (0.01 if search.trials < 3 else 2.0)
    return min(max(step, least), reach * low.step)


@jitted
def _middle(search: Search) -> float:
    low, high = search.low.step, search.high.step
    return math.sqrt(low) * math.sqrt(high) if 0 < 4 * low <= high else low + (high - low) / 2


@jitted
def _interpolate(search: Search) -> float:
    low, high, last, before = search.low, search.high, search.last, search.before
    width = high.step - low.step
    flattening = abs(last.slope) < 0.5 * min(abs(before.slope), -search.start.slope)
    stalled = width > 0.66 * search.old_width and not flattening
    search.old_width, search.width = search.width, width
    if high.value == math.inf and low.step == 0:
        return high.step * (0.1 if search.trials < 6 else 1e-4)
    if high.value == math.inf or stalled:
        return _middle(search)
    if high.slope != high.slope:
        step, margin = quadratic(low, high), 0.01 if low.step == 0 else 0.1
    elif _values_are_telling(search, low, high):
        step = wall(low, high)
        if step != step:
            step = cubic(low, high)
        # Where the slopes alone say the same, the line is a parabola and can be trusted.
        margin = 0.0 if abs(secant(low, high) - step) < 0.1 * (step - low.step) else 1e-3
    else:
        step, margin = secant(before, last), 0.0
        if not low.step < step < high.step:
            step = secant(low, high)
    if not low.step <= step <= high.step:
        return _middle(search)
    if search.kind == EXACT and flattening:
        return step
    if last.step == low.step and last.slope < 0.9 * search.start.slope and margin > 0:
        step = max(step, _middle(search))  # the model has just proved far too timid
    return min(max(step, low.step + margin * width), high.step - margin * width)


@jitted
def _notice_noise(search: Search, end: Point) -> None:
    """Put a small change in value down to rounding if the slopes could never account for it."""
    trial = search.last
    change = abs(trial.value - end.value)
    steepness = abs(trial.slope) + abs(end.slope) - search.start.slope
    explained = abs(trial.step - end.step) * steepness
    if search.noise < change <= search.max_noise and change > 3 * explained:
        search.noise, search.found_noise = min(4 * change, search.max_noise), True


@jitted
def _review_noise(search: Search) -> None:
    low, high = search.low, search.high
    if search.last.value < -abs(search.start.value):  # the allowance was set for smaller numbers
        search.noise = max(search.noise, -NOISE * search.last.value)
    _notice_noise(search, low)
    _notice_noise(search, high)
    if search.found_noise and high.slope < 0 and high.value <= low.value + search.noise:
        _set(high, math.inf, math.inf, math.nan)  # it was turned down for noise alone


@jitted
def advance(search: Search, value: float, slope: float) -> int:
    """Take in the trial at `search.step`: accept it, give up, or choose the next.

    A value of inf stands for anything that is not finite.
    """
    search.trials += 1
    step, start, low, high, trial = search.step, search.start, search.low, search.high, search.last
    _set(search.before, trial.step, trial.value, trial.slope)
    _set(trial, step, value, slope)
    if search.settling:
        return ACCEPT if value <= start.value + search.max_noise else FAIL
    _review_noise(search)
    exact = search.kind == EXACT
    limit = MAX_EXACT_TRIALS if exact else MAX_TRIALS

    low_enough = value <= min(low.value, start.value) + search.noise
    if low_enough and exact and _may_hide_a_minimiser(search, trial):
        search.step = (low.step + step) / 2
        return CONTINUE if search.trials < limit else FAIL
    # Unless the first minimiser is wanted, the bracket holds on to the deepest point.
    beaten = (
        not exact
        and high.slope > 0
        and high.value + search.noise < min(value, low.value)
        and high.value <= start.value + search.c1 * start.slope * min(high.step, search.kink)
    )
    decreases = low_enough and _decreases(search, value, slope)
    if decreases and not beaten and _levels_off(search, slope):
        return ACCEPT

    drowned = low_enough and value >= start.value - search.noise
    if (slope < 0 and (decreases or drowned)) or (beaten and slope == slope):
        _set(low, step, value, slope)
    else:
        _set(high, step, value, slope)

    if high.step == math.inf:
        if search.trials >= limit:
            return ENDLESS if value < start.value - search.noise else FAIL
        search.step = min(_extrapolate(search), search.max_step)
        return CONTINUE if search.step > step else FAIL
    search.step, search.guessing = _interpolate(search), False
    if low.step < search.kink < search.step and search.trials >= 3:
        search.step = search.kink  # the path may turn uphill right there
    return CONTINUE if search.trials < limit else FAIL


@jitted
def settle(search: Search) -> int:
    """The verdict when the next trial could not be told from an end of the bracket.

    If the slope changes sign there, the minimiser is pinned as finely as x can be written, and
    an exact search takes the flatter end.
    """
    start, low, high = search.start, search.low, search.high
    highest = start.value + search.noise
    end = low
    if (abs(high.slope) < abs(low.slope) or low.step == 0) and high.value <= highest:
        end = high
    pinned = high.slope >= 0 or abs(end.slope) <= -0.1 * start.slope
    if search.kind != EXACT or not pinned or end.step == 0 or end.value > highest:
        return FAIL
    search.step, search.settling = end.step, True
    return ACCEPT if end.step == search.last.step else CONTINUE
