"""What the line searches share. They see only step, value and slope, never a vector.

`low` is downhill and acceptably low, and `high` is uphill, too high or not finite, so an acceptable
step lies between them: Nocedal and Wright (2006), Algorithms 3.5 and 3.6.
"""

import math

import numpy as np

from .._numba.jit import jitted
from .._state import CONTINUE, ENDLESS, NO_ROOM, TOO_MANY_TRIALS, Point, Search
from .interpolation import cubic, power_law, quadratic, secant

# Noise in f
NOISE = 1e-12  # relative to f: what is assumed until there is evidence of more
TRUSTED_DIFFERENCE = 10.0  # times the noise: a smaller change in f is no basis for a cubic
UNEXPLAINED = 3.0  # a change this many times what the slopes allow is noise
NOISE_MARGIN = 4.0  # times the largest such change: the noise that is assumed from then on
# Extrapolation
EXPANSION = 4.0  # the factor on the step, where no model has a minimiser ahead
EARLY_TRIALS = 3  # trials, after which a search takes stronger measures to make progress
LEAST_STRIDE, LEAST_LATER_STRIDE = 0.01, 2.0  # times the last advance: early on, and after that
# Interpolation
SLOW_SHRINKING = 0.66  # of the width: bisect if two trials leave more. Moré and Thuente (1994)
BACK_OFF, FAST_BACK_OFF = 0.1, 1e-4  # factors on a step at which f is not finite
SLOW_BACK_OFFS = 6  # trials that use the first factor, before the second takes over
# Shares of the width that keep a trial from the bracket's ends, so that the bracket shrinks
VALUE_MARGIN, FIRST_VALUE_MARGIN = 0.1, 0.01  # for a quadratic, and for one from the start
CUBIC_MARGIN = 1e-3  # for a cubic, which is the better model
MODELS_AGREE = 0.1  # of the advance: a secant and a cubic that are so close need no margin
FLATTENING = 0.5  # of the last slope and the first: below this the trials are converging
BARELY_FLATTER = 0.9  # of the first slope: a trial that is still so steep was far too short
# A trial is on a plateau if it is both level and too high
PLATEAU_SLOPE = 1e-2  # of the first slope
PLATEAU_DECREASE = 0.2  # of the reduction that the first slope predicts
PLATEAU_TRIALS = 12  # trials, after which a plateau is accepted


@jitted
def _set(point: Point, step: float, value: float, slope: float) -> None:
    point.step, point.value, point.slope = step, value, slope


@jitted
def begin(search: Search, value: float, slope: float, step: float) -> None:
    """Start from a downhill point. The caller has set the fields from `c1` to `breakpoint`."""
    _set(search.start, 0.0, value, slope)
    _set(search.low, 0.0, value, slope)
    _set(search.last, 0.0, value, slope)
    _set(search.high, math.inf, math.inf, math.nan)
    search.step = min(step, search.max_step)
    search.trials, search.growth, search.verdict = 0, 0.0, CONTINUE
    search.width = search.old_width = math.inf
    search.forced = search.found_noise = search.met_minus_infinity = False


@jitted
def needs_slope(search: Search, value: float) -> bool:
    """False where the value alone rules the trial out."""
    may_rise = search.weight > 0 and value <= search.average
    return may_rise or value <= min(search.low.value, search.start.value) + search.max_noise


@jitted
def take_in(search: Search, value: float, slope: float) -> None:
    """Make the trial at `search.step` the last. Any value that is not finite comes as inf."""
    search.trials += 1
    _set(search.before, search.last.step, search.last.value, search.last.slope)
    _set(search.last, search.step, value, slope)


@jitted
def _notice_noise(search: Search, end: Point) -> None:
    trial = search.last
    change = abs(trial.value - end.value)
    steepness = abs(trial.slope) + abs(end.slope) - search.start.slope
    explained = abs(trial.step - end.step) * steepness
    if search.noise < change <= search.max_noise and change > UNEXPLAINED * explained:
        search.noise, search.found_noise = min(NOISE_MARGIN * change, search.max_noise), True


@jitted
def review_noise(search: Search) -> None:
    """Put a small change in value down to rounding if the slopes could never account for it."""
    low, high = search.low, search.high
    if search.last.value < -abs(search.start.value):  # the allowance was set for smaller numbers
        search.noise = max(search.noise, -NOISE * search.last.value)
    _notice_noise(search, low)
    _notice_noise(search, high)
    if search.found_noise and high.slope < 0 and high.value <= low.value + search.noise:
        _set(high, math.inf, math.inf, math.nan)  # it was turned down for noise alone


@jitted
def falls_from(search: Search, level: float, point: Point) -> bool:
    """Armijo's (1966) condition. The first slope predicts a decrease only up to a breakpoint."""
    predicted = search.c1 * search.start.slope * min(point.step, search.breakpoint)
    return point.value <= level + predicted


@jitted
def decreases_enough(search: Search, point: Point) -> bool:
    return falls_from(search, search.start.value, point)


@jitted
def is_lowest(search: Search) -> bool:
    return search.last.value <= min(search.low.value, search.start.value) + search.noise


@jitted
def is_at_end_of_path(search: Search) -> bool:
    return search.step >= search.max_step and search.last.slope < 0


@jitted
def is_on_bent_path(search: Search) -> bool:
    """Past a breakpoint the slope jumps, so no step need meet the strong curvature condition."""
    return search.step >= search.breakpoint and (search.trials > 1 or search.aims_at_bounds)


@jitted
def will_do_on_bent_path(search: Search) -> bool:
    c2 = search.first_c2 if search.trials == 1 else search.c2
    return search.last.slope >= c2 * search.start.slope or search.high.step < math.inf


@jitted
def is_on_plateau(search: Search, step: float, value: float, slope: float) -> bool:
    """A level trial with far less than the predicted reduction has probably left the basin."""
    start = search.start
    if not search.shuns_plateaus or search.trials > PLATEAU_TRIALS or step >= search.breakpoint:
        return False
    predicted, low = -start.slope * step, search.low
    if start.value - low.value > search.max_noise:  # allow for a gradient that is off by a factor
        trapezoid = -low.step * (start.slope + low.slope) / 2
        predicted *= min((start.value - low.value) / trapezoid, 1.0)
    level = abs(slope) <= -PLATEAU_SLOPE * start.slope
    return level and search.max_noise < start.value - value < PLATEAU_DECREASE * predicted


@jitted
def leads_downhill(search: Search, decreases: bool) -> bool:
    """Whether the last trial can be the low end."""
    in_noise = is_lowest(search) and search.last.value >= search.start.value - search.noise
    return search.last.slope < 0 and (decreases or in_noise)


@jitted
def narrow(search: Search, is_low: bool) -> None:
    last = search.last
    _set(search.low if is_low else search.high, last.step, last.value, last.slope)


@jitted
def _values_are_telling(search: Search, a: Point, b: Point) -> bool:
    change = abs(b.step - a.step) * max(abs(a.slope), abs(b.slope))
    return max(change, abs(b.value - a.value)) > TRUSTED_DIFFERENCE * search.noise


@jitted
def extrapolate(search: Search, most_factor: float, blind_factor: float, max_trials: int) -> int:
    """Choose a trial up to `most_factor` times as far as `low`; with no model, `blind_factor`."""
    low, before = search.low, search.before
    if search.trials >= max_trials:
        fell = search.last.value < search.start.value - search.noise
        return ENDLESS if fell else TOO_MANY_TRIALS
    step = cubic(before, low) if _values_are_telling(search, before, low) else math.nan
    if not step > low.step:
        step = secant(before, low)
    search.guessing = not low.step < step <= most_factor * low.step
    if step > low.step:
        # A model that keeps predicting a minimiser just ahead is not believed for long.
        stride = LEAST_STRIDE if search.trials < EARLY_TRIALS else LEAST_LATER_STRIDE
        step = min(max(step, low.step + (low.step - before.step) * stride), most_factor * low.step)
    else:
        step = blind_factor * low.step
    search.step = min(step, search.max_step)
    return CONTINUE if search.step > search.last.step else NO_ROOM


@jitted
def _middle(search: Search) -> float:
    low, high = search.low.step, search.high.step
    wide = 0 < EXPANSION * low <= high
    return np.sqrt(low) * np.sqrt(high) if wide else low + (high - low) / 2


@jitted
def _model_minimiser(search: Search) -> tuple[float, float]:
    """The best model's minimiser, and the share of the width to keep it from the ends."""
    low, high = search.low, search.high
    if high.slope != high.slope:
        return quadratic(low, high), FIRST_VALUE_MARGIN if low.step == 0 else VALUE_MARGIN
    if not _values_are_telling(search, low, high):
        step = secant(search.before, search.last)
        return step if low.step < step < high.step else secant(low, high), 0.0
    step = power_law(low, high)
    if step != step:
        step = cubic(low, high)
    # Where the slopes alone say the same, the line is a parabola and can be trusted.
    agree = abs(secant(low, high) - step) < MODELS_AGREE * (step - low.step)
    return step, 0.0 if agree else CUBIC_MARGIN


@jitted
def _step_inside(search: Search, homes_in: bool) -> float:
    low, high, last = search.low, search.high, search.last
    width = high.step - low.step
    flattening = abs(last.slope) < FLATTENING * min(abs(search.before.slope), -search.start.slope)
    stalled = width > SLOW_SHRINKING * search.old_width and not flattening
    search.old_width, search.width = search.width, width
    if high.value == math.inf and low.step == 0:
        return high.step * (BACK_OFF if search.trials < SLOW_BACK_OFFS else FAST_BACK_OFF)
    if high.value == math.inf or stalled:
        return _middle(search)
    step, margin = _model_minimiser(search)
    if not low.step <= step <= high.step:
        return _middle(search)
    if homes_in and flattening:
        return step
    if last.step == low.step and last.slope < BARELY_FLATTER * search.start.slope and margin > 0:
        step = max(step, _middle(search))  # the model's last step was far too short
    return min(max(step, low.step + margin * width), high.step - margin * width)


@jitted
def interpolate(search: Search, homes_in: bool, max_trials: int) -> int:
    """Choose a trial inside the bracket. `homes_in` drops the margins while the slope shrinks."""
    search.step, search.guessing = _step_inside(search, homes_in), False
    if search.low.step < search.breakpoint < search.step and search.trials >= EARLY_TRIALS:
        search.step = search.breakpoint  # the path may turn uphill right there
    return CONTINUE if search.trials < max_trials else TOO_MANY_TRIALS
