"""The outcome of a check, as a pure function of its figures. `docs/verdicts.md` has it in words."""

import math

from .. import _state
from .._differences.noise import ABOVE_NOISE, WITHIN_NOISE
from .._differences.point import SHORT, span_of
from .._loop import convergence
from .._numba.jit import jitted
from .._state import SCIPY_GTOL
from .records import FAILED, LEVELS_OFF, LOWER_VALUE, NOTHING, SLOPE_JUMPS, UNTRIED, Figures, Pause

SMALL_STEP = 1e-5  # of each variable: a Newton step that is not worth taking
LENIENCE = 10.0  # a factor on that, for a run that gets no further
SLIGHT = 1e-7  # of f's span: a change that rare jumps or the bias of differences could cause
TAIL = 1e-9  # of f's span: what may be left on an asymptote
FAINT = 1e3  # times the noise: what may be left there too, if that is short beside the fall of f
WIDENING = 10.0  # the factor by which wider steps may reduce the error of an estimated gradient
MOST_STALLS = 2


@jitted
def begin(figures: Figures, f: float, fall: float, gnorm: float, noise: float) -> None:
    """Set the scales, before anything is predicted. After a far start the fall of f is no measure
    of what is left, so it counts only once the gradient is small."""
    figures.noise, figures.span = noise, span_of(f, fall)
    tail = TAIL * max(figures.span, fall if gnorm <= SCIPY_GTOL else 0.0)
    figures.tail = max(max(tail, WITHIN_NOISE * noise), min(FAINT * noise, SHORT * fall))
    figures.tolerance = convergence.tolerance(f, fall)
    figures.predicted = figures.step = figures.gnorm = math.inf
    figures.trial, figures.finding = UNTRIED, NOTHING
    figures.is_unresolved = figures.is_noise_dominated = figures.gradient_disagrees = False


@jitted
def heads_for_zero(figures: Figures, f: float, predicted: float) -> bool:
    """Whether the prediction is a good part of f. If not, f has a minimum other than 0, and the
    tail is cut so that a far start cannot make what is left seem nothing."""
    if predicted < abs(f) / ABOVE_NOISE:
        figures.tail = min(figures.tail, max(WITHIN_NOISE * figures.noise, SHORT * abs(f)))
    return predicted >= abs(f) / ABOVE_NOISE


@jitted
def slight(figures: Figures) -> float:
    return max(ABOVE_NOISE * figures.noise, SLIGHT * figures.span)


@jitted
def is_within_noise(figures: Figures) -> bool:
    return figures.predicted <= WITHIN_NOISE * figures.noise


@jitted
def _meets_scipy_gtol(figures: Figures) -> bool:
    return figures.gnorm + (figures.gradient_error if figures.is_estimated else 0.0) <= SCIPY_GTOL


@jitted
def is_final(pause: Pause, figures: Figures) -> bool:
    """Whether the run is to end now, unless the check shows a reason why not."""
    return pause.is_over and _meets_scipy_gtol(figures)


@jitted
def is_negligible(pause: Pause, figures: Figures) -> bool:
    """Whether Newton's step has nothing to offer."""
    predicted, has_failed = figures.predicted, figures.trial == FAILED
    if is_final(pause, figures) and predicted <= figures.tolerance:
        return True
    if is_within_noise(figures) or (figures.step <= SMALL_STEP and not has_failed):
        return True
    if not pause.stalls:
        return has_failed and predicted <= ABOVE_NOISE * figures.noise
    if has_failed:
        return predicted <= max(slight(figures), figures.tail)
    is_faint = predicted <= max(ABOVE_NOISE * figures.noise, figures.tail)
    return is_faint or figures.step <= LENIENCE * SMALL_STEP


@jitted
def is_gtol_unmet(pause: Pause, figures: Figures) -> bool:
    """Whether to keep reducing the gradient: it is above the tolerance, its own error leaves room
    to do better, and the last attempt helped."""
    gnorm, error = figures.gnorm, figures.gradient_error
    if pause.gtol != pause.gtol:
        can_improve = error < SCIPY_GTOL or (pause.may_step and gnorm > WIDENING * error)
        is_unmet = can_improve and not _meets_scipy_gtol(figures)
    else:  # differences can be widened, but with a gradient the loop has had its chance
        is_unmet = figures.is_estimated and error <= WIDENING * pause.gtol
    return is_unmet and gnorm < pause.previous.polish_gnorm / 2


@jitted
def goes_on(outcome: int) -> bool:
    return outcome < _state.MINIMUM


@jitted
def is_success(outcome: int) -> bool:
    return outcome == _state.MINIMUM or outcome == _state.ASYMPTOTE


@jitted
def decide(pause: Pause, figures: Figures) -> int:
    is_stuck, negligible = pause.stalls >= MOST_STALLS, is_negligible(pause, figures)
    if figures.gradient_disagrees and (negligible or pause.stalls > 0):
        return _state.WRONG_GRADIENT
    if figures.finding == LOWER_VALUE:
        return _state.LEAVE
    if figures.finding == SLOPE_JUMPS:
        return _state.KINK if is_stuck else _state.GO_ON
    if figures.is_noise_dominated:
        return _state.NOISY if is_stuck else _state.GO_ON
    if figures.finding == LEVELS_OFF:
        return _state.ASYMPTOTE
    if not negligible:
        return _state.SHORT_OF_IT if is_stuck else _state.GO_ON
    if figures.is_unresolved and not is_final(pause, figures):
        return _state.SHORT_OF_IT if is_stuck else _state.POLISH
    is_hopeless = figures.trial == FAILED and pause.stalls > 0
    return _state.POLISH if is_gtol_unmet(pause, figures) and not is_hopeless else _state.MINIMUM
