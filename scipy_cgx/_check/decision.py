"""The verdict, as a pure function of what was measured. `docs/verdicts.md` has it in words."""

import math

from .._loop.convergence import SCIPY_GTOL
from .._numba.jit import jitted
from .._state import (
    ASYMPTOTE,
    FAILED,
    GO_ON,
    KINK,
    LEAVE,
    MINIMUM,
    NOISY,
    POLISH,
    SHORT_OF_IT,
    UNTRIED,
    WRONG_GRADIENT,
)
from .records import Figures

UNSEEN, CLEARLY = 10.0, 100.0  # times the noise: a change too small to show, and one that is not
SMALL_STEP = 1e-5
LENIENCE = 10.0  # on those, for a run that gets no further
LEAST_SPAN = 1e-6  # of f, whose size may be all offset
SLIGHT = 1e-7  # of f's span
TAIL = 1e-9  # likewise: what may be left on an asymptote
FAINT = 1e3  # or this many times the noise, unless that is no short reduction
SHORT = 1e-6  # of f: a predicted reduction over which the Hessian hardly changes
GONE = 1e-14  # of the reduction so far: an f that is on its way to 0
LONG_STEP = 1e-3  # of a variable: a step that may be running off
LOOK_FROM = 1e-5  # of f's span: what may be given up where f is about to lose its digits
LEVEL = 5e-5  # likewise: what a curved asymptote may fall by, as x grows by a fifth
MOST_STALLS = 2


@jitted
def span_of(f: float, reduction: float) -> float:
    """The change of f over which it is probably far from a parabola."""
    return max(min(reduction, abs(f)), LEAST_SPAN * abs(f))


@jitted
def has_gone(f: float, reduction: float, gnorm: float) -> bool:
    """To 0. A far start makes it seem so too, but it leaves a large gradient."""
    return abs(f) <= GONE * reduction and gnorm <= SCIPY_GTOL


@jitted
def begin(figures: Figures, f: float, reduction: float, gnorm: float, noise: float) -> None:
    """A far start makes the reduction so far no measure, but it leaves a large gradient."""
    figures.noise, figures.span = noise, span_of(f, reduction)
    tail = TAIL * max(figures.span, reduction if gnorm <= SCIPY_GTOL else 0.0)
    figures.tail = max(max(tail, UNSEEN * noise), min(FAINT * noise, SHORT * reduction))
    figures.predicted = figures.step = math.inf
    figures.trial = UNTRIED
    figures.found_lower = figures.levels_off = figures.has_kink = False
    figures.gradient_disagrees = figures.is_gtol_unmet = figures.is_final = False
    figures.is_unproved = figures.is_noise_dominated = False


@jitted
def heads_for_zero(figures: Figures, f: float, predicted: float) -> bool:
    """If f does not, a far start must not make what is left of it seem nothing."""
    if predicted < abs(f) / CLEARLY:
        figures.tail = min(figures.tail, max(UNSEEN * figures.noise, SHORT * abs(f)))
    return predicted >= abs(f) / CLEARLY


@jitted
def slight(figures: Figures) -> float:
    """A change of f that rare jumps, or the bias of differences, could account for."""
    return max(CLEARLY * figures.noise, SLIGHT * figures.span)


@jitted
def is_unseen(figures: Figures) -> bool:
    return figures.predicted <= UNSEEN * figures.noise


@jitted
def is_negligible(figures: Figures) -> bool:
    """Whether Newton's step has nothing to offer."""
    predicted, is_refuted = figures.predicted, figures.trial == FAILED
    if figures.is_final and predicted <= figures.tolerance:
        return True
    if is_unseen(figures) or (figures.step <= SMALL_STEP and not is_refuted):
        return True
    if not figures.stalls:
        return is_refuted and predicted <= CLEARLY * figures.noise
    if is_refuted:
        return predicted <= max(slight(figures), figures.tail)
    is_faint = predicted <= max(CLEARLY * figures.noise, figures.tail)
    return is_faint or figures.step <= LENIENCE * SMALL_STEP


@jitted
def goes_on(outcome: int) -> bool:
    return outcome < MINIMUM


@jitted
def is_success(outcome: int) -> bool:
    return outcome == MINIMUM or outcome == ASYMPTOTE


@jitted
def decide(figures: Figures) -> int:
    is_stuck, negligible = figures.stalls >= MOST_STALLS, is_negligible(figures)
    if figures.gradient_disagrees and (negligible or figures.stalls > 0):
        return WRONG_GRADIENT
    if figures.found_lower:
        return LEAVE
    if figures.has_kink:
        return KINK if is_stuck else GO_ON
    if figures.is_noise_dominated:
        return NOISY if is_stuck else GO_ON
    if figures.levels_off:
        return ASYMPTOTE
    if not negligible:
        return SHORT_OF_IT if is_stuck else GO_ON
    if figures.is_unproved and not figures.is_final:
        return SHORT_OF_IT if is_stuck else POLISH
    has_failed = figures.trial == FAILED and figures.stalls > 0
    return POLISH if figures.is_gtol_unmet and not has_failed else MINIMUM
