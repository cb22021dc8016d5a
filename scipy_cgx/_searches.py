"""The line searches: each is a function that judges the last trial, compiled on first use.

It returns ACCEPT, or CONTINUE after setting `search.step` to the next trial, or the reason why it
fails. A value of inf stands for a trial that was not finite. To add a search, define it here.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

from numba import types

from ._loop import bracket
from ._loop.interpolation import cubic, quadratic
from ._numba.jit import EntryPoint, jitted
from ._numba.records import numba_type
from ._state import ACCEPT, BELOW_RESOLUTION, CONTINUE, TOO_MANY_TRIALS, Search

Judge = Callable[[Search], int]
_SIGNATURE = types.float64(numba_type(Search))


@dataclass(frozen=True)
class LineSearch:
    name: str
    judge_trial: EntryPoint
    settle: EntryPoint | None  # judges when x cannot resolve the next trial; else that fails
    uses_slopes: bool  # if not, only the accepted trial needs a gradient, and `c2` has no part
    trusts_slopes: bool  # over noise-dominated values; steps may then be interpolated
    starts_short: bool  # so as not to pass the nearest minimiser


SEARCHES: dict[str, LineSearch] = {}


def define(
    name: str,
    settle: Judge | None = None,
    uses_slopes: bool = True,
    trusts_slopes: bool = False,
    starts_short: bool = False,
) -> Callable[[Judge], LineSearch]:
    def register(judge: Judge) -> LineSearch:
        entry_points = EntryPoint(judge, _SIGNATURE), settle and EntryPoint(settle, _SIGNATURE)
        SEARCHES[name] = LineSearch(name, *entry_points, uses_slopes, trusts_slopes, starts_short)
        return SEARCHES[name]

    return register


# The Wolfe conditions: Nocedal and Wright (2006), section 3.1.

MAX_TRIALS = 60  # in one search: enough to lengthen or shorten a step by many powers of ten
MOST_EXPANSION = 100.0  # the largest factor from one trial step to the next
STRAIGHT = 1e-3  # a relative change of slope, below which the minimiser must be far ahead
STRAIGHT_EXPANSION = 20.0  # the factor on the step along such a line
IMPATIENT_FROM = 8  # trials without a bracket, after which the largest factor is used
INTERPOLATING_C2 = 0.1  # Wolfe's c2 for a trial that no model chose, so that few are accepted
AVERAGE_DECAY = 0.85  # Zhang and Hager's (2004) eta, as in their experiments


@jitted
def _curvature_condition(search: Search, strong: bool, first_c2: float) -> bool:
    """Unless it is 0, `first_c2` sets a strong condition for trials that no model has chosen."""
    slope, steepness = search.last.slope, -search.start.slope
    if bracket.is_at_end_of_path(search):
        return True
    if bracket.is_on_bent_path(search):
        return bracket.will_do_on_bent_path(search)
    if first_c2 and (search.trials == 1 or (search.guessing and first_c2 < search.c2)):
        return abs(slope) <= first_c2 * steepness
    return slope >= -search.c2 * steepness and (not strong or slope <= search.c2 * steepness)


@jitted
def _high_end_is_deeper(search: Search) -> bool:
    """If so the search goes on towards it, and does not accept a shallower dip before it."""
    high = search.high
    deeper = high.value + search.noise < min(search.last.value, search.low.value)
    return high.slope > 0 and deeper and bracket.decreases_enough(search, high)


@jitted
def _wolfe(search: Search, decreases: bool, strong: bool, first_c2: float) -> int:
    if bracket.is_on_plateau(search, search.step, search.last.value, search.last.slope):
        bracket.narrow(search, False)
        search.step = search.low.step + (search.step - search.low.step) / bracket.EXPANSION
        return CONTINUE
    decreases = decreases and bracket.is_lowest(search)
    passed_over = _high_end_is_deeper(search) and not math.isnan(search.last.slope)
    if decreases and not passed_over and _curvature_condition(search, strong, first_c2):
        return ACCEPT
    bracket.narrow(search, passed_over or bracket.leads_downhill(search, decreases))
    if search.high.step < math.inf:
        return bracket.interpolate(search, False, MAX_TRIALS)
    straight = abs(search.low.slope / search.before.slope - 1) < STRAIGHT
    blind_factor = STRAIGHT_EXPANSION if straight else bracket.EXPANSION
    if search.trials >= IMPATIENT_FROM:
        blind_factor = MOST_EXPANSION
    # Where the line grows steeper, no model knows how far the basin reaches.
    wary = search.shuns_plateaus and search.low.slope < search.before.slope
    return bracket.extrapolate(
        search, blind_factor if wary else MOST_EXPANSION, blind_factor, MAX_TRIALS
    )


@define("approximate-wolfe", trusts_slopes=True)
def approximate_wolfe(search: Search) -> int:
    """Hager and Zhang (2005): where values are noise-dominated, a bound on the slope
    stands for sufficient decrease. On a parabola the two say the same."""
    bracket.review_noise(search)
    start, trial = search.start, search.last
    in_noise = trial.value >= start.value - search.noise
    by_slope = in_noise and trial.slope <= (2 * search.c1 - 1) * start.slope
    decreases = bracket.decreases_enough(search, trial) or by_slope
    return _wolfe(search, decreases, True, search.first_c2)


@define("wolfe")
def wolfe(search: Search) -> int:
    bracket.review_noise(search)
    return _wolfe(search, bracket.decreases_enough(search, search.last), False, 0.0)


@define("strong-wolfe")
def strong_wolfe(search: Search) -> int:
    bracket.review_noise(search)
    return _wolfe(search, bracket.decreases_enough(search, search.last), True, 0.0)


@define("interpolating-wolfe")
def interpolating_wolfe(search: Search) -> int:
    """Wolfe's conditions, but a guess must be nearly exact. SPDY's published counts come from a
    search that interpolates before it accepts."""
    bracket.review_noise(search)
    decreases = bracket.decreases_enough(search, search.last)
    return _wolfe(search, decreases, False, min(search.c2, INTERPOLATING_C2))


@define("nonmonotone-wolfe")
def nonmonotone_wolfe(search: Search) -> int:
    """Zhang and Hager (2004): the decrease is measured from an average of the values so far.
    The bracket closes on an ordinary Wolfe step, which is such a step too."""
    start, trial = search.start, search.last
    if search.trials == 1:
        search.weight = AVERAGE_DECAY * search.weight + 1
        search.average += (start.value - search.average) / search.weight
    bracket.review_noise(search)
    if (
        bracket.falls_from(search, search.average, trial)
        and trial.slope >= search.c2 * start.slope
        and not bracket.is_on_plateau(search, trial.step, trial.value, trial.slope)
    ):
        return ACCEPT
    return _wolfe(search, bracket.decreases_enough(search, trial), False, 0.0)


# The first local minimiser

MAX_EXACT_TRIALS = 300  # in one search, which expands slowly and then resolves every digit
# Shares of the slope at the start that count as zero
EXACT_SLOPE = 1e-13  # always
NOISY_SLOPE = 1e-11  # once the slope has stopped halving
PINNED_SLOPE = 0.1  # where x can be written no more finely
CAUTIOUS_EXPANSION = 2.0  # a factor on the step that is unlikely to pass over a minimiser
CAUTIOUS_TRIALS, LATE_EXPANSION = 40, 10.0  # after so many trials, this factor takes over
WELL_INSIDE = 0.9  # of the last advance: a cubic's minimiser before this may be one that was passed


@jitted
def _may_hide_a_minimiser(search: Search) -> bool:
    """Whether the line fell too little since `low` to have been downhill all the way."""
    low, trial = search.low, search.last
    if not (trial.slope <= -EXACT_SLOPE * search.start.slope and trial.step < search.breakpoint):
        return False
    width = trial.step - low.step
    shortfall = trial.value - low.value - width * (low.slope + trial.slope) / 2
    if shortfall <= bracket.TRUSTED_DIFFERENCE * search.noise:
        return False
    return low.step < cubic(low, trial) < low.step + WELL_INSIDE * width


@jitted
def _is_level(search: Search) -> bool:
    slope, steepness = abs(search.last.slope), -search.start.slope
    if bracket.is_at_end_of_path(search):
        return True
    if bracket.is_on_bent_path(search):
        return bracket.will_do_on_bent_path(search)
    flattest = min(abs(search.low.slope), abs(search.high.slope))
    return slope <= EXACT_SLOPE * steepness or flattest / 2 <= slope <= NOISY_SLOPE * steepness


def take_flatter_end(search: Search) -> int:
    """If the slope changes sign in the bracket, the minimiser is pinned as finely as can be."""
    start, low, high = search.start, search.low, search.high
    highest = start.value + search.noise
    end = low
    if (abs(high.slope) < abs(low.slope) or low.step == 0) and high.value <= highest:
        end = high
    pinned = high.slope >= 0 or abs(end.slope) <= -PINNED_SLOPE * start.slope
    if not pinned or end.step == 0 or end.value > highest:
        return BELOW_RESOLUTION
    search.step, search.forced = end.step, True
    return ACCEPT if end.step == search.last.step else CONTINUE


@define("exact", settle=take_flatter_end, starts_short=True)
def exact(search: Search) -> int:
    bracket.review_noise(search)
    lowest = bracket.is_lowest(search)
    if lowest and _may_hide_a_minimiser(search):
        search.step = (search.low.step + search.step) / 2
        return CONTINUE if search.trials < MAX_EXACT_TRIALS else TOO_MANY_TRIALS
    if lowest and _is_level(search):
        return ACCEPT
    bracket.narrow(search, bracket.leads_downhill(search, lowest))
    if search.high.step < math.inf:
        return bracket.interpolate(search, True, MAX_EXACT_TRIALS)
    factor = CAUTIOUS_EXPANSION if search.trials < CAUTIOUS_TRIALS else LATE_EXPANSION
    return bracket.extrapolate(search, factor, factor, MAX_EXACT_TRIALS)


# Backtracking

LEAST_CUT, MOST_CUT = 0.5, 0.1  # factors on a rejected step: Dennis and Schnabel (1983)
LEAST_GROWTH, MOST_GROWTH = 2.0, 10.0  # their inverses: factors on the next search's first trial


@define("armijo", uses_slopes=False)
def armijo(search: Search) -> int:
    """Armijo (1966): accept the first trial that lowers f enough. Each cut is to the minimiser of
    a parabola. If that lies well beyond the accepted trial, the next search starts further out."""
    ahead = quadratic(search.start, search.last) / search.step
    if bracket.decreases_enough(search, search.last):
        if search.trials == 1 and not ahead < LEAST_GROWTH:
            search.growth = ahead if ahead < MOST_GROWTH else MOST_GROWTH
        return ACCEPT
    bracket.narrow(search, False)
    search.step *= min(ahead, LEAST_CUT) if ahead > MOST_CUT else MOST_CUT
    return CONTINUE if search.trials < MAX_TRIALS else TOO_MANY_TRIALS
